"""sensor_fault where the logger's clock has jumped."""

from typing import NamedTuple

from sensor_core.battery_type import BatteryType
from sensor_core.health.alarm import QUIET, WARNING, Alarm, Check, set_alarm
from sensor_core.jit import inlined
from sensor_core.model import DAY_S
from sensor_core.record import Record
from sensor_core.screening.clock import Clock
from sensor_core.settings import Settings

CHECKS = (
    Check(
        "clock_jump",
        "sensor_fault",
        "jump_s",
        "offset_s",
        "The logger's clock jumped by {seen:+.0f} s, and {against:+.0f} s is being added to its timestamps.",
        "Check its time source and time zone.",
    ),
)


class Memory(Record):
    clock_jump: Alarm
    jumped_s: float


JUMP_SHOWN_S = DAY_S  # a jump is over in a moment, and its alert must stay long enough to be seen


class Inputs(NamedTuple):
    clock: Clock
    time_s: float


@inlined
def check(memory: Memory, inputs: Inputs, battery_type: BatteryType, settings: Settings) -> bool:
    clock, time_s = inputs
    if clock.outvoted:
        memory.jumped_s = time_s
    over = clock.offset_s == 0 and abs(time_s - memory.jumped_s) > JUMP_SHOWN_S
    changed = set_alarm(memory.clock_jump, WARNING if clock.outvoted else QUIET, over, clock.jump_s, clock.offset_s)
    return changed or clock.outvoted
