"""sensor_fault where a platform only repeats the last sample that it heard."""

from typing import NamedTuple

from sensor_core.battery_type import BatteryType
from sensor_core.health.alarm import QUIET, WARNING, Alarm, Check, set_alarm
from sensor_core.jit import inlined
from sensor_core.model import DAY_S, HOUR_S
from sensor_core.record import Record
from sensor_core.screening.repeats import Repeats
from sensor_core.settings import Settings

CHECKS = (
    Check(
        "stale_values",
        "sensor_fault",
        "hours",
        "threshold_hours",
        "Every sample for {seen:.0f} h has been a copy of the one before.",
        "The vehicle may be out of reach while the platform repeats its last values. Check the telematics box.",
    ),
)


class Memory(Record):
    stale_values: Alarm


STALE_S, STALE_SAMPLES = 2 * DAY_S, 48  # a parked pack's temperature moves within a day


class Inputs(NamedTuple):
    repeats: Repeats
    time_s: float


@inlined
def check(memory: Memory, inputs: Inputs, battery_type: BatteryType, settings: Settings) -> bool:
    repeats, time_s = inputs
    same_s = time_s - repeats.fresh_s
    level = WARNING if same_s >= STALE_S and repeats.count >= STALE_SAMPLES else QUIET
    return set_alarm(memory.stale_values, level, repeats.count == 0, same_s / HOUR_S, STALE_S / HOUR_S)
