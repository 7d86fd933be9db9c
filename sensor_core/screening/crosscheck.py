"""Holding the pack's voltage against its cells and its current, before anything is blamed on the battery."""

import math

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.jit import inlined, quotient
from sensor_core.model import open_circuit
from sensor_core.parameters import OCV_RULES
from sensor_core.readings import CELL_MAX, CELL_MIN, CELL_RANGE_V, CURRENT, FIELDS, JOIN_S, VOLTAGE, screen
from sensor_core.samples import INVALID, Sample
from sensor_core.screening.validity import Validation, is_sentinel, restore_emergencies

IDLE_C_RATE = 0.05  # what a sensor may read with the contactors open
HELD_S = 150.0  # a reading this old still tells whether the pack is idle
# How far the pack may be from its cells. Under load the two are not read at the same instant.
LOADED_SHARE, RESTING_SHARE, RATIO_READINGS = 0.06, 0.02, 200
FALLEN_SHARE = 0.88  # no cell relaxes this far
NEARLY_EMPTY_SOC = 0.05  # the lower knee begins here
STILL_SHARE, STILL_S = 0.01, 300.0  # neither a boot nor a draining capacitor stands still this long
OVERCHARGED_SHARE, DOUBLING_SHARE = 1.15, 1.6  # of v_max, and of the last reading: beyond both at once is no overcharge


@inlined
def is_nearly_empty(battery_type: BatteryType, cell_v: float) -> bool:
    model, rule = battery_type.model, 1
    while model.ocv_soc[rule] < NEARLY_EMPTY_SOC and rule < OCV_RULES - 1:
        rule += 1
    # Every sample is asked this, and nearly all are above the next rule.
    return cell_v < model.ocv_v[rule] and cell_v < open_circuit(model, NEARLY_EMPTY_SOC)[0]


@inlined
def recent(value: float, latest: float, age_s: float, most_s: float) -> float:
    return value if math.isfinite(value) else latest if math.isnan(value) and abs(age_s) <= most_s else np.nan


@inlined
def has_fallen(memory: Validation, battery_type: BatteryType, time_s: float, cell_v: float) -> bool:
    """Without cell voltages: whether an idle pack reads less than it could have lost."""
    unbroken = abs(time_s - memory.voltage_s) <= HELD_S or memory.disconnected
    fallen = unbroken and cell_v < FALLEN_SHARE * memory.rest_v
    fallen |= cell_v < FALLEN_SHARE * memory.latest[VOLTAGE] and is_nearly_empty(battery_type, cell_v)
    if not (fallen and abs(cell_v / memory.low_v - 1) < STILL_SHARE):
        memory.low_v, memory.low_s = cell_v if fallen else np.nan, time_s
    if not unbroken or abs(time_s - memory.low_s) >= STILL_S:
        memory.rest_v = np.nan
    return fallen and abs(time_s - memory.low_s) < STILL_S


@inlined
def check_pack(memory: Validation, battery_type: BatteryType, time_s: float, cell_v: float, values: np.ndarray) -> None:
    """`cell_v` is the pack's voltage for each cell in series, in or out of range."""
    latest = memory.latest
    current_c_rate = recent(values[CURRENT], latest[CURRENT], time_s - memory.current_s, HELD_S)
    low_v = recent(values[CELL_MIN], latest[CELL_MIN], time_s - memory.cells_s[0], JOIN_S)
    high_v = recent(values[CELL_MAX], latest[CELL_MAX], time_s - memory.cells_s[1], JOIN_S)
    known, idle, settled = (
        math.isfinite(latest[VOLTAGE]),
        not abs(current_c_rate) > IDLE_C_RATE,
        math.isfinite(memory.ratio),
    )
    ratio, share = memory.ratio if settled else 1.0, RESTING_SHARE if idle and settled else LOADED_SHARE
    least_v, most_v = low_v * ratio * (1 - share), high_v * ratio * (1 + share)

    # Some packs put their two halves in series for a fast charger.
    half_v = cell_v / 2
    # An overcharge climbs instead.
    doubled = cell_v > max(DOUBLING_SHARE * latest[VOLTAGE], OVERCHARGED_SHARE * battery_type.v_max)
    within_limits = battery_type.v_min < half_v < OVERCHARGED_SHARE * battery_type.v_max
    memory.doubled = known and doubled and within_limits and not current_c_rate < -IDLE_C_RATE
    if memory.doubled:
        cell_v = values[VOLTAGE] = half_v
    # A voltage that freezes is left for the rule that names that.
    disagrees = (cell_v < least_v or cell_v > most_v) and cell_v != latest[VOLTAGE]
    if (
        disagrees
        and battery_type.v_min < cell_v < battery_type.v_max
        and (high_v < battery_type.v_min or low_v > battery_type.v_max)
    ):
        values[CELL_MIN] = values[CELL_MAX] = INVALID  # every cell can't be beyond a limit that their sum is within
        disagrees, low_v = False, np.nan
    low = disagrees and cell_v < least_v
    if math.isnan(low_v) and idle and battery_type.series > 1:
        low = has_fallen(memory, battery_type, time_s, cell_v) or cell_v < CELL_RANGE_V[0]
    memory.disconnected, memory.disagrees = low and idle and known, disagrees
    memory.pack_v = np.nan if memory.disconnected else cell_v
    if disagrees or memory.disconnected:
        values[VOLTAGE] = INVALID
        return
    if not idle or not memory.rest_v >= cell_v:
        memory.rest_v = cell_v if idle else np.nan
    if high_v - low_v < RESTING_SHARE * high_v and cell_v != latest[VOLTAGE]:
        seen = 2 * cell_v / (low_v + high_v)
        memory.ratio = ratio + (seen - ratio) / RATIO_READINGS if settled else seen


@inlined
def validate(memory: Validation, battery_type: BatteryType, sample: Sample, time_s: float, values: np.ndarray) -> None:
    """Fill `values` per cell and in C-rate, with what is not to be believed marked invalid."""
    screen(battery_type, sample, values)
    if is_sentinel(sample.current_a):  # a bus's pack could carry it
        values[CURRENT] = INVALID
    restore_emergencies(memory, battery_type, sample, time_s, values)
    memory.pack_v = np.nan
    if math.isfinite(sample.voltage_v) and not is_sentinel(sample.voltage_v):
        check_pack(memory, battery_type, time_s, quotient(sample.voltage_v, battery_type.series), values)
    elif not math.isnan(sample.voltage_v):
        values[VOLTAGE], memory.disconnected = INVALID, False
    if memory.doubled:
        values[CURRENT] *= 2
    for field in range(FIELDS):
        if math.isfinite(values[field]):
            memory.latest[field] = values[field]
    if math.isfinite(values[CURRENT]):
        memory.current_s = time_s
    if math.isfinite(values[VOLTAGE]):
        memory.voltage_s = time_s
    for side, field in enumerate((CELL_MIN, CELL_MAX)):
        if not math.isnan(values[field]):
            memory.cells_s[side] = time_s if math.isfinite(values[field]) else np.nan
