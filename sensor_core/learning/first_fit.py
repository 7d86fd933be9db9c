"""Learning a battery type from nothing but its chemistry, nameplate and ordinary telemetry."""

from dataclasses import dataclass

import numpy as np

from sensor_core.ageing.balance import BalanceFit, Ends, curves_of, fit_balance
from sensor_core.battery_type import BatteryType, chemistry_of, limits_of, set_electrodes
from sensor_core.capability import usable_capacity
from sensor_core.chemistry import CHEMISTRIES
from sensor_core.fuzzy import pack_centres
from sensor_core.learning.bounds import make_monotonic
from sensor_core.learning.counting import LONGEST_PAUSE_S, counted_tests
from sensor_core.learning.intervals import robust_precision, summed_squares
from sensor_core.learning.learner import Fit, learn, supported_range
from sensor_core.learning.least_squares import fit_consequents, gauss_newton
from sensor_core.learning.priors import paper_prior, prior_around, unknown_battery
from sensor_core.learning.problem import (
    Candidate,
    Problem,
    conditions_of,
    first_path,
    noise_at,
    penalty_of,
    problem_of,
    residuals_of,
    soc_of,
)
from sensor_core.learning.simulation import CONDITION, simulate_conditions
from sensor_core.learning.trace import thin
from sensor_core.model import FLOWING_C_RATE, HALF_SOC, HOUR_S
from sensor_core.parameters import OCV_RULES, Model
from sensor_core.readings import FULL_MARGIN_V, FULL_TAPER_C_RATE
from sensor_core.settings import Settings

SCORED_ROWS = 5000  # more would only repeat the model's error, and slow the fit
CAPACITY_STD, EXCESS_CAPACITY_STD = 0.15, 0.05  # of the nameplate's: a battery may be worn, but is seldom much larger
ANCHORED_STD, TESTED_STD = 0.002, 0.01  # of SoC at a full charge, and of a counted capacity
BMS_MARGIN, BMS_MARGIN_STD = 0.02, 0.03  # a BMS keeps a margin from the voltage limits
FINE_SOC = (1 - np.cos(np.linspace(0, np.pi, 201))) / 2  # closest at the knees
RESISTANCES = ("overpotential_v_per_c_rate", "ohmic_v_per_c_rate", "kinetic_v")
# Even a laboratory's count drifts by points a day, which must not bend the curve.
TYPE_COUNT_VARIANCE_PER_SOC = 0.005**2
SUSPECT_COST = 40.0  # the right materials cost about one for each of F1's rules
STARTING_STEPS = 8  # enough to tell two starts apart
SLOW_START = 4.0  # times the usual diffusion
EMPTY_MARGIN_V, HEAVY_LOAD_V = 0.15, 0.6  # this near v_min is empty, unless a load this heavy put it there
GUESS_OBSERVATIONS = 10  # the guesses share the generic curve's error, so this many count as one
FEWEST_STEPS, STEP_RATIO_RANGE = 3, (0.1, 20.0)  # for a median; real cells' resistances span this, beside the generic
GUESS_ERROR_V, GUESS_LOAD_SHARE = 0.02, 0.4  # how wrong the generic curve and resistances may be
GUESS_STD, GUESS_MIDDLE_SHARE, EMPTIED_STD_PER_V = 0.01, 0.2, 0.02  # a guess is least sure mid-range, and under load
SEEN_QUANTILES = (0.002, 0.998)  # leave out wild readings
NEUTRAL_SOC_RANGE = (0.1, 0.9)  # favours no chemistry's ends
LEAST_TAPER_SOC = 0.01  # over which a misfit fades beyond the data


@dataclass(frozen=True)
class FirstFit:
    battery_type: BatteryType
    fit: Fit
    problem: Problem


