"""A bounded history for refits: a ring of rows, each summarising the samples that make up one observation."""

import math

import numpy as np

from sensor_core.jit import kernel, no_alloc
from sensor_core.learning.trace import LOAD_CHANGE_C_RATE, ROW, Novelty, Row, copy_readings, novelty
from sensor_core.model import HOUR_S, current_before, decay, relax
from sensor_core.parameters import Model
from sensor_core.readings import Readings
from sensor_core.record import Record
from sensor_core.settings import Settings

ROWS = 512  # two or three full cycles
SETTLED_S = (
    120.0  # the samples round a step out of a current this steady are kept: they show the knee and the resistance
)
STEP_WEIGHT = 0.5  # the least that a row counts for, in observations


class Recorder(Record):
    closed: int  # rows ever finished; the open row is the next in the ring
    is_open: bool
    must_close: bool
    dt_s: float  # this and the next four are sums over the open row
    charge: float
    squares: float
    count_variance: float
    weight: float
    recent_c_rate: float  # the current through the overpotential's time constant
    opening_c_rate: float  # recent_c_rate when the open row began
    steady_s: float
    skipped_s: float  # time left out while a sensor was faulty
    unfitted_soc: float  # throughput since the last refit
    fitted_rows: int  # how many there were at the last refit
    novelty: Novelty


@no_alloc
def close_row(recorder: Recorder, row: Row, tau_s: float) -> None:
    dt_s = max(recorder.dt_s, 1e-9)
    row.dt_s, row.count_variance, row.weight = recorder.dt_s, recorder.count_variance, min(recorder.weight, 2.0)
    row.mean_c_rate, row.rms_c_rate = recorder.charge / dt_s, math.sqrt(recorder.squares / dt_s)
    row.drive_c_rate = (
        ((tau_s + dt_s) * recorder.recent_c_rate - tau_s * recorder.opening_c_rate) / dt_s if recorder.dt_s > 0 else 0.0
    )
    recorder.closed += 1
    recorder.unfitted_soc += abs(recorder.charge) / HOUR_S
    recorder.dt_s = recorder.charge = recorder.squares = recorder.count_variance = recorder.weight = 0.0
    recorder.is_open, recorder.opening_c_rate = False, recorder.recent_c_rate


@no_alloc
def record_step(
    recorder: Recorder, rows: np.ndarray, readings: Readings, settings: Settings, model: Model, soc: float
) -> None:
    """Add one step. A row is closed by the step after its last, which shows whether that one was special."""
    tau_s = model.tau_s
    gap_s, row = readings.gap_s + recorder.skipped_s, rows[recorder.closed % ROWS]
    stepped = abs(readings.current_c_rate - recorder.novelty.current_c_rate) > LOAD_CHANGE_C_RATE
    left_steady = stepped and recorder.steady_s >= SETTLED_S
    charge_ended = recorder.is_open and row.anchor_soc == 1 and not readings.full
    # Where the voltage comes apart from the current, a row waits a while to end on one.
    complete = recorder.weight >= (1 if math.isfinite(row.voltage_v) else 2)
    if recorder.is_open and (recorder.must_close or complete or gap_s > 0 or left_steady or charge_ended):
        recorder.weight = max(recorder.weight, STEP_WEIGHT)
        close_row(recorder, row, tau_s)
        row = rows[recorder.closed % ROWS]
    if not recorder.is_open:
        row.gap_s, recorder.is_open = gap_s, True
    recorder.must_close = gap_s > 0 or left_steady
    recorder.steady_s = 0.0 if stepped or gap_s > 0 else recorder.steady_s + readings.dt_s
    recorder.weight += novelty(recorder.novelty, readings)
    recorder.count_variance += readings.count_variance + (recorder.skipped_s > 0)
    if gap_s > 0:
        recorder.recent_c_rate = decay(
            recorder.recent_c_rate, current_before(model, readings.current_c_rate), tau_s, gap_s
        )
    else:
        recorder.recent_c_rate = relax(recorder.recent_c_rate, readings.mean_c_rate, tau_s, readings.dt_s)
        recorder.dt_s += readings.dt_s
        recorder.charge += readings.mean_c_rate * readings.dt_s
        recorder.squares += readings.mean_c_rate**2 * readings.dt_s
    copy_readings(row, readings, settings)
    row.soc, recorder.skipped_s = soc, 0.0


@kernel
def oldest_first(rows: np.ndarray, first: int, end: int) -> np.ndarray:
    ordered = np.empty(end - first, ROW)
    for index in range(first, end):
        ordered[index - first] = rows[index % ROWS]
    return ordered


def rows_so_far(recorder: Recorder, rows: np.ndarray, tau_s: float) -> np.ndarray:
    """A copy of the rows, oldest first, with the open one as it would be if it ended now."""
    closed = int(recorder.closed)
    rows = oldest_first(rows, max(closed - ROWS + 1, 0), closed + int(recorder.is_open))
    if recorder.is_open:
        close_row(recorder.copy(), rows[-1], tau_s)
    return rows
