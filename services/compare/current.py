"""`compare current`: current from voltage alone, by the ARX models and by the sensor's model inverted."""

from dataclasses import replace

import numpy as np

from sensor_core.methods.arx import fit_arx, fit_thevenin
from sensor_core.methods.inversion import inverted_current
from sensor_core.methods.recording import Recording, rms
from sensor_core.model import FLOWING_C_RATE, HOUR_S
from sensor_core.readings import MOST_CURRENT_C_RATE
from services.compare.result import HOURS, METHOD, SCORED_ON, Axis, Column, Comparison, Row, beside_truth, scores
from services.compare.sensor import fit_sensor
from services.compare.trial import Source, Trial
from services.errors import InputError

INVERTED = "softcell's model, inverted"
COLUMNS = [Column("rmse_a", "RMSE (A)", 3), Column("charge_error_points", "Worst error in counted charge (points)", 1)]
LONGEST_INTERVAL_S = 600.0
SHORTEST_INTERVAL_S = 1.0
FEWEST_STEPS = 4


def compare_current(trial: Trial) -> Comparison:
    capacity_ah = trial.battery.capacity_ah
    steps = sum(
        np.sum(np.abs(np.diff(each.recording.current_a)) > FLOWING_C_RATE * capacity_ah) for each in trial.fitted
    )
    if steps < FEWEST_STEPS:
        raise InputError(
            f"the current hardly changes in {', '.join(source.name for source in trial.fitted)}; an ARX model must be "
            f"fitted to pulses or a varied load, with {FEWEST_STEPS} or more steps of {FLOWING_C_RATE}C"
        )
    intervals_s = [float(np.median(source.recording.dt_s)) for source in trial.fitted + trial.held_out]
    interval_s = max(*intervals_s, SHORTEST_INTERVAL_S)
    training = [run.recording for source in trial.fitted for run in even_runs(source, interval_s)]
    models = {
        "Thevenin ARX": fit_arx(training, order=2),
        "Thevenin ARX from circuit values": fit_thevenin(training).arx(interval_s),
        "Simple RC ARX": fit_arx(training, order=1),
    }
    battery_type, plots, notes = (
        fit_sensor(trial).first_fit.battery_type,
        [],
        [f"Samples are taken every {interval_s:.3g} s."],
    )
    rows: list[Row] = []
    for source in trial.held_out:
        runs = even_runs(source, interval_s)
        tests, scored = [bridged(run.recording) for run in runs], np.concatenate([run.scored for run in runs])
        estimates = {INVERTED: np.concatenate([inverted_current(battery_type, test) for test in tests])}
        for method, arx in models.items():
            estimates[method] = np.concatenate([arx.current(test.voltage_v, test.current_a[0]) for test in tests])
        true_a = np.concatenate([test.current_a for test in tests])
        for method, current_a in estimates.items():
            if not np.abs(current_a).max() < 10 * MOST_CURRENT_C_RATE * capacity_ah:
                notes.append(f"{method} is unstable when it runs freely on {source.name}.")
                current_a[:] = np.nan
            errors_a = (current_a - true_a)[scored]
            drift_points = 100 * np.abs(np.cumsum(errors_a)).max() * interval_s / HOUR_S / capacity_ah
            rows.append({"method": method, "scored_on": source.name} | scores(COLUMNS, rms(errors_a), drift_points))
        hours = np.concatenate([test.time_s for test in tests]) / HOUR_S
        plots += beside_truth(
            source.name, HOURS, Axis("Current", "A", 2), hours, true_a, estimates, Axis("Error", "A", 2)
        )
    return Comparison("Current from voltage", trial, [METHOD, SCORED_ON, *COLUMNS], rows, plots, notes)


def even_runs(source: Source, interval_s: float) -> list[Source]:
    """The stretches between gaps, each with the sample nearest to every tick of an even clock."""
    whole, runs = source.recording, []
    for part in np.split(np.arange(len(whole)), np.flatnonzero(whole.dt_s > LONGEST_INTERVAL_S)):
        time_s = whole.time_s[part]
        ticks_s = np.arange(time_s[0], time_s[-1], interval_s)
        # A sample stands for the interval that ends at it, so a tick takes the next sample unless one is at hand.
        nearest = part[np.searchsorted(time_s, ticks_s - interval_s / 2)]
        if source.scored[nearest].sum() >= FEWEST_STEPS:
            runs.append(Source(source.name, replace(whole[nearest], time_s=ticks_s), source.scored[nearest]))
    if not runs:
        raise InputError(f"{source.name} has no unbroken stretch of samples {interval_s:.3g} s apart")
    return runs


def bridged(recording: Recording) -> Recording:
    """With a voltage at every sample, which a model that runs on voltage needs."""
    known = np.isfinite(recording.voltage_v)
    voltage_v = np.interp(recording.time_s, recording.time_s[known], recording.voltage_v[known])
    return replace(recording, voltage_v=voltage_v)
