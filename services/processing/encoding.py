"""Numbers and times as the records carry them. The encoder writes NaN as null."""

from datetime import UTC, datetime, timedelta

import msgspec
import numpy as np

encode = msgspec.json.Encoder().encode

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
EARLIEST_S, LATEST_S = -62e9, 253e9  # what RFC 3339 can write
MOST_DECIMALS = 12
DECADES = 10.0 ** np.arange(-MOST_DECIMALS, MOST_DECIMALS)
# By significant digits, and by how many of the decades a value reaches.
SCALES = 10.0 ** (np.arange(MOST_DECIMALS)[:, None] + MOST_DECIMALS - np.arange(len(DECADES) + 1)).clip(
    0, MOST_DECIMALS
)


def moment(time_s: float) -> datetime:
    return EPOCH + timedelta(seconds=min(max(float(time_s), EARLIEST_S), LATEST_S))


def figure(value: float) -> float:
    return float(f"{float(value):.6g}")


def figures(values: np.ndarray, digits: int = 6) -> list:
    """Rounded to significant digits, since a cell's figures and a bus's differ a millionfold."""
    scale = SCALES[digits][DECADES.searchsorted(np.abs(values), "right")]
    return (np.rint(values * scale) / scale).tolist()
