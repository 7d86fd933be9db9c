"""thermal_anomaly from the rate of rise. Judged on arrival."""

import math
from typing import NamedTuple

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.health.alarm import CRITICAL, QUIET, Alarm, Check, set_alarm
from sensor_core.health.limits import CALM_MARGIN_K
from sensor_core.jit import inlined
from sensor_core.readings import CELL_MIN, CURRENT, TEMPERATURE, VOLTAGE
from sensor_core.record import Record
from sensor_core.settings import Settings

CHECKS = (
    Check(
        "rapid_rise",
        "thermal_anomaly",
        "temperature_c",
        "earlier_temperature_c",
        "The pack went from {against:.0f} C to {seen:.0f} C within about a minute, which may be thermal runaway.",
        "Get people away from the vehicle, stop charging, and follow your emergency procedure.",
    ),
)


class Memory(Record):
    rapid_rise: Alarm
    floor_c: float
    seen: bool
    backwards: bool


RISE_S = 60.0  # no load or heater warms a pack this quickly
RUNAWAY_C = 45.0  # a rise that ends cooler is a probe warming up
COLLAPSE_V, PACK_COLLAPSE_V = 0.4, 0.1  # for a cell in series
EXPLAINING_STEP_C_RATE = 0.1  # a step in the load this large may be why the voltage fell
SILENCE_S = 600.0  # after it, the earlier temperature is no longer known


class Inputs(NamedTuple):
    latest: np.ndarray  # each field's last reading
    earlier: np.ndarray  # and the one before
    dt_s: float  # negative where samples come newest first


@inlined
def check(memory: Memory, inputs: Inputs, battery_type: BatteryType, settings: Settings) -> bool:
    """One hot reading is believed at once if the voltage collapses with it; otherwise the next must agree.

    Where samples come newest first, temperatures change sign, so that a rise is still a rise.
    """
    latest, earlier, dt_s = inputs
    current_step_c_rate = latest[CURRENT] - earlier[CURRENT]
    sign = -1.0 if dt_s < 0 else 1.0
    latest_c, earlier_c, dt_s = sign * latest[TEMPERATURE], sign * earlier[TEMPERATURE], abs(dt_s)
    if math.isnan(latest_c + earlier_c):
        return False
    # The floor is the recent temperature. It takes the higher of two readings, so that a wild low one can't sink it.
    recent_c = max(latest_c, earlier_c)
    if not memory.seen or dt_s > SILENCE_S or memory.backwards != (sign < 0):
        memory.floor_c, memory.seen, memory.backwards = recent_c, True, sign < 0
    collapsed = sign > 0 and (
        earlier[CELL_MIN] - latest[CELL_MIN] > COLLAPSE_V or earlier[VOLTAGE] - latest[VOLTAGE] > PACK_COLLAPSE_V
    )
    believed_c = (
        latest_c if collapsed and not abs(current_step_c_rate) > EXPLAINING_STEP_C_RATE else min(latest_c, earlier_c)
    )
    from_c, to_c = (memory.floor_c, believed_c) if sign > 0 else (-believed_c, -memory.floor_c)
    sudden = to_c >= RUNAWAY_C and to_c - from_c >= settings.heat_critical_k
    cool = max(latest[TEMPERATURE], earlier[TEMPERATURE]) < RUNAWAY_C - CALM_MARGIN_K
    changed = set_alarm(memory.rapid_rise, CRITICAL if sudden else QUIET, cool, to_c, from_c)
    settled_c = min(max(memory.floor_c, min(latest_c, earlier_c)), recent_c)
    memory.floor_c += (settled_c - memory.floor_c) * dt_s / (RISE_S + dt_s)
    return changed
