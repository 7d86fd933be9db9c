"""The part of a health record that says why a battery is not learning, and what has been found of its logger."""

import math
from typing import Any

from schemas.rejected import REASONS
from sensor_core.model import DAY_S, HOUR_S
from sensor_core.readings import CURRENT, VOLTAGE
from sensor_core.screening import verdicts
from sensor_core.sensor.state import State
from sensor_core.settings import Settings
from services.processing.encoding import figure

REFUSALS = {
    verdicts.DUPLICATE: "duplicate",
    verdicts.RESENT: "late",
    verdicts.LATE: "late",
    verdicts.STRAY: "stray_timestamp",
    verdicts.FUTURE: "future_timestamp",
    verdicts.UNTIMED: "bad_timestamp",
    verdicts.NO_MEASUREMENT: "no_measurement",
}
# For each reason, the alarms that give it.
ALARMED = {
    "wrong_profile": ("identity", ("wrong_voltage_scale", "wrong_current_scale")),
    "sensor_fault": ("response", ("reversed_current", "stuck_current", "stuck_voltage")),
    "stale_values": ("copies", ("stale_values",)),
    "no_current": ("dead_fields", ("dead_current",)),
    "no_voltage": ("dead_fields", ("dead_voltage",)),
}
MESSAGES = {
    "samples_rejected": "Most of its samples are being rejected.",
    "wrong_profile": "Its readings can't be those of the battery in its profile. Check the profile and the mapping.",
    "sensor_fault": "Its current or voltage sensor is faulty. Learning goes on when that alert resolves.",
    "stale_values": "Its samples only repeat the last values that were heard. Check the telematics box.",
    "no_current": "Its samples have no valid current. Check the sensor and the mapping.",
    "no_voltage": "Its samples have no valid pack voltage. Check the sensor and the mapping.",
    "fits_failing": "Its latest refits found no model that fits. Check the profile and the mapping.",
    "too_little_use": "Too little charge has moved while it was logged. It needs about half a cycle more.",
    "shallow_use": "Its use has been too shallow to show its capacity. A deep discharge and a full charge would.",
    "switched_off": "The setting `learning` is false.",
}
FAILED_FITS = 3
OVERDUE_S = 30 * DAY_S  # a SoH that no data has borne on for this long is no longer being learnt
MISSING_S = HOUR_S


def reason_for(state: State, settings: Settings, time_s: float) -> str | None:
    health, findings = state.health, state.findings
    if health.refusals.samples_rejected.level:
        return "samples_rejected"
    for reason, (rule, causes) in ALARMED.items():
        if any(health[rule][cause]["level"] for cause in causes):
            return reason
    for reason, field in (("no_current", CURRENT), ("no_voltage", VOLTAGE)):
        if state.readings.heard_s[field] == -math.inf and time_s - state.usage.first_seen_s >= MISSING_S:
            return reason
    if not settings.learning:
        return "switched_off"
    if state.attempts >= FAILED_FITS:
        return "fits_failing"
    if math.isfinite(findings.usable_ah) and time_s - findings.usable_s < OVERDUE_S:
        return None
    return "shallow_use" if time_s - findings.fit_s < OVERDUE_S else "too_little_use"


def hindrance_of(state: State, settings: Settings, time_s: float) -> dict[str, str] | None:
    if (reason := reason_for(state, settings, time_s)) is None:
        return None
    message = MESSAGES[reason]
    if reason == "samples_rejected":
        refusal = REFUSALS[int(state.refusal)]
        message += f" The latest was `{refusal}`: {REASONS[refusal]}"
    return {"reason": reason, "message": message}


def telemetry_fields(state: State) -> dict[str, Any]:
    return {
        "rejected_samples": int(state.refused),
        "late_samples": int(state.backlog.total),
        "stale_samples": int(state.repeats.total),
        "clock_jumps": int(state.clock.jumps),
        "clock_offset_s": figure(state.clock.offset_s),
        "voltage_lag_samples": int(state.alignment.lag),
    }
