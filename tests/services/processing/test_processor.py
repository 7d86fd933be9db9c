from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from schemas.settings import SensorSettings
from sensor_core.record import published_name
from sensor_core.samples import MEASUREMENTS, blank_samples
from sensor_core.settings import Settings
from services.processing.batch import SampleBatch
from services.processing.processor import Processor
from services.processing.profiles import Profiles, generic_profile
from services.simulator import Fault, true_ocv
from tests.services.processing import rig

SEEDED = settings(deadline=None, derandomize=True, database=None)


@pytest.mark.parametrize("battery", [rig.VAN, rig.BUS], ids=["nmc", "lfp"])
def test_a_worn_battery_gets_its_soc_soh_and_curve_from_an_unknown_start(battery):
    samples, truth = rig.telemetry(battery, 14, age_years=5, logs_parked=False)
    records = rig.run(samples, battery)
    errors, stds = records.soc_errors(truth)
    later, health = slice(len(errors) // 2, None), records.health[-1]
    assert truth["soh"][-1] < 0.93
    assert np.sqrt(np.mean(errors[later] ** 2)) < 0.025
    assert np.mean(np.abs(errors) > 2 * stds) < 0.25
    assert health.soh == pytest.approx(truth["soh"][-1], abs=0.03)
    assert (records.health[0].status, records.health[0].soh, health.status) == ("learning", None, "healthy")
    soc = np.linspace(0.35, 0.9, 12)
    true_v = true_ocv(replace(battery, age_years=5), 14, soc)
    assert np.abs(np.interp(soc, health.ocv.soc, health.ocv.cell_voltage_v) - true_v).mean() < 0.012
    assert any("when first seen" in rule for rule in health.rules)
    assert records.alerts == []


def test_with_no_profile_the_generic_curve_is_only_a_start():
    samples, truth = rig.telemetry(rig.VAN, 10)
    generic = Processor(Profiles([generic_profile(rig.nameplate(rig.VAN))]), SensorSettings())
    records = rig.read(generic.process(rig.batch(samples)))
    errors, _ = records.soc_errors(truth)
    assert np.sqrt(np.mean(errors[-3000:] ** 2)) < 0.04
    assert records.health[-1].capacity_ah == pytest.approx(150, rel=0.06)
    assert records.alerts == []


def test_estimates_come_at_the_first_sample_of_each_minute_and_health_at_least_daily():
    samples, _ = rig.telemetry(rig.VAN, 3, interval_s=25)
    records = rig.run(samples, learning=False)
    firsts = samples["time_s"][np.diff(samples["time_s"] // 60, prepend=0) > 0]
    times = [estimate.timestamp.timestamp() for estimate in records.estimates]
    assert times == firsts[: len(times)].tolist()
    assert len(firsts) - len(times) <= 1
    assert np.diff([health.timestamp.timestamp() for health in records.health]).max() <= rig.DAY_S
    assert len(records.health) >= 3


@pytest.fixture(scope="module")
def mixed():
    """Two faulty batteries' samples interleaved, some late, repeated or stray, and what one batch of them gives."""
    faults = (Fault("reversed_current", 1.1, 6), Fault("over_temperature", 2.2, 70))
    parts = [rig.telemetry(rig.VAN, 4, 60, fault=fault, seed=seed)[0] for seed, fault in enumerate(faults)]
    samples, owners = np.concatenate(parts), np.repeat([0, 1], [len(part) for part in parts])
    rng = np.random.default_rng(0)
    order = np.argsort(samples["time_s"] + rng.exponential(25, len(samples)))
    order = np.repeat(order, 1 + (rng.random(len(order)) < 0.02))
    samples, owners = samples[order], owners[order]
    samples["time_s"][[700, 4000]] += 3e8
    return samples, owners, feed(samples, owners, [], restart=False)


def feed(samples, owners, cuts, restart):
    processor, records = rig.processor(), {name: [] for name in ("estimates", "health", "alerts", "refusals")}
    for part, own in zip(np.split(samples, cuts), np.split(owners, cuts), strict=True):
        outputs = processor.process(SampleBatch(["a", "b"], [None, None], own, part))
        for name in ("estimates", "health", "alerts"):
            records[name] += getattr(outputs, name)
        records["refusals"] += [(each.reason, each.sample_json) for each in outputs.refusals]
        if restart:
            before, processor = processor, rig.processor()
            for battery_id in reversed(before.battery_ids()):
                processor.restore(battery_id, before.snapshot(battery_id))
    return records | {"refusals": sorted(records["refusals"]), "state": [processor.snapshot(name) for name in "ab"]}


@settings(SEEDED, max_examples=10)
@given(cuts=st.lists(st.integers(0, 11_000), max_size=40).map(sorted), restart=st.booleans())
def test_any_batching_and_any_restart_give_the_same_records_and_state(mixed, cuts, restart):
    samples, owners, whole = mixed
    assert len(whole["alerts"]) >= 3
    assert b'"count":2' in b"".join(raw for _, raw in whole["health"])
    assert feed(samples, owners, cuts, restart) == whole


def test_one_sample_at_a_time_gives_the_same_records(mixed):
    samples, owners, whole = mixed
    assert feed(samples, owners, range(len(samples)), restart=False) == whole


def test_one_batterys_samples_do_not_touch_another(mixed):
    samples, owners, whole = mixed
    alone = feed(samples[owners == 1], owners[owners == 1], [], restart=False)
    assert alone["state"][1] == whole["state"][1]


ANYTHING = st.one_of(st.floats(), st.sampled_from([0, 65535, 255, -40, 1310.7]))
PLAUSIBLE = {
    "current_a": (-4500, 4500),
    "voltage_v": (48, 528),
    "cell_min_v": (0.5, 5.5),
    "cell_max_v": (0.5, 5.5),
    "bms_soc": (0, 1),
}
STRETCH = st.tuples(
    st.integers(1, 150),
    st.one_of(st.sampled_from([0, 0.001, 1, 10, 60, 140, 800, -5, 1e5, 1e8]), st.floats(-1e9, 1e9)),
    st.floats(0, 0.3),
    st.tuples(*(st.one_of(st.floats(*PLAUSIBLE.get(name, (-40, 200))), ANYTHING) for name in MEASUREMENTS)),
)


@settings(SEEDED, max_examples=150)
@given(stretches=st.lists(STRETCH, min_size=1, max_size=12), changes_only=st.booleans())
def test_no_input_makes_a_nan_a_soc_out_of_range_or_a_crash(stretches, changes_only):
    parts, rng = [rig.telemetry(rig.VAN, 0.02)[0]], np.random.default_rng(0)
    for count, interval_s, noise, values in stretches:
        part = blank_samples(count)
        part["time_s"] = parts[-1]["time_s"][-1] + interval_s * np.arange(1, count + 1)
        for name, value in zip(MEASUREMENTS, values, strict=True):
            with np.errstate(all="ignore"):
                part[name] = value * (1 + noise * rng.normal(size=count))
        parts.append(part)
    samples, processor = np.concatenate(parts), rig.processor(changes_only=changes_only)
    records = rig.read(processor.process(rig.batch(samples)))  # the schemas refuse a NaN, or a SoC outside 0 to 1
    assert all("nan" not in alert.message for alert in records.alerts)
    assert all((estimate.soc is None) == (estimate.energy_left_wh is None) for estimate in records.estimates)

    healthy, truth = rig.telemetry(rig.VAN, 1.7, 120)
    healthy["time_s"] = truth["time_s"] = healthy["time_s"] - healthy["time_s"][0] + samples["time_s"].max() + 1e4
    if abs(healthy["time_s"][-1]) < 1e11:
        assert rig.read(processor.process(rig.batch(healthy))).estimates[-1].soc is not None


def test_a_mixed_fleet_is_matched_by_type_then_by_pattern_and_otherwise_refused():
    bus = rig.profile(rig.BUS).model_copy(update={"id_patterns": ["bus-*"]})
    samples = np.repeat(rig.telemetry(rig.VAN, 0.01)[0], 3)
    names = SampleBatch(["x", "bus-7", "y"], ["nmc", None, "tram"], np.arange(len(samples)) % 3, samples)
    outputs = Processor(Profiles([rig.profile(), bus]), SensorSettings()).process(names)
    assert {(each.battery_id, each.battery_type) for each in rig.read(outputs).estimates} == {
        ("x", "nmc"),
        ("bus-7", "lfp"),
    }
    assert {(each.battery_id, each.reason) for each in outputs.refusals} == {("y", "no_profile")}


def test_a_forgotten_battery_leaves_nothing_for_the_next_one():
    samples, used, fresh = rig.telemetry(rig.VAN, 2)[0], rig.processor(), rig.processor()
    used.process(rig.batch(samples, "old"))
    used.forget("old")
    for processor in (used, fresh):
        processor.process(rig.batch(samples[:500], "new"))
    assert used.battery_ids() == used.take_changed() == ["new"]
    assert used.snapshot("new") == fresh.snapshot("new")


def test_a_refit_that_fails_is_logged_and_the_battery_goes_on(monkeypatch, caplog):
    monkeypatch.setattr("sensor_core.sensor.refit.problem_of", lambda *_: 1 / 0)
    samples, truth = rig.telemetry(rig.VAN, 3)
    records = rig.run(samples)
    assert "The refit of 'b' failed" in caplog.text
    assert records.health[-1].fit is None
    assert records.estimates[-1].soc == pytest.approx(truth["soc"][-1], abs=0.03)


def test_kernels_read_every_setting():
    assert set(map(published_name, Settings.layout.names)) == set(SensorSettings.model_fields)
