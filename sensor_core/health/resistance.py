"""resistance_rise: against the battery's own early resistance, or against its type's."""

import math

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.capability import resistance_ohm
from sensor_core.health.alarm import Alarm, Check, level_of, set_alarm
from sensor_core.health.findings import Findings
from sensor_core.record import Record
from sensor_core.settings import Settings

CHECKS = (
    Check(
        "high_resistance",
        "resistance_rise",
        "resistance_ohm",
        "early_resistance_ohm",
        "At 25 C and half charge the pack's resistance is {seen:.4g} ohm, up from {against:.4g} ohm.",
        "Check the connections and contactors for heat or corrosion. If they are sound, the cells have lost power.",
    ),
)


class Memory(Record):
    high_resistance: Alarm


def check(memory: Memory, findings: Findings, battery_type: BatteryType, settings: Settings) -> bool:
    warning, critical = settings.resistance_warning_ratio, settings.resistance_critical_ratio
    now_ohm, early_ohm = findings.resistance_ohm, findings.early_resistance_ohm
    if battery_type.fitted:  # a battery may be bad from the day that it is first seen, or its first fits may be wrong
        type_ohm = resistance_ohm(battery_type, battery_type.model)
        early_ohm = np.clip(early_ohm, type_ohm / critical, type_ohm * critical / warning)
    error_ratio = math.exp(2 * findings.resistance_log_std)
    level = level_of(now_ohm / error_ratio / early_ohm, warning, critical)
    return set_alarm(
        memory.high_resistance, level, bool(now_ohm * error_ratio / early_ohm < warning**0.5), now_ohm, early_ohm
    )
