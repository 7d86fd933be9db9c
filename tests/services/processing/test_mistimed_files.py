"""Files whose clocks go wrong, through `replay`'s reading of them."""

import json

import numpy as np
import polars as pl
import pytest

from schemas.mapping import Mapping
from services.ingest import files
from services.offline.replay import replay
from services.simulator import Habit
from tests.services.processing import loggers, rig


def replayed(folder, samples):
    path = folder / "van.csv"
    pl.from_numpy(samples).rename({"time_s": "timestamp"}).fill_nan(None).drop("bms_soc", "heater_w").write_csv(path)
    chunks = files.read_files([path], Mapping(), keeps_mistimed=True)
    result = replay(lambda _: chunks, lambda: rig.processor(**loggers.SPARSE), folder / "out", lambda _: None)
    assert result.tally.rows == len(samples)
    return {each.stem: list(map(json.loads, each.read_text().splitlines())) for each in folder.glob("out/*.jsonl")}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return replayed(tmp_path_factory.mktemp("clean"), loggers.clean()[0])


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(files, "CHUNK_ROWS", 5000)


def charged_ah(records):
    return records["health"][-1]["usage"]["charged_ah"]


@pytest.mark.parametrize("count", [2, 6, 900])
@pytest.mark.parametrize("hours", [-30 * 8760, -9, 17, 55 * 8760])
def test_a_run_with_a_wrong_date_stays_in_its_place_and_meets_the_safety_checks(tmp_path, clean, count, hours):
    samples = loggers.clean()[0].copy()
    samples["time_s"][9000 : 9000 + count] += 3600 * hours
    samples["cell_max_v"][9000:9002] = 4.6
    records = replayed(tmp_path, samples)
    assert ("over_voltage", "critical") in {(alert["cause"], alert["severity"]) for alert in records["alerts"]}
    times = [[estimate["timestamp"] for estimate in each["estimates"]] for each in (records, clean)]
    assert (min(times[0]), max(times[0]), len(times[0])) == (times[1][0], times[1][-1], len(times[1]))
    assert 2 <= len(records["rejected"]) <= 4


def test_so_does_one_at_the_very_start(tmp_path, clean):
    records = replayed(tmp_path, loggers.arrivals(loggers.clean()[0], Habit("wild_date", 40)).samples)
    assert max(estimate["timestamp"] for estimate in records["estimates"]) == clean["estimates"][-1]["timestamp"]


@pytest.mark.parametrize("hours", [0.5, 3])
def test_rows_after_the_clock_was_set_back_are_not_woven_into_those_before(tmp_path, clean, hours):
    samples = loggers.clean()[0]
    habit = Habit("clock_back", hours + 7 / 3600, loggers.driving_day(samples, 2) + 0.01)
    records = replayed(tmp_path, loggers.arrivals(samples, habit).samples)
    assert [alert["cause"] for alert in records["alerts"]] == ["clock_jump"] * 2
    assert records["health"][-1]["soh"] == pytest.approx(clean["health"][-1]["soh"], abs=0.01)


@pytest.mark.parametrize("kind", ["late_upload", "newest_first", "resend"])
@pytest.mark.parametrize("hours", [0.1, 12])
def test_rows_that_were_only_saved_late_or_twice_are_sorted_as_ever(tmp_path, clean, kind, hours):
    records = replayed(tmp_path, loggers.arrivals(loggers.clean()[0], Habit(kind, hours, 1)).samples)
    assert (records["estimates"], records["alerts"]) == (clean["estimates"], [])
    assert np.isclose(charged_ah(records), charged_ah(clean))
