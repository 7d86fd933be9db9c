"""Every health rule, and the alarms that they keep."""

from collections.abc import Iterator

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.cells.limit import limited_findings
from sensor_core.health import (
    balance,
    clock_jumps,
    copies,
    dead_fields,
    fade,
    heat,
    identity,
    imbalance,
    limits,
    ocv_shift,
    refusals,
    resistance,
    resistance_step,
    response,
    runaway,
)
from sensor_core.health.alarm import Alarm, Check, Rule
from sensor_core.health.findings import Findings
from sensor_core.record import Record
from sensor_core.settings import Settings


class Health(Record):
    """Each rule's memory, under the name of its module."""

    identity: identity.Memory
    limits: limits.Memory
    runaway: runaway.Memory
    response: response.Memory
    heat: heat.Memory
    imbalance: imbalance.Memory
    balance: balance.Memory
    fade: fade.Memory
    resistance: resistance.Memory
    ocv_shift: ocv_shift.Memory
    resistance_step: resistance_step.Memory
    dead_fields: dead_fields.Memory
    clock_jumps: clock_jumps.Memory
    copies: copies.Memory
    refusals: refusals.Memory


TELEMETRY_RULES: tuple[Rule, ...] = (dead_fields, clock_jumps, copies, refusals)
RULES: tuple[Rule, ...] = (
    *(identity, limits, runaway),  # as each sample arrives
    *(response, heat, imbalance),  # at each step
    *(balance, fade, resistance, ocv_shift),  # after each refit
    resistance_step,
    *TELEMETRY_RULES,
)
CHECKS = [check for rule in RULES for check in rule.CHECKS]
TELEMETRY_CHECKS = [check for rule in TELEMETRY_RULES for check in rule.CHECKS]
EXPLAINED = {"low_soh": "fade", "curve_changed": "ocv_shift"}  # causes whose rules keep the losses behind their alarms

# The same memory seen as a flat list of alarms, so that all can be compared at once.
_starts = {place[0].type: place[1] for place in (Health.layout.fields or {}).values()}
_offsets = [_starts[rule.Memory] + rule.Memory.offset_of(check.cause) for rule in RULES for check in rule.CHECKS]
_levels, _published = ((np.array(_offsets) + Alarm.offset_of(name)) // 4 for name in ("level", "published_level"))
_falsifying = np.array([check in identity.CHECKS + response.CHECKS for check in CHECKS])


def levels(health: Health) -> tuple[np.ndarray, np.ndarray]:
    """Each check's level, and the level last published, in the order of CHECKS."""
    words = health.as_array().view(np.int32)
    return words[_levels], words[_published]


def alarms(health: Health, which: np.ndarray) -> Iterator[tuple[Check, Alarm]]:
    """The checks picked by a mask, each with a view of its alarm."""
    for index in np.flatnonzero(which):
        yield CHECKS[index], np.ndarray(1, Alarm.layout, health.as_array().view(np.uint8), _offsets[index])[0]


def has_new_sensor_fault(health: Health) -> bool:
    """Whether the current or the voltage has just been found false."""
    now, published = levels(health)
    return bool(((now > published) & _falsifying).any())


def judge_findings(health: Health, findings: Findings, battery_type: BatteryType, settings: Settings) -> None:
    """The rules that wait for a refit. A current sensor with an offset gives no grounds for blaming the cells."""
    balance.check(health.balance, findings, battery_type, settings)
    if not health.balance.current_offset.level:
        findings = limited_findings(findings, health.imbalance.limit)
        resistance.check(health.resistance, findings, battery_type, settings)
        if fade.check(health.fade, findings, battery_type, settings):
            health.fade.losses[:] = findings.losses, findings.losses_std
        if ocv_shift.check(health.ocv_shift, findings, battery_type, settings):
            health.ocv_shift.losses[:] = findings.losses, findings.losses_std
