"""Refitting one battery on its own history."""

import math
from functools import lru_cache

import numpy as np

from sensor_core.ageing.electrodes import MODES
from sensor_core.ageing.tracker import LOSSES, NO_EVIDENCE, summary
from sensor_core.battery_type import BatteryType
from sensor_core.health.catalogue import judge_findings
from sensor_core.jit import no_alloc
from sensor_core.learning.counting import counted_tests
from sensor_core.learning.learner import Fit, summarise
from sensor_core.learning.least_squares import gauss_newton
from sensor_core.learning.measurement import evidence_of
from sensor_core.learning.priors import Prior, known_battery, prior_around, unknown_battery
from sensor_core.learning.problem import Problem, first_path, problem_of, soc_of
from sensor_core.learning.wear import Wear, curve_after, expected_wear, largest_capacity
from sensor_core.learning.wear_search import search_wear
from sensor_core.model import HOUR_S, RESUMED_SHARE
from sensor_core.parameters import LEADS
from sensor_core.sensor.assessment import note_findings
from sensor_core.sensor.filtering import follow_capacity
from sensor_core.sensor.fusion import fuse, track_at, update_by_tests
from sensor_core.sensor.history import rows_so_far
from sensor_core.sensor.state import State
from sensor_core.settings import Settings

HALF_LIFE_SOC = 1.3  # a row counts half as much once this much charge has passed since
REUSE = 0.5  # each row serves in several refits, whose capacities are fused
GENERIC_OBSERVATIONS = 60.0  # about what a full history weighs
FILTER_SOC_STD = 0.05  # the filter's path is only a first guess
FEWEST_ROWS = 24  # about a third of a discharge
FIRST_FITS, FIRST_FITS_BUDGET = 2, 3  # they start further from the answer, so they get this many budgets
LEAST_NOVELTY = 0.05  # keeps a refit's noise finite
FURTHEST_CAPACITY = 0.1  # a fit that the fused health leaves this far behind is no model to run on
WIDEST_COUNTING_STD = 0.01  # the filter's count is surer than the usable capacity is


@lru_cache(maxsize=512)
def worn_prior(type_bytes: bytes, lost: float) -> Prior:
    battery_type = np.frombuffer(bytearray(type_bytes), BatteryType.layout)[0]
    model = battery_type.model.copy()
    model.resumed_share = RESUMED_SHARE
    prior_std = (
        known_battery(lost) if battery_type.fitted else unknown_battery(battery_type.ocv_spread_v, GENERIC_OBSERVATIONS)
    )
    return prior_around(model, prior_std, battery_type, np.inf)


def prior_at(battery_type: BatteryType, wear: Wear, losses: np.ndarray) -> Prior:
    """The type's model, as it would be after these losses."""
    capacity = curve_after(wear, losses)[1]
    prior = worn_prior(battery_type.tobytes(), round(max(1 - capacity / wear.capacity, 0), 2))
    prior = prior._replace(values=prior.values.copy(), constants=np.array([1 / capacity, 0, 0]), wear=wear)
    for name in LEADS:  # they keep their size in Ah
        prior.model[name] *= wear.capacity / capacity
    return prior


@no_alloc
def weigh_by_age(rows: np.ndarray) -> None:
    age_soc = 0.0
    for row in rows[::-1]:
        age_soc += abs(row.mean_c_rate) * row.dt_s / HOUR_S
        row.weight *= REUSE * 0.5 ** (age_soc / HALF_LIFE_SOC) if math.isfinite(row.voltage_v) else 0.0


def take_rows(state: State, history: np.ndarray, time_s: float) -> tuple[np.ndarray, int]:
    """The history, weighted by age, and the first of its rows that no refit has seen."""
    recorder = state.recorder
    rows, count = rows_so_far(recorder, history, state.model.tau_s), int(recorder.closed + recorder.is_open)
    first_new = max(len(rows) - (count - int(recorder.fitted_rows)), 0)
    state.unweighed_cycles += recorder.unfitted_soc / 2
    state.refit_s, recorder.unfitted_soc, recorder.fitted_rows = time_s, 0, count
    weigh_by_age(rows)
    return rows, first_new


def learn(state: State, battery_type: BatteryType, problem: Problem) -> tuple[Fit, np.ndarray]:
    """The genetic search finds the valley and least squares its floor. Also gives the losses that tied."""
    settings, budget = problem.settings, FIRST_FITS_BUDGET if state.fits < FIRST_FITS else 1
    start, tied = first_path(problem, state.model, FILTER_SOC_STD, state.losses.copy()), np.zeros((0, len(MODES)))
    if generations := int(settings.search_generations) * budget:
        seed = int(state.seed) << 24 | int(state.fits)
        found = search_wear(problem, start, battery_type.model, state.carried, generations, seed, budget == 1)
        start, state.carried, tied = found.best, found.carried, found.tied_losses
        problem = problem._replace(prior=prior_at(battery_type, problem.prior.wear, start.losses))
    steps = int(settings.refit_evaluations) // 2 * budget
    return summarise(problem, *gauss_newton(problem, start, steps, 1 if budget == 1 else steps)), tied


def refit(
    state: State, history: np.ndarray, battery_type: BatteryType, settings: Settings, time_s: float
) -> Fit | None:
    """Fit, and take the result into the state. None where the history holds too little."""
    rows, first_new = take_rows(state, history, time_s)
    if np.count_nonzero(rows["weight"]) < FEWEST_ROWS:
        return None
    try:
        with np.errstate(all="ignore"):
            track = track_at(state, battery_type, time_s)
            tested = update_by_tests(track, battery_type, counted_tests(rows, battery_type, state.model, first_new))
            mean, covariance = summary(track)
            wear = expected_wear(battery_type, mean[LOSSES], covariance[LOSSES, LOSSES])
            fit, tied = learn(
                state, battery_type, problem_of(rows, prior_at(battery_type, wear, wear.expected), settings)
            )
            if not fit.is_finite():
                return None
            novelty = max(float(rows["weight"][first_new:].sum() / rows["weight"].sum()), LEAST_NOVELTY)
            evidence = (
                evidence_of(fit, battery_type, tied)
                if fit.model.capacity < largest_capacity(battery_type)
                else NO_EVIDENCE
            )
            health = fuse(state, battery_type, track, evidence, tested, novelty, time_s)
            sure = np.isfinite(state.findings.usable_ah) or state.fits >= FIRST_FITS
            fused = fit.given(health.mean[LOSSES] if sure else state.losses)
    except np.linalg.LinAlgError:  # data that no battery could give; the old model stays
        return None
    state.fits += 1
    state.findings.accepted = abs(np.log(fused.model.capacity / fit.model.capacity)) < FURTHEST_CAPACITY
    if state.findings.accepted:
        old_capacity = state.model.capacity
        state.model, state.losses, state.error = fused.model, fused.losses, fit.error
        state.capacity_std = min(health.usable_std, WIDEST_COUNTING_STD)
        follow_capacity(state, old_capacity, soc_of(fit.problem, fused)[-1] - rows["soc"][-1])
    note_findings(state, battery_type, fit, time_s)
    judge_findings(state.health, state.findings, battery_type, settings)
    return fit
