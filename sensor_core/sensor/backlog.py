"""Late uploads. Their samples wait until there are many or no more come, and then run through a sensor of their own.

What that one counts is added to the battery's usage, and its rows go into the battery's history where they belong.
"""

from collections.abc import Callable

import numpy as np

from sensor_core.model import DAY_S
from sensor_core.readings import GAP_INTERVALS, no_readings
from sensor_core.screening.coverage import fill_hole, hole_at
from sensor_core.sensor.history import rows_so_far
from sensor_core.sensor.revision import TOTALS, insert_rows, mark_history_good
from sensor_core.sensor.state import State, start_afresh
from sensor_core.settings import Settings

# Gives the state and the history that follow from these samples.
Retrace = Callable[[State, np.ndarray], tuple[State, np.ndarray]]


def merge_backlog(state: State, history: np.ndarray, settings: Settings, samples: np.ndarray, retrace: Retrace) -> None:
    coverage, max_gap_s = state.coverage, float(settings.max_gap_s)
    samples = samples[np.argsort(samples["time_s"], kind="stable")]
    while len(samples):
        hole = hole_at(coverage, samples["time_s"][0])
        if hole < 0:  # it has been forgotten since
            samples = samples[1:]
            continue
        start_s, end_s = coverage.hole_s[hole].tolist()
        own, samples = np.split(samples, [np.searchsorted(samples["time_s"], end_s)])
        times_s = np.unique(own["time_s"])
        longest_s = (
            max(max_gap_s, GAP_INTERVALS * float(np.median(np.diff(times_s)))) if len(times_s) > 2 else max_gap_s
        )
        take_in(state, history, bridged(own, start_s, end_s, longest_s), retrace)
        fill_hole(coverage, hole, times_s, longest_s, float(state.queue.released_s))
        state.backlog.total += len(times_s)
        state.usage.samples += len(times_s)
        mark_history_good(state)
    state.backlog.count = 0


def bridged(samples: np.ndarray, start_s: float, end_s: float, longest_s: float) -> np.ndarray:
    """Carried on to the hole's ends where those are near, so that the intervals on either side count too."""
    first, last = samples[:1].copy(), samples[-1:].copy()
    parts = [samples]
    if first["time_s"][0] - start_s <= longest_s:
        first["time_s"] = start_s
        parts.insert(0, first)
    if end_s - last["time_s"][0] <= longest_s:
        last["time_s"] = end_s
        parts.append(last)
    return np.concatenate(parts)


def take_in(state: State, history: np.ndarray, samples: np.ndarray, retrace: Retrace) -> None:
    past = state.copy()
    start_afresh(past)
    past.readings = no_readings()
    for name in ("usual_interval_s", "busy_interval_s"):
        past.readings[name] = state.readings[name]
    # Two samples at rest, long after, push the last ones through the queue and close their row.
    ending = np.repeat(samples[-1:], 2)
    ending["time_s"] += [DAY_S, 2 * DAY_S]
    ending["current_a"] = 0.0
    past, rows = retrace(past, np.concatenate([samples, ending]))
    for name in ("logged_s", *TOTALS):
        state.usage[name] += past.usage[name]
    state.usage.first_seen_s = min(state.usage.first_seen_s, samples["time_s"][0])
    rows = rows_so_far(past.recorder, rows, past.model.tau_s)
    spans_s = rows["gap_s"].astype(float) + rows["dt_s"]
    ends_s = past.readings.time_s - past.recorder.skipped_s - np.append(spans_s[:0:-1].cumsum()[::-1], 0)
    real = np.flatnonzero(ends_s[: len(rows)] < samples["time_s"][-1] + DAY_S / 2)
    if len(real):
        insert_rows(state, history, rows[real], float(ends_s[real[-1]]))
