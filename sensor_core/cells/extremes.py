"""The limit where only the lowest and the highest voltage are sent. Each is followed as if it were one cell's."""

import math

from sensor_core.cells.drift import (
    BIAS_V,
    SHRINK,
    Drift,
    Window,
    entry,
    expected_v,
    follow_drift,
    forget_drift,
    set_window,
)
from sensor_core.cells.limit import Limit, set_limit
from sensor_core.cells.windows import LEAST_SOC_STD, WINDOW_S, WINDOW_SOC
from sensor_core.jit import clamp, inlined, no_alloc
from sensor_core.model import DAY_S
from sensor_core.parameters import Model
from sensor_core.readings import CELL_MAX, CELL_MIN, RESTING_C_RATE, Readings


class Extreme(Drift):
    window: Window
    window_s: float
    opened_s: float  # this and the rest: of the open window
    readings: int
    sum_v: float
    sum_soc: float
    sum_c_rate: float
    sum_load_v: float


# The pack's voltage has a sensor of its own, and under load the extremes are mostly those that were read earliest.
BIAS_STD_V, EXTREME_NOISE_V, EXTREME_LOAD_SHARE = 0.005, 0.003, 0.3
EXTREMES_STD = 0.025  # which cell is lowest changes with SoC, so the ends are less sure than the filter thinks
# The most that one reading counts for; how far the pack's sensor may lie outside its cells.
WILD_V, APART_V = 0.1, 3 * BIAS_STD_V
SINGLE_CELLS_S = 7 * DAY_S  # for this long after single cells have set the limit, the extremes don't


@inlined
def close_window(extreme: Extreme, model: Model, time_s: float, soc_variance: float) -> None:
    window, count, is_first = extreme.window, extreme.readings, extreme.covariance[0] == 0
    if is_first:
        forget_drift(extreme)
        extreme.covariance[entry(BIAS_V, BIAS_V)] = BIAS_STD_V**2
    soc_std, dt_s = math.sqrt(soc_variance + LEAST_SOC_STD**2), 0.0 if is_first else time_s - extreme.window_s
    set_window(window, model, extreme.sum_soc / count, soc_std, extreme.sum_c_rate / count, dt_s)
    window.noise_v = math.hypot(EXTREME_NOISE_V, EXTREME_LOAD_SHARE * extreme.sum_load_v / count)
    follow_drift(extreme, model, window, extreme.sum_v / count - expected_v(extreme, model, window))
    extreme.window_s, extreme.readings = time_s, 0
    extreme.sum_v = extreme.sum_soc = extreme.sum_c_rate = extreme.sum_load_v = 0.0


@no_alloc
def follow_extremes(
    low: Extreme,
    high: Extreme,
    limit: Limit,
    model: Model,
    readings: Readings,
    soc: float,
    soc_variance: float,
    load_v: float,
) -> bool:
    """Gives whether the limit has changed. The lowest tells of the empty end unless charging, the highest likewise."""
    time_s, closed = readings.time_s, False
    if limit.cell and abs(time_s - limit.cells_s) < SINGLE_CELLS_S:
        return False
    if not readings.value[CELL_MIN] - APART_V < readings.voltage_v < readings.value[CELL_MAX] + APART_V:
        return False  # a mean lies between its extremes, so one of the sensors is stale or stuck
    for extreme, field, side in ((low, CELL_MIN, -1.0), (high, CELL_MAX, 1.0)):
        count, deviation_v = extreme.readings, readings.value[field] - readings.voltage_v
        if count and (
            abs(time_s - extreme.opened_s) >= WINDOW_S or abs(soc - extreme.sum_soc / count) > WINDOW_SOC / 2
        ):
            close_window(extreme, model, time_s, soc_variance)
            count, closed = 0, True
        if math.isfinite(deviation_v) and side * readings.current_c_rate > -RESTING_C_RATE:
            if count:
                mean_v = extreme.sum_v / count
                deviation_v = clamp(deviation_v, mean_v - WILD_V, mean_v + WILD_V)
            else:
                extreme.opened_s = time_s
            extreme.readings, extreme.sum_v = count + 1, extreme.sum_v + deviation_v
            extreme.sum_soc, extreme.sum_c_rate = extreme.sum_soc + soc, extreme.sum_c_rate + readings.current_c_rate
            extreme.sum_load_v += abs(load_v)
    if not (closed and low.covariance[0] > 0 and high.covariance[0] > 0):
        return False
    limit.cell, limit.resistance_share = 0, 0.0
    return set_limit(limit, low, high, 1 - 1 / (1 + low.mean[SHRINK]), EXTREMES_STD)
