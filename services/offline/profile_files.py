"""What `fit` leaves behind: the profile, and a report of what was learnt."""

from pathlib import Path

import numpy as np

from schemas.profile import Profile
from schemas.profile_limits import impossible_values
from schemas.records import IcaCurve
from sensor_core.capability import resistance_ohm
from sensor_core.curves import curves_of
from sensor_core.model import HOUR_S
from sensor_core.rule_words import rules_in_words
from services.errors import InputError
from services.page.fit_report import FitReport, write_fit_report
from services.processing.fitting import FittedProfile


def check_as_new(as_new_ah: float | None) -> None:
    if as_new_ah is not None and not 0 < as_new_ah < float("inf"):
        raise InputError(f"--as-new-ah must be above 0, not {as_new_ah}")


def check_possible(fitted: Profile) -> None:
    for problem in impossible_values(fitted):  # no command would open it
        raise InputError(
            f"the fit gave an impossible {problem}; check the options, and the units with `softcell inspect`"
        )


def write_profile(path: Path, profile: Profile, report: FitReport) -> Path:
    """Gives the report's path."""
    report_path = path.with_suffix(".report.html" if path.suffix == ".html" else ".html")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(profile.model_dump_json(indent=1) + "\n", encoding="utf-8")
        write_fit_report(report_path, report)
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}") from None
    return report_path


def facts_of(fitted: FittedProfile) -> list[tuple[str, str]]:
    profile, battery_type, fit = fitted.profile, fitted.first_fit.battery_type, fitted.first_fit.fit
    (low, high), (coldest_c, warmest_c) = battery_type.soc_range, battery_type.temperature_range_c
    facts = [
        ("Capacity", f"{profile.capacity_ah:.4g} Ah, on the {'BMS' if battery_type.bms_scale else 'cell'}'s SoC scale"),
        ("Usable when new", f"{profile.as_new_ah:.4g} Ah at {profile.reference_c:g}C and 25 C"),
        (
            "Resistance",
            f"{1000 * resistance_ohm(battery_type, battery_type.model):.4g} milliohm at 25 C and half charge",
        ),
        ("Supported SoC", f"{low:.0%} to {high:.0%}"),
        ("Supported temperature", "not sent" if np.isnan(coldest_c) else f"{coldest_c:.0f} to {warmest_c:.0f} C"),
        ("Voltage error", f"{1000 * np.median(np.abs(fit.residuals_v)):.1f} mV a cell (median, on the fitted data)"),
    ]
    if fit.residuals_k is not None:
        facts.append(("Temperature error", f"{np.median(np.abs(fit.residuals_k)):.2f} K (likewise)"))
    return facts


def describe_fit(fitted: FittedProfile, notes: list[str]) -> FitReport:
    profile, fit, problem = fitted.profile, fitted.first_fit.fit, fitted.first_fit.problem
    curves = curves_of(fit.model["ocv_soc"], fit.model["ocv_v"], profile.capacity_ah)
    measured_c = problem.rows["temperature_c"][problem.scored].astype(float)
    model_c = measured_c.copy()
    if fit.residuals_k is not None:
        model_c[np.isfinite(measured_c)] -= fit.residuals_k
    has_heat, (low, high) = fit.residuals_k is not None, fitted.first_fit.battery_type.soc_range
    return FitReport(
        title=f"Battery type: {profile.battery_type}",
        facts=facts_of(fitted),
        advice=fitted.advice + notes,
        rules=rules_in_words(fit.model, None, has_heat),
        ocv=profile.ocv,
        ica=IcaCurve(cell_voltage_v=curves.voltage_v.tolist(), dq_dv_ah_per_v=curves.dq_dv_ah_per_v.tolist()),
        supported_soc_range=(float(low), float(high)),
        logged_hours=(np.cumsum(problem.rows["dt_s"], dtype=float)[problem.scored] / HOUR_S).round(4).tolist(),
        soc=fit.soc[problem.scored].clip(0, 1).round(4).tolist(),
        measured_cell_v=problem.measured_v.round(4).tolist(),
        model_cell_v=(problem.measured_v - fit.residuals_v).round(4).tolist(),
        residual_mv=(1000 * fit.residuals_v).round(1).tolist(),
        measured_c=measured_c.round(2).tolist() if has_heat else None,
        model_c=model_c.round(2).tolist() if has_heat else None,
    )
