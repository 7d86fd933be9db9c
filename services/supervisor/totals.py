"""Sums over the whole fleet. They are made with its tables, so the page and the metrics cost the same at any size."""

from collections import Counter
from datetime import UTC, datetime
from itertools import pairwise
from typing import NamedTuple

import polars as pl

from services.supervisor.views import Band, FleetSummary

WORST_FIRST = ("critical", "warning", "healthy", "learning")
SOH_BANDS = (0.0, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1.0)
BANDS = {"soh": SOH_BANDS, "soc": tuple(tenth / 10 for tenth in range(10))}
MAX_TYPES = 20  # the rest are counted together, as "other"


class TypeTotals(NamedTuple):
    statuses: Counter[str]
    hindrances: Counter[str]
    firing: Counter[tuple[str, str]]  # alerts, by kind and severity
    silent: int
    median_soh: float | None
    bands: dict[str, list[int]]  # as BANDS


def band_counts(column: str) -> pl.Expr:
    """A list of how many are in each band. The first takes all that are below the second."""
    values = pl.col(column)
    from_start = [values.count(), *((values >= start).sum() for start in BANDS[column][1:])]
    return pl.concat_list(*(more - fewer for more, fewer in pairwise(from_start)), from_start[-1])


def fleet_totals(batteries: pl.DataFrame) -> FleetSummary:
    totals = batteries.select(
        pl.col("silent", "stalled").sum(),
        pl.col("last_seen_s").max(),
        batteries=pl.len(),
        by_status=pl.struct((pl.col("status") == status).sum().alias(status) for status in WORST_FIRST),
        battery_types=pl.col("battery_type").unique().sort().implode(),
        median_soh=pl.col("soh").median(),
        soh_bands=band_counts("soh"),
    ).row(0, named=True)
    last_seen_s, counts = totals.pop("last_seen_s"), totals.pop("soh_bands")
    return FleetSummary(
        **totals,
        up_to_date=True,
        soh_bands=[Band(start=start, batteries=count) for start, count in zip(SOH_BANDS, counts, strict=True)],
        last_seen=None if last_seen_s is None else datetime.fromtimestamp(last_seen_s, UTC),
    )


def type_totals(batteries: pl.DataFrame, alerts: pl.DataFrame) -> dict[str, TypeTotals]:
    commonest = batteries["battery_type"].value_counts().top_k(MAX_TYPES, by=["count", "battery_type"])["battery_type"]
    is_named = pl.col("battery_type").is_in(commonest.to_list())
    label = pl.when(is_named).then("battery_type").otherwise(pl.lit("other")).alias("label")
    firing = alerts.lazy().filter(state="firing").group_by(label, "kind", "severity").len().collect().rows()
    columns, totals = batteries.select(label, "status", "not_learning", "silent", *BANDS), {}
    for (name,), rows in columns.partition_by("label", as_dict=True).items():
        statuses, reasons = (Counter(dict(rows[each].value_counts().rows())) for each in ("status", "not_learning"))
        own = Counter({(kind, severity): count for other, kind, severity, count in firing if other == name})
        silent, median_soh, *counts = rows.select(
            pl.col("silent").sum(), pl.col("soh").median().alias("median_soh"), *map(band_counts, BANDS)
        ).row(0)
        totals[name] = TypeTotals(statuses, reasons, own, silent, median_soh, dict(zip(BANDS, counts, strict=True)))
    return totals
