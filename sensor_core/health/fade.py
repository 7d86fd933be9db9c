"""capacity_fade: SoH has fallen to a threshold."""

import numpy as np

from sensor_core.ageing.electrodes import MODES
from sensor_core.battery_type import BatteryType
from sensor_core.health.alarm import Alarm, Check, level_of, set_alarm
from sensor_core.health.findings import Findings
from sensor_core.record import Record, typed
from sensor_core.settings import Settings

CHECKS = (
    Check(
        "low_soh",
        "capacity_fade",
        "soh",
        "threshold_soh",
        "The battery delivers {seen:.1%} of its as-new capacity, against a threshold of {against:.0%}.",
        "Confirm it with a capacity test, then plan shorter duties or a replacement.",
    ),
)


class Memory(Record):
    low_soh: Alarm
    previous_soh: float
    losses: np.ndarray = typed("f8", 2, len(MODES))  # and their standard deviations, when the alarm last changed


RECOVERY = 0.04  # a rest gives back a few points for a while
AGREEMENT_SOH = 0.01  # the refit before must have been within this of the threshold too


def check(memory: Memory, findings: Findings, battery_type: BatteryType, settings: Settings) -> bool:
    soh = findings.usable_ah / battery_type.as_new_ah
    confirmed = max(soh, memory.previous_soh - AGREEMENT_SOH) if memory.previous_soh > 0 else float("inf")
    memory.previous_soh = soh
    warning = settings.fade_warning_soh
    level = level_of(-confirmed, -warning, -settings.fade_critical_soh)
    return set_alarm(memory.low_soh, level, bool(soh > warning + RECOVERY), soh, warning)
