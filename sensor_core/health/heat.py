"""thermal_anomaly from the thermal model: the pack is warmer than its load explains."""

import math
from typing import NamedTuple

from sensor_core.battery_type import BatteryType, ModelError
from sensor_core.health.alarm import QUIET, Alarm, Check, level_of, set_alarm
from sensor_core.jit import inlined, no_alloc
from sensor_core.model import DAY_S, HOUR_S, relax
from sensor_core.parameters import Model
from sensor_core.record import Record
from sensor_core.settings import Settings
from sensor_core.thermal_model import step_temperature

CHECKS = (
    Check(
        "excess_heat",
        "thermal_anomaly",
        "temperature_c",
        "expected_temperature_c",
        "The pack is at {seen:.0f} C, where its load and surroundings explain only {against:.0f} C.",
        "Stop charging it, and check the cooling, the connections and the cells for a source of heat.",
    ),
)


class Memory(Record):
    excess_heat: Alarm
    expected_c: float
    surroundings_c: float  # as the pack feels them; where ambient is sent, the difference from it
    usual_surroundings_c: float
    load_rise_k: float  # how much of the expected temperature comes from recent load
    squares: float  # the recent mean square of the current
    heater_s: float  # when the heater was last known to be on
    heater_on: bool
    has_ambient: bool
    started: bool


# The expectation follows the sensor: slowly upwards so that extra heat shows, fast downwards as cooling is no fault.
FOLLOW_UP_S, FOLLOW_DOWN_S, FOLLOW_ALARMED_S = HOUR_S, 300.0, 12 * HOUR_S
SURROUNDINGS_S, USUAL_S = 4 * HOUR_S, 7 * DAY_S  # weather changes over hours, and a pack's habits over a week
LOAD_DOUBT = 0.5  # the model's heating may be out by this share
# The hottest probe may sit on a tab or a busbar, which warms with the square of the current, sooner than a cell.
TAB_K_PER_C_RATE_SQUARED, TAB_S, MOST_TAB_K = 1.5, 300.0, 10.0
HEATED_C = 27.0  # where nothing is known of the heater, it is taken to stop below this
AFTERGLOW_S = 900.0  # its heat takes this long to reach the probes
FORGET_S = 900.0  # after a longer gap the pack may have been anywhere
ALLOWED_ERROR_K = 2.0  # of twice the model's error; the setting's threshold already allows this much
CLEAR_HEAT_SHARE, CLEAR_FALL_K = 1 / 3, 2.0  # it resolves at this share of the threshold, once it has truly cooled


class Inputs(NamedTuple):
    model: Model
    error: ModelError
    soc: float
    current_c_rate: float
    heat_w: float
    temperature_c: float
    ambient_c: float  # or NaN
    dt_s: float
    gap_s: float
    heated: bool  # a heater accounts for the temperature


@inlined
def note_heater(memory: Memory, settings: Settings, time_s: float, heater_w: float) -> None:
    if memory.heater_on and settings.changes_only:
        memory.heater_s = time_s
    if not math.isnan(heater_w):
        memory.heater_on = 0 < heater_w < math.inf
        memory.heater_s = time_s if memory.heater_on else memory.heater_s


@inlined
def is_heated(memory: Memory, battery_type: BatteryType, time_s: float, temperature_c: float) -> bool:
    """Whether a heater accounts for the temperature, by its own signal or by the type's limit."""
    return abs(time_s - memory.heater_s) <= AFTERGLOW_S or temperature_c <= battery_type.heated_to_c


@no_alloc
def check(memory: Memory, inputs: Inputs, battery_type: BatteryType, settings: Settings) -> bool:
    model, error, soc, current_c_rate, heat_w, temperature_c, ambient_c, dt_s, gap_s, heated = inputs
    has_ambient = math.isfinite(ambient_c)
    if not memory.started or gap_s > FORGET_S:
        memory.expected_c, memory.load_rise_k, memory.squares = temperature_c, 0.0, 0.0
    if not memory.started or gap_s > FORGET_S or has_ambient != memory.has_ambient:
        # At first a warm pack is taken to be kept warm: that can hide a little heat, but never invents any.
        memory.surroundings_c = max(temperature_c - ambient_c, 0.0) if has_ambient else temperature_c
        memory.usual_surroundings_c = memory.surroundings_c
        memory.started, memory.has_ambient = True, has_ambient
    around_c = memory.surroundings_c + (ambient_c if has_ambient else 0.0)
    stepped_c = step_temperature(model, memory.expected_c, around_c, soc, current_c_rate, heat_w, dt_s)
    memory.load_rise_k = relax(
        memory.load_rise_k + heat_w * model.warming_k_ah_per_j * dt_s, 0.0, min(model.thermal_tau_s, FOLLOW_UP_S), dt_s
    )
    if heated:  # what comes after is measured from here
        stepped_c = max(stepped_c, temperature_c)
    excess_k, alarmed = temperature_c - stepped_c, memory.excess_heat.level > QUIET
    follow_s = FOLLOW_DOWN_S if excess_k < 0 else FOLLOW_ALARMED_S if alarmed else FOLLOW_UP_S
    memory.expected_c = relax(stepped_c, temperature_c, follow_s, dt_s)
    memory.surroundings_c += excess_k * dt_s / ((FOLLOW_ALARMED_S if alarmed else SURROUNDINGS_S) + dt_s)

    if has_ambient:  # then heat that builds up over hours shows too, as a pack that stays warmer than the air
        memory.usual_surroundings_c = relax(memory.usual_surroundings_c, memory.surroundings_c, USUAL_S, dt_s)
        excess_k += max(memory.surroundings_c - max(memory.usual_surroundings_c, 0.0), 0.0)
    unexplained_k = excess_k - LOAD_DOUBT * memory.load_rise_k - max(2 * error.temperature_k - ALLOWED_ERROR_K, 0.0)
    memory.squares = relax(memory.squares, current_c_rate**2, TAB_S, dt_s)
    unexplained_k -= min(TAB_K_PER_C_RATE_SQUARED * memory.squares, MOST_TAB_K)
    level = (
        level_of(unexplained_k, settings.heat_warning_k, settings.heat_critical_k)
        if temperature_c > HEATED_C and not heated
        else QUIET
    )
    all_clear = (
        dt_s > 0
        and excess_k < CLEAR_HEAT_SHARE * settings.heat_warning_k
        and temperature_c < memory.excess_heat.seen - CLEAR_FALL_K
    )
    return set_alarm(memory.excess_heat, level, all_clear, temperature_c, temperature_c - excess_k)
