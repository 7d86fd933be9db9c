"""resistance_rise between refits: each step of the current moves the voltage much further than it used to."""

import math
from typing import NamedTuple

from sensor_core.battery_type import BatteryType
from sensor_core.health.alarm import QUIET, WARNING, Alarm, Check, set_alarm
from sensor_core.jit import clamp, no_alloc
from sensor_core.model import instant_voltage, overpotential_resistance, relax
from sensor_core.parameters import Dynamics
from sensor_core.readings import TEMPERATURE, Readings
from sensor_core.record import Record
from sensor_core.settings import Settings

CHECKS = (
    Check(
        "resistance_step",
        "resistance_rise",
        "ratio",
        "threshold_ratio",
        "Changes of load move the voltage {seen:.2f} times as far as they did; up to {against:.2f} could be chance.",
        "Look for a parallel string that has dropped out, a failing connection, or a current sensor that reads low.",
    ),
)


class Memory(Record):
    resistance_step: Alarm
    last_c_rate: float
    last_v: float
    recent: float  # this and the next: the voltage's steps over those of the type's model
    usual: float
    usual_temperature_c: float
    weight: float


# A step that shows, one that has full weight, and the longest in which the OCV holds still.
LEAST_STEP_C_RATE, FULL_STEP_C_RATE, LONGEST_STEP_S = 0.08, 0.3, 65.0
STEP_SOC_RANGE = (0.25, 0.98)  # resistance climbs at the ends, by more than the model can vouch for
# The two memories, and between them when the usual ratio is known: a drive, a few, and weeks of them.
RECENT_STEPS, KNOWN_STEPS, USUAL_STEPS = 40.0, 150.0, 1500.0
CHANCE = 1.1  # the ratio wanders by this much in a sound pack
LOG_DOUBT_PER_K, UNKNOWN_K = 0.02, 20.0  # the model's law of temperature is only so good
WILDEST_RATIO = 3.0  # times the usual one: the most that one step counts for
JUDGING_SLOWNESS = 4.0  # the usual ratio follows this much more slowly while a rise is being judged
LEAST_USUAL_RATIO = 0.3  # below it the two sensors don't keep time well enough to tell


class Inputs(NamedTuple):
    readings: Readings
    dynamics: Dynamics
    soc: float


@no_alloc
def check(memory: Memory, inputs: Inputs, battery_type: BatteryType, settings: Settings) -> bool:
    readings, dynamics, soc = inputs
    model, temperature_c = battery_type.model, readings.value[TEMPERATURE]
    current_c_rate, before_c_rate, step_v, dt_s = (
        readings.current_c_rate,
        memory.last_c_rate,
        readings.voltage_v - memory.last_v,
        readings.dt_s,
    )
    memory.last_c_rate, memory.last_v = current_c_rate, readings.voltage_v
    step_c_rate = current_c_rate - before_c_rate
    if not (
        abs(step_c_rate) > LEAST_STEP_C_RATE
        and 0 < dt_s < LONGEST_STEP_S
        and STEP_SOC_RANGE[0] < soc < STEP_SOC_RANGE[1]
    ):
        return False
    expected_v = instant_voltage(model, dynamics, soc, current_c_rate) - instant_voltage(
        model, dynamics, soc, before_c_rate
    )
    expected_v += relax(
        0.0, step_c_rate * overpotential_resistance(model, dynamics, soc, current_c_rate), model.tau_s, dt_s
    )
    if not math.isfinite(step_v / expected_v):
        return False
    alarm, known = memory.resistance_step, memory.weight >= KNOWN_STEPS
    weight, scale = min((step_c_rate / FULL_STEP_C_RATE) ** 2, 1.0), max(memory.recent, memory.usual) if known else 1.0
    ratio = clamp(step_v / expected_v, -scale, WILDEST_RATIO * scale)
    memory.weight += weight
    memory.recent += (ratio - memory.recent) * weight / min(memory.weight, RECENT_STEPS)
    if alarm.level == QUIET:
        share = weight / min(memory.weight, USUAL_STEPS)
        if known and memory.recent > CHANCE * memory.usual:  # a rise must not become usual while it is being judged
            share = weight / USUAL_STEPS / JUDGING_SLOWNESS
        memory.usual += (ratio - memory.usual) * share
        memory.usual_temperature_c += (dynamics.temperature_c - memory.usual_temperature_c) * share
    if not known or memory.usual < LEAST_USUAL_RATIO:
        return False
    away_k = abs(temperature_c - memory.usual_temperature_c) if math.isfinite(temperature_c) else UNKNOWN_K
    most = CHANCE * settings.resistance_warning_ratio * math.exp(LOG_DOUBT_PER_K * away_k)
    rise = memory.recent / memory.usual
    return set_alarm(alarm, WARNING if rise > most else QUIET, rise < CHANCE, rise, most)
