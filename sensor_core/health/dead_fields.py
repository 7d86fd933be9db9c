"""sensor_fault where a field that used to come has had no valid reading for hours."""

import math
from typing import NamedTuple

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.health.alarm import QUIET, WARNING, Alarm, Check, set_alarm
from sensor_core.jit import inlined
from sensor_core.model import HOUR_S
from sensor_core.readings import AMBIENT, CELL_MAX, CELL_MIN, CURRENT, LONGEST_LOGGER_S, TEMPERATURE, VOLTAGE
from sensor_core.record import Record, typed
from sensor_core.screening.validity import Validation
from sensor_core.settings import Settings


def dead_field(name: str, meanwhile: str) -> Check:
    return Check(
        f"dead_{name}",
        "sensor_fault",
        "hours",
        "threshold_hours",
        f"There has been no valid {name.replace('_', ' ')} in {{seen:.1f}} h of logging.",
        f"Check the sensor, its wiring and the mapping. Until then {meanwhile}.",
    )


CHECKS = (
    dead_field("current", "SoC comes from voltage, and nothing is learnt"),
    dead_field("voltage", "SoC is counted from current alone, and nothing is learnt"),
    dead_field("temperature", "overheating goes unseen"),
    dead_field("ambient", "slow heating goes unseen"),
    dead_field("cell_voltage", "a failing cell goes unseen"),
)


class Memory(Record):
    dead_current: Alarm
    dead_voltage: Alarm
    dead_temperature: Alarm
    dead_ambient: Alarm
    dead_cell_voltage: Alarm
    invalid_s: np.ndarray = typed("f8", CELL_MAX + 1)  # logged time since each field's last valid reading


DEAD_S = 2 * HOUR_S  # longer than a boot or a tunnel
ABSENT_SHARE = 1 / 3  # a field that is merely left out may only be slow


class Inputs(NamedTuple):
    validation: Validation
    values: np.ndarray
    dt_s: float


@inlined
def judge_field(alarm: Alarm, invalid_s: float) -> bool:
    level = WARNING if invalid_s >= DEAD_S else QUIET
    return set_alarm(alarm, level, invalid_s == 0, invalid_s / HOUR_S, DEAD_S / HOUR_S)


@inlined
def check(memory: Memory, inputs: Inputs, battery_type: BatteryType, settings: Settings) -> bool:
    validation, values, dt_s = inputs
    dt_s, invalid_s = dt_s if dt_s <= LONGEST_LOGGER_S else 0.0, memory.invalid_s
    for field in range(CELL_MAX + 1):
        if math.isfinite(values[field]):
            invalid_s[field] = 0.0
        elif field == VOLTAGE and validation.disconnected:
            continue
        elif math.isinf(values[field]):
            invalid_s[field] += dt_s
        elif invalid_s[field] > 0 or (field <= TEMPERATURE and math.isfinite(validation.latest[field])):
            invalid_s[field] += 0.0 if settings.changes_only and invalid_s[field] == 0 else ABSENT_SHARE * dt_s
    changed = judge_field(memory.dead_current, invalid_s[CURRENT])
    changed |= judge_field(memory.dead_voltage, invalid_s[VOLTAGE])
    changed |= judge_field(memory.dead_temperature, invalid_s[TEMPERATURE])
    changed |= judge_field(memory.dead_ambient, invalid_s[AMBIENT])
    return changed | judge_field(memory.dead_cell_voltage, max(invalid_s[CELL_MIN], invalid_s[CELL_MAX]))
