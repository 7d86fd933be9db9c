"""A replay gives the same bytes however many processes share it."""

import logging
import os
import signal
import time
from functools import cache, partial

import numpy as np
import polars as pl
import pytest

from schemas.mapping import Mapping
from schemas.settings import SensorSettings
from services.errors import InputError
from services.ingest import files
from services.ingest.tables import opening
from services.offline import job, jobs
from services.offline.cores import cpu_limits, usable_cores
from services.offline.outputs import UNFINISHED
from services.offline.replay import replay
from services.processing.processor import Processor
from services.processing.profiles import Profiles
from tests.services.processing import rig


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(files, "CHUNK_ROWS", 2000)
    monkeypatch.setattr(opening, "BLOCK_BYTES", 200_000)


@cache
def fleet():
    """Three vans, one after another. One overheats, and some rows come twice or have no time."""
    vans = []
    for seed in range(3):
        samples = rig.telemetry(rig.VAN, 1.5, seed=seed)[0]
        samples["temperature_c"][2000:2020] += 50 * (seed == 1)
        samples = np.insert(samples, 9, samples[9])
        samples["time_s"][3000] = np.nan
        rows = pl.from_numpy(samples).select("time_s", "current_a", "voltage_v", "temperature_c").fill_nan(None)
        vans.append(rows.with_columns(battery_id=pl.lit(f"van-{seed}")))
    return pl.concat(vans)


def with_cells(rows):
    cells = {f"cell_v_{cell}": (pl.col("voltage_v") / 96 + cell / 1000).round(3) for cell in range(1, 5)}
    return rows.with_columns(**{name: pl.when(pl.col("time_s") % 90 > 0).then(each) for name, each in cells.items()})


ARRANGED = {
    "one after another": lambda rows: rows,
    "interleaved, with cells": lambda rows: with_cells(rows.sort("time_s", maintain_order=True)),
    "out of order near the end": lambda rows: pl.concat([rows[:100], rows[200:], rows[100:200]]),
    "a type that is named late": lambda rows: rows.with_columns(
        battery_type=pl.when(pl.int_range(pl.len()) == 4300).then(pl.lit("other"))
    ),
}


def replayed(folder, count, processor=Processor):
    profiles = [rig.profile().model_copy(update=each) for each in ({"id_patterns": ["*"]}, {"battery_type": "other"})]
    read = partial(files.read_files, [folder / "fleet.csv"], Mapping(), True)
    result = replay(read, partial(processor, Profiles(profiles), SensorSettings()), folder / "out", print, count)
    assert not list(folder.glob("out/.*"))
    return result, {path.name: path.read_bytes() for path in folder.glob("out/*")}


@pytest.mark.parametrize("arranged", ARRANGED)
def test_the_files_are_the_same_byte_for_byte(tmp_path, arranged):
    ARRANGED[arranged](fleet()).write_csv(tmp_path / "fleet.csv")
    result, written = replayed(tmp_path, 1)
    assert all(written.values())
    assert (result.tally.rows, result.tally.rejected) == (len(fleet()), {"duplicate": 3, "bad_timestamp": 3})
    assert replayed(tmp_path, 2) == (result, written)


def test_so_they_are_where_processes_cannot_be_forked(tmp_path, monkeypatch):
    fleet().write_csv(tmp_path / "fleet.csv")
    monkeypatch.setattr(job, "START_METHOD", "spawn")
    assert replayed(tmp_path, 2) == replayed(tmp_path, 1)


class Telling(Processor):
    def process(self, batch):
        logging.getLogger("services.test").warning("%s", os.getpid())
        return super().process(batch)


def test_no_more_processes_work_than_there_are_batteries_and_their_logs_arrive(tmp_path, caplog):
    fleet().write_csv(tmp_path / "fleet.csv")
    replayed(tmp_path, 8, Telling)
    assert (
        len({record.message for record in caplog.records if record.name == "services.test"} - {str(os.getpid())}) == 3
    )


class Slow(Processor):
    def process(self, batch):
        time.sleep(0.03)
        return super().process(batch)


def test_rows_do_not_pile_up_on_disk_while_every_process_has_work(tmp_path, monkeypatch):
    fleet().sort("time_s", maintain_order=True).write_csv(tmp_path / "fleet.csv")
    monkeypatch.setattr(files, "CHUNK_ROWS", 300)
    waiting, share = [], jobs.Jobs.share

    def counted(self, chunk):
        waiting.append(min(sum(part.home == home for part in self.unfinished()) for home in range(2)))
        share(self, chunk)

    monkeypatch.setattr(jobs.Jobs, "share", counted)
    replayed(tmp_path, 2, Slow)
    assert max(waiting) == jobs.PARTS_IN_HAND - 1


class Killed(Processor):
    def process(self, batch):
        os.kill(os.getpid(), signal.SIGKILL)


def test_a_run_that_fails_says_why_and_leaves_the_earlier_records(tmp_path):
    fleet().write_csv(tmp_path / "fleet.csv")
    (tmp_path / "out" / f"{UNFINISHED}of-a-killed-run").mkdir(parents=True)
    (tmp_path / "out" / "alerts.jsonl").write_text("earlier")
    with pytest.raises(InputError, match="was killed"):
        replayed(tmp_path, 2, Killed)
    assert [(path.name, path.read_text()) for path in (tmp_path / "out").iterdir()] == [("alerts.jsonl", "earlier")]


@pytest.mark.parametrize(
    ("groups", "saved", "limits"),
    [
        ("0::/pod/app", {"pod/app/cpu.max": "max 100000", "pod/cpu.max": "50000 100000"}, [0.5]),
        ("0::/", {"cpu.max": "250000 100000\n"}, [2.5]),
        ("4:cpu,cpuacct:/host/path", {"cpu/cpu.cfs_quota_us": "100000", "cpu/cpu.cfs_period_us": "100000"}, [1]),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, []),
    ],
)
def test_a_containers_cpu_limit_bounds_the_cores(tmp_path, groups, saved, limits):
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{k}": v for k, v in saved.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(cpu_limits(tmp_path)) == limits
    assert usable_cores(tmp_path) == min([usable_cores(tmp_path / "none"), *np.ceil(limits)])
