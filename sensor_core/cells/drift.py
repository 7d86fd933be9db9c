"""One cell against its pack: an extended Kalman filter on how far its voltage lies from the others'.

    deviation = OCV(soc + offset - shrink (1 - soc)) - OCV(soc) + extra_v_per_c_rate current + bias_v

`offset` is its SoC less the pack's when that is full, and it holds 1 / (1 + shrink) of the pack's charge.
"""

import math

import numpy as np

from sensor_core.fuzzy import infer_with_slope
from sensor_core.jit import clamp, inlined, no_alloc
from sensor_core.model import DAY_S, open_circuit
from sensor_core.parameters import Model
from sensor_core.record import Record, typed

SOC_OFFSET, SHRINK, EXTRA_V_PER_C_RATE, BIAS_V = range(4)
DRIFT_STATES = 4


class Drift(Record):
    mean: np.ndarray = typed("f4", DRIFT_STATES)
    covariance: np.ndarray = typed("f4", DRIFT_STATES * (DRIFT_STATES + 1) // 2)  # the lower triangle
    outliers_in_a_row: int  # windows in a row above what was expected; negative for below


class Window(Record):
    """A few minutes of readings, taken together."""

    soc: float  # at the particles' surface
    soc_std: float
    current_c_rate: float
    ocv_v: float
    slope_v: float
    noise_v: float
    # The variance that each state has gained since the last window.
    process_variance: np.ndarray = typed("f8", DRIFT_STATES)


FIRST_STD = (0.05, 0.05, 0.02, 0.002)  # of each state: wide enough for a cell that is bad from the start
# In a day; the last two, in a whole SoC moved.
OFFSET_WALK_STD, SHRINK_WALK_STD, EXTRA_WALK_V_PER_C_RATE = (0.003, 0.006, 0.003)
CURVE_DOUBT, POLARISATION_DOUBT = 0.1, 0.3  # the shares by which those two terms may be wrong
# So many standard deviations, so often in a row, mean that the cell has changed.
GATE_STDS, OUTLIERS_FOR_CHANGE = (3.0, 3)
LARGEST_CHANGE = 0.15  # of any state, that one such change is expected to make
WIDEST_OFFSET, SHRINK_RANGE = 1.0, (-0.5, 4.0)  # no cell that still conducts lies beyond these


@inlined
def entry(row: int, column: int) -> int:
    high = max(row, column)
    return high * (high + 1) // 2 + min(row, column)


@inlined
def forget_drift(cell: Drift) -> None:
    for row in range(DRIFT_STATES):
        cell.mean[row] = 0.0
        for column in range(row + 1):
            cell.covariance[entry(row, column)] = FIRST_STD[row] ** 2 if row == column else 0.0
    cell.outliers_in_a_row = 0


@inlined
def set_window(window: Window, model: Model, soc: float, soc_std: float, current_c_rate: float, dt_s: float) -> None:
    moved, days = abs(soc - window.soc), abs(dt_s) / DAY_S
    window.soc, window.soc_std, window.current_c_rate = soc, soc_std, current_c_rate
    window.ocv_v, window.slope_v = open_circuit(model, soc)
    window.process_variance[SOC_OFFSET], window.process_variance[SHRINK] = (
        OFFSET_WALK_STD**2 * days,
        SHRINK_WALK_STD**2 * moved,
    )
    window.process_variance[EXTRA_V_PER_C_RATE] = EXTRA_WALK_V_PER_C_RATE**2 * moved


@inlined
def offset_at(cell: Drift, soc: float) -> float:
    """Its SoC less the pack's."""
    return cell.mean[SOC_OFFSET] - cell.mean[SHRINK] * (1 - soc)


@inlined
def offset_std_at(cell: Drift, soc: float) -> float:
    covariance, depth = cell.covariance, 1 - soc
    variance = covariance[entry(SOC_OFFSET, SOC_OFFSET)] + depth**2 * covariance[entry(SHRINK, SHRINK)]
    return math.sqrt(max(variance - 2 * depth * covariance[entry(SOC_OFFSET, SHRINK)], 0.0))


@inlined
def expected_v(cell: Drift, model: Model, window: Window) -> float:
    apart_v = open_circuit(model, window.soc + offset_at(cell, window.soc))[0] - window.ocv_v
    return apart_v + cell.mean[EXTRA_V_PER_C_RATE] * window.current_c_rate + cell.mean[BIAS_V]


@inlined
def cross_covariance(covariance: np.ndarray, row: int, jacobian: tuple[float, float, float, float]) -> float:
    total = 0.0
    for column in range(DRIFT_STATES):
        total += covariance[entry(row, column)] * jacobian[column]
    return total


@inlined
def widen(cell: Drift, state: int, variance: float) -> None:
    at = entry(state, state)
    cell.covariance[at] += max(min(variance, FIRST_STD[state] ** 2 - cell.covariance[at]), 0.0)


@no_alloc
def follow_drift(cell: Drift, model: Model, window: Window, innovation_v: float) -> None:
    """`innovation_v` is the window's mean deviation less `expected_v`; NaN where only time has passed."""
    mean, covariance = cell.mean, cell.covariance
    for state in range(BIAS_V):
        widen(cell, state, window.process_variance[state])
    if math.isnan(innovation_v):
        return
    own_soc = window.soc + offset_at(cell, window.soc)
    own_v, slope_v = open_circuit(model, own_soc)
    model_variance = (CURVE_DOUBT * (own_v - window.ocv_v)) ** 2 + ((slope_v - window.slope_v) * window.soc_std) ** 2
    model_variance += (POLARISATION_DOUBT * mean[EXTRA_V_PER_C_RATE] * window.current_c_rate) ** 2
    plateau_std_v = 0.0
    if abs(innovation_v) > GATE_STDS * window.noise_v:  # it may be round a knee, where the tangent would mislead
        shown_soc, soc_per_v = infer_with_slope(model.ocv_v, model.ocv_soc, own_v + innovation_v)
        if (shown_soc - own_soc) * innovation_v > 0:
            slope_v = innovation_v / (shown_soc - own_soc)
            # A cell that is found on a plateau could be anywhere along it.
            plateau_std_v = CURVE_DOUBT * abs(innovation_v) * max(slope_v * soc_per_v - 1, 0.0)
    jacobian = (slope_v, -slope_v * (1 - window.soc), window.current_c_rate, 1.0)
    cross = (
        cross_covariance(covariance, SOC_OFFSET, jacobian),
        cross_covariance(covariance, SHRINK, jacobian),
        cross_covariance(covariance, EXTRA_V_PER_C_RATE, jacobian),
        cross_covariance(covariance, BIAS_V, jacobian),
    )
    variance = window.noise_v**2 + model_variance
    for state in range(DRIFT_STATES):
        variance += jacobian[state] * cross[state]
    gates = abs(innovation_v) / math.sqrt(variance) / GATE_STDS
    variance = variance * max(gates, 1.0) ** 2 + plateau_std_v**2  # one wild window moves it little
    for row in range(DRIFT_STATES):
        mean[row] += cross[row] * innovation_v / variance
        for column in range(row + 1):
            covariance[entry(row, column)] -= cross[row] * cross[column] / variance
    mean[SOC_OFFSET] = clamp(mean[SOC_OFFSET], -WIDEST_OFFSET, WIDEST_OFFSET)
    mean[SHRINK] = clamp(mean[SHRINK], SHRINK_RANGE[0], SHRINK_RANGE[1])

    side = 0 if gates < 1 else 1 if innovation_v > 0 else -1
    cell.outliers_in_a_row = cell.outliers_in_a_row + side if cell.outliers_in_a_row * side > 0 else side
    if abs(cell.outliers_in_a_row) >= OUTLIERS_FOR_CHANGE:  # which state changed is for the readings to come to tell
        cell.outliers_in_a_row = 0
        for state in range(BIAS_V):
            needed = min(abs(innovation_v / jacobian[state]), LARGEST_CHANGE)
            covariance[entry(state, state)] += max(needed, FIRST_STD[state]) ** 2
