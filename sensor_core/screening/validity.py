"""Telling a code for "no reading" from a reading that has run off the scale."""

import math

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.jit import inlined, no_alloc, quotient
from sensor_core.readings import (
    CELL_MAX,
    CELL_MIN,
    CELL_RANGE_V,
    CURRENT,
    FIELDS,
    RESTING_C_RATE,
    TEMPERATURE,
    TEMPERATURE_RANGE_C,
    VOLTAGE,
)
from sensor_core.record import Record, typed
from sensor_core.samples import Sample


class Validation(Record):
    latest: np.ndarray = typed("f8", FIELDS)  # the last reading of each field that was believed
    wild_c: float  # the last temperature, if it was above the scale
    current_s: float  # when each was last believed
    voltage_s: float
    cells_s: np.ndarray = typed("f8", 2)
    ratio: float  # of the pack's voltage for each cell to the cells' own
    rest_v: float  # at the start of this rest
    low_v: float  # a fallen voltage, and since when it has stood still
    low_s: float
    pack_v: float  # for each cell, where this sample can show whose battery it is
    disagrees: bool  # with the cells
    disconnected: bool
    doubled: bool


# A full field of 16 bits at the usual scales; and one of 8 bits, with and without an offset of 40.
WORD_CODES = (327.67, 655.35, 1310.7, 3276.7, 5553.5, 6553.5, 32767.0, 65535.0)
BYTE_CODES = (214.0, 215.0, 254.0, 255.0)  # temperatures
CODE_TOLERANCE = 1e-4  # as a share, for a code that was rounded or held in single precision
ELECTRICAL_CODE = 1000.0  # smaller codes are also ordinary pack voltages and currents
# Beyond the first two a reading is a code, and below the third a cell reads nothing.
HOTTEST_FIRE_C, HIGHEST_CELL_V, ZERO_V = 1500.0, 10.0, 0.05
HOT_C, BEYOND_LIMIT_V = 55.0, 0.2  # a reading that leaves the scale from here was on its way
MOVING_K = 10.0  # a code stands still
SAME_LOAD_S = 60.0  # two voltages further apart can't be compared
ONE_CELL_RANGE = (0.7, 1.5)  # a fall of about one cell's voltage


@inlined
def is_code(reading: float, least: float) -> bool:
    if abs(reading) < least * (1 - CODE_TOLERANCE):  # as nearly every reading is
        return False
    found = False
    for code in WORD_CODES + BYTE_CODES:
        found |= code >= least and abs(abs(reading) / code - 1) < CODE_TOLERANCE
    return found


@inlined
def is_sentinel(reading: float) -> bool:
    """Of a pack's voltage or current. It says nothing about which battery this is."""
    return is_code(reading, ELECTRICAL_CODE)


@inlined
def pack_lost_a_cell(memory: Validation, battery_type: BatteryType, time_s: float, values: np.ndarray) -> bool:
    lost = (memory.latest[VOLTAGE] - values[VOLTAGE]) * battery_type.series / memory.latest[CELL_MIN]
    same_load = abs(values[CURRENT] - memory.latest[CURRENT]) < RESTING_C_RATE
    return same_load and ONE_CELL_RANGE[0] < lost < ONE_CELL_RANGE[1] and abs(time_s - memory.voltage_s) < SAME_LOAD_S


@inlined
def ran_off(reading_v: float, latest_v: float, battery_type: BatteryType) -> bool:
    above = latest_v > battery_type.v_max + BEYOND_LIMIT_V and CELL_RANGE_V[1] < reading_v < HIGHEST_CELL_V
    return above or (latest_v < battery_type.v_min - BEYOND_LIMIT_V and 0 <= reading_v < CELL_RANGE_V[0])


@no_alloc
def restore_emergencies(
    memory: Validation, battery_type: BatteryType, sample: Sample, time_s: float, values: np.ndarray
) -> None:
    """Put back what the range check took out, where its path or another reading shows that it is real."""
    latest, cell_v, hot_c = memory.latest, sample.cell_min_v, sample.temperature_c
    if math.isinf(values[CELL_MIN]):
        shorted = 0 <= cell_v <= ZERO_V and pack_lost_a_cell(memory, battery_type, time_s, values)
        if shorted or ZERO_V < cell_v < CELL_RANGE_V[0] or ran_off(cell_v, latest[CELL_MIN], battery_type):
            values[CELL_MIN] = cell_v
    if math.isinf(values[CELL_MAX]) and ran_off(sample.cell_max_v, latest[CELL_MAX], battery_type):
        values[CELL_MAX] = sample.cell_max_v
    if math.isinf(values[VOLTAGE]) and ran_off(sample.voltage_v / battery_type.series, latest[VOLTAGE], battery_type):
        values[VOLTAGE] = quotient(sample.voltage_v, battery_type.series)
    if math.isfinite(values[TEMPERATURE]):
        memory.wild_c = np.nan
    elif TEMPERATURE_RANGE_C[1] < hot_c < HOTTEST_FIRE_C and not is_code(hot_c, 0.0):
        # A probe that has never been on the scale is more likely in the wrong unit.
        moving = math.isfinite(latest[TEMPERATURE]) and abs(hot_c - memory.wild_c) >= MOVING_K
        if moving or latest[TEMPERATURE] >= HOT_C or values[CELL_MIN] < battery_type.v_min - BEYOND_LIMIT_V:
            values[TEMPERATURE] = hot_c
        memory.wild_c = hot_c
