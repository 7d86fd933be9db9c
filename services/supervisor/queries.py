"""The questions that the API and the report ask of a fleet."""

from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any, NamedTuple

import polars as pl

from services.supervisor.battery import Battery, firing
from services.supervisor.fleet import Fleet
from services.supervisor.views import AlertList, BatteryDetail, BatteryList, BatterySummary, FleetSummary, Sort

CSV_ROWS_AT_ONCE = 5000
CONTROLS = r"[\p{Cc}&&[^\t\n]]"  # these would drive a terminal
FORMULA_START = r"^([=+\-@\t\r])"


def fleet_summary(fleet: Fleet) -> FleetSummary:
    return fleet.tables().summary.model_copy(update={"up_to_date": fleet.up_to_date})


class Matches(NamedTuple):
    """Rows of a table, in order. Only those that are shown are ever copied."""

    table: pl.DataFrame
    rows: pl.Series | None  # None for all, as they stand: the page's first view then waits for no thread of polars

    @property
    def total(self) -> int:
        return len(self.table if self.rows is None else self.rows)

    def page(self, offset: int, limit: int) -> pl.DataFrame:
        return self.table.slice(offset, limit) if self.rows is None else self.table[self.rows.slice(offset, limit)]


def find(
    fleet: Fleet, search: str = "", sort: Sort = "attention", descending: bool = False, **equal_to: object
) -> Matches:
    table = fleet.table()
    if not (search or descending) and sort == "attention" and all(value is None for value in equal_to.values()):
        return Matches(table, None)
    found = _where(table.lazy().with_row_index(), equal_to)
    if search:
        found = found.filter(pl.col("battery_id").str.to_lowercase().str.contains(search.lower(), literal=True))
    if sort != "attention":
        column = {"last_seen": "last_seen_s", "battery_id": "id_order"}.get(sort, sort)
        found = found.sort(column, descending=descending, nulls_last=True, maintain_order=True)
    rows = found.select("index").collect().to_series()
    return Matches(table, rows.reverse() if descending and sort == "attention" else rows)


def matching(fleet: Fleet, **conditions: Any) -> pl.DataFrame:
    found = find(fleet, **conditions)
    return found.page(0, found.total)


def _where(table: pl.LazyFrame, equal_to: Mapping[str, object]) -> pl.LazyFrame:
    wanted = {column: value for column, value in equal_to.items() if value is not None}
    return table.filter(**wanted) if wanted else table


def battery_list(fleet: Fleet, found: Matches, offset: int, limit: int) -> BatteryList:
    return BatteryList(total=found.total, batteries=summaries(fleet, found.page(offset, limit)))


def summaries(fleet: Fleet, table: pl.DataFrame) -> list[BatterySummary]:
    return [BatterySummary(**fields) for _, fields in _summary_fields(fleet, table)]


def details(fleet: Fleet, table: pl.DataFrame) -> list[BatteryDetail]:
    return [
        BatteryDetail(
            **fields,
            health=battery.health(),
            soc_history=battery.soc_history(),
            resolved_alerts=battery.resolved_alerts(),
        )
        for battery, fields in _summary_fields(fleet, table)
    ]


def _summary_fields(fleet: Fleet, table: pl.DataFrame) -> Iterator[tuple[Battery, dict[str, Any]]]:
    """A battery that has been forgotten since the table was made is left out."""
    alerts_of = fleet.tables().alerts_of
    for row in table.iter_rows(named=True):
        if battery := fleet.batteries.get(row["battery_id"]):
            last_seen, active = (
                datetime.fromtimestamp(row.pop("last_seen_s"), UTC),
                firing(alerts_of.get(row["battery_id"], {})),
            )
            yield battery, row | {"last_seen": last_seen, "active_alerts": active, "hindrance": battery.hindrance}


def alert_list(fleet: Fleet, offset: int = 0, limit: int | None = None, **equal_to: str | None) -> AlertList:
    """The most severe first, then the newest."""
    tables = fleet.tables()
    found = _where(tables.alerts.lazy(), equal_to).select("battery_id", "alert_id").collect()
    page = [tables.alerts_of[battery_id][alert_id] for battery_id, alert_id in found.slice(offset, limit).rows()]
    return AlertList(total=len(found), alerts=page)


def csv_parts(fleet: Fleet, found: Matches) -> Iterator[str]:
    """So that a large export takes little memory, and lets other requests in between."""
    for offset in range(0, max(found.total, 1), CSV_ROWS_AT_ONCE):
        yield as_csv(fleet, found.page(offset, CSV_ROWS_AT_ONCE), header=not offset)


def as_csv(fleet: Fleet, table: pl.DataFrame, header: bool = True) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    alerts_of = fleet.tables().alerts_of
    kinds = [
        " ".join(alert.kind for alert in firing(alerts_of.get(battery_id, {}))) if alerting else None
        for battery_id, alerting in table.select("battery_id", "alerting").rows()
    ]
    last_seen = pl.from_epoch(pl.col("last_seen_s").cast(pl.Int64)).dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    return (
        table.with_columns(
            last_seen=last_seen, active_alerts=pl.Series(kinds, dtype=pl.String), hindrance="not_learning"
        )
        .select(BatterySummary.model_fields.keys())
        .with_columns(pl.col(pl.String).str.replace(FORMULA_START, "'$1").str.replace_all(CONTROLS, "\ufffd"))
        .write_csv(include_header=header)
    )
