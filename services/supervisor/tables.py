"""The fleet at one moment, as tables that never change, so that any thread may read them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import polars as pl

from schemas.records import Alert
from services.supervisor.battery import SEVERITIES, Battery

WORST_FIRST = ("critical", "warning", "healthy", "learning")
FIGURES = ("last_seen_s", "soc", "soc_std", "soh", "soh_std", "resistance_ohm", "resistance_ratio")
COLUMNS = pl.Schema(
    {"battery_id": pl.String(), "battery_type": pl.String(), "status": pl.Enum(WORST_FIRST), "alerting": pl.Boolean()}
    | {"not_learning": pl.String(), "stalled": pl.Boolean()}
    | dict.fromkeys(FIGURES, pl.Float64())
)
RANKS = dict.fromkeys(("id_order", "soh_rank", "soh_ranked"), pl.UInt32())
ALERT_COLUMNS = pl.Schema(
    dict.fromkeys(("battery_id", "battery_type", "alert_id", "state", "kind"), pl.String())
    | {"severity": pl.Enum(SEVERITIES), "time_s": pl.Float64()}
)

Alerts = Mapping[str, Alert]  # one battery's, by id


@dataclass(frozen=True)
class Tables:
    batteries: pl.DataFrame = field(default_factory=pl.DataFrame(schema={**COLUMNS, **RANKS}).clone)
    """Those most in need of attention first."""
    alerts: pl.DataFrame = field(default_factory=ALERT_COLUMNS.to_frame)
    """The most severe first, then the newest."""
    alerts_of: Mapping[str, Alerts] = field(default_factory=dict)


class Revision:
    """Gathers what has changed since some tables were made, and makes the next."""

    def __init__(self, earlier: Tables) -> None:
        self._earlier = earlier
        self._alerts_of = dict(earlier.alerts_of)
        self._ids: list[str] = []
        self._alerted_ids: list[str] = []
        self._columns: dict[str, list[Any]] = {name: [] for name in COLUMNS}
        self._alert_rows: list[tuple[Any, ...]] = []

    def add(self, batteries: Mapping[str, Battery | None]) -> None:
        """None is for a battery that has been forgotten."""
        for name, battery in batteries.items():
            alerts = battery.alerts if battery and battery.alerts else None
            if alerts is self._alerts_of.get(name):
                continue
            self._alerted_ids.append(name)
            self._alerts_of.pop(name, None)
            if battery and alerts:
                self._alerts_of[name] = alerts
                self._alert_rows += [
                    (
                        name,
                        battery.battery_type,
                        one.alert_id,
                        one.state,
                        one.kind,
                        one.severity,
                        one.timestamp.timestamp(),
                    )
                    for one in alerts.values()
                ]
        present = list(filter(None, batteries.values()))
        self._ids += batteries
        for name, column in self._columns.items():
            column += map(attrgetter(name), present)

    def tables(self) -> Tables:
        # Ids take long to compare, so their order is kept as a number, and changed rows are merged into it.
        batteries = (
            without(self._earlier.batteries, self._ids)
            .sort("id_order")
            .select(COLUMNS.names())
            .merge_sorted(pl.DataFrame(self._columns, COLUMNS).lazy().sort("battery_id"), "battery_id")
            .with_row_index("id_order")
            .with_columns(
                soh_rank=pl.col("soh").rank("min", descending=True).over("battery_type"),
                soh_ranked=pl.col("soh").count().over("battery_type"),
            )
            .sort("status", ~pl.col("alerting"), ~pl.col("stalled"), "soh", "id_order", nulls_last=True)
            .collect()
        )
        alerts = self._earlier.alerts
        if self._alerted_ids:
            rows = pl.DataFrame(self._alert_rows, ALERT_COLUMNS, orient="row").lazy()
            joined = pl.concat([without(alerts, self._alerted_ids), rows])
            alerts = joined.sort("severity", "time_s", "alert_id", descending=True).collect()
        return Tables(batteries.rechunk(), alerts.rechunk(), self._alerts_of)


def without(table: pl.DataFrame, battery_ids: list[str]) -> pl.LazyFrame:
    return table.lazy().filter(~pl.col("battery_id").is_in(pl.Series(battery_ids, dtype=pl.String).implode()))
