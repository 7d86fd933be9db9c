"""The small form of the model on which the search judges a candidate, with the type's load voltages tabulated.

Least squares supplies the candidate's SoC path and the size of its resistances, and repairs its capacity.
"""

import math
from typing import NamedTuple

import numpy as np

from sensor_core.ageing.electrodes import MODES, worn_curve
from sensor_core.fuzzy import infer, infer_with_slope, locate
from sensor_core.jit import inlined, kernel, no_alloc
from sensor_core.learning.bounds import make_monotonic
from sensor_core.learning.equations import (
    Equations,
    clear_equations,
    eliminate_starts,
    expect,
    move_path,
    no_equations,
    path_cost,
    tie_path,
)
from sensor_core.learning.intervals import ALPHAS, NoiseModel, fill_fuzzy_error
from sensor_core.learning.path import CONSTANTS, LOSS_STD, PER_CHARGE, Layout, Place, put_place, soc_at
from sensor_core.learning.problem import Candidate, Problem, noise_at, soc_of
from sensor_core.learning.simulation import CONDITION, simulate_conditions
from sensor_core.learning.wear import Wear, wear_cost
from sensor_core.linear import add_products, add_scaled, solve_into
from sensor_core.model import TOP_SOC, surface_socs
from sensor_core.parameters import SOC_SETS, Model
from sensor_core.record import typed

LEAD = len(MODES)  # the last gene: the logarithm of the diffusion lead over the type's, both in Ah
LEAD_STD = 0.5  # of its logarithm
CEILING, CEILING_STD = 1.06, 0.03  # of the larger of the type's capacity and its nameplate
MOST_POINTS = 96  # about one for each observation in a full history
REPAIRS = 2  # Gauss-Newton steps; enough to rank candidates
SHORTEST_CHORD_SOC = 1e-4  # over less, the tangent serves
# What least squares supplies: a share of the load's voltage, an ohmic part, a level, and the path's constants.
LOAD, EXTRA_OHMIC, LEVEL, PATH = range(4)
UNKNOWNS = PATH + CONSTANTS
UNKNOWN_STD = np.array([0.5, 0.03, 0.005, 0.05, *LOSS_STD])  # in that order and their own units
SOFT_CUTOFF = 3.0  # in standard deviations: a reading this far out pulls half as hard
FULL_POINT_SHARE = 0.8  # of its even share of the weight, since a point takes whole rows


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
    equations: Equations  # this and the rest: room to work in
    starts: np.ndarray
    values: np.ndarray
    step: np.ndarray
    jacobian: np.ndarray
    precision: np.ndarray


@inlined
def misfit(point: Point, model: Model, soc: float, lead: float, values: np.ndarray) -> tuple[float, float, float]:
    """The OCV that the reading asks for, the SoC at the surface, and the type's load voltage."""
    load_v, (lower, upper) = infer(SOC_SETS, point.load_v, soc), surface_socs(model, soc, lead * point.lead)
    wanted_v = (
        point.measured_v - load_v * (1 + values[LOAD]) - point.current_c_rate * values[EXTRA_OHMIC] - values[LEVEL]
    )
    return wanted_v, lower + upper - TOP_SOC, load_v


@no_alloc
def observe_points(reduced: ReducedProblem, lead: float) -> None:
    model, starts, values, equations = reduced.model, reduced.starts, reduced.values, reduced.equations
    jacobian, precision, constants = reduced.jacobian, reduced.precision, values[PATH:]
    weight, std = reduced.noise.weight, reduced.noise.std
    for index, point in enumerate(reduced.points):
        wanted_v, surface, load_v = misfit(point, model, soc_at(point, starts, constants), lead, values)
        ocv_v, slope_v = infer_with_slope(model.ocv_soc, model.ocv_v, surface)
        # The chord to the SoC that would explain the reading: from a plateau, the tangent would never find the knee.
        rule, upper = locate(model.ocv_v, wanted_v)
        away = model.ocv_soc[rule] + upper * (model.ocv_soc[rule + 1] - model.ocv_soc[rule]) - surface
        residual_v = wanted_v - ocv_v
        slope_v = residual_v / away if abs(away) > SHORTEST_CHORD_SOC else slope_v
        precision[index] = weight[index] / (std[index] ** 2 + (residual_v / SOFT_CUTOFF) ** 2)
        jacobian[LOAD, index], jacobian[UNKNOWNS, index] = load_v, residual_v
        jacobian[EXTRA_OHMIC, index], jacobian[LEVEL, index] = point.current_c_rate, 1.0
        for constant in range(CONSTANTS):
            jacobian[PATH + constant, index] = slope_v * point.progress[constant]
        block, pull = np.uint64(point.block), precision[index] * slope_v
        for unknown in range(UNKNOWNS + 1):
            equations.cross[unknown, block] += pull * jacobian[unknown, index]
        equations.diagonal[block] += pull * slope_v
    add_products(equations.normal, jacobian, precision, 1.0)


