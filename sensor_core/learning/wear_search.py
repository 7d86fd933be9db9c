"""The genetic search of every refit: over the three losses and the pace of diffusion, where there are many valleys.

A candidate is judged on a small form of the model, with its type's load voltages tabulated in advance. Least squares
supplies its SoC path and the size of its resistances, and repairs its capacity.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sensor_core.ageing.electrodes import MODES, worn_curve
from sensor_core.ageing.tracker import USUAL_MIX
from sensor_core.fuzzy import infer, infer_with_slope, locate
from sensor_core.jit import inlined, kernel, no_alloc
from sensor_core.learning.genetic import Population, evolve
from sensor_core.learning.intervals import ALPHAS, NoiseModel, fuzzy_error, midpoints
from sensor_core.learning.least_squares import make_monotonic
from sensor_core.learning.path import (
    CONSTANTS,
    LOSS_STD,
    PER_CHARGE,
    Equations,
    Layout,
    Place,
    eliminate_starts,
    expect,
    move_path,
    no_equations,
    put_place,
    soc_at,
    tie_path,
)
from sensor_core.learning.problem import Candidate, Problem, noise_at, soc_of
from sensor_core.learning.simulation import CONDITION, simulate_conditions
from sensor_core.learning.wear import LOSS_RANGE, Wear, wear_cost
from sensor_core.model import SOC_SETS, TOP_SOC, Model, surface_socs
from sensor_core.record import typed

POPULATION, CARRIED = 12, 5  # three for each gene; the best few go on to the next refit
WEAR_GENES = len(MODES) + 1
LEAD = len(MODES)  # the last gene: the logarithm of the diffusion lead over the type's, both in Ah
BOUNDS = np.array([*(LOSS_RANGE for _ in MODES), (-1.5, 2.5)])  # the lead: from a fifth to twelve times the type's
LEAD_STD = 0.5  # of its logarithm
CEILING, CEILING_STD = 1.06, 0.03  # of the larger of the type's capacity and its nameplate
MOST_POINTS = 96  # about one for each observation in a full history
REPAIRS = 2  # Gauss-Newton steps; enough to rank candidates
TIE_WIDTHS = 1.0  # of one observation's interval
# What least squares supplies: a share of the load's voltage, an ohmic part, a level, and the path's constants.
LOAD, EXTRA_OHMIC, LEVEL, PATH = range(4)
UNKNOWNS = PATH + CONSTANTS
UNKNOWN_STD = np.array([0.5, 0.03, 0.005, 0.05, *LOSS_STD])  # in that order and their own units
SOFT_CUTOFF = 3.0  # in standard deviations: a reading this far out pulls half as hard
IMMIGRANT_REACH, FIRST_IMMIGRANT_REACH = 0.25, 0.6  # that move's furthest loss; a battery first seen may be far gone
FULL_POINT_SHARE = 0.8  # of its even share of the weight, since a point takes whole rows
IMMIGRANT_STD = np.array([0.02, 0.09, 0.05, 0.3])  # of each gene, beside a move along the usual mix


class Point(Place):
    measured_v: float  # less the hysteresis
    current_c_rate: float
    lead: float  # in nameplate capacities
    load_v: np.ndarray = typed("f8", len(SOC_SETS))  # had the SoC been at each set's centre


POINT = Point.layout


class ReducedProblem(NamedTuple):
    """All that a candidate is judged by."""

    model: Model  # the type's, to be written on
    wear: Wear
    layout: Layout
    points: np.ndarray
    noise: NoiseModel
    depths: np.ndarray  # each block's charge below full, as first guessed
    unknown_std: np.ndarray


@dataclass(frozen=True)
class SearchResult:
    best: Candidate
    carried: np.ndarray  # the best survivors' genes
    tied_losses: np.ndarray  # of all who were tried and can't be told from the best


@inlined
def misfit(point: Point, model: Model, soc: float, lead: float, values: np.ndarray) -> tuple[float, float, float]:
    """The OCV that the reading asks for, the SoC at the surface, and the type's load voltage."""
    load_v, (lower, upper) = infer(SOC_SETS, point.load_v, soc), surface_socs(model, soc, lead * point.lead)
    wanted_v = (
        point.measured_v - load_v * (1 + values[LOAD]) - point.current_c_rate * values[EXTRA_OHMIC] - values[LEVEL]
    )
    return wanted_v, lower + upper - TOP_SOC, load_v


