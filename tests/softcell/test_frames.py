"""`softcell.fit` and `softcell.replay` give what the commands give."""

import json
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import softcell
from services.cli.app import run
from services.offline.frames import MODELS
from tests.services.processing import rig

VAN = {"chemistry": "nmc", "capacity_ah": 150, "series": 96}
KINDS = [pd.DataFrame, pl.DataFrame]


@cache
def columns():
    """Two vans with ids, of which one overheats and sends a sample twice."""
    first, second = (rig.telemetry(rig.VAN, 2.5, seed=seed)[0] for seed in (5, 6))
    second["temperature_c"][3000:3020] = 70
    samples = np.concatenate([first, np.insert(second, 9, second[9])])
    named = {name: samples[name] for name in ("current_a", "voltage_v", "temperature_c")}
    return {"battery_id": ["a"] * len(first) + ["b"] * (len(second) + 1), "timestamp": samples["time_s"]} | named


@pytest.fixture(scope="module")
def commands(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    pl.DataFrame(columns()).write_csv(folder / "battery")
    softcell.Profile(**dict(rig.profile())).save(folder / "van.json")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr("services.cli.app.configure_logging", lambda **_: None)
        for format in ("jsonl", "parquet"):
            assert run(["replay", "battery", "--profile", "van.json", "--out", format, "--format", format]) == 0
        options = [f"--{name.replace('_', '-')}={value}" for name, value in VAN.items()]
        assert run(["fit", "battery", *options, "--evaluations=8", "--out=nmc.json"]) == 0
    return folder


def records(frame, model):
    is_pandas = isinstance(frame, pd.DataFrame)
    rows = frame.astype(object).where(frame.notna(), None).to_dict("records") if is_pandas else frame.to_dicts()
    return [model.model_validate(row | ({"source": ""} if "source" in row else {}), extra="forbid") for row in rows]


def written(folder, stream):
    lines = (folder / "jsonl" / f"{stream}.jsonl").read_text().splitlines()
    return records(pd.DataFrame(map(json.loads, lines), dtype=object), MODELS[stream])


@pytest.mark.parametrize("kind", KINDS)
def test_replay_gives_the_commands_records_in_the_kind_of_frame_that_went_in(commands, kind):
    with threadpool_limits(2):
        before = threadpool_info()
        result = softcell.replay(kind(columns()), commands / "van.json")
        assert threadpool_info() == before
    for stream, model in MODELS.items():
        assert type(getattr(result, stream)) is kind
        assert records(getattr(result, stream), model) == written(commands, stream) != []
    assert list(result.rejected["source"]) == ["battery:7211"]


def test_parquet_holds_the_same_records(commands):
    for stream, model in MODELS.items():
        assert records(pl.read_parquet(commands / "parquet" / f"{stream}.parquet"), model) == written(commands, stream)
    assert not list((commands / "parquet").glob("*.jsonl"))


def test_fit_gives_the_commands_profile_and_its_advice(commands, tmp_path, caplog):
    profile = softcell.fit(pd.DataFrame(columns()), **VAN, evaluations=8)
    profile.save(tmp_path / "p.json")
    assert profile == softcell.Profile.load(commands / "nmc.json")
    assert (tmp_path / "p.json").read_text() == (commands / "nmc.json").read_text()
    assert "1 rejected (duplicate 1)" in caplog.text
    assert "If SoC is about 50 %" in profile.report.html


def short():
    return pd.DataFrame(columns()).head(1500).drop(columns="battery_id")


def moments(frame):
    return pd.to_datetime(frame.pop("timestamp"), unit="s", utc=True)


FORMS = {
    "an index of times": lambda frame: frame.set_index(pd.DatetimeIndex(moments(frame), name=None).rename(None)),
    "local times": lambda frame: frame.assign(timestamp=moments(frame).dt.tz_convert("Asia/Tokyo")),
    "times with no zone": lambda frame: frame.assign(timestamp=moments(frame).dt.tz_localize(None)),
    "an index of ids and times": lambda frame: frame.assign(vin="battery").set_index(["vin", "timestamp"]),
    "nullable numbers": lambda frame: frame.convert_dtypes().assign(ambient_c=pd.NA),
    "objects": lambda frame: frame.astype(object).assign(note=[object(), 1, "x"] * 500),
    "categories": lambda frame: frame.assign(battery_id=pd.Categorical(["battery"] * 1500)),
    "usual names": lambda frame: frame.rename(columns={"current_a": "Current (A)", "voltage_v": "Pack Voltage"}),
    "rows in any order": lambda frame: frame.sample(frac=1, random_state=0),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_usual_form_of_a_pandas_frame_reads_alike(form):
    expected = softcell.replay(short(), rig.profile())
    pd.testing.assert_frame_equal(softcell.replay(FORMS[form](short()), rig.profile()).estimates, expected.estimates)
    assert (len(expected.estimates), len(expected.alerts)) == (750, 0)
    assert list(expected.alerts.columns) == list(softcell.Alert.model_fields)


def test_a_column_of_arrays_gives_the_cells():
    frame = short()
    frame["cell_voltages_v"] = list(np.repeat(frame[["voltage_v"]].to_numpy() / 96, 96, axis=1))
    assert len(softcell.replay(frame, rig.profile()).health["cells"].iloc[-1]["voltage_v"]) == 96


@pytest.mark.parametrize(
    ("name", "column", "factor", "keys"),
    [("current_a", "Current", -1, {"positive": "discharge"}), ("voltage_v", "Voltage", 1000, {"unit": "mV"})],
)
def test_a_wrong_sign_or_unit_is_refused_until_a_mapping_settles_it(name, column, factor, keys):
    frame = short()
    frame[column] = factor * frame.pop(name)
    for call in (lambda: softcell.replay(frame, rig.profile()), lambda: softcell.fit(frame, **VAN)):
        with pytest.raises(softcell.InputError, match=rf"in a mapping, such as with {name}\.{next(iter(keys))}"):
            call()
    found, expected = (
        softcell.replay(frame, rig.profile(), mapping={name: keys}),
        softcell.replay(short(), rig.profile()),
    )
    assert np.allclose(found.estimates["soc"], expected.estimates["soc"], atol=1e-4)


def in_percent():
    profile = rig.profile().model_copy(deep=True)
    profile.ocv.soc = [100 * soc for soc in profile.ocv.soc]
    return profile


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: softcell.replay("van.csv", rig.profile()), "pandas or Polars DataFrame, not a str"),
        (lambda: softcell.replay(short().head(0), rig.profile()), "no rows"),
        (lambda: softcell.replay(pl.DataFrame(), rig.profile()), "no column looks like"),
        (lambda: softcell.replay(short()[["timestamp", "current_a", "current_a"]], rig.profile()), "2 columns"),
        (lambda: softcell.replay(short(), None), "must be a Profile"),
        (lambda: softcell.replay(short(), in_percent()), "ocv.soc"),
        (lambda: softcell.replay(short(), rig.profile(), settings={"hold": 3}), "did you mean 'hold_s'"),
        (lambda: softcell.replay(short(), rig.profile(), mapping={"amps": "I"}), "amps: there is no such key"),
        (lambda: softcell.replay(short(), softcell.Profile.generic(**VAN | {"series": 12})), "can't be the battery"),
        (lambda: softcell.fit(short(), **VAN | {"chemistry": "lead"}), "one of lfp"),
        (lambda: softcell.fit(short(), **VAN | {"series": 12}), r"it would suit series \d"),
    ],
)
def test_bad_input_raises_one_error_that_names_the_cause(call, cause):
    with pytest.raises(softcell.InputError, match=cause):
        call()
