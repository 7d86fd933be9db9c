"""`softcell replay` as a whole process: `python -m benchmarks.replay_speed [cells cars] [--share 0.1]`.

It replays copies of real recordings from $SOFTCELL_DATA, or else of simulated ones, and each row says which. The
profile is fitted to the recording first, and learning is on. It holds the command to its cores, which needs Linux.
"""

import argparse
import filecmp
import os
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.ingest_scale import measure
from benchmarks.plain_ekf import run_ekf
from schemas.profile import Profile
from services.offline.outputs import STREAMS
from services.simulator import SimulatedBattery, simulate

START_S = 1_700_000_000  # laboratory clocks start at zero; they are moved here
PAUSE_S = 3600  # between a recording's end and its next repeat
FITTED_SHARE = 0.4  # of a vehicle's recording, as in the scorecard
EKF_SAMPLES = 30_000
SIGNALS = ("current_a", "voltage_v", "temperature_c", "ambient_c", "cell_min_v", "cell_max_v")


@dataclass(frozen=True)
class Case:
    path: str
    battery: str  # the options of `fit`
    fitted_share: float
    batteries: int
    samples: int | None  # in all, where the recording is repeated to make them up
    stand_in: tuple[int, float]  # the samples and the interval in seconds of a simulated van that takes its place


CASES = {
    "cells": Case(
        "lab/panasonic_18650pf/stream_25c_mixed2to4.csv.gz",
        "--chemistry nca --capacity-ah 2.9 --v-min 2.5 --v-max 4.2",
        *(1, 30, 10_000_000, (333_334, 1)),
    ),
    "cars": Case(
        "field/scut-fleet/car01-ncm.csv.gz",
        "--chemistry nmc --capacity-ah 150 --series 91 --v-min 2.8 --v-max 4.3",
        *(FITTED_SHARE, 100, None, (82_000, 10)),
    ),
}


def recording(case: Case) -> tuple[pl.DataFrame, str, str]:
    """One battery's rows, the options that describe it, and its name."""
    path = Path(os.environ.get("SOFTCELL_DATA", "absent")) / case.path
    if path.exists():
        rows = pl.read_csv(path, infer_schema_length=None)
        if "time_s" in rows:
            rows = rows.with_columns(timestamp=(pl.col("time_s") + START_S).round(3))
        name = f"the real `{path.name.removesuffix('.csv.gz')}`"
        return rows.select("timestamp", *(signal for signal in SIGNALS if signal in rows)), case.battery, name
    van, (count, interval_s) = SimulatedBattery("van", daily_use=0.8), case.stand_in
    samples = np.concatenate([part for part, _ in simulate(van, count * interval_s / 86400, interval_s)])
    rows = pl.DataFrame({"timestamp": samples["time_s"]} | {name: samples[name] for name in SIGNALS[:3]})
    options = f"--chemistry {van.chemistry} --capacity-ah {van.capacity_ah} --series {van.series}"
    return rows, options, f"a SIMULATED van at {interval_s} s"


def prepare(case: Case, share: float, folder: Path) -> tuple[pl.DataFrame, int, str]:
    """Write profile.json and fleet.csv, one battery after another. Gives a battery's rows, their copies and a title."""
    rows, battery, name = recording(case)
    rows.head(int(case.fitted_share * len(rows))).write_csv(folder / "first.csv")
    measure(["-m", "softcell", "fit", f"{folder}/first.csv", *battery.split(), "--out", f"{folder}/profile.json"])
    if case.samples:
        each, span_s = -(-case.samples // case.batteries), np.ptp(rows["timestamp"].to_numpy()) + PAUSE_S
        turns = range(each // len(rows) + 1)
        rows = pl.concat([rows.with_columns((pl.col("timestamp") + turn * span_s).round(3)) for turn in turns])[:each]
    copies = max(2, round(share * case.batteries))
    with (folder / "fleet.csv").open("wb") as file:
        for copy in range(copies):
            rows.select(pl.lit(f"b{copy}").alias("battery_id"), pl.all()).write_csv(file, include_header=not copy)
    return rows, copies, f"{copies} copies of {name}, {copies * len(rows) / 1e6:.1f} million samples"


def ekf_s_per_sample(rows: pl.DataFrame, folder: Path) -> float:
    profile = Profile.model_validate_json((folder / "profile.json").read_text())
    rows = rows.drop_nulls(["current_a", "voltage_v"]).head(EKF_SAMPLES)
    times = rows["timestamp"]
    times = times.str.to_datetime("%+").dt.epoch("ms") / 1e3 if times.dtype == pl.String else times
    columns = [column.cast(pl.Float64).to_numpy() for column in (times, rows["current_a"], rows["voltage_v"])]
    began_s = time.process_time()
    run_ekf(profile, *columns)
    return (time.process_time() - began_s) / len(rows)


def replayed(folder: Path, cores: int) -> tuple[float, float]:
    """The command's seconds by the clock, and those of CPU in its first process."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:cores])  # which the command inherits, and takes its default from
    try:
        began_s = time.perf_counter()
        options = ["--profile", f"{folder}/profile.json", "--out", f"{folder}/on-{cores}"]
        cpu_s, _, _ = measure(["-m", "softcell", "replay", f"{folder}/fleet.csv", *options])
        return time.perf_counter() - began_s, cpu_s
    finally:
        os.sched_setaffinity(0, allowed)


def run(name: str, share: float) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        rows, copies, title = prepare(CASES[name], share, folder)
        before_s = ekf_s_per_sample(rows, folder)
        one_s, ours_s = replayed(folder, 1)
        theirs_s = min(before_s, ekf_s_per_sample(rows, folder)) * copies * len(rows)
        figures = f"{theirs_s / ours_s:.1f}x | {ours_s:.1f} s, {theirs_s:.0f} s"
        print(f"| `replay`, whole process: {title} | filterpy's EKF alone | {figures} |", flush=True)
        if name == "cars" and len(os.sched_getaffinity(0)) > 1:
            two_s, _ = replayed(folder, 2)
            files = [f"{stream}.jsonl" for stream in STREAMS]
            if filecmp.cmpfiles(folder / "on-1", folder / "on-2", files, shallow=False)[0] != files:
                sys.exit("The records of two cores differ from those of one")
            figures = f"{one_s / two_s:.2f}x | {two_s:.1f} s, {one_s:.1f} s"
            print(f"| The same on two cores, by the clock, with the same bytes | One core | {figures} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="cells|cars")
    parser.add_argument("--share", type=float, default=1, help="of the batteries, for a quick look")
    options = parser.parse_args()
    if unknown := set(options.cases) - CASES.keys():
        parser.error(f"there is no case {unknown.pop()!r}")
    print("| What | Beside | Ratio | Ours, theirs |\n|---|---|---|---|")
    for name in options.cases or CASES:
        run(name, options.share)


if __name__ == "__main__":
    main()
