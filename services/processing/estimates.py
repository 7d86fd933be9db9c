"""Estimate records. They are the bulk of the output, so they are built without pydantic; a test holds them to it."""

from datetime import UTC, datetime
from itertools import repeat

import msgspec
import numpy as np

from schemas.records import SCHEMA_VERSION
from sensor_core.sensor.estimate import FIGURES
from services.processing.encoding import EARLIEST_S, LATEST_S, encode, figures

EstimateRecord = msgspec.defstruct(
    "EstimateRecord",
    [
        ("schema_version", int),
        ("battery_id", str),
        ("battery_type", str),
        ("timestamp", datetime),
        ("current_estimated", bool),
        *((name, float) for name in FIGURES),
    ],
    gc=False,
)


def estimate_records(estimates: np.ndarray, ids: list[str], types: list[str]) -> list[tuple[str, bytes]]:
    """`ids` and `types` are by slot."""
    if not len(estimates):
        return []
    # A column at a time, so that no line of Python runs for each record.
    columns = figures(estimates.view(np.float64).reshape(len(estimates), -1)[:, -len(FIGURES) :].T)
    slots, inferred = estimates["slot"].tolist(), estimates["current_estimated"].astype(bool).tolist()
    moments = map(datetime.fromtimestamp, estimates["time_s"].clip(EARLIEST_S, LATEST_S).tolist(), repeat(UTC))
    own_ids, own_types = list(map(ids.__getitem__, slots)), map(types.__getitem__, slots)
    records = map(EstimateRecord, repeat(SCHEMA_VERSION), own_ids, own_types, moments, inferred, *columns)
    return list(zip(own_ids, map(encode, records), strict=True))
