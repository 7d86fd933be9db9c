"""From pack samples to what the model takes: impossible values out, last values held, gaps told from slow logs."""

import math

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.jit import clamp, inlined, no_alloc, quotient
from sensor_core.model import FLOWING_C_RATE, HOUR_S
from sensor_core.record import Record, typed
from sensor_core.samples import INVALID, MODELLED, Sample
from sensor_core.settings import Settings

CURRENT, VOLTAGE, TEMPERATURE, AMBIENT, CELL_MIN, CELL_MAX, BMS_SOC = range(len(MODELLED))
FIELDS = len(MODELLED)

# A range check catches sentinels (65535, 1310.7 V, 255 C, -40 C, 0 V) however they were scaled on the way.
CELL_RANGE_V = (0.5, 5.5)
MOST_CURRENT_C_RATE = 30.0  # beyond any traction cell's pulse
TEMPERATURE_RANGE_C = (-38.5, 200.0)  # -40 and -39 are codes
AMBIENT_RANGE_C = (-38.5, 65.0)  # a sensor in the sun reads up to this

FULL_MARGIN_V = 0.025  # a charger holds its voltage this closely
FULL_TAPER_C_RATE = 0.06  # chargers stop at about C/20
FLOAT_S = 180.0  # short of full, LFP has fallen back to its plateau by then
# A tester holds its current within the first, and a sensor's offset is within the second.
STEADY_C_RATE, RESTING_C_RATE = 0.01, 0.02
JOIN_S = 5.0  # records of different fields this close together are one sample
LONGEST_STEADY_S = 330.0  # a tester logs a constant current this rarely
LONGEST_TAPER_S = 1800.0  # and the end of a charge only when the current has fallen
LONGEST_LOGGER_S = 900.0  # a slower logger can't count charge
SLOW_SAMPLE_S = 45.0  # beyond it a sample is a snapshot, and not the interval's mean
LONGEST_BEAT_S, UNMOVED_V = 2.1 * HOUR_S, 0.005  # use within this time would still show by more than this
PARKED_STD = 0.003  # of the change in SoC over a night's gap
LONGEST_GOING_ON = 0.1  # of SoC; more than this counts as unseen use
UNSEEN_C_RATE = 3.0  # the fastest that unseen use moves the SoC

CONFIRMED, UNCONFIRMED = 1, 2  # what was found of an interval in which samples only repeated themselves
GAP_INTERVALS = 2.5  # of the logger's usual ones: one lost sample is no gap
MEDIAN_STEP = 1.25  # the ratio by which one interval can move the usual one
PARKING_HOURS, DOUBLING_HOURS, LONGEST_HOURS = 0.2, 48.0, 1e4  # a gap's variance reaches a night's, then doubles
FULL_SOC_STD = 0.003  # of a battery at the end of a full charge


class Readings(Record):
    time_s: float
    value: np.ndarray = typed("f8", FIELDS)  # per cell and in C-rate; NaN where unknown
    heard_s: np.ndarray = typed("f8", FIELDS)
    current_c_rate: float  # at the last step
    voltage_v: float
    usual_interval_s: float
    busy_interval_s: np.ndarray = typed("f8", 2)  # the same while discharging, and while charging
    dt_s: float  # logged time since the last step; 0 after a gap
    gap_s: float  # time not logged; infinite before the first step
    mean_c_rate: float
    count_variance: float  # of the charge counted in this step, in nameplate capacities
    floated_s: float
    full: bool
    parked: bool  # the gap lay between two beats of one rest
    repeated: int = typed("i1")


def no_readings() -> Readings:
    readings = Readings.blank()
    readings.time_s = readings.heard_s[:] = -np.inf
    readings.value[:] = readings.voltage_v = np.nan
    return readings


@inlined
def within(value: float, limits: tuple[float, float]) -> float:
    return INVALID if value < limits[0] or value > limits[1] else value


