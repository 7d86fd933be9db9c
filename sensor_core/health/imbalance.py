"""cell_imbalance: the spread between the highest and lowest cell, where load and the curve's ends don't widen it."""

from typing import NamedTuple

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.cells.extremes import Extreme
from sensor_core.cells.limit import Limit
from sensor_core.health.alarm import Alarm, Check, level_of, set_alarm
from sensor_core.jit import clamp, no_alloc
from sensor_core.model import DAY_S, open_circuit
from sensor_core.parameters import Model
from sensor_core.readings import CELL_MAX, CELL_MIN, Readings
from sensor_core.record import Record, typed
from sensor_core.settings import Settings

CHECKS = (
    Check(
        "cell_spread",
        "cell_imbalance",
        "spread_v",
        "usual_spread_v",
        "At light load the highest and lowest cells are {seen:.3f} V apart; they were {against:.3f} V apart.",
        "Let the pack balance on a full charge. If the spread stays, find the outlying cell and test it.",
    ),
)
BANDS = 8  # of SoC. The same imbalance is more volts where the curve is steeper, so each band has its own usual spread


class Memory(Record):
    cell_spread: Alarm
    band_spread_v: np.ndarray = typed("f8", BANDS)
    band_usual_v: np.ndarray = typed("f8", BANDS)
    band_judged_s: np.ndarray = typed("f8", BANDS)
    spread_v: float  # this and the next two: for all bands at once, as snapshots of format 1 have them
    usual_v: float
    judged_s: float
    wide_s: float
    low: Extreme  # this and the next two: what the imbalance costs
    high: Extreme
    limit: Limit


LIGHT_LOAD_V = 0.03  # under more, differences in resistance widen the spread
# Off the knees, where any pack's spread is wide; the second is a knee's slope.
SPREAD_SOC_RANGE, STEEP_V = (0.3, 0.92), 1.6
SETTLE_S = 300.0  # of light load in a band, for its running median to follow a change
LEARN_S = 2 * SETTLE_S  # until a band's usual spread is known
LONGEST_READING_S = 60.0  # so that a slow logger's single reading can't settle a band
# The model's error in that range; the most that a band's first readings count for.
RANGE_MARGIN_V, FIRST_MOST_V = 0.02, 0.1
BALANCED_S = 7 * DAY_S  # a weak cell shows only at some states of charge
LEAST_MOST_V = 0.02  # and the least that a later one may


class Inputs(NamedTuple):
    model: Model
    readings: Readings
    soc: float
    load_v: float
    dt_s: float


@no_alloc
def check(memory: Memory, inputs: Inputs, battery_type: BatteryType, settings: Settings) -> bool:
    model, readings, soc, load_v, dt_s = inputs
    spread_v = readings.value[CELL_MAX] - readings.value[CELL_MIN]
    if not (
        spread_v >= 0 and dt_s > 0 and abs(load_v) < LIGHT_LOAD_V and SPREAD_SOC_RANGE[0] < soc < SPREAD_SOC_RANGE[1]
    ):
        return False
    # The voltage must agree that this is no knee, in case the SoC is wrong.
    low_v, high_v = open_circuit(model, SPREAD_SOC_RANGE[0])[0], open_circuit(model, SPREAD_SOC_RANGE[1])[0]
    if (
        open_circuit(model, soc)[1] > STEEP_V
        or not low_v - RANGE_MARGIN_V < readings.voltage_v - load_v < high_v + RANGE_MARGIN_V
    ):
        return False
    band = min(int(BANDS * (soc - SPREAD_SOC_RANGE[0]) / (SPREAD_SOC_RANGE[1] - SPREAD_SOC_RANGE[0])), BANDS - 1)
    spreads_v, usuals_v, dt_s = memory.band_spread_v, memory.band_usual_v, min(dt_s, LONGEST_READING_S)
    memory.band_judged_s[band] += dt_s
    # One wild reading counts for no more than an ordinary high one.
    most_v = max(spreads_v[band], LEAST_MOST_V) if memory.band_judged_s[band] > SETTLE_S else FIRST_MOST_V
    share = dt_s / min(memory.band_judged_s[band], SETTLE_S)
    spreads_v[band] += share * clamp(spread_v - spreads_v[band], -most_v, most_v)
    if memory.band_judged_s[band] < LEARN_S:
        usuals_v[band] = spreads_v[band]
        return False
    # A spread that changes with SoC differs within a band too, but by no more than from band to band.
    usual_v = max(usuals_v[max(band - 1, 0)], usuals_v[band], usuals_v[min(band + 1, BANDS - 1)])
    warning_v = min(usual_v + settings.imbalance_warning_v, settings.imbalance_critical_v / 2)
    level = level_of(spreads_v[band], warning_v, settings.imbalance_critical_v)
    if spreads_v[band] > warning_v - settings.imbalance_warning_v / 2:
        memory.wide_s = readings.time_s
    all_clear = abs(readings.time_s - memory.wide_s) > BALANCED_S
    return set_alarm(memory.cell_spread, level, all_clear, spreads_v[band], usual_v)
