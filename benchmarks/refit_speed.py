"""A refit's CPU time beside that of the first release: `python -m benchmarks.refit_speed`.

Each release fits its own profile to a recording and then replays it, in turns. A figure is the mean of every refit in
a replay, the longer first ones too. The release is taken from git's history, and compiled once.
"""

import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.environments import FOLDER, run_script
from benchmarks.replay_speed import CASES, PAUSE_S, recording
from services.processing.profiles import describe_battery

ROOT = Path(__file__).parent.parent
RELEASE = "5674889"
TURNS = 2
CELL_REPEATS = 8  # the cell's recording holds only three cycles


def release_tree() -> Path:
    tree = FOLDER / RELEASE
    if not tree.exists():
        command = ["git", "archive", RELEASE, "schemas", "sensor_core", "services"]
        archive = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(tree, filter="data")
    return tree


def samples_of(rows: pl.DataFrame, repeats: int) -> np.ndarray:
    times = rows["timestamp"]
    time_s = times.str.to_datetime("%+").dt.epoch("ms") / 1e3 if times.dtype == pl.String else times
    rows, span_s = rows.drop("timestamp").cast(pl.Float64), np.ptp(time_s.to_numpy()) + PAUSE_S
    parts = [rows.with_columns(time_s=time_s + repeat * span_s) for repeat in range(repeats)]
    return pl.concat(parts).to_numpy(structured=True)


def nameplate_json(options: str) -> str:
    words = options.split()
    given = dict(zip(words[::2], words[1::2], strict=True))
    names = ("--chemistry", "--capacity-ah", "--series", "--v-min", "--v-max")
    return describe_battery(*map(given.get, names)).model_dump_json()


def main() -> None:
    print("| What | Beside | Ratio | Ours, theirs |\n|---|---|---|---|")
    for name, case in CASES.items():
        rows, options, title = recording(case)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "samples.npy")
            np.save(path, samples_of(rows, CELL_REPEATS if name == "cells" else 1))
            script = Path(sys.executable), Path(__file__).with_name("refit_run.py")
            arguments = path, nameplate_json(options), int(case.fitted_share * len(rows))
            turns = [
                [float(run_script(*script, tree, *arguments).split()[0]) for tree in (ROOT, release_tree())]
                for _ in range(TURNS)
            ]
        ours_s, theirs_s = np.min(turns, axis=0)
        figures = f"{theirs_s / ours_s:.1f}x | {1e3 * ours_s:.1f} ms, {1e3 * theirs_s:.1f} ms"
        print(f"| One refit, genetic search included: {title} | The refit of {RELEASE} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
