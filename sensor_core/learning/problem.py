"""One fit's data and beliefs, and the candidates that are judged against them."""

import math
from typing import NamedTuple

import numpy as np

from sensor_core.fuzzy import locate
from sensor_core.jit import inlined, kernel
from sensor_core.learning.equations import path_through
from sensor_core.learning.intervals import NoiseModel, noise_model
from sensor_core.learning.path import CONSTANTS, PER_CHARGE, Layout, lay_out, path_soc
from sensor_core.learning.priors import Prior
from sensor_core.learning.simulation import CONDITION, CONSEQUENTS, simulate_conditions, simulate_voltage
from sensor_core.learning.wear import CAPACITY_SLACK, curve_after, wear_cost
from sensor_core.parameters import MODEL, OCV_RULES, Model
from sensor_core.settings import Settings

# What makes a row hard to predict, each as the amount that equals the error at rest on a flat part of the curve.
HARD_LOAD_V, HARD_SLOPE_V, HARD_UNSETTLED_V = 0.08, 2.5, 0.015
LEAST_STD_V = 0.001  # no model of a real cell is better
GUESSED_CAPACITY_STD = 0.15  # as a share; holds a path that is drawn through guesses alone


class Candidate(NamedTuple):
    values: np.ndarray  # a model, as one vector
    starts: np.ndarray  # SoC at the start of each block
    constants: np.ndarray  # see sensor_core.learning.path
    losses: np.ndarray  # of each of MODES; none in a type's first fit

    @property
    def model(self) -> Model:
        """A view: writing to it changes the candidate."""
        return Model.over(self.values)

    def with_model(self, model: Model) -> "Candidate":
        return self._replace(values=model.as_floats())

    def with_genes(self, places: np.ndarray, log_values: np.ndarray) -> "Candidate":
        values = self.values.copy()
        values[places] = np.exp(log_values)
        return self._replace(values=values)


class Problem(NamedTuple):
    rows: np.ndarray
    layout: Layout
    scored: np.ndarray  # the rows that have weight; the next two are theirs
    measured_v: np.ndarray
    weight: np.ndarray
    settings: Settings
    prior: Prior


class Unknowns(NamedTuple):
    """Where each kind of unknown begins in a Gauss-Newton step, after the consequents, and how many there are."""

    genes: int
    losses: int
    constants: int
    end: int


def problem_of(rows: np.ndarray, prior: Prior, settings: Settings) -> Problem:
    scored = np.flatnonzero(rows["weight"] > 0)
    measured_v, weight = rows["voltage_v"][scored].astype(float), rows["weight"][scored].astype(float)
    return Problem(rows, lay_out(rows), scored, measured_v, weight, settings, prior)


def first_path(problem: Problem, model: Model, guess_std: np.ndarray | float, losses: np.ndarray) -> Candidate:
    """This model, on a path through the scored rows' first guesses."""
    guess, precision = problem.rows["soc"][problem.scored].astype(float), problem.weight / guess_std**2
    expected, constant_precision = problem.prior.constants, problem.prior.constant_precision.copy()
    constant_precision[PER_CHARGE] = max(
        constant_precision[PER_CHARGE], (GUESSED_CAPACITY_STD * expected[PER_CHARGE]) ** -2
    )
    starts, constants = path_through(problem.layout, problem.scored, guess, precision, expected, constant_precision)
    candidate = Candidate(model.as_floats(), starts, constants, losses)
    candidate.model.capacity = 1 / constants[PER_CHARGE]
    return candidate


@kernel
def model_of(candidate: Candidate) -> Model:
    return candidate.values.view(MODEL)[0]


@inlined
def unknowns_of(prior: Prior) -> Unknowns:
    losses = CONSEQUENTS + len(prior.genes)
    return Unknowns(
        CONSEQUENTS, losses, losses + len(prior.wear.expected), losses + len(prior.wear.expected) + CONSTANTS
    )


@kernel
def soc_of(problem: Problem, candidate: Candidate) -> np.ndarray:
    """For every row."""
    return path_soc(problem.layout.places, candidate.starts, candidate.constants)


@kernel
def residuals_of(problem: Problem, candidate: Candidate) -> np.ndarray:
    voltage_v = np.empty(len(problem.scored))
    simulate_voltage(model_of(candidate), problem.rows, soc_of(problem, candidate), voltage_v)
    return problem.measured_v - voltage_v


@kernel
def conditions_of(problem: Problem, candidate: Candidate) -> np.ndarray:
    """For the scored rows."""
    conditions = np.empty(len(problem.scored), CONDITION)
    simulate_conditions(model_of(candidate), problem.rows, soc_of(problem, candidate), conditions)
    return conditions


@kernel
def noise_at(problem: Problem, candidate: Candidate, by_voltage: bool) -> tuple[NoiseModel, np.ndarray]:
    """Also gives the residuals. With `by_voltage`, a row is on a knee where its voltage says so, whatever its SoC."""
    return noise_of(problem, model_of(candidate), conditions_of(problem, candidate), by_voltage)


@kernel
def noise_of(problem: Problem, model: Model, conditions: np.ndarray, by_voltage: bool) -> tuple[NoiseModel, np.ndarray]:
    difficulty, residuals_v = np.empty(len(conditions)), np.empty(len(conditions))
    for row, condition in enumerate(conditions):
        slope_v, residuals_v[row] = condition.slope_v, problem.measured_v[row] - condition.voltage_v
        if by_voltage:
            rule, _ = locate(model.ocv_v, problem.measured_v[row] - condition.load_v)
            slope_v = (model.ocv_v[rule + 1] - model.ocv_v[rule]) / (model.ocv_soc[rule + 1] - model.ocv_soc[rule])
        hardness = (condition.load_v / HARD_LOAD_V) ** 2 + (slope_v / HARD_SLOPE_V) ** 2
        difficulty[row] = math.sqrt(1 + hardness + (condition.unsettled_v / HARD_UNSETTLED_V) ** 2)
    tolerance_v = problem.settings.voltage_tolerance_v
    return noise_model(residuals_v, problem.weight, difficulty, tolerance_v, LEAST_STD_V), residuals_v


@kernel
def prior_residuals(prior: Prior, candidate: Candidate) -> tuple[np.ndarray, float]:
    """How far each consequent is below what is expected; and the same of PER_CHARGE, where the losses decide it."""
    below_prior = prior.values[:CONSEQUENTS] - candidate.values[:CONSEQUENTS]
    if not len(candidate.losses):
        return below_prior, 0.0
    ocv_v, capacity = curve_after(prior.wear, candidate.losses)
    for rule in range(OCV_RULES):
        below_prior[rule] = ocv_v[rule] - candidate.values[rule]
    return below_prior, 1 / capacity - candidate.constants[PER_CHARGE]


@kernel
def penalty_of(prior: Prior, candidate: Candidate) -> float:
    """How unlikely the candidate is before the data, in the unit of the summed squares."""
    below_prior, per_charge = prior_residuals(prior, candidate)
    penalty = below_prior @ (prior.precision @ below_prior)
    for gene in prior.genes:
        penalty += gene.precision * math.log(candidate.values[gene.place] / prior.values[gene.place]) ** 2
    for constant in range(CONSTANTS):
        penalty += prior.constant_precision[constant] * (candidate.constants[constant] - prior.constants[constant]) ** 2
    if len(candidate.losses):
        penalty += wear_cost(prior.wear, candidate.losses)
        penalty += (per_charge / candidate.constants[PER_CHARGE] / CAPACITY_SLACK) ** 2
    return penalty
