"""The fleet's Prometheus metrics. The number of series does not grow with the fleet."""

from collections import Counter
from collections.abc import Collection, Iterator
from itertools import product
from typing import Any, NamedTuple, get_args

import numpy as np
import polars as pl
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from schemas.records import HINDRANCES, AlertKind, Health
from services.supervisor import defaults
from services.supervisor.battery import SEVERITIES
from services.supervisor.exposition import CurveFamily
from services.supervisor.fleet import READERS, Fleet
from services.supervisor.totals import BANDS, WORST_FIRST, TypeTotals

CURVE_SOCS = np.linspace(0, 1, 41)
ICA_STEP_V = 0.005
BY_TYPE, BY_BATTERY = ("battery_type",), ("battery_id", "battery_type")

# For each gauge: its meaning and its labels.
GAUGES = {
    "fleet_batteries": ("Batteries, by status.", (*BY_TYPE, "status")),
    "fleet_silent_batteries": ("Batteries that have been silent for too long.", BY_TYPE),
    "fleet_not_learning_batteries": ("Batteries whose SoH is not being learnt, by why.", (*BY_TYPE, "reason")),
    "fleet_alerts": ("Alerts that are firing.", (*BY_TYPE, "kind", "severity")),
    "fleet_soh_batteries": ("Batteries with SoH from `start` up to the next band.", (*BY_TYPE, "start")),
    "fleet_soc_batteries": ("Batteries with SoC from `start` up to the next band.", (*BY_TYPE, "start")),
    "fleet_soh_median_ratio": ("The median of the SoH figures that are known.", BY_TYPE),
    "battery_soc_ratio": ("State of charge.", BY_BATTERY),
    "battery_soh_ratio": ("State of health.", BY_BATTERY),
    "battery_soh_std_ratio": ("Standard deviation of the state of health.", BY_BATTERY),
    "battery_soh_timestamp_seconds": ("Event time at which data last bore on the state of health.", BY_BATTERY),
    "battery_nameplate_ratio": ("Usable capacity or energy over the nameplate's.", (*BY_BATTERY, "quantity")),
    "battery_degradation_ratio": (
        "The share of the profile's lithium or electrode that is lost.",
        (*BY_BATTERY, "mode"),
    ),
    "battery_degradation_std_ratio": ("Standard deviation of that share.", (*BY_BATTERY, "mode")),
    "battery_resistance_ohms": ("The pack's resistance at 25 C and half charge.", BY_BATTERY),
    "battery_last_seen_timestamp_seconds": ("Event time of the battery's latest record.", BY_BATTERY),
    "battery_not_learning": ("1, with the reason, while its SoH is not being learnt.", (*BY_BATTERY, "reason")),
    "battery_alerts": ("The battery's alerts that are firing.", (*BY_BATTERY, "kind", "severity")),
    "battery_cell_limit_ratio": ("The share of capacity that is lost because its cells differ.", BY_BATTERY),
    "battery_balancing_gain_ratio": ("What balancing would win back, over the usable capacity.", BY_BATTERY),
    "battery_worst_cell_ratio": ("The worst cell's figure against the median cell.", (*BY_BATTERY, "figure")),
    "battery_worst_cell": ("The number of that cell.", (*BY_BATTERY, "figure")),
    "battery_ocv_volts": ("One cell's open-circuit voltage at `soc`, now and early.", (*BY_BATTERY, "curve", "soc")),
    "battery_ica_ah_per_volt": ("dQ/dV at one cell's `voltage`, now and early.", (*BY_BATTERY, "curve", "voltage")),
    "supervisor_up_to_date": ("0 while rebuilding from the topics, and while Kafka does not answer.", ()),
    "supervisor_lag_records": ("Records that the supervisor has yet to read.", ()),
}
CURVES = ("battery_ocv_volts", "battery_ica_ah_per_volt")
BATTERY_COLUMNS = {
    "battery_soc_ratio": "soc",
    "battery_soh_ratio": "soh",
    "battery_soh_std_ratio": "soh_std",
    "battery_resistance_ohms": "resistance_ohm",
    "battery_last_seen_timestamp_seconds": "last_seen_s",
}

# For each figure of a cell, how the worst is found.
WORST = {"charge_offset": min, "capacity_ratio": min, "resistance_ratio": max, "self_discharge_per_day": max}


class Curve(NamedTuple):
    xs: list[float]
    ys: list[float]


Reading = tuple[str, tuple[str, ...], float | Curve | None]  # a gauge, its label values, and its value


