"""What users keep must open in every later release. The files in tests/stored are never rewritten: add new ones."""

import json
import re

import numpy as np
import pytest

from schemas.settings import SensorSettings
from sensor_core.sensor.state import STATE
from services.errors import InputError
from services.processing import snapshots
from services.processing.processor import Processor
from services.processing.profiles import Profiles, read_profile
from tests.needs import ROOT
from tests.services.processing import rig

STORED = ROOT / "tests" / "stored"


def next_health(processor, after_days):
    samples = rig.telemetry(rig.VAN, 0.001)[0]
    samples["time_s"] += (after_days + 2) * rig.DAY_S
    return rig.read(processor.process(rig.batch(samples))).health[0]


def within(old, new):
    """Whether all of a record is in a later one, which may have more fields."""
    if isinstance(old, dict):
        return all(within(value, new[name]) for name, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(within, old, new))
    return old == new


def restored(version, **settings):
    """A processor that has the stored battery, and that battery's last health record."""
    processor = Processor(Profiles([read_profile(STORED / f"profile_v{version}.json")]), SensorSettings(**settings))
    processor.restore("b", (STORED / f"snapshot_v{version}.bin").read_bytes())
    return processor, json.loads((STORED / f"snapshot_v{version}.health.json").read_text())


@pytest.mark.parametrize(("version", "added"), [(1, ()), (2, ("soh_timestamp", "soh_basis"))])
def test_a_stored_profile_and_snapshot_open_whole(version, added):
    path = STORED / f"profile_v{version}.json"
    assert within(json.loads(path.read_text()), read_profile(path).model_dump(mode="json"))
    processor, saved = restored(version, learning=False)
    health = next_health(processor, 12).model_dump(mode="json")
    for name in ("soh", "capacity_ah", "ocv", "early_ocv", "soh_history", "fit", "active_alerts", *added):
        assert saved[name]
        assert within(saved[name], health[name])
    assert health["usage"]["samples"] >= saved["usage"]["samples"]


def test_a_stored_snapshot_keeps_its_cells():
    processor, saved = restored(2, learning=False)
    cells = next_health(processor, 12).cells
    assert cells.capacity_ratio == pytest.approx(saved["cells"]["capacity_ratio"], abs=0.005)
    assert cells.outliers[0].cell == saved["cells"]["outliers"][0]["cell"]


def test_a_battery_of_format_1_goes_on_learning_from_where_it_was():
    processor, saved = restored(1)
    samples, _ = rig.telemetry(rig.VAN, 20)
    later = rig.read(processor.process(rig.batch(samples[samples["time_s"] > samples["time_s"][0] + 12 * rig.DAY_S])))
    assert later.health[-1].soh == pytest.approx(saved["soh"], abs=0.025)
    assert later.health[-1].fit.count > saved["fit"]["count"] + 3
    assert later.health[-1].degradation.lithium_loss == pytest.approx(0, abs=0.03)


@pytest.mark.parametrize("version", [1, 2])
def test_every_field_of_a_stored_snapshot_still_has_a_home(version):
    """Dropping or reshaping one needs a migration in Snapshot.copy_into, and a new format version."""
    stored = snapshots.read_snapshot((STORED / f"snapshot_v{version}.bin").read_bytes())
    for old, new in zip((stored.state.dtype, stored.rows.dtype), snapshots.dtypes_of(snapshots.LAYOUT), strict=True):
        kept = set(old.names) - {"cut", "capacity_trend"}  # the curve holds the cut, and the track finds its own trend
        assert {(name, old[name]) for name in kept} <= {(name, new[name]) for name in new.names}


@pytest.fixture(scope="module")
def learnt():
    processor = rig.processor()
    health = rig.read(processor.process(rig.batch(rig.telemetry(rig.VAN, 12)[0]))).health[-1]
    return processor.snapshot("b"), health


