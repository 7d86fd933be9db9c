"""`compare ocv`: the sensor's OCV curve beside its paper's exact model and that paper's two baselines."""

import numpy as np

from sensor_core.learning.first_fit import FirstFit, fit_type
from sensor_core.learning.simulation import simulate_voltage
from sensor_core.methods.ocv_baselines import OcvEstimate, mean_of_branches, recursive_circuit
from sensor_core.methods.recording import UnsuitableDataError, joined, recording_of, rms
from sensor_core.model import HOUR_S
from sensor_core.settings import settings_record
from services.compare.result import (
    CELL_VOLTAGE,
    ERROR_MV,
    HOURS,
    METHOD,
    SOC,
    Column,
    Comparison,
    Line,
    Plot,
    Row,
    line,
    scores,
)
from services.compare.sensor import fit_sensor, samples_of
from services.compare.trial import Trial
from services.errors import InputError
from services.processing.fitting import EVALUATIONS, checked_trace, generic_for

OURS, PAPER = "softcell", "The paper's exact model"
BASELINES = {"After Xu et al.": recursive_circuit, "After Abu-Sharkh and Doerffel": mean_of_branches}
SCORED_SOC = (0.1, 0.95)  # beyond these a curve is so steep that its error is that of the SoC axis
REFERENCE_COLUMNS = [
    Column("mean_ocv_error_mv", "Mean OCV error (mV)", 1),
    Column("worst_ocv_error_mv", "Worst (mV)", 1),
]
VOLTAGE_COLUMNS = [
    Column("voltage_rmse_mv", "Hidden voltage: RMSE (mV)", 1),
    Column("voltage_median_error_mv", "Median error (mV)", 1),
    Column("ocv_difference_mv", "OCV from softcell's (mV)", 1),
]


def compare_ocv(trial: Trial, reference: Line | None = None) -> Comparison:
    """With a reference, as (SoC, volts), all the data is fitted. Without one, stretches of voltage are held out."""
    trial = trial.hiding_stretches() if reference is None else trial
    estimates, notes = estimate_curves(trial)
    curves = {method: line(100 * each.soc, each.ocv_v) for method, each in estimates.items()}
    if reference is None:
        columns, (figures, errors) = VOLTAGE_COLUMNS, score_on_voltage(trial, estimates)
        notes.append("A small voltage error doesn't prove a curve right. Give --reference to score the curves.")
    else:
        columns, (figures, errors) = REFERENCE_COLUMNS, score_on_reference(reference, estimates)
    blank: Row = {column.key: None for column in columns}
    rows = [{"method": method} | figures.get(method, blank) for method in (OURS, PAPER, *BASELINES)]
    truth = {} if reference is None else {"Reference": line(100 * reference[0], reference[1])}
    plots = [Plot("Open-circuit voltage", SOC, CELL_VOLTAGE, truth, curves), errors]
    return Comparison("OCV curves", trial, [METHOD, *columns], rows, plots, notes)


def estimate_curves(trial: Trial) -> tuple[dict[str, OcvEstimate], list[str]]:
    """Each method's curve, and why any has none. The baselines are lent the SoC that the sensor found."""
    ours = fit_sensor(trial).first_fit
    samples = [samples_of(source.recording, trial.battery.series, trial.bms_scale) for source in trial.fitted]
    generic, settings = generic_for(samples, trial.battery), settings_record(trial.settings.model_dump())
    estimates, notes = {OURS: estimate_of(ours)}, []
    try:
        with np.errstate(all="ignore"):
            paper = fit_type(
                checked_trace(samples, generic, settings), generic, settings, EVALUATIONS, exact_paper=True
            )
        estimates[PAPER] = estimate_of(paper)
    except np.linalg.LinAlgError:
        notes.append(f"{PAPER} has no result: it doesn't fit this data.")
    recording = recording_of(ours.problem.rows, ours.battery_type, ours.fit.soc)
    for method, estimate in BASELINES.items():
        try:
            estimates[method] = estimate(recording, trial.battery.capacity_ah)
        except UnsuitableDataError as error:
            notes.append(f"The method {method[0].lower()}{method[1:]} has no result: {error}.")
    return estimates, notes


def estimate_of(first: FirstFit) -> OcvEstimate:
    rows, model = first.problem.rows.copy(), first.fit.model
    rows["weight"], voltage_v = 1, np.empty(len(rows))
    simulate_voltage(model, rows, first.fit.soc, voltage_v)
    return OcvEstimate(model.ocv_soc, model.ocv_v, voltage_v)


def score_on_reference(reference: Line, estimates: dict[str, OcvEstimate]) -> tuple[dict[str, Row], Plot]:
    soc, true_v = (values[(reference[0] >= SCORED_SOC[0]) & (reference[0] <= SCORED_SOC[1])] for values in reference)
    if not len(soc):
        raise InputError(f"the reference curve has no point between SoC {SCORED_SOC[0]} and {SCORED_SOC[1]}")
    figures, lines = {}, {}
    for method, each in estimates.items():
        errors_mv = 1000 * (np.interp(soc, each.soc, each.ocv_v) - true_v)
        figures[method] = scores(REFERENCE_COLUMNS, np.abs(errors_mv).mean(), np.abs(errors_mv).max())
        lines[method] = line(100 * soc, errors_mv)
    return figures, Plot("Error against the reference", SOC, ERROR_MV, {}, lines)


def score_on_voltage(trial: Trial, estimates: dict[str, OcvEstimate]) -> tuple[dict[str, Row], Plot]:
    whole = joined([source.recording for source in trial.held_out])
    hidden, soc = np.concatenate([source.scored for source in trial.held_out]), np.linspace(*SCORED_SOC)
    hours, our_v = (
        np.cumsum(np.maximum(whole.dt_s, 0)) / HOUR_S,
        np.interp(soc, estimates[OURS].soc, estimates[OURS].ocv_v),
    )
    figures, lines = {}, {}
    for method, each in estimates.items():
        errors_mv = np.where(hidden, 1000 * (each.voltage_v - whole.voltage_v), np.nan)
        apart_mv = 1000 * np.abs(np.interp(soc, each.soc, each.ocv_v) - our_v).mean()
        figures[method] = scores(
            VOLTAGE_COLUMNS, rms(errors_mv[hidden]), np.median(np.abs(errors_mv[hidden])), apart_mv
        )
        lines[method] = line(hours, errors_mv)
    return figures, Plot("Error in the hidden stretches", HOURS, ERROR_MV, {}, lines)
