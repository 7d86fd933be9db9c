"""The fleet in the terminal: a live table, or one every few seconds where the output is a file or a pipe."""

import asyncio
import time

import numpy as np
from rich import box
from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from schemas.records import Health
from services.demo.scenario import Scenario
from services.supervisor import queries
from services.supervisor.fleet import Fleet

REDRAW_S, REPRINT_S = 0.5, 10.0
COLOURS = {"critical": "bold red", "warning": "yellow", "healthy": "green", "learning": "blue", "info": "blue"}
BARS = "▁▂▃▄▅▆▇█"
CURVE_SOCS = np.linspace(0.05, 0.95, 10)


async def show(console: Console, scenario: Scenario, fleet: Fleet, address: str) -> None:
    """Until it is cancelled."""
    told: set[tuple[str, str, str]] = set()  # a fault that comes and goes is told once
    reprint_s = time.monotonic() + REPRINT_S
    with Live(console=console, auto_refresh=False, transient=True) as live:
        while True:
            for alert in queries.alert_list(fleet, state="firing").alerts:
                if (news := (alert.battery_id, alert.kind, alert.severity)) not in told:
                    told.add(news)
                    heading = f"ALERT {alert.severity} {alert.battery_id} {alert.kind}: "
                    console.print(Text.assemble((heading, COLOURS[alert.severity]), alert.message), soft_wrap=True)
            table = fleet_table(scenario, fleet, f"Fleet page: {address}  Ctrl-C stops.")
            live.update(table, refresh=True)
            if not console.is_interactive and time.monotonic() > reprint_s:
                reprint_s += REPRINT_S
                console.print(table)
            await asyncio.sleep(REDRAW_S)


def fleet_table(scenario: Scenario, fleet: Fleet, caption: str | None = None) -> Table:
    title = f"Day {scenario.day:.0f} of a simulated fleet"
    table = Table(title=title, caption=caption, box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in ("Battery", "Status", "SoC", "SoH", "True SoH", "Learnt OCV, V"):
        table.add_column(heading, justify="right" if "So" in heading else "left", no_wrap=True)
    for battery in queries.details(fleet, fleet.table()):
        shares = (_percent(battery.soc, 0), _percent(battery.soh), _percent(scenario.true_soh.get(battery.battery_id)))
        table.add_row(
            battery.battery_id, Text(battery.status, COLOURS[battery.status]), *shares, _curve(battery.health)
        )
    return table


def _percent(share: float | None, digits: int = 1) -> str:
    return "-" if share is None else f"{100 * share:.{digits}f} %"


def _curve(health: Health | None) -> str:
    if not (health and health.fit):
        return "-"
    volts = np.interp(CURVE_SOCS, health.ocv.soc, health.ocv.cell_voltage_v)
    heights = np.interp(volts, (volts[0], volts[-1]), (0, len(BARS) - 1)).round().astype(int)
    return f"{volts[0]:.2f} {''.join(BARS[height] for height in heights)} {volts[-1]:.2f}"