@no_alloc
def observe_points(
    equations: Equations,
    reduced: ReducedProblem,
    lead: float,
    starts: np.ndarray,
    values: np.ndarray,
    jacobian: np.ndarray,
) -> None:
    model, constants = reduced.model, values[PATH:]
    for index, point in enumerate(reduced.points):
        wanted_v, surface, load_v = misfit(point, model, soc_at(point, starts, constants), lead, values)
        ocv_v, slope_v = infer_with_slope(model.ocv_soc, model.ocv_v, surface)
        # The chord to the SoC that would explain the reading: from a plateau, the tangent would never find the knee.
        rule, upper = locate(model.ocv_v, wanted_v)
        away = model.ocv_soc[rule] + upper * (model.ocv_soc[rule + 1] - model.ocv_soc[rule]) - surface
        residual_v = wanted_v - ocv_v
        slope_v = residual_v / away if abs(away) > 1e-4 else slope_v
        root = math.sqrt(
            reduced.noise.weight[index] / (reduced.noise.std[index] ** 2 + (residual_v / SOFT_CUTOFF) ** 2)
        )
        jacobian[index, LOAD], jacobian[index, EXTRA_OHMIC] = root * load_v, root * point.current_c_rate
        jacobian[index, LEVEL], jacobian[index, UNKNOWNS] = root, root * residual_v
        for constant in range(CONSTANTS):
            jacobian[index, PATH + constant] = root * slope_v * point.progress[constant]
        for column in range(UNKNOWNS + 1):
            equations.cross[point.block, column] += root * slope_v * jacobian[index, column]
        equations.diagonal[point.block] += (root * slope_v) ** 2