def step_ratio(rows: np.ndarray, model: Model) -> float:
    """How the voltage answers steps in the current, as a multiple of the model's answer; NaN without steps."""
    rows = rows.copy()
    rows["weight"] = 1
    conditions = np.empty(len(rows), CONDITION)
    simulate_conditions(model, rows, np.full(len(rows), HALF_SOC), conditions)
    expected_v, measured_v = np.diff(conditions["load_v"]), np.diff(rows["voltage_v"])
    steps = (
        (np.abs(np.diff(rows["current_c_rate"])) > FLOWING_C_RATE) & (rows["gap_s"][1:] == 0) & np.isfinite(measured_v)
    )
    return float(np.median(measured_v[steps] / expected_v[steps])) if steps.sum() >= FEWEST_STEPS else np.nan


def anchor_full_starts(rows: np.ndarray, battery_type: BatteryType, model: Model) -> None:
    """A log that resumes at v_max, with no charge flowing, resumes full, though the charge itself was not logged."""
    rested_v = rows["voltage_v"] - rows["current_c_rate"] * model.ohmic_v_per_c_rate
    at_top = (rested_v > limits_of(battery_type)[1] - FULL_MARGIN_V) & (rows["current_c_rate"] < FULL_TAPER_C_RATE / 2)
    rows["anchor_soc"][at_top & (rows["gap_s"] > LONGEST_PAUSE_S)] = 1


def guess_soc(problem: Problem, model: Model, v_min: float) -> np.ndarray:
    """Read each scored row's SoC off the generic curve, and give how far that may be out."""
    rows = problem.rows
    conditions = np.empty(len(problem.scored), CONDITION)
    simulate_conditions(model, rows, np.full(len(rows), HALF_SOC), conditions)
    load_v = conditions["load_v"]
    error_v = GUESS_ERROR_V + GUESS_LOAD_SHARE * np.abs(load_v)
    low, middle, high = (
        np.interp(problem.measured_v - load_v + side * error_v, model.ocv_v, model.ocv_soc) for side in (-1, 0, 1)
    )
    rows["soc"][problem.scored] = middle
    # A wild reading would pass for a sure sign of full or empty, so each guess is as doubtful as its neighbours.
    soc_std = np.pad(GUESS_STD + (high - low) / 2 + GUESS_MIDDLE_SHARE * np.minimum(middle, 1 - middle), 1, mode="edge")
    soc_std = np.max([soc_std[:-2], soc_std[1:-1], soc_std[2:]], axis=0) * np.sqrt(GUESS_OBSERVATIONS)
    # Whatever the curve, a discharge that reaches the lower limit has nearly emptied the particles' surface.
    emptied = (problem.measured_v < v_min + EMPTY_MARGIN_V) & (conditions["lead"] < 0) & (np.abs(load_v) < HEAVY_LOAD_V)
    emptied &= np.roll(problem.measured_v, 1) < v_min + 3 * EMPTY_MARGIN_V
    rows["soc"][problem.scored[emptied]] = GUESS_STD - conditions["lead"][emptied]
    return np.where(emptied, GUESS_STD + EMPTIED_STD_PER_V * np.abs(load_v), soc_std)


def started_from(problem: Problem, model: Model, v_min: float) -> Candidate:
    candidate = first_path(problem, model, guess_soc(problem, model, v_min), np.zeros(0))
    for _ in range(2):
        candidate, _ = fit_consequents(problem, candidate, robust_precision(*noise_at(problem, candidate, False)))
    return gauss_newton(problem, candidate, STARTING_STEPS, STARTING_STEPS)[0]


def best_start(problem: Problem, v_min: float) -> Candidate:
    """Slow diffusion and a large capacity look much like quick diffusion and a small one, so both are tried."""
    quick = started_from(problem, problem.prior.model, v_min)
    if not problem.prior.model.diffusion_soc_per_c_rate:
        return quick
    model = problem.prior.model.copy()
    model.diffusion_soc_per_c_rate *= SLOW_START
    model.top_lead_share /= SLOW_START
    noise, _ = noise_at(problem, quick, False)
    starts = quick, started_from(problem, model, v_min)
    return min(
        starts, key=lambda start: summed_squares(noise, residuals_of(problem, start)) + penalty_of(problem.prior, start)
    )


