"""Revising a battery's past: rows that came late, rows that proved false, and a clock that has been turned back."""

import numpy as np

from sensor_core.health.catalogue import CHECKS, alarms
from sensor_core.model import HOUR_S
from sensor_core.readings import gap_variance
from sensor_core.screening.coverage import forget_after
from sensor_core.sensor.history import ROWS, Recorder
from sensor_core.sensor.state import State

TOTALS = ("charged_ah", "discharged_ah", "charged_wh", "discharged_wh")
ROUNDING_S = 1.0  # rows keep their spans in single precision


def places_from(recorder: Recorder, first: int) -> np.ndarray:
    """Where in the ring the rows from this number on are, the open one too."""
    return np.arange(max(first, int(recorder.closed) - ROWS + 1, 0), int(recorder.closed + recorder.is_open)) % ROWS


def insert_rows(state: State, history: np.ndarray, new: np.ndarray, end_s: float) -> None:
    """Put rows that end at this time into the gap that they belong to, if the history reaches back to it."""
    recorder, new = state.recorder, new.copy()
    rows = history[places_from(recorder, 0)]
    if not len(rows):
        return
    dt_s = rows["dt_s"].astype(float)
    if recorder.is_open:
        dt_s[-1] = recorder.dt_s
    later_s = np.append((dt_s + rows["gap_s"])[:0:-1].cumsum()[::-1], 0)
    starts_s = state.readings.time_s - recorder.skipped_s - later_s - dt_s
    span_s = float(new["dt_s"].sum(dtype=float) + new["gap_s"][1:].sum(dtype=float))
    at = int(np.searchsorted(starts_s, end_s - ROUNDING_S))
    if at == len(rows) or not rows["gap_s"][at] + ROUNDING_S >= starts_s[at] - end_s + span_s:
        return
    after_s = max(starts_s[at] - end_s, 0.0)
    before_s = max(rows["gap_s"][at] - after_s - span_s, 0.0)
    for row, gap_s in ((new[0], before_s), (rows[at], after_s)):
        row["gap_s"], row["count_variance"] = gap_s, gap_variance(float(gap_s), float(abs(row["current_c_rate"])))
    rows = np.concatenate([rows[:at], new, rows[at:]])
    recorder.closed += len(new)
    recorder.unfitted_soc += np.abs(new["mean_c_rate"]) @ new["dt_s"] / HOUR_S
    places = places_from(recorder, 0)
    history[places] = rows[-len(places) :]


def mark_history_good(state: State) -> None:
    state.last_good.rows, state.last_good.totals[:] = state.recorder.closed, [state.usage[n] for n in TOTALS]


def unlearn(state: State, history: np.ndarray) -> None:
    """A sensor has been found faulty: what it sent since it was last beyond doubt becomes a gap."""
    recorder, places = state.recorder, places_from(state.recorder, int(state.last_good.rows))
    rows = history[places]
    if recorder.is_open and len(rows):
        rows["dt_s"][-1], rows["mean_c_rate"][-1] = recorder.dt_s, 0
        for name in ("dt_s", "charge", "squares", "weight"):
            recorder[name] = 0
        recorder.count_variance = 1
    recorder.unfitted_soc = max(recorder.unfitted_soc - np.abs(rows["mean_c_rate"]) @ rows["dt_s"] / HOUR_S, 0)
    rows["gap_s"] += rows["dt_s"]
    for name in ("dt_s", "mean_c_rate", "rms_c_rate", "drive_c_rate", "current_c_rate", "weight"):
        rows[name] = 0
    rows["voltage_v"], rows["anchor_soc"], rows["count_variance"] = np.nan, np.nan, 1
    history[places] = rows
    for name, total in zip(TOTALS, state.last_good.totals, strict=True):
        state.usage[name] = total


def turn_back(state: State, time_s: float) -> None:
    """Nothing that is remembered may be later than the present."""
    forget_after(state.coverage, time_s)
    readings, findings = state.readings, state.findings
    if readings.time_s >= time_s:
        readings.time_s = time_s - state.clock.lost_s - readings.usual_interval_s
        state.repeats.waiting = 0
    for record, names in (
        (findings, ("fit_s", "usable_s", "history_s")),
        (state, ("refit_s", "ends_s")),
        (state.repeats, ("fresh_s",)),
        (state.usage, ("first_seen_s",)),
    ):
        for name in names:
            record[name] = np.minimum(record[name], time_s)
    for _, alarm in alarms(state.health, np.ones(len(CHECKS), bool)):
        alarm.changed_s = min(alarm.changed_s, time_s)