@inlined
def screen(battery_type: BatteryType, sample: Sample, values: np.ndarray) -> None:
    """Fill `values` per cell and in C-rate, with what no battery could read marked invalid."""
    current_c_rate = quotient(sample.current_a, battery_type.nameplate_ah)
    values[CURRENT] = within(current_c_rate, (-MOST_CURRENT_C_RATE, MOST_CURRENT_C_RATE))
    values[VOLTAGE] = within(quotient(sample.voltage_v, battery_type.series), CELL_RANGE_V)
    values[TEMPERATURE] = within(sample.temperature_c, TEMPERATURE_RANGE_C)
    values[AMBIENT] = within(sample.ambient_c, AMBIENT_RANGE_C)
    values[CELL_MIN] = within(sample.cell_min_v, CELL_RANGE_V)
    values[CELL_MAX] = within(sample.cell_max_v, CELL_RANGE_V)
    values[BMS_SOC] = within(sample.bms_soc, (0.0, 1.0))


@inlined
def completes(earlier: np.ndarray, values: np.ndarray, apart_s: float) -> bool:
    """Whether a record is a further part of the sample before it."""
    if not 0 < apart_s <= JOIN_S:
        return False
    overlaps = False
    for field in range(FIELDS):
        overlaps |= not (math.isnan(earlier[field]) or math.isnan(values[field]))
    return not overlaps


@inlined
def hold(readings: Readings, time_s: float, values: np.ndarray, hold_s: float) -> None:
    # A reading that ran off the scale is for the safety checks. No model holds there.
    values[TEMPERATURE] = within(values[TEMPERATURE], TEMPERATURE_RANGE_C)
    values[VOLTAGE] = within(values[VOLTAGE], CELL_RANGE_V)
    for field in range(FIELDS):
        if math.isfinite(values[field]):
            readings.value[field] = values[field]
            readings.heard_s[field] = time_s
        elif values[field] == INVALID or abs(time_s - readings.heard_s[field]) > hold_s:
            readings.value[field] = np.nan


@inlined
def fresh(readings: Readings, field: int, time_s: float, settings: Settings) -> float:
    """The field's value if it is known to be true now, and not merely held."""
    return readings.value[field] if settings.changes_only or readings.heard_s[field] == time_s else np.nan


@inlined
def is_logged(
    readings: Readings,
    battery_type: BatteryType,
    settings: Settings,
    dt_s: float,
    current_c_rate: float,
    voltage_v: float,
) -> bool:
    """Whether the time since the last step is an interval of the logger's, and not a gap."""
    if readings.repeated:
        return readings.repeated == CONFIRMED
    usual_s = readings.usual_interval_s
    # Not the pace that it kept while parked.
    if readings.current_c_rate < -RESTING_C_RATE and readings.busy_interval_s[0] > 0:
        usual_s = min(usual_s, readings.busy_interval_s[0])
    if dt_s <= max(settings.max_gap_s, GAP_INTERVALS * usual_s):
        return True
    if settings.changes_only:
        return dt_s <= settings.hold_s
    if abs(current_c_rate - readings.current_c_rate) < STEADY_C_RATE:
        return dt_s <= LONGEST_STEADY_S
    at_limit = (
        readings.voltage_v > battery_type.v_max - FULL_MARGIN_V and voltage_v > battery_type.v_max - FULL_MARGIN_V
    )
    return at_limit and 0 < current_c_rate < readings.current_c_rate and dt_s <= LONGEST_TAPER_S


@inlined
def gap_variance(gap_s: float, flowing_c_rate: float) -> float:
    """Of the change in SoC over a gap that hides no trip or charge. What flowed at either end may have gone on."""
    hours = min(gap_s / HOUR_S, LONGEST_HOURS)
    went_on = min(flowing_c_rate * hours, LONGEST_GOING_ON) if flowing_c_rate > FLOWING_C_RATE else 0.0
    return min(hours / PARKING_HOURS, 1 + hours / DOUBLING_HOURS) * PARKED_STD**2 + went_on**2


