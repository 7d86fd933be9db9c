"""Health records, from a battery's state. Built without pydantic for speed; a test holds them to the schema."""

import math
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np

from schemas.records import FAULTY_HINDRANCES
from sensor_core.ageing.words import losses_in_words
from sensor_core.battery_type import BatteryType
from sensor_core.capability import resistance_ohm
from sensor_core.cells.limit import limited_findings
from sensor_core.curves import CURVE_SOC, Curves, curves_of, track_peaks
from sensor_core.health.findings import Curve
from sensor_core.learning.intervals import ALPHAS
from sensor_core.model import HOUR_S
from sensor_core.parameters import MODEL, Model
from sensor_core.rule_words import rules_in_words
from sensor_core.sensor.estimate import first_soc_and_std
from sensor_core.sensor.state import State, Usage
from sensor_core.settings import Settings
from services.processing.ageing import NO_HISTORY, basis_fields, history_fields, soh_fields
from services.processing.alerts import active_alerts, heading, late_alerts
from services.processing.cell_alerts import active_cell_alerts
from services.processing.cells import cell_fields, limit_fields
from services.processing.encoding import encode, figure, figures, moment
from services.processing.hindrances import hindrance_of, telemetry_fields

DVA_SOC = msgspec.Raw(encode(CURVE_SOC.round(2).tolist()))
NO_EARLY_CURVE: dict[str, Any] = {"early_ocv": None, "early_ica": None, "early_dva": None, "ica_peaks": []}
NOT_FITTED: dict[str, Any] = (
    NO_EARLY_CURVE | NO_HISTORY | dict.fromkeys(("supported_soc_range", "fit", "resistance_ohm", "resistance_ratio"))
)


def health_record(
    state: State,
    battery_type: BatteryType,
    settings: Settings,
    battery_id: str,
    type_name: str,
    time_s: float,
    cells: dict[str, np.ndarray] | None = None,
) -> bytes:
    """`cells` are the battery's parts of the CellStore."""
    alerts = active_alerts(state.health, battery_id, type_name) + late_alerts(state, battery_id, type_name)
    alerts += active_cell_alerts(cells["pack"][0], battery_id, type_name) if cells else []
    severities = {alert["severity"] for alert in alerts}
    hindrance = hindrance_of(state, settings, time_s)
    stalled = hindrance is not None and hindrance["reason"] in FAULTY_HINDRANCES
    unalarmed = "learning" if stalled or math.isnan(state.findings.usable_ah) else "healthy"
    soc, soc_std = first_soc_and_std(state.as_array(), battery_type, settings, time_s)
    record = heading(battery_id, type_name, time_s) | {
        "status": "critical" if "critical" in severities else "warning" if severities else unalarmed,
        "soc": figure(soc),
        "soc_std": figure(soc_std),
        "soc_scale": "bms" if battery_type.bms_scale else "cell",
        "bms_soc_difference": figure(state.bms_soc_difference),
        "usage": usage_fields(state.usage, battery_type, time_s),
        "active_alerts": alerts,
        "hindrance": hindrance,
        "telemetry": telemetry_fields(state),
        "cell_limit": limit_fields(state),
        "cells": cell_fields(cells, settings) if cells else None,
        **basis_fields(battery_type),
        **soh_fields(limited(state), battery_type, time_s),
    }
    if state.fits:
        return encode(record | learnt_fields(state, battery_type, settings))
    return encode(record | NOT_FITTED | profile_fields(battery_type.model.tobytes(), float(battery_type.nameplate_ah)))


def limited(state: State) -> State:
    """With the findings of the pack as its limiting cell leaves it."""
    limit = state.health.imbalance.limit
    if limit.loss:
        state = state.copy()
        state.findings = limited_findings(state.findings, limit)
    return state


@lru_cache(maxsize=256)
def profile_fields(model_bytes: bytes, nameplate_ah: float) -> dict[str, msgspec.Raw]:
    """The curves and rules of a type, encoded once for all its batteries that have no fit yet."""
    model = np.frombuffer(model_bytes, MODEL)[0]
    fields = curve_fields(model, curves_of(model.ocv_soc, model.ocv_v, model.capacity * nameplate_ah))
    fields["rules"] = rules_in_words(model, None, with_heat=False)
    return {name: msgspec.Raw(encode(value)) for name, value in fields.items()}


