"""The fleet at one moment, as tables that never change, so that any thread may read them."""

from collections.abc import Mapping
from dataclasses import dataclass
from operator import attrgetter
from threading import Lock

import polars as pl

from schemas.records import Alert
from services.supervisor.battery import SEVERITIES, Battery
from services.supervisor.totals import WORST_FIRST, TypeTotals, fleet_totals, type_totals
from services.supervisor.views import FleetSummary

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
    batteries: pl.DataFrame  # those most in need of attention first
    alerts: pl.DataFrame  # the most severe first, then the newest
    alerts_of: Mapping[str, Alerts]
    summary: FleetSummary
    by_type: Mapping[str, TypeTotals]

    @classmethod
    def summed(cls, batteries: pl.DataFrame, alerts: pl.DataFrame, alerts_of: Mapping[str, Alerts]) -> "Tables":
        return cls(batteries, alerts, alerts_of, fleet_totals(batteries), type_totals(batteries, alerts))

    @classmethod
    def empty(cls) -> "Tables":
        return cls.summed(
            pl.DataFrame(schema={**COLUMNS, **RANKS, "silent": pl.Boolean()}), ALERT_COLUMNS.to_frame(), {}
        )


class Revision:
    """Gathers what has changed since some tables were made, and makes the next.

    Rows become frames a few at a time: no other thread runs while polars takes in a list.
    """

    def __init__(self, earlier: Tables) -> None:
        self._earlier = earlier
        self._alerts_of = dict(earlier.alerts_of)
        self._ids, self._frames = [pl.Series(dtype=pl.String)], [COLUMNS.to_frame()]
        self._alerted_ids, self._alert_frames = [pl.Series(dtype=pl.String)], [ALERT_COLUMNS.to_frame()]

    def add(self, names: list[str], batteries: Mapping[str, Battery], changing: Lock) -> None:
        """Those that are not among the batteries have been forgotten."""
        with changing:
            present = list(filter(None, map(batteries.get, names)))
            columns = {name: list(map(attrgetter(name), present)) for name in COLUMNS}
            alerts_of = {battery.battery_id: battery.alerts for battery in present if battery.alerts}
        self._ids.append(pl.Series(names, dtype=pl.String))
        self._frames.append(pl.DataFrame(columns, COLUMNS))
        if alerted := [name for name in names if alerts_of.get(name) is not self._alerts_of.get(name)]:
            self._add_alerts(alerted, alerts_of, dict(zip(columns["battery_id"], columns["battery_type"], strict=True)))

    def _add_alerts(self, names: list[str], alerts_of: Mapping[str, Alerts], types: Mapping[str, str]) -> None:
        for name in names:
            self._alerts_of.pop(name, None)
        self._alerts_of.update(alerts_of)
        rows = [
            (name, types[name], one.alert_id, one.state, one.kind, one.severity, one.timestamp.timestamp())
            for name in names
            for one in alerts_of.get(name, {}).values()
        ]
        self._alerted_ids.append(pl.Series(names, dtype=pl.String))
        self._alert_frames.append(pl.DataFrame(rows, ALERT_COLUMNS, orient="row"))

    def tables(self, now_s: float, silent_after_s: float) -> Tables:
        # Silence is measured from the newest data, so that a replay of last year is not all silent; but one clock
        # that runs ahead must not silence the rest.
        silent_before_s = pl.min_horizontal(pl.col("last_seen_s").max(), now_s) - silent_after_s
        # Ids take long to compare, so their order is kept as a number, and changed rows are merged into it.
        batteries = (
            without(self._earlier.batteries, self._ids)
            .sort("id_order")
            .select(COLUMNS.names())
            .merge_sorted(pl.concat(self._frames).lazy().sort("battery_id"), "battery_id")
            .with_row_index("id_order")
            .with_columns(
                soh_rank=pl.col("soh").rank("min", descending=True).over("battery_type"),
                soh_ranked=pl.col("soh").count().over("battery_type"),
                silent=pl.col("last_seen_s") < silent_before_s,
            )
            .sort("status", ~pl.col("alerting"), ~pl.col("stalled"), "soh", "id_order", nulls_last=True)
            .collect()
        )
        alerts = self._earlier.alerts
        if any(map(len, self._alerted_ids)):
            joined = pl.concat([without(alerts, self._alerted_ids), pl.concat(self._alert_frames).lazy()])
            alerts = joined.sort("severity", "time_s", "alert_id", descending=True).collect()
        return Tables.summed(batteries.rechunk(), alerts.rechunk(), self._alerts_of)


def without(table: pl.DataFrame, battery_ids: list[pl.Series]) -> pl.LazyFrame:
    return table.lazy().filter(~pl.col("battery_id").is_in(pl.concat(battery_ids).implode()))
