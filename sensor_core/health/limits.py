"""limit_exceeded: voltage, temperature and charging below freezing. Judged on arrival, from two readings in a row."""

import math
from typing import NamedTuple

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.health.alarm import QUIET, WARNING, Alarm, Check, level_of, set_alarm
from sensor_core.jit import inlined
from sensor_core.readings import CELL_MAX, CELL_MIN, TEMPERATURE, VOLTAGE
from sensor_core.record import Record, typed
from sensor_core.settings import Settings

CHECKS = (
    Check(
        "over_voltage",
        "limit_exceeded",
        "cell_voltage_v",
        "limit_v",
        "A cell is at {seen:.3f} V, above its limit of {against:.2f} V.",
        "Stop charging, and check the charger, the BMS and the profile's v_max.",
    ),
    Check(
        "under_voltage",
        "limit_exceeded",
        "cell_voltage_v",
        "limit_v",
        "A cell is at {seen:.3f} V, below its limit of {against:.2f} V.",
        "Take the load off, and have the pack inspected before it is charged.",
    ),
    Check(
        "over_temperature",
        "limit_exceeded",
        "temperature_c",
        "limit_c",
        "The pack has reached {seen:.0f} C; its limit is {against:.0f} C.",
        "Stop using and charging it, keep people clear until it cools, and check the cooling.",
    ),
    Check(
        "cold_charging",
        "limit_exceeded",
        "temperature_c",
        "current_c",
        "The pack is being charged at {against:.2f}C while at {seen:.0f} C, which plates lithium.",
        "Stop charging until it is above freezing, and check the pack's heater.",
    ),
)


class Memory(Record):
    over_voltage: Alarm
    under_voltage: Alarm
    over_temperature: Alarm
    cold_charging: Alarm
    calm_s: np.ndarray = typed("f8", 3)
    cold_charge_s: float
    warm_s: float


OVER_VOLTAGE, UNDER_VOLTAGE, OVER_TEMPERATURE = range(3)  # places in calm_s
CRITICAL_MARGINS, SAG_MARGINS = 3, 4  # times the setting; a sag under load is ordinary, so the lower limit has more
CALM_S = 600.0  # back within the limit for this long resolves the alert, so that one at the limit doesn't flap
CALM_MARGIN_K = 5.0  # well beyond a sensor's resolution
FREEZING_C = -0.5  # a sensor in whole degrees reads 0 on both sides of freezing
COLD_CHARGE_S = 300.0  # longer than any braking
COLD_SAMPLES = 3  # however slow the logger


class Inputs(NamedTuple):
    current_c_rate: float
    confirmed_high: np.ndarray  # the lower of each field's last two readings
    confirmed_low: np.ndarray  # and the higher
    dt_s: float


@inlined
def highest(values: np.ndarray) -> float:
    return np.fmax(values[VOLTAGE], values[CELL_MAX])


@inlined
def lowest(values: np.ndarray) -> float:
    return np.fmin(values[VOLTAGE], values[CELL_MIN])


@inlined
def hold_or_clear(
    memory: Memory, index: int, alarm: Alarm, level: int, calm: bool, dt_s: float, seen: float, limit: float
) -> bool:
    memory.calm_s[index] = memory.calm_s[index] + dt_s if calm else 0.0
    return set_alarm(alarm, level, memory.calm_s[index] >= CALM_S, seen, limit)


@inlined
def check(memory: Memory, inputs: Inputs, battery_type: BatteryType, settings: Settings) -> bool:
    current_c_rate, confirmed_high, confirmed_low, dt_s = inputs
    margin_v, high_v, low_v = settings.voltage_margin_v, highest(confirmed_high), lowest(confirmed_low)
    level = level_of(high_v - battery_type.v_max, margin_v, CRITICAL_MARGINS * margin_v)
    changed = hold_or_clear(
        memory,
        OVER_VOLTAGE,
        memory.over_voltage,
        level,
        high_v < battery_type.v_max + margin_v / 2,
        dt_s,
        high_v,
        battery_type.v_max,
    )
    level = level_of(battery_type.v_min - low_v, SAG_MARGINS * margin_v, CRITICAL_MARGINS * SAG_MARGINS * margin_v)
    changed |= hold_or_clear(
        memory, UNDER_VOLTAGE, memory.under_voltage, level, low_v > battery_type.v_min, dt_s, low_v, battery_type.v_min
    )
    hot_c, limit_c = confirmed_high[TEMPERATURE], settings.temperature_warning_c
    level = level_of(hot_c, limit_c, settings.temperature_critical_c)
    changed |= hold_or_clear(
        memory, OVER_TEMPERATURE, memory.over_temperature, level, hot_c < limit_c - CALM_MARGIN_K, dt_s, hot_c, limit_c
    )

    cold_c = confirmed_low[TEMPERATURE]
    if math.isfinite(cold_c + current_c_rate):
        plating = cold_c < FREEZING_C and current_c_rate > settings.cold_charge_c_rate
        memory.cold_charge_s = memory.cold_charge_s + min(dt_s, COLD_CHARGE_S / COLD_SAMPLES) if plating else 0.0
        memory.warm_s = 0.0 if plating else memory.warm_s + dt_s
        level = WARNING if memory.cold_charge_s >= COLD_CHARGE_S else QUIET
        changed |= set_alarm(memory.cold_charging, level, memory.warm_s >= CALM_S, cold_c, current_c_rate)
    return changed
