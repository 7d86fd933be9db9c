"""`replay`'s report: the supervisor's page with its data inside it."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryFile

import msgspec
import numpy as np
import polars as pl
from pydantic_core import to_json

from services.page.document import FLEET_SCRIPTS, render, write_document
from services.supervisor import queries
from services.supervisor.fleet import Fleet
from services.supervisor.views import SocHistory
from services.text import runs_of_lines

# These keep the file to about 10 MB however much was replayed. The batteries most in need of attention come first.
MAX_LISTED, MAX_DETAILED = 5000, 200
SOC_POINTS_IN_ALL, SOC_POINTS_EACH = 100_000, 4000
ESTIMATE_COLUMNS = pl.Schema(
    dict.fromkeys(("battery_id", "battery_type", "timestamp"), pl.String())
    | dict.fromkeys(("soc", "soc_std"), pl.Float64())
)
TIME_S = (pl.col("timestamp").str.to_datetime("%+", time_unit="ms").dt.epoch("ms") / 1000).alias("time_s")
POINTS = pl.col("soc").is_not_null().cast(pl.Int64).alias("points")


class _Named(msgspec.Struct):
    battery_id: str


def write_report(path: Path, estimates: Path, health: Path, alerts: Path) -> None:
    """Its memory grows with the batteries, and not with their records."""
    fleet = Fleet()
    for line in _last_line_of_each_battery(health):
        fleet.take("supervisor", line)
    with alerts.open("rb") as lines:
        for line in lines:
            fleet.take("alerts", line)
    # Which batteries need a history is known only after every estimate, so what it takes is kept aside until then.
    with TemporaryFile() as aside:
        latest, sizes = pl.DataFrame(schema=ESTIMATE_COLUMNS).with_columns(POINTS), []
        for text in runs_of_lines(estimates):
            block = pl.read_ndjson(text, schema=ESTIMATE_COLUMNS)
            latest = _latest(pl.concat([latest, block.with_columns(POINTS)]))
            sizes.append(aside.write(block.drop("battery_type").write_ipc(None).getbuffer()))
        for battery_id, battery_type, time_s, soc, soc_std, _ in latest.with_columns(timestamp=TIME_S).iter_rows():
            fleet.heard_from(battery_id, battery_type, time_s).see_soc(time_s, soc, soc_std)
        table = fleet.table()
        details = queries.details(fleet, table.head(MAX_DETAILED))
        wanted = latest.filter(pl.col("battery_id").is_in([detail.battery_id for detail in details]))
        aside.seek(0)
        blocks = (pl.read_ipc(aside.read(size)) for size in sizes)
        histories = _soc_histories(blocks, dict(wanted.select("battery_id", "points").iter_rows()))
    for detail in details:
        detail.soc_history = histories.get(detail.battery_id, detail.soc_history)
    batteries = [*details, *queries.summaries(fleet, table[MAX_DETAILED:MAX_LISTED])]
    data_json = to_json({"fleet": queries.fleet_summary(fleet), "batteries": batteries}).decode()
    write_document(path, render("page.html", "Replay report", FLEET_SCRIPTS, data_json))


def _last_line_of_each_battery(path: Path) -> list[bytes]:
    name_of = msgspec.json.Decoder(_Named).decode
    with path.open("rb", buffering=2**20) as lines:
        return list({name_of(line).battery_id: line for line in lines}.values())


def _latest(rows: pl.DataFrame) -> pl.DataFrame:
    """Each battery's last row, with the sum of its `points`."""
    return rows.group_by("battery_id", maintain_order=True).agg(pl.exclude("points").last(), pl.col("points").sum())


def _soc_histories(blocks: Iterable[pl.DataFrame], points: dict[str, int]) -> dict[str, SocHistory]:
    """`points` has how many known SoCs each of the wanted batteries has."""
    stretches, seen = min(SOC_POINTS_EACH, SOC_POINTS_IN_ALL // max(len(points), 1)) // 2, Counter[str]()
    kept: dict[str, pl.DataFrame] = {}
    for block in blocks:
        known = block.filter(pl.col("battery_id").is_in(list(points)), pl.col("soc").is_not_null())
        for (battery_id,), rows in known.group_by("battery_id"):
            stretch = (seen[battery_id] + np.arange(len(rows))) * stretches // points[battery_id]
            seen[battery_id] += len(rows)
            rows = rows.with_columns(stretch=stretch)
            kept[battery_id] = _extremes(pl.concat([kept[battery_id], rows]) if battery_id in kept else rows)
    return {
        battery_id: SocHistory(**rows.select(TIME_S, "soc", "soc_std").to_dict(as_series=False))
        for battery_id, rows in kept.items()
    }


def _extremes(rows: pl.DataFrame) -> pl.DataFrame:
    """Each stretch keeps its lowest and highest points: taking every nth would hide cycles, or invent slow ones."""
    soc, firsts = rows["soc"].to_numpy(), np.flatnonzero(np.diff(rows["stretch"].to_numpy(), prepend=-1))
    kept = []
    for extreme in (np.minimum, np.maximum):
        places = np.flatnonzero(soc == np.repeat(extreme.reduceat(soc, firsts), np.diff(firsts, append=len(soc))))
        kept.append(places[np.searchsorted(places, firsts)])
    return rows[np.union1d(*kept)].rechunk()