def seen_curve(problem: Problem, candidate: Candidate) -> tuple[np.ndarray, np.ndarray]:
    """F1 where the particles' surface has been."""
    surface = soc_of(problem, candidate)[problem.scored] + conditions_of(problem, candidate)["lead"]
    soc, (low, high) = candidate.model.ocv_soc, np.quantile(surface, SEEN_QUANTILES)
    seen = np.abs(soc - (low + high) / 2) <= max((high - low) / 2, np.sort(np.abs(soc - (low + high) / 2))[2])
    return soc[seen], candidate.model.ocv_v[seen]


def tested_usable(rows: np.ndarray, battery_type: BatteryType, model: Model) -> float | None:
    """What the whole discharges and charges among the rows give, if there are any."""
    tests = [test.usable for test in counted_tests(rows, battery_type, model) if test.std < 2 * TESTED_STD]
    return float(np.mean(tests)) if tests else None


def find_electrodes(problem: Problem, candidate: Candidate, generic: BatteryType) -> BalanceFit:
    """They carry the curve on beyond the data, and so say where full and empty are when nothing else does."""
    limits_v, capacity = limits_of(generic), candidate.model.capacity
    if generic.bms_scale:
        ends = Ends(limits_v, (-BMS_MARGIN, 1), (BMS_MARGIN_STD, ANCHORED_STD if saw_full(problem) else BMS_MARGIN_STD))
    else:
        soc_std = (np.inf, ANCHORED_STD if saw_full(problem) else np.inf)
        span, span_std = 1.0, (CAPACITY_STD, EXCESS_CAPACITY_STD)
        if tested := tested_usable(problem.rows, generic, candidate.model):
            span, span_std = tested + capacity - usable_capacity(generic, candidate.model), (TESTED_STD, TESTED_STD)
        span_std = span_std[0] / capacity, span_std[1] / capacity
        ends = Ends(limits_v, (0, 1), soc_std, span / capacity, span_std, 1 / capacity)
    return fit_balance(*seen_curve(problem, candidate), chemistry_of(generic), ends, searching(problem))


def likelier_chemistry(first: FirstFit) -> str | None:
    """Another chemistry whose materials explain the curve far better than those of the one that was named."""
    soc, ocv_v = seen_curve(first.problem, first.fit.candidate)
    # The wrong one spoils the scale.
    soc, ends = (np.interp(soc, soc[[0, -1]], NEUTRAL_SOC_RANGE), Ends(limits_of(first.battery_type)))
    own_cost = fit_balance(soc, ocv_v, chemistry_of(first.battery_type), ends).cost
    if own_cost < SUSPECT_COST:
        return None
    costs = {name: fit_balance(soc, ocv_v, chemistry, ends).cost for name, chemistry in CHEMISTRIES.items()}
    best = min(costs, key=costs.__getitem__)
    return best if costs[best] < own_cost / 2 else None


def saw_full(problem: Problem) -> bool:
    return bool((problem.layout.anchors["soc"] == 1).any())


def searching(problem: Problem) -> bool:
    return bool(problem.settings.search_generations)


def on_scale(candidate: Candidate, empty: float, full: float, centres: np.ndarray) -> Candidate:
    """The same candidate with SoC 0 and 1 moved to these places, and F1's rules to these centres of the new scale."""
    model, span = candidate.model.copy(), full - empty
    model.ocv_v = np.interp(empty + span * centres, model.ocv_soc, model.ocv_v)
    model.ocv_soc, model.capacity = centres, model.capacity * span
    return Candidate(model.as_floats(), (candidate.starts - empty) / span, candidate.constants / span, candidate.losses)


