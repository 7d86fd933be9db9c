"""The checks that see each sample as it arrives, before it waits to be put in order."""

import math

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.health import limits, runaway
from sensor_core.health.identity import is_mistaken, voltage_is_ours
from sensor_core.health.response import current_is_faulty
from sensor_core.jit import inlined, no_alloc
from sensor_core.readings import BMS_SOC, CURRENT, TEMPERATURE, VOLTAGE
from sensor_core.samples import Sample
from sensor_core.screening.crosscheck import validate
from sensor_core.sensor.safety_memory import Arrivals
from sensor_core.sensor.state import State
from sensor_core.settings import Settings


@no_alloc
def check_safety(
    state: State,
    seen: Arrivals,
    limit: limits.Memory,
    rise: runaway.Memory,
    battery_type: BatteryType,
    settings: Settings,
    time_s: float,
    values: np.ndarray,
    either_way: bool,
) -> bool:
    health = state.health
    for field in range(BMS_SOC):
        stale = not abs(time_s - seen.heard_s[field]) <= max(settings.hold_s, 2 * runaway.SILENCE_S)
        if math.isfinite(values[field]):
            seen.earlier[field] = np.nan if stale else seen.latest[field]
            seen.latest[field], seen.heard_s[field] = values[field], time_s
        elif stale:
            seen.latest[field] = seen.earlier[field] = np.nan
        elif settings.changes_only and math.isnan(values[field]) and time_s > seen.heard_s[field]:
            seen.earlier[field] = seen.latest[field]  # silence confirms it
        usable = field != VOLTAGE or voltage_is_ours(health.identity)
        seen.lower[field] = np.minimum(seen.latest[field], seen.earlier[field]) if usable else np.nan
        seen.higher[field] = np.maximum(seen.latest[field], seen.earlier[field]) if usable else np.nan
    dt_s = abs(time_s - seen.time_s) if math.isfinite(seen.time_s) else 0.0
    seen.time_s = time_s
    current_c_rate = 0.0 if current_is_faulty(health.response) or is_mistaken(health.identity) else seen.latest[CURRENT]
    changed = limits.check(limit, limits.Inputs(current_c_rate, seen.lower, seen.higher, dt_s), battery_type, settings)
    if math.isfinite(values[TEMPERATURE]) or settings.changes_only:
        dt_s = time_s - seen.temperature_s if math.isfinite(seen.temperature_s) else 0.0
        seen.temperature_s = time_s
        dt_s = dt_s if either_way else abs(dt_s)
        changed |= runaway.check(rise, runaway.Inputs(seen.latest, seen.earlier, dt_s), battery_type, settings)
    return changed


@inlined
def check_arrival(
    state: State, battery_type: BatteryType, settings: Settings, time_s: float, values: np.ndarray
) -> bool:
    health = state.health
    return check_safety(
        state, state.arrivals, health.limits, health.runaway, battery_type, settings, time_s, values, False
    )


@no_alloc
def check_late(
    state: State,
    battery_type: BatteryType,
    settings: Settings,
    sample: Sample,
    time_s: float,
    mark: float,
    values: np.ndarray,
) -> bool:
    late = state.late
    if time_s == late.arrivals.time_s and mark == late.mark:  # a reading can't confirm itself
        return False
    late.mark = mark
    for field in (VOLTAGE, TEMPERATURE):
        if math.isnan(late.validation.latest[field]):
            late.validation.latest[field] = state.validation.latest[field]
    validate(late.validation, battery_type, sample, time_s, values)
    return check_safety(state, late.arrivals, late.limits, late.runaway, battery_type, settings, time_s, values, True)
