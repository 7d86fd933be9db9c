"""The part of a health record that tells of ageing: SoH, what has been lost, the history and the forecast."""

import math
from typing import Any

import numpy as np

from sensor_core.ageing.electrodes import MODES
from sensor_core.battery_type import BatteryType
from sensor_core.capability import nameplate_wh
from sensor_core.forecast import forecast, has_clearly_fallen, trend_of
from sensor_core.health.findings import Findings
from sensor_core.model import DAY_S
from sensor_core.sensor.fusion import drift_since, is_fading
from sensor_core.sensor.state import State
from services.processing.encoding import figure, figures, moment

YEAR_S = 365.25 * DAY_S
NOT_KNOWN: dict[str, Any] = dict.fromkeys(
    ("soh", "soh_std", "soh_timestamp", "capacity_ah", "usable_capacity_ah", "usable_energy_wh", "degradation")
)
NO_HISTORY: dict[str, Any] = {"soh_history": [], "resistance_trend_ohm_per_year": None, "forecast": None}


def basis_fields(battery_type: BatteryType) -> dict[str, Any]:
    """What 100 % means."""
    return {
        "soh_basis": "as_new" if battery_type.as_new_is_known else "fitted",
        "nameplate_ah": figure(battery_type.nameplate_ah),
        "nameplate_energy_wh": figure(nameplate_wh(battery_type)),
    }


def loss_fields(losses: np.ndarray, losses_std: np.ndarray) -> dict[str, float | None]:
    pairs = zip(MODES, losses.tolist(), losses_std.tolist(), strict=True)
    return {name: figure(value) for mode, loss, std in pairs for name, value in ((mode, loss), (f"{mode}_std", std))}


def soh_fields(state: State, battery_type: BatteryType, time_s: float) -> dict[str, Any]:
    findings = state.findings
    if math.isnan(findings.usable_ah):
        return NOT_KNOWN
    drift = drift_since(state, time_s)
    # Against a capacity that the user gave, doubt of where the profile's curve ends counts too, until a test.
    scale_std = (
        math.hypot(*battery_type.scale_std) if battery_type.as_new_is_known and not state.track.tested_loss else 0.0
    )
    std_ah = math.hypot(findings.usable_std_ah, math.hypot(drift, scale_std) * findings.usable_ah)
    return {
        "soh": figure(findings.usable_ah / battery_type.as_new_ah),
        "soh_std": figure(std_ah / battery_type.as_new_ah),
        "soh_timestamp": moment(findings.usable_s),
        "capacity_ah": figure(findings.capacity_ah),
        "usable_capacity_ah": figure(findings.usable_ah),
        "usable_energy_wh": figure(findings.usable_wh),
        "degradation": loss_fields(findings.losses, np.hypot(findings.losses_std, drift)),
    }


def history_fields(findings: Findings, as_new_ah: float, threshold_soh: float) -> dict[str, Any]:
    used = np.isfinite(findings.history_s)
    time_s, resistances = findings.history_s[used], findings.history_resistance_ohm[used].astype(float)
    soh, soh_std = findings.history_usable_ah[used] / as_new_ah, findings.history_usable_std_ah[used] / as_new_ah
    points = zip(time_s.tolist(), figures(np.column_stack([soh, soh_std, resistances]), 4), strict=True)
    trend = trend_of(time_s, resistances)
    clear = is_fading(findings) or has_clearly_fallen(soh, soh_std)
    ahead = forecast(time_s, soh, threshold_soh) if clear else None
    return {
        "soh_history": [
            {"timestamp": moment(when_s), "soh": value, "soh_std": std, "resistance_ohm": ohm}
            for when_s, (value, std, ohm) in points
        ],
        "resistance_trend_ohm_per_year": trend and figure(trend.per_s * YEAR_S),
        "forecast": ahead
        and {
            "threshold_soh": threshold_soh,
            "earliest": moment(round(ahead.earliest_s)),
            "expected": moment(round(ahead.expected_s)),
            "latest": ahead.latest_s and moment(round(ahead.latest_s)),
        },
    }