def with_electrodes(
    problem: Problem, candidate: Candidate, found: BalanceFit, generic: BatteryType
) -> tuple[Candidate, np.ndarray]:
    """The candidate on the electrodes' scale, with their curve beyond the data; and their curve alone."""
    empty, full = (0.0, 1.0) if generic.bms_scale else found.ends_soc
    full = 1.0 if saw_full(problem) else full
    (seen_soc, seen_v), soc = seen_curve(problem, candidate), empty + (full - empty) * FINE_SOC
    bare_v = curves_of(np.array([found.balance]), soc, limits_of(generic))[0][0].clip(generic.v_min, generic.v_max)
    misfit_v = np.interp(soc, seen_soc, seen_v - np.interp(seen_soc, soc, bare_v))
    misfit_v *= np.interp(
        soc,
        [
            min(empty, seen_soc[0] - LEAST_TAPER_SOC),
            seen_soc[0],
            seen_soc[-1],
            max(full, seen_soc[-1] + LEAST_TAPER_SOC),
        ],
        [0, 1, 1, 0],
    )
    centres = pack_centres(FINE_SOC[::5], bare_v[::5], OCV_RULES)
    moved = on_scale(candidate, empty, full, centres)
    moved.model.ocv_v = np.interp(centres, FINE_SOC, bare_v + misfit_v)
    make_monotonic(moved.model, generic.v_max)
    return moved, np.interp(centres, FINE_SOC, bare_v)


def fit_type(
    rows: np.ndarray, generic: BatteryType, settings: Settings, evaluations: int, exact_paper: bool = False
) -> FirstFit:
    """Fit a trace, starting from a generic type. `exact_paper` leaves out all that the paper's model lacks."""
    expected, ratio = generic.model.copy(), step_ratio(rows, generic.model)
    if ratio > 0:
        for name in RESISTANCES:
            expected[name] *= np.clip(ratio, *STEP_RATIO_RANGE)
    rows, bms_scale = rows.copy(), bool(generic.bms_scale)
    thin(rows, SCORED_ROWS)
    if not bms_scale:  # a BMS counts the same current, drift and all
        rows["count_variance"] += TYPE_COUNT_VARIANCE_PER_SOC * np.abs(rows["mean_c_rate"]) * rows["dt_s"] / HOUR_S
        anchor_full_starts(rows, generic, expected)

    def problem_for(model: Model, capacity_std: float) -> Problem:
        if exact_paper:
            return problem_of(rows, paper_prior(model, generic, capacity_std), settings)
        prior_std = unknown_battery(generic.ocv_spread_v, float(rows["weight"].sum()))
        return problem_of(rows, prior_around(model, prior_std, generic, capacity_std), settings)

    problem = problem_for(expected, CAPACITY_STD)
    candidate = best_start(problem, generic.v_min)
    found = find_electrodes(problem, candidate, generic)
    if exact_paper or generic.fitted:  # there is no place for electrodes, or the curve to expect has been measured
        candidate = on_scale(candidate, 0, 1, pack_centres(candidate.model.ocv_soc, candidate.model.ocv_v, OCV_RULES))
        expected_v = np.interp(candidate.model.ocv_soc, expected.ocv_soc, expected.ocv_v)
    else:
        candidate, expected_v = with_electrodes(problem, candidate, found, generic)
    expected = expected.copy()
    expected.ocv_soc, expected.ocv_v = candidate.model.ocv_soc, expected_v
    expected.capacity = candidate.model.capacity
    problem = problem_for(expected, EXCESS_CAPACITY_STD)
    fit = learn(problem, candidate, evaluations, seed=0)

    battery_type = generic.copy()
    battery_type.model, battery_type.error, battery_type.fitted = fit.model, fit.error, 1
    battery_type.soc_range = fit.soc_range
    battery_type.temperature_range_c = supported_range(rows["temperature_c"][problem.scored])
    usable = tested_usable(rows, battery_type, fit.model) or usable_capacity(battery_type, fit.model)
    battery_type.as_new_ah = usable * battery_type.nameplate_ah
    battery_type.scale_std[:] = 0 if bms_scale else found.ends_std
    set_electrodes(battery_type, None, searching(problem))
    return FirstFit(battery_type, fit, problem)