class FleetMetrics(Collector):
    def __init__(self, fleet: Fleet, detailed: int = defaults.DETAILED_BATTERIES, watch: Collection[str] = ()) -> None:
        self._fleet, self._detailed, self._watch = fleet, detailed, list(watch)

    def collect(self) -> Iterator[Metric]:
        gauges: dict[str, Any] = {
            name: (CurveFamily if name in CURVES else GaugeMetricFamily)(f"softcell_{name}", meaning, labels=labels)
            for name, (meaning, labels) in GAUGES.items()
        }
        for name, labels, value in self._readings():
            if isinstance(value, Curve):
                gauges[name].add_curve(labels, *value)
            elif value is not None:
                gauges[name].add_metric(labels, value)
        yield from gauges.values()
        unreadable = CounterMetricFamily(
            "softcell_supervisor_unreadable_records", "Records that did not match their schema.", labels=["topic"]
        )
        for stream in READERS:
            unreadable.add_metric([stream], self._fleet.unreadable[stream])
        yield unreadable

    def _readings(self) -> Iterator[Reading]:
        yield "supervisor_up_to_date", (), self._fleet.up_to_date
        yield "supervisor_lag_records", (), self._fleet.lag_records
        if not self._fleet.rebuilt:  # part of a fleet would look like alerts resolving and batteries vanishing
            return
        tables = self._fleet.tables()
        for battery_type, totals in tables.by_type.items():
            yield from _type_readings(battery_type, totals)
        rows = tables.batteries.slice(0, self._detailed).rows(named=True)
        if self._watch:
            watched = tables.batteries.slice(self._detailed).filter(pl.col("battery_id").is_in(self._watch))
            rows += watched.rows(named=True)
        for row in rows:
            yield from self._battery_readings(row)

    def _battery_readings(self, row: dict) -> Iterator[Reading]:
        names = (row["battery_id"], row["battery_type"])
        for gauge, column in BATTERY_COLUMNS.items():
            yield gauge, names, row[column]
        if row["not_learning"]:
            yield "battery_not_learning", (*names, row["not_learning"]), 1
        alerts = self._fleet.tables().alerts_of.get(row["battery_id"], {}).values()
        for labels, count in Counter((one.kind, one.severity) for one in alerts if one.state == "firing").items():
            yield "battery_alerts", (*names, *labels), count
        if (battery := self._fleet.batteries.get(row["battery_id"])) and (health := battery.health()):
            yield from _ageing_readings(names, health)
            yield from _cell_readings(names, health)
            yield from _curve_readings(names, health)


def _type_readings(battery_type: str, totals: TypeTotals) -> Iterator[Reading]:
    for status in WORST_FIRST:
        yield "fleet_batteries", (battery_type, status), totals.statuses[status]
    for reason in HINDRANCES:
        yield "fleet_not_learning_batteries", (battery_type, reason), totals.hindrances[reason]
    yield "fleet_silent_batteries", (battery_type,), totals.silent
    yield "fleet_soh_median_ratio", (battery_type,), totals.median_soh
    for column, starts in BANDS.items():
        for start, count in zip(starts, totals.bands[column], strict=True):
            yield f"fleet_{column}_batteries", (battery_type, f"{start:.2f}"), count
    for labels in product(get_args(AlertKind), SEVERITIES):
        yield "fleet_alerts", (battery_type, *labels), totals.firing[labels]


def _ageing_readings(names: tuple[str, ...], health: Health) -> Iterator[Reading]:
    yield "battery_soh_timestamp_seconds", names, health.soh_timestamp.timestamp() if health.soh_timestamp else None
    for quantity, usable, nameplate in (
        ("capacity", health.usable_capacity_ah, health.nameplate_ah),
        ("energy", health.usable_energy_wh, health.nameplate_energy_wh),
    ):
        yield "battery_nameplate_ratio", (*names, quantity), usable / nameplate if usable and nameplate else None
    for name, value in health.degradation or ():
        gauge = "battery_degradation_std_ratio" if name.endswith("_std") else "battery_degradation_ratio"
        yield gauge, (*names, name.removesuffix("_std")), value


def _cell_readings(names: tuple[str, ...], health: Health) -> Iterator[Reading]:
    if limit := health.cell_limit:
        yield "battery_cell_limit_ratio", names, limit.capacity_loss
        if limit.balancing_gain_ah is not None and health.usable_capacity_ah:
            yield "battery_balancing_gain_ratio", names, limit.balancing_gain_ah / health.usable_capacity_ah
    for figure, worst in WORST.items() if health.cells else ():
        known = [(value, number) for number, value in enumerate(getattr(health.cells, figure), 1) if value is not None]
        for gauge, value in zip(
            ("battery_worst_cell_ratio", "battery_worst_cell"), worst(known, default=()), strict=False
        ):
            yield gauge, (*names, figure), value


def _curve_readings(names: tuple[str, ...], health: Health) -> Iterator[Reading]:
    # The ICA curve's points are densest at its peaks, and on a fixed grid, so that a refit starts few new series.
    voltages_v = np.interp(CURVE_SOCS, health.ocv.soc, health.ocv.cell_voltage_v)
    voltages_v = np.unique(np.rint(voltages_v / ICA_STEP_V)) * ICA_STEP_V
    for curve, ocv, ica in (("now", health.ocv, health.ica), ("early", health.early_ocv, health.early_ica)):
        if ocv and ica:
            for gauge, points, xs, ys in (
                ("battery_ocv_volts", CURVE_SOCS, ocv.soc, ocv.cell_voltage_v),
                ("battery_ica_ah_per_volt", voltages_v, ica.cell_voltage_v, ica.dq_dv_ah_per_v),
            ):
                yield gauge, (*names, curve), Curve(points.tolist(), np.interp(points, xs, ys).round(5).tolist())