@no_alloc
def evaluate_candidate(reduced: ReducedProblem, genes: np.ndarray, error: np.ndarray) -> None:
    """Fill in a candidate's fuzzy error. Its genes are repaired, and its curve, path and values left in `reduced`."""
    model, layout, equations, starts, values = (
        reduced.model,
        reduced.layout,
        reduced.equations,
        reduced.starts,
        reduced.values,
    )
    losses, constants, residuals_v = genes[:LEAD], values[PATH:], reduced.jacobian[UNKNOWNS]
    capacity = reduced.wear.capacity * worn_curve(reduced.wear.electrodes, losses, model.ocv_soc, model.ocv_v)
    make_monotonic(model, np.inf)
    values[:], lead = 0.0, math.exp(genes[LEAD]) / capacity
    constants[PER_CHARGE] = 1 / capacity
    for block in range(len(starts)):
        starts[block] = 1 - reduced.depths[block] / capacity
    for _ in range(REPAIRS):
        clear_equations(equations)
        observe_points(reduced, lead)
        tie_path(equations, layout, starts, constants, False)
        for unknown in range(UNKNOWNS):
            expected = 1 / capacity if unknown == PATH + PER_CHARGE else 0.0
            expect(equations, unknown, 1 / UNKNOWN_STD[unknown] ** 2, expected - values[unknown])
        eliminate_starts(equations)
        solve_into(reduced.step, equations.normal)
        move_path(starts, constants, equations, reduced.step, 1.0)
        add_scaled(values[:PATH], 1.0, reduced.step)

    for index, point in enumerate(reduced.points):
        wanted_v, surface, _ = misfit(point, model, soc_at(point, starts, constants), lead, values)
        residuals_v[index] = wanted_v - infer_with_slope(model.ocv_soc, model.ocv_v, surface)[0]
    for mode in range(len(losses)):  # every loss in proportion changes the capacity and not the curve
        losses[mode] = 1 - (1 - losses[mode]) / (constants[PER_CHARGE] * capacity)
    excess = max(1 / constants[PER_CHARGE] - CEILING * max(reduced.wear.capacity, 1.0), 0.0)
    cost = wear_cost(reduced.wear, losses) + (genes[LEAD] / LEAD_STD) ** 2 + (excess / CEILING_STD) ** 2
    for unknown in range(UNKNOWNS):
        cost += (values[unknown] / UNKNOWN_STD[unknown]) ** 2 if unknown != PATH + PER_CHARGE else 0.0
    fill_fuzzy_error(error, reduced.noise, residuals_v, cost + path_cost(layout, starts, constants))


@kernel
def evaluate_generation(reduced: ReducedProblem, genes: np.ndarray) -> np.ndarray:
    errors = np.empty((len(genes), 1, len(ALPHAS), 2))
    for index in range(len(genes)):
        evaluate_candidate(reduced, genes[index], errors[index, 0])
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


def reduce_problem(problem: Problem, start: Candidate, model: Model) -> ReducedProblem:
    (points, noise), depths = tabulate(problem, start, model), (1 - start.starts) * start.model.capacity
    equations = no_equations(problem.layout, UNKNOWNS)
    shapes = [(len(depths),), (UNKNOWNS,), (UNKNOWNS,), (UNKNOWNS + 1, len(points)), (len(points),)]
    return ReducedProblem(
        model, problem.prior.wear, problem.layout, points, noise, depths, equations, *map(np.empty, shapes)
    )
