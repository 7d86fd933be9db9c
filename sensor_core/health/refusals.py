"""sensor_fault where most of a battery's samples are rejected."""

from typing import NamedTuple

from sensor_core.battery_type import BatteryType
from sensor_core.health.alarm import QUIET, WARNING, Alarm, Check, set_alarm
from sensor_core.jit import inlined
from sensor_core.record import Record
from sensor_core.settings import Settings

CHECKS = (
    Check(
        "samples_rejected",
        "sensor_fault",
        "share",
        "threshold_share",
        "{seen:.0%} of the battery's recent samples could not be used.",
        "The rejected records give the reason. Check the logger's clock and the mapping.",
    ),
)


class Memory(Record):
    samples_rejected: Alarm
    refused_share: float


RECENT_SAMPLES = 200  # more than one resent batch
FIRING_SHARE, CLEAR_SHARE = 0.7, 0.2  # a feed that sends everything twice is still usable


class Inputs(NamedTuple):
    refused: bool


@inlined
def check(memory: Memory, inputs: Inputs, battery_type: BatteryType, settings: Settings) -> bool:
    memory.refused_share += (inputs.refused - memory.refused_share) / RECENT_SAMPLES
    share = memory.refused_share
    level = WARNING if share > FIRING_SHARE else QUIET
    return set_alarm(memory.samples_rejected, level, share < CLEAR_SHARE, share, FIRING_SHARE)
