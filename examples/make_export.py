"""Writes what a telematics portal might export for three simulated vans: `python examples/make_export.py`.

It stands in for your own data in docs/tutorial.md. `new-van.csv` has one healthy van, and `fleet.csv` has all three.
Van 1 gets a weak cell on its fifth day. As in many real exports, a positive current means discharging.
"""

import subprocess
import sys
from tempfile import TemporaryDirectory

import polars as pl

VANS = "--chemistry nmc --batteries 3 --days 10 --as-new --interval-s 30 --fault weak_cell:0.3:4:0"

with TemporaryDirectory() as folder:
    simulate = [sys.executable, "-m", "softcell", "simulate", "--out", folder, *VANS.split()]
    subprocess.run(simulate, check=True, stdout=subprocess.DEVNULL)
    rows = pl.read_csv(f"{folder}/telemetry/*.csv", infer_schema=False).sort("timestamp", maintain_order=True)

export = rows.select(
    pl.col("battery_id").alias("Vehicle"),
    pl.from_epoch(pl.col("timestamp").cast(float).cast(int)).dt.strftime("%Y-%m-%d %H:%M:%S").alias("Time (UTC)"),
    pl.col("current_a").cast(float).neg().alias("HV Current (A)"),
    pl.col("voltage_v").alias("HV Voltage (V)"),
    pl.col("temperature_c").alias("Pack Temp (C)"),
    (1000 * pl.col("cell_min_v").cast(float)).round().alias("Min Cell (mV)"),
    (1000 * pl.col("cell_max_v").cast(float)).round().alias("Max Cell (mV)"),
)
export.write_csv("fleet.csv")
export.filter(Vehicle="van-003").write_csv("new-van.csv")
print(f"Wrote fleet.csv, with {len(export):,} rows, and new-van.csv")
