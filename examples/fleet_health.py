"""From a fleet's telemetry to each battery's health and alerts, in pandas.

    softcell simulate --out fleet --chemistry nmc --batteries 3 --days 10 --as-new --fault weak_cell:0.3:4:0
    python examples/fleet_health.py fleet/telemetry

Each `# %%` begins a cell, so Jupytext, VS Code and Spyder open this file as a notebook.
"""

# %% Read the telemetry. It needs a time, the pack's current and the pack's voltage.
import sys
from pathlib import Path

import pandas as pd

import softcell

folder = Path(sys.argv[1] if Path(sys.argv[-1]).is_dir() else "fleet/telemetry")
fleet = pd.concat(map(pd.read_csv, sorted(folder.glob("*.csv*"))))

# %% Learn the battery type from one healthy battery. In a notebook, `profile` shows what was learnt.
healthy = fleet[fleet.battery_id == fleet.battery_id.iloc[-1]]
profile = softcell.fit(healthy, chemistry="nmc", capacity_ah=150, series=96)
profile.save("van.json")  # for `softcell worker --profile van.json`

# %% Run the sensor over the whole fleet. In a notebook, `result` shows the report.
result = softcell.replay(fleet, profile)
result.report.save("report.html")
print(result.summary)

# %% Each battery's latest health, and what has been wrong.
latest = result.health.drop_duplicates("battery_id", keep="last")
print(latest[["battery_id", "status", "soh", "soh_std", "resistance_ohm"]].to_string(index=False))
for alert in result.alerts[result.alerts.state == "firing"].itertuples():
    print(f"{alert.timestamp:%d %b %H:%M} {alert.battery_id} {alert.kind}: {alert.message}")
