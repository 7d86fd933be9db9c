"""CPU time and peak memory of reading a CSV file, and of `softcell replay --jobs 1` on it, as the file grows.

    python -m benchmarks.ingest_scale [--rows 1000000 10000000] [--batteries 100] [--only read|replay]

Each figure is of a whole process, start-up included, but for the reading loop's own cost a row.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

CAPACITY_AH, SERIES = 100.0, 96
START_S = 1_700_000_000
CYCLE_S = 4 * 3600
READ = """
import sys, time
from pathlib import Path
from services.ingest.files import read_files
from services.ingest.mapping import load_mapping
start_s = time.process_time()
rows = sum(len(chunk.batch) for chunk in read_files([Path(sys.argv[1])], load_mapping(None)))
print(f"{(time.process_time() - start_s) / rows * 1e6:.2f}")
"""


def write_fleet(path: Path, rows: int, batteries: int, shuffled: bool) -> None:
    """Packs at 1 Hz, interleaved, each swinging between 20 % and 90 % charge in its own phase."""
    import numpy as np
    import polars as pl

    rng = np.random.default_rng(0)
    numbers = rng.permutation(rows) if shuffled else np.arange(rows)
    with path.open("wb") as file:
        for start in range(0, rows, 1_000_000):
            time_s, battery = np.divmod(numbers[start : start + 1_000_000], batteries)
            phase = 2 * np.pi * (time_s / CYCLE_S + battery / batteries)
            c_rate = 0.35 * np.cos(phase) * 2 * np.pi * 3600 / CYCLE_S + 0.3 * np.sin(time_s / 7)
            cell_v = 3.45 + 0.65 * (0.55 + 0.35 * np.sin(phase)) + 0.06 * c_rate
            columns = {
                "battery_id": "pack-" + pl.Series(battery).cast(pl.String),
                "timestamp": START_S + time_s,
                "current_a": (CAPACITY_AH * c_rate).round(2),
                "voltage_v": (SERIES * cell_v).round(2),
                "temperature_c": (25 + c_rate**2).round(1),
            }
            pl.DataFrame(columns).write_csv(file, include_header=start == 0)


def measure(arguments: list[str]) -> tuple[float, float, str]:
    """A Python process's CPU seconds, its peak resident megabytes, and what it printed."""
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen([sys.executable, *arguments], stdout=output, stderr=output)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        printed = output.read().strip()
    if process.returncode:
        sys.exit(printed)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), printed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--batteries", type=int, default=100)
    parser.add_argument("--only", choices=["read", "replay"])
    options = parser.parse_args()
    print("| What | Rows | Order | CPU, s | Peak memory, MB | Reading loop, us a row |\n|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fleet.csv"
        battery = ["--chemistry", "nmc", "--capacity-ah", str(CAPACITY_AH), "--series", str(SERIES)]
        commands = {
            "read": ["-c", READ, str(path)],
            "replay": ["-m", "services.cli", "replay", str(path), *battery, "--jobs", "1", "--out", f"{folder}/out"],
        }
        for rows in options.rows:
            for order in ("ordered", "shuffled"):
                # Written elsewhere because a child's peak memory starts from its parent's.
                with multiprocessing.Pool(1) as pool:
                    pool.apply(write_fleet, (path, rows, options.batteries, order == "shuffled"))
                for name in [options.only] if options.only else commands:
                    cpu_s, peak_mb, printed = measure(commands[name])
                    loop = printed if name == "read" else ""
                    print(f"| {name} | {rows:,} | {order} | {cpu_s:.1f} | {peak_mb:.0f} | {loop} |", flush=True)


if __name__ == "__main__":
    main()