def curve_fields(rules: Model | Curve, curves: Curves, prefix: str = "") -> dict[str, Any]:
    return {
        f"{prefix}ocv": {"soc": rules.ocv_soc.round(5).tolist(), "cell_voltage_v": rules.ocv_v.round(6).tolist()},
        f"{prefix}ica": {
            "cell_voltage_v": curves.voltage_v.round(4).tolist(),
            "dq_dv_ah_per_v": figures(curves.dq_dv_ah_per_v, 4),
        },
        f"{prefix}dva": {"soc": DVA_SOC, "dv_dq_v_per_ah": figures(curves.dv_dq_v_per_ah, 4)},
    }


def learnt_fields(state: State, battery_type: BatteryType, settings: Settings) -> dict[str, Any]:
    findings, model, as_new_ah = state.findings, state.model, battery_type.as_new_ah
    early = findings.early_curve if math.isfinite(findings.early_curve.capacity_ah) else None
    capacity_ah, soc_range = model.capacity * battery_type.nameplate_ah, findings.curve.soc_range
    curves = curves_of(model.ocv_soc, model.ocv_v, capacity_ah)
    has_heat = math.isfinite(findings.temperature_bounds_k[0, 0])
    return {
        "resistance_ohm": figure(findings.resistance_ohm),
        "resistance_ratio": figure(findings.resistance_ohm / resistance_ohm(battery_type, battery_type.model))
        if battery_type.fitted
        else None,
        "supported_soc_range": soc_range.round(3).tolist(),
        "fit": {
            "count": int(state.fits),
            "timestamp": moment(findings.fit_s),
            "accepted": bool(findings.accepted),
            "voltage_error_v": interval_fields(findings.voltage_bounds_v),
            "temperature_error_k": interval_fields(findings.temperature_bounds_k) if has_heat else None,
        },
        "rules": rules_in_words(model, early, has_heat) + losses_in_words(findings.losses, findings.losses_std),
        **curve_fields(model, curves),
        **(NO_EARLY_CURVE if early is None else early_fields(early, curves, soc_range)),
        **history_fields(findings, as_new_ah, float(settings.fade_warning_soh)),
    }


def interval_fields(bounds: np.ndarray) -> list[dict[str, float]]:
    cuts = zip(ALPHAS.tolist(), figures(bounds, 3), strict=True)
    return [{"alpha": alpha, "low": low, "high": high} for alpha, (low, high) in cuts]


def early_fields(early: Curve, now: Curves, soc_range: np.ndarray) -> dict[str, Any]:
    curves = curves_of(early.ocv_soc, early.ocv_v, early.capacity_ah)
    shared = np.array([max(soc_range[0], early.soc_range[0]), min(soc_range[1], early.soc_range[1])])
    peaks = [
        {
            "early_cell_voltage_v": round(peak.early_voltage_v, 4),
            "shift_v": round(peak.shift_v, 4),
            "height_ratio": round(peak.height_ratio, 3),
        }
        for peak in track_peaks(curves, now, shared)
    ]
    return curve_fields(early, curves, "early_") | {"ica_peaks": peaks}


def usage_fields(usage: Usage, battery_type: BatteryType, time_s: float) -> dict[str, Any]:
    first_seen_s, samples, logged_s, charged_ah, discharged_ah, charged_wh, discharged_wh = usage.item()
    return {
        "first_seen": moment(first_seen_s if math.isfinite(first_seen_s) else time_s),
        "samples": samples,
        "logged_hours": figure(logged_s / HOUR_S),
        "charged_ah": figure(charged_ah),
        "discharged_ah": figure(discharged_ah),
        "charged_wh": figure(charged_wh),
        "discharged_wh": figure(discharged_wh),
        "equivalent_full_cycles": figure((charged_ah + discharged_ah) / 2 / battery_type.nameplate_ah),
    }
