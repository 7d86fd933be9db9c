"""Alert records, from the alarms that the health rules keep."""

import hashlib
import math
from typing import Any

from schemas.records import SCHEMA_VERSION
from sensor_core.ageing.words import cause_in_words
from sensor_core.health.alarm import CRITICAL, QUIET, WARNING, Alarm, Check
from sensor_core.health.catalogue import EXPLAINED, TELEMETRY_CHECKS, Health, alarms, levels
from sensor_core.model import DAY_S
from sensor_core.sensor.safety_memory import LATE_RULES
from sensor_core.sensor.state import State
from services.processing.ageing import loss_fields
from services.processing.encoding import figure, moment

SEVERITIES = {WARNING: "warning", CRITICAL: "critical"}
LATE_SHOWN_S = DAY_S  # an upload is over in a moment, and its alerts must stay long enough to be seen
SAME_SPELL_S = 120.0


def heading(battery_id: str, type_name: str, time_s: float) -> dict[str, Any]:
    return {
        "schema_version": SCHEMA_VERSION,
        "battery_id": battery_id,
        "battery_type": type_name,
        "timestamp": moment(time_s),
    }


def alert_record(
    check: Check,
    alarm: Alarm,
    health: Health | None,
    battery_id: str,
    type_name: str,
    part: tuple[str, int] | None = None,
) -> dict[str, Any]:
    """`part` is the cell or probe that the alarm is about, such as ("cell", 17)."""
    firing, seen, against = alarm.level > QUIET, alarm.seen, alarm.against
    identity = f"{battery_id}\n{check.cause}\n{alarm.started_s:.3f}"
    finding = check.finding.format(seen=seen, against=against)
    evidence = {check.seen_name: figure(seen), check.against_name: figure(against)}
    if part:
        identity, finding = f"{identity}\n{part[1]}", f"{part[0].capitalize()} {part[1]} {finding}"
        evidence = {part[0]: part[1], **evidence}
    if health is not None and check.cause in EXPLAINED:
        losses, losses_std = health[EXPLAINED[check.cause]]["losses"]
        finding += f" {cause_in_words(losses, losses_std)}"
        evidence |= {name: value for name, value in loss_fields(losses, losses_std).items() if value is not None}
    if alarm.late:
        finding = f"From data that came late: {finding[0].lower()}{finding[1:]}"
    return heading(battery_id, type_name, alarm.changed_s) | {
        "alert_id": hashlib.sha256(identity.encode()).hexdigest()[:20],
        "kind": check.kind,
        "cause": check.cause,
        "severity": SEVERITIES[int(alarm.level or alarm.published_level)],
        "state": "firing" if firing else "resolved",
        "started_at": moment(alarm.started_s),
        "message": f"{finding} {check.advice}" if firing else resolution(check, seen),
        "evidence": evidence,
        "late": bool(alarm.late),
    }


def resolution(check: Check, seen: float) -> str:
    return f"The {check.cause.replace('_', ' ')} check is clear again, with {check.seen_name} at {seen:.4g}."


def publish_changes(
    health: Health, battery_id: str, type_name: str, time_s: float, late: bool = False
) -> list[dict[str, Any]]:
    """The alerts that have fired, escalated or resolved since the last call."""
    now, published = levels(health)
    records = []
    for check, alarm in alarms(health, now != published):
        alarm.changed_s, alarm.late = time_s, late and check not in TELEMETRY_CHECKS
        if alarm.published_level == QUIET:
            alarm.started_s = time_s
        records.append(alert_record(check, alarm, health, battery_id, type_name))
        alarm.published_level = alarm.level
    return records


def publish_late(state: State, battery_id: str, type_name: str, now_s: float) -> list[dict[str, Any]]:
    """The same for the checks on samples from the past. Their alerts resolve a day later, or for a further spell."""
    late, health, records = state.late, state.health, []
    if math.isnan(late.arrivals.time_s):
        return []
    event_s, expired = float(late.arrivals.time_s), abs(now_s - late.shown_s) >= LATE_SHOWN_S
    for rule, checks in LATE_RULES.items():
        for check in checks:
            alarm, shown = late[rule][check.cause], late.shown[check.cause]
            news = alarm.level > alarm.published_level
            news = news and (late.is_new or not covers(health[rule][check.cause], event_s))
            if shown.level and (not alarm.published_level if news else expired):
                shown.level, shown.changed_s = QUIET, max(now_s, shown.changed_s)
                record = alert_record(check, shown, health, battery_id, type_name)
                records.append(record | {"message": "This alert came from late data, and is no longer shown."})
                alarm.level = alarm.level if news else QUIET
            if news:
                shown.started_s = shown.started_s if shown.level else event_s
                shown.changed_s, shown.late, late.shown_s = event_s, True, now_s
                shown.level = shown.published_level = alarm.level
                shown.seen, shown.against = alarm.seen, alarm.against
                records.append(alert_record(check, shown, health, battery_id, type_name))
            alarm.published_level = alarm.level
    return records


def covers(alarm: Alarm, time_s: float) -> bool:
    """Whether the alarm's latest spell includes this time."""
    ended_s = math.inf if alarm.level else alarm.changed_s
    return bool(alarm.started_s < ended_s and alarm.started_s - SAME_SPELL_S <= time_s <= ended_s)


def late_alerts(state: State, battery_id: str, type_name: str) -> list[dict[str, Any]]:
    shown = ((check, state.late.shown[check.cause]) for checks in LATE_RULES.values() for check in checks)
    return [alert_record(*each, state.health, battery_id, type_name) for each in shown if each[1]["level"]]


def active_alerts(health: Health, battery_id: str, type_name: str) -> list[dict[str, Any]]:
    return [alert_record(*each, health, battery_id, type_name) for each in alarms(health, levels(health)[0] > QUIET)]