@kernel
def evaluate_candidate(
    reduced: ReducedProblem, genes: np.ndarray, starts: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """A candidate's fuzzy error. Its genes are repaired, and its path and the other unknowns filled in."""
    model, layout, losses, constants = reduced.model, reduced.layout, genes[:LEAD], values[PATH:]
    capacity = reduced.wear.capacity * worn_curve(reduced.wear.electrodes, losses, model.ocv_soc, model.ocv_v)
    make_monotonic(model, np.inf)
    values[:], lead = 0.0, math.exp(genes[LEAD]) / capacity
    constants[PER_CHARGE] = 1 / capacity
    for block in range(len(starts)):
        starts[block] = 1 - reduced.depths[block] / capacity
    expected, jacobian = values.copy(), np.empty((len(reduced.points), UNKNOWNS + 1))
    for _ in range(REPAIRS):
        equations = no_equations(layout, UNKNOWNS)
        observe_points(equations, reduced, lead, starts, values, jacobian)
        np.dot(jacobian.T, jacobian, equations.normal)
        tie_path(equations, layout, starts, constants, False)
        for unknown in range(UNKNOWNS):
            expect(equations, unknown, reduced.unknown_std[unknown] ** -2, expected[unknown] - values[unknown])
        matrix, right_side, elimination = eliminate_starts(equations)
        step = np.linalg.solve(matrix, right_side)
        move_path(starts, constants, elimination, step, 1.0)
        for unknown in range(PATH):
            values[unknown] += step[unknown]

    residuals_v = np.empty(len(reduced.points))
    for index, point in enumerate(reduced.points):
        wanted_v, surface, _ = misfit(point, model, soc_at(point, starts, constants), lead, values)
        residuals_v[index] = wanted_v - infer_with_slope(model.ocv_soc, model.ocv_v, surface)[0]
    for mode in range(len(losses)):  # every loss in proportion changes the capacity and not the curve
        losses[mode] = 1 - (1 - losses[mode]) / (constants[PER_CHARGE] * capacity)
    excess = max(1 / constants[PER_CHARGE] - CEILING * max(reduced.wear.capacity, 1.0), 0.0)
    cost = wear_cost(reduced.wear, losses) + (genes[LEAD] / LEAD_STD) ** 2 + (excess / CEILING_STD) ** 2
    for unknown in range(UNKNOWNS):
        cost += (values[unknown] / reduced.unknown_std[unknown]) ** 2 if unknown != PATH + PER_CHARGE else 0.0
    return fuzzy_error(reduced.noise, residuals_v) + cost + tie_path(equations, layout, starts, constants, False)


@kernel
def evaluate_generation(reduced: ReducedProblem, genes: np.ndarray) -> np.ndarray:
    errors, starts, values = (
        np.empty((len(genes), 1, len(ALPHAS), 2)),
        np.empty(len(reduced.depths)),
        np.empty(UNKNOWNS),
    )
    for index in range(len(genes)):
        bounds = evaluate_candidate(reduced, genes[index], starts, values)
        for level in range(len(ALPHAS)):
            errors[index, 0, level, 0], errors[index, 0, level, 1] = bounds[level, 0], bounds[level, 1]
    return errors


@kernel
def tabulate(problem: Problem, start: Candidate, model: Model) -> tuple[np.ndarray, NoiseModel]:
    """The scored rows as points, for the type's model. Light rows give their weight to the next one."""
    noise, rows, soc = noise_at(problem, start, True)[0], problem.rows.copy(), soc_of(problem, start)
    chosen, weight, count = np.empty(len(problem.scored), np.int64), np.zeros(len(problem.scored) + 1), 0
    enough = FULL_POINT_SHARE * problem.weight.sum() / MOST_POINTS
    for index, row in enumerate(problem.scored):
        weight[count] += problem.weight[index]
        rows[row].weight = weight[count] >= enough
        chosen[count], count = index, count + (weight[count] >= enough)
    points: np.ndarray = np.empty(count, POINT)
    conditions, std_v = np.empty(count, CONDITION), np.empty(count)
    simulate_conditions(model, rows, soc, conditions)
    for index, point in enumerate(points):
        row, std_v[index] = problem.scored[chosen[index]], noise.std[chosen[index]]
        put_place(point, problem.layout.places[row].block, problem.layout.places[row].progress)
        point.measured_v = rows[row].voltage_v - conditions[index].hysteresis_v
        point.current_c_rate, point.lead = rows[row].current_c_rate, conditions[index].lead * model.capacity
    for place, centre in enumerate(SOC_SETS):
        soc[:] = centre
        simulate_conditions(model, rows, soc, conditions)
        for index, point in enumerate(points):
            point.load_v[place] = conditions[index].load_v
    return points, NoiseModel(weight[:count], std_v, noise.tolerance, noise.cutoffs)


def first_generation(known: np.ndarray, carried: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The battery as it is known, the last refit's best, and strangers in every state of wear."""
    carried = np.vstack([known, carried[np.isfinite(carried[:, 0])]])
    count = POPULATION - len(carried)
    further = (np.arange(count) + rng.random(count)) / count * 1.5 - 0.5  # a third are less worn
    further *= np.abs(further) * (IMMIGRANT_REACH if len(carried) > 1 else FIRST_IMMIGRANT_REACH)
    immigrants = known + rng.normal(size=(count, WEAR_GENES)) * IMMIGRANT_STD
    immigrants[:, :LEAD] += further[:, None] * USUAL_MIX
    return np.vstack([carried, immigrants])


def search_wear(
    problem: Problem, start: Candidate, type_model: Model, carried: np.ndarray, generations: int, seed: int
) -> SearchResult:
    model, found, rng = type_model.copy(), start.model.copy(), np.random.default_rng(seed)
    model.resumed_share, depths = found.resumed_share, (1 - start.starts) * found.capacity
    reduced = ReducedProblem(
        model, problem.prior.wear, problem.layout, *tabulate(problem, start, model), depths, UNKNOWN_STD
    )
    lead = np.log(found.diffusion_soc_per_c_rate * found.capacity / (model.diffusion_soc_per_c_rate * model.capacity))
    genes = first_generation(np.append(start.losses, lead), carried, rng)
    survivors, tried = evolve(genes, lambda genes: evaluate_generation(reduced, genes), BOUNDS, generations, rng)

    carried = survivors.genes[survivors.ranking()[:CARRIED]]
    best, starts, values = carried[0].copy(), np.empty(len(depths)), np.empty(UNKNOWNS)
    evaluate_candidate(reduced, best, starts, values)
    found.ocv_v, found.capacity = model.ocv_v, 1 / values[PATH + PER_CHARGE]
    for name in ("diffusion_soc_per_c_rate", "skin_soc_per_c_rate"):
        found[name] = model[name] * np.exp(best[LEAD]) * model.capacity / found.capacity
    winner = Candidate(start.values, starts, values[PATH:], best[:LEAD].clip(*LOSS_RANGE)).with_model(found)
    return SearchResult(winner, carried, tied_with_best(tried, reduced.noise.weight.sum())[:, :LEAD])


def tied_with_best(tried: Population, observations: float) -> np.ndarray:
    """Those whose error exceeds the best one's by less than the width of one observation's interval."""
    costs = np.nan_to_num(midpoints(tried.errors[:, 0]), nan=np.inf)
    low, high = tried.errors[costs.argmin(), 0].mean(axis=0)
    return tried.genes[costs <= costs.min() + TIE_WIDTHS * (high - low) / observations]
