"""Alert records that name a cell or a probe."""

from typing import Any

from sensor_core.cells.alarms import CHECKS, part_of
from sensor_core.cells.memory import CellAlarm, Pack
from sensor_core.health.alarm import QUIET
from services.processing.alerts import alert_record


def cell_alert_record(cell_alarm: CellAlarm, battery_id: str, type_name: str) -> dict[str, Any]:
    part = (part_of(cell_alarm.check), int(cell_alarm.number))
    return alert_record(CHECKS[cell_alarm.check], cell_alarm.alarm, None, battery_id, type_name, part)


def publish_cell_changes(
    pack: Pack, battery_id: str, type_name: str, time_s: float, late: bool
) -> list[dict[str, Any]]:
    """Those that have fired, escalated or resolved since the last call."""
    records = []
    for cell_alarm in pack.alarms:
        alarm = cell_alarm.alarm
        alarm.changed_s = min(alarm.changed_s, time_s)  # in case the clock has been turned back
        if alarm.level != alarm.published_level:
            alarm.changed_s, alarm.late = time_s, late
            alarm.started_s = time_s if alarm.published_level == QUIET else alarm.started_s
            records.append(cell_alert_record(cell_alarm, battery_id, type_name))
            alarm.published_level = alarm.level
    return records


def active_cell_alerts(pack: Pack, battery_id: str, type_name: str) -> list[dict[str, Any]]:
    return [
        cell_alert_record(cell_alarm, battery_id, type_name) for cell_alarm in pack.alarms if cell_alarm.alarm.level
    ]
