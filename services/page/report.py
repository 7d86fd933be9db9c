"""`replay`'s report: the supervisor's page with its data inside it."""

from pathlib import Path

import msgspec
from pydantic_core import to_json

from services.page.document import FLEET_SCRIPTS, render, write_document
from services.page.soc_log import SocLog
from services.supervisor import queries
from services.supervisor.fleet import Fleet

# These keep the file to about 10 MB however much was replayed. The batteries most in need of attention come first.
MAX_LISTED, MAX_DETAILED = 5000, 200
SOC_POINTS_IN_ALL, SOC_POINTS_EACH = 100_000, 4000


class _Named(msgspec.Struct):
    battery_id: str


def write_report(path: Path, socs: SocLog, health: Path, alerts: Path) -> None:
    """Its memory grows with the batteries, and not with their records."""
    fleet = Fleet()
    for line in _last_line_of_each_battery(health):
        fleet.take("supervisor", line)
    with alerts.open("rb") as lines:
        for line in lines:
            fleet.take("alerts", line)
    for line in socs.latest.values():
        fleet.take("estimates", line)
    table = fleet.table()
    details = queries.details(fleet, table.head(MAX_DETAILED))
    points_each = min(SOC_POINTS_EACH, SOC_POINTS_IN_ALL // max(len(details), 1))
    histories = socs.histories([detail.battery_id for detail in details], points_each // 2)
    for detail in details:
        detail.soc_history = histories.get(detail.battery_id, detail.soc_history)
    batteries = [*details, *queries.summaries(fleet, table[MAX_DETAILED:MAX_LISTED])]
    data_json = to_json({"fleet": queries.fleet_summary(fleet), "batteries": batteries}).decode()
    write_document(path, render("page.html", "Replay report", FLEET_SCRIPTS, data_json))


def _last_line_of_each_battery(path: Path) -> list[bytes]:
    name_of = msgspec.json.Decoder(_Named).decode
    with path.open("rb", buffering=2**20) as lines:
        return list({name_of(line).battery_id: line for line in lines}.values())
