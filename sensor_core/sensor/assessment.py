"""What a refit shows of a battery's health."""

import math

import numpy as np

from sensor_core.ageing.tracker import SUDDEN
from sensor_core.battery_type import BatteryType
from sensor_core.capability import discharge_voltage_v, resistance_ohm
from sensor_core.health.findings import HISTORY_POINTS, Findings
from sensor_core.jit import kernel, or_zero
from sensor_core.learning.learner import Fit
from sensor_core.learning.path import LOGGED_LOSS, PARKED_LOSS
from sensor_core.model import HOUR_S, REFERENCE_C
from sensor_core.quantiles import least_covering
from sensor_core.sensor.state import State

SETTLED_FITS = 4  # the early curve and resistance are those of this many first fits with a known SoH
MOST_REGAINED = 1.08  # of the early capacity; more is another pack
UNSEEN_LOG_STD_PER_K = 0.006  # of resistance, for data far from 25 C
SHORTEST_REST_S, OFFSET_REST_C_RATE, REST_RIPPLE_C_RATE = 120.0, 0.1, 0.012  # a sensor with an offset never reads 0


@kernel
def long_rests(rows: np.ndarray) -> tuple[float, float]:
    """The hours of those that have weight, and the median over that time of what the current sensor read."""
    mean_c_rate, resting_s = np.empty(len(rows)), np.empty(len(rows))
    for index, row in enumerate(rows):
        steady = row.rms_c_rate < OFFSET_REST_C_RATE and row.rms_c_rate**2 - row.mean_c_rate**2 < REST_RIPPLE_C_RATE**2
        mean_c_rate[index] = row.mean_c_rate
        resting_s[index] = row.dt_s if row.weight > 0 and row.dt_s > SHORTEST_REST_S and steady else 0.0
    total_s = resting_s.sum()
    return total_s / HOUR_S, least_covering(mean_c_rate, resting_s, total_s / 2) if total_s else np.nan


@kernel
def mean_temperature_c(rows: np.ndarray) -> float:
    total = weight = 0.0
    for row in rows:
        if math.isfinite(row.temperature_c):
            total, weight = total + row.weight * float(row.temperature_c), weight + row.weight
    return total / weight


def note_findings(state: State, battery_type: BatteryType, fit: Fit, time_s: float) -> None:
    findings, model, rows = state.findings, state.model, fit.problem.rows
    findings.fit_s, findings.voltage_bounds_v = time_s, fit.voltage_bounds_v
    findings.temperature_bounds_k[:] = np.nan if fit.temperature_bounds_k is None else fit.temperature_bounds_k
    for name, constant in (("logged", LOGGED_LOSS), ("parked", PARKED_LOSS)):
        findings[f"{name}_loss_c_rate"] = fit.candidate.constants[constant] * model.capacity
        findings[f"{name}_loss_std_c_rate"] = fit.constant_std[constant] * model.capacity
    findings.resting_hours, findings.resting_c_rate = long_rests(rows)

    curve = findings.curve
    curve.ocv_soc, curve.ocv_v, curve.ocv_std_v = model.ocv_soc, model.ocv_v, fit.ocv_std_v
    curve.soc_range = fit.soc_range
    curve.capacity_ah = model.capacity * battery_type.nameplate_ah
    curve.temperature_c = mean_temperature_c(rows)
    findings.resistance_ohm = resistance_ohm(battery_type, model)
    away_k = or_zero(abs(curve.temperature_c - REFERENCE_C))
    findings.resistance_log_std = np.hypot(fit.resistance_log_std(), UNSEEN_LOG_STD_PER_K * away_k)

    measured = findings.usable_s == time_s
    if measured:
        findings.usable_wh = findings.usable_ah * battery_type.series * discharge_voltage_v(battery_type, model)
        findings.known_fits = or_zero(findings.known_fits) + np.isfinite(findings.usable_ah)
        regained = findings.capacity_ah > MOST_REGAINED * findings.early_curve.capacity_ah
        if regained or state.track.probability[SUDDEN] > 0.5:  # another pack, of which the old curve says nothing
            findings.known_fits, findings.early_curve.capacity_ah = 0, np.nan
        if findings.known_fits >= SETTLED_FITS and np.isnan(findings.early_curve.capacity_ah):
            findings.early_curve = curve
    add_history_point(findings, time_s, measured)
    if state.fits <= SETTLED_FITS:
        findings.early_resistance_ohm = findings.resistance_ohm if state.fits == SETTLED_FITS else np.nan


def add_history_point(findings: Findings, time_s: float, measured: bool) -> None:
    """When the history is full, the point with the closest neighbours makes room; never the first or the last."""
    count = int(np.isfinite(findings.history_s).sum())
    gone = count
    if count == HISTORY_POINTS:
        gone = 1 + int(np.argmin(findings.history_s[2:] - findings.history_s[:-2]))
        count -= 1
    for name in ("s", "usable_ah", "usable_std_ah", "resistance_ohm"):
        column = findings[f"history_{name}"]
        column[gone:count] = column[gone + 1 : count + 1]
        column[count] = time_s if name == "s" else findings[name]
    if not measured:  # the old SoH under a new date would pass for evidence
        findings.history_usable_ah[count] = findings.history_usable_std_ah[count] = np.nan