def test_a_battery_with_a_full_history_fits_its_budgets(learnt):
    stored = snapshots.read_snapshot(learnt[0])
    assert len(stored.rows) == snapshots.ROWS
    assert len(learnt[0]) <= 32_000
    assert STATE.itemsize + stored.rows.nbytes <= 46_000  # of the 48 kB that a battery may take in memory


def test_a_snapshot_from_a_layout_without_some_fields_opens_with_their_starting_values(learnt, monkeypatch):
    writer, reader = rig.processor(), rig.processor(learning=False)
    writer.restore("b", learnt[0])
    older = json.loads(snapshots.LAYOUT)
    older["state"]["fields"] = [
        field for field in older["state"]["fields"] if not field[0].startswith("findings.early_curve")
    ]
    with monkeypatch.context() as patch:
        patch.setattr(snapshots, "LAYOUT", json.dumps(older).encode())
        snapshot = writer.snapshot("b")
    reader.restore("b", snapshot)
    health = next_health(reader, 12)
    assert learnt[1].early_ocv is not None
    assert (health.early_ocv, health.soh_history[:3]) == (None, learnt[1].soh_history[:3])


def test_a_changed_profile_keeps_the_batterys_history(learnt):
    old = rig.profile()
    changed = old.model_copy(
        update={"as_new_ah": 1.1 * old.as_new_ah, "nameplate": old.nameplate.model_copy(update={"capacity_ah": 160})}
    )
    processor = Processor(Profiles([changed]), SensorSettings())
    processor.restore("b", learnt[0])
    samples, truth = rig.telemetry(rig.VAN, 18)
    health = rig.read(
        processor.process(rig.batch(samples[samples["time_s"] > learnt[1].timestamp.timestamp()]))
    ).health[-1]
    assert health.soh_history[4].soh == pytest.approx(learnt[1].soh_history[4].soh / 1.1, rel=1e-3)
    assert health.early_ocv == learnt[1].early_ocv
    assert health.fit.count > learnt[1].fit.count
    assert health.capacity_ah == pytest.approx(truth["capacity_ah"][-1], rel=0.04)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda good: b"", "not a softcell snapshot"),
        (lambda good: good[:-9], "checksum"),
        (lambda good: good[:500] + bytes([good[500] ^ 1]) + good[501:], "checksum"),
        (lambda good: good[:4] + b"\x63\x00" + good[6:], "format 99"),
    ],
)
def test_an_unreadable_snapshot_says_why_and_leaves_the_battery_as_it_was(learnt, spoil, reason):
    processor = rig.processor()
    processor.restore("b", learnt[0])
    with pytest.raises(snapshots.SnapshotError, match=reason):
        processor.restore("b", spoil(learnt[0]))
    assert processor.snapshot("b") == learnt[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 3}, "later softcell"),
        ({"capacity_ah": -1}, "capacity_ah"),
        ({"as_new_Ah": 140}, "as_new_Ah"),
        ({"ocv": {"soc": [0, 1], "cell_voltage_v": [4.2, 3.0]}}, "rising"),
        (
            {"error": {"slow_v": [0.1], "fast_v": 0, "fast_share": 0, "temperature_k": 0}},
            "slow_v must have the shape (8,)",
        ),
    ],
)
def test_a_spoilt_profile_is_refused_with_the_cause(tmp_path, change, message):
    path = tmp_path / "p.json"
    path.write_text(json.dumps(rig.profile().model_dump() | change))
    with pytest.raises(InputError, match=re.escape(message)):
        read_profile(path)


def test_a_laboratory_ocv_table_of_any_length_may_be_pasted_into_a_profile(tmp_path):
    soc, path = np.linspace(0, 1, 11), tmp_path / "p.json"
    table = {"soc": soc.tolist(), "cell_voltage_v": (3.3 + 0.9 * soc**2).tolist()}
    path.write_text(json.dumps(rig.profile().model_dump() | {"ocv": table}), encoding="utf-16")
    model = Profiles([read_profile(path)]).battery_types[0]["model"]
    assert np.interp(soc, model["ocv_soc"], model["ocv_v"]) == pytest.approx(table["cell_voltage_v"], abs=0.002)