@inlined
def flow_of(current_c_rate: float) -> int:
    """0 when discharging, 1 when charging, and -1 at rest."""
    return int(current_c_rate > 0) if abs(current_c_rate) > RESTING_C_RATE else -1


@inlined
def has_just_woken(readings: Readings, settings: Settings, dt_s: float, current_c_rate: float) -> bool:
    """Whether the logger would have reported this load sooner, had it been there for much of the interval."""
    flow = flow_of(current_c_rate)
    if flow < 0 or flow == flow_of(readings.current_c_rate) or dt_s <= SLOW_SAMPLE_S:
        return False
    if dt_s <= settings.max_gap_s and readings.usual_interval_s <= SLOW_SAMPLE_S:  # it was awake, so the load slowed it
        return False
    busy_s = readings.busy_interval_s[flow]
    return dt_s > (GAP_INTERVALS * busy_s if busy_s > 0 else settings.max_gap_s)


@inlined
def nearer(usual_s: float, dt_s: float) -> float:
    """A running median, which one odd interval hardly moves."""
    return clamp(dt_s, usual_s / MEDIAN_STEP, usual_s * MEDIAN_STEP) if usual_s > 0 else dt_s


@no_alloc
def begin_step(
    readings: Readings, battery_type: BatteryType, settings: Settings, time_s: float, current_c_rate: float
) -> None:
    """Work out the interval that ends now: whether it was logged, and what charge flowed in it."""
    dt_s, voltage_v, before_c_rate = time_s - readings.time_s, readings.value[VOLTAGE], readings.current_c_rate
    if is_logged(readings, battery_type, settings, dt_s, current_c_rate, voltage_v):
        readings.dt_s, readings.gap_s = dt_s, 0.0
        readings.mean_c_rate = current_c_rate
        readings.count_variance = ((current_c_rate - before_c_rate) * dt_s / HOUR_S) ** 2 / 3
        if settings.changes_only or has_just_woken(readings, settings, dt_s, current_c_rate):
            readings.mean_c_rate = before_c_rate
        elif dt_s > SLOW_SAMPLE_S and current_c_rate * before_c_rate > 0:
            readings.mean_c_rate = (current_c_rate + before_c_rate) / 2
    else:
        readings.dt_s, readings.gap_s, readings.mean_c_rate = 0.0, dt_s, 0.0
        readings.count_variance = gap_variance(dt_s, max(abs(current_c_rate), abs(before_c_rate)))
    if dt_s <= LONGEST_LOGGER_S and not readings.repeated:
        readings.usual_interval_s, flow = nearer(readings.usual_interval_s, dt_s), flow_of(current_c_rate)
        if flow >= 0 and flow == flow_of(before_c_rate):
            readings.busy_interval_s[flow] = nearer(readings.busy_interval_s[flow], dt_s)
    resting = flow_of(current_c_rate) < 0 and flow_of(before_c_rate) < 0
    readings.parked = resting and dt_s <= LONGEST_BEAT_S and abs(voltage_v - readings.voltage_v) < UNMOVED_V
    readings.repeated = 0
    near_v = battery_type.v_max - FULL_MARGIN_V
    tapered = -FULL_TAPER_C_RATE / 3 < current_c_rate < FULL_TAPER_C_RATE and abs(before_c_rate) < 2 * FULL_TAPER_C_RATE
    floating = abs(current_c_rate) < FULL_TAPER_C_RATE / 2 and voltage_v > battery_type.float_v
    readings.floated_s = readings.floated_s + readings.dt_s if floating else 0.0
    charged = tapered and voltage_v > near_v and readings.voltage_v > near_v and not battery_type.bms_scale
    readings.full = charged or readings.floated_s >= FLOAT_S
    readings.time_s, readings.current_c_rate, readings.voltage_v = time_s, current_c_rate, voltage_v
