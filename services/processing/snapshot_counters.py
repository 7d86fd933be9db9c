"""The counters in a snapshot that kernels use as indices, which they do without checking. Names are the stored ones."""

from functools import lru_cache

import numpy as np

# Each counter, and the array whose filled length it is.
LENGTHS = {
    "belief.count": "belief.log_weight",
    "queue.count": "queue.time_s",
    "coverage.holes": "coverage.hole_s",
    "coverage.marks": "coverage.mark_s",
}
TOTALS = ("ledger.closed", "ledger.fitted_rows", "sound.rows", "alignment.count", "backlog.count", "clock.kept")
LARGEST_TOTAL = 2**62  # so that counting on cannot overflow


@lru_cache(maxsize=8)
def counters_in(stored: np.dtype, layout: np.dtype) -> tuple[np.dtype, dict[str, tuple[int, int]]]:
    """The stored layout with only its counters, which are then read at one go, and their ranges."""
    most_lag = layout["alignment.score"].shape[0] // 2
    ranges = {name: (0, layout[array].shape[0]) for name, array in LENGTHS.items()}
    ranges |= {"queue.first": (0, layout["queue.time_s"].shape[0] - 1), "alignment.lag": (-most_lag, most_lag)}
    ranges |= dict.fromkeys(TOTALS, (0, LARGEST_TOTAL))
    ranges = {name: each for name, each in ranges.items() if name in (stored.fields or ())}
    return stored[list(ranges)], ranges


def check_counters(state: np.ndarray, layout: np.dtype, cells: dict[str, np.ndarray]) -> None:
    """A checksum shows only that the bytes are as they were written. Raises ValueError."""
    counters, ranges = counters_in(state.dtype, layout)
    values = np.frombuffer(state, counters).item() if ranges else ()
    for (name, (least, most)), value in zip(ranges.items(), values, strict=True):
        if not least <= value <= most:
            raise ValueError(f"its {name} is {value}")
    if cells and "followed" in (cells["pack"].dtype.fields or {}):
        followed = cells["pack"]["followed"]
        if not ((followed >= 0) & (followed <= len(cells["cells"]))).all():
            raise ValueError("it follows a cell that it does not have")
