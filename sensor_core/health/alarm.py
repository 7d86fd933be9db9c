"""What all health rules share: an alarm that fires once, escalates, and resolves only when its rule is sure."""

from dataclasses import dataclass
from typing import Any, Protocol

from sensor_core.battery_type import BatteryType
from sensor_core.jit import inlined
from sensor_core.record import Record, typed
from sensor_core.settings import Settings

QUIET, WARNING, CRITICAL = 0, 1, 2


class Alarm(Record):
    level: int = typed("i4")
    published_level: int = typed("i4")
    started_s: float
    changed_s: float
    seen: float  # the evidence when the level last changed
    against: float
    late: bool  # it changed on old data


@dataclass(frozen=True)
class Check:
    cause: str  # also the name of its alarm in its rule's memory
    kind: str
    seen_name: str
    against_name: str
    finding: str  # formatted with `seen` and `against`
    advice: str


class Rule(Protocol):
    """The shape of each module that `catalogue` lists. Its Memory has an Alarm named for each of its checks."""

    @property
    def CHECKS(self) -> tuple[Check, ...]: ...

    @property
    def Memory(self) -> type[Record]: ...

    def check(self, memory: Any, inputs: Any, battery_type: BatteryType, settings: Settings, /) -> bool:
        """Judge the rule's own Inputs, or a refit's Findings. Gives whether an alarm has changed."""


@inlined
def level_of(value: float, warning: float, critical: float) -> int:
    return CRITICAL if value >= critical else WARNING if value >= warning else QUIET


@inlined
def set_alarm(alarm: Alarm, level: int, all_clear: bool, seen: float, against: float) -> bool:
    """Raise the alarm to `level`, or end it if `all_clear`; between the two it stays. Gives whether it changed."""
    if level > alarm.level or (all_clear and level == QUIET and alarm.level > QUIET):
        alarm.level, alarm.seen, alarm.against = level, seen, against
        return True
    return False
