"""The learner: settle a candidate by Gauss-Newton, let the genetic search look further, and polish the winner."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sensor_core.battery_type import ModelError
from sensor_core.jit import kernel
from sensor_core.learning.genetic import evolve
from sensor_core.learning.intervals import fuzzy_error, rms_bounds, robust_precision
from sensor_core.learning.least_squares import Linearised, fit_consequents, gauss_newton, stepped
from sensor_core.learning.model_error import split_errors
from sensor_core.learning.path import PER_CHARGE, counted_capacity
from sensor_core.learning.priors import THERMAL_GENE, genes_of
from sensor_core.learning.problem import (
    Candidate,
    Problem,
    conditions_of,
    model_of,
    noise_at,
    noise_of,
    penalty_of,
    soc_of,
    unknowns_of,
)
from sensor_core.learning.simulation import HYSTERESIS, OVERPOTENTIAL
from sensor_core.learning.thermal import (
    fit_heat,
    settle_time_constant,
    temperatures_of,
    thermal_noise,
    thermal_objective,
)
from sensor_core.linear import inverse_of, mirror
from sensor_core.parameters import OCV_RULES, Model
from sensor_core.quantiles import quantile

MOST_NEWTON_STEPS = 15  # fits settle well before this
TYPE_POPULATION = 10  # one for each gene; each costs a least-squares fit
THERMAL, TEMPERATURE_OBJECTIVE = -1, 1  # places among the genes and the objectives
HEAT_PASSES = 2  # the first finds the wild readings
SUPPORTED_QUANTILES = (0.01, 0.99)  # leave out wild readings
EVALUATIONS_PER_STEP = (4, 8)  # of the budget, for each step before the search and after it


@dataclass(frozen=True)
class Fit:
    problem: Problem
    candidate: Candidate
    linearised: Linearised
    soc: np.ndarray  # for every row
    error: ModelError
    residuals_v: np.ndarray  # for the rows that have weight
    voltage_bounds_v: np.ndarray  # (level, bound)
    residuals_k: np.ndarray | None = None  # for the rows that also have a temperature
    temperature_bounds_k: np.ndarray | None = None

    @cached_property
    def model(self) -> Model:
        return self.candidate.model

    @cached_property
    def precision(self) -> np.ndarray:
        """Of the unknowns."""
        precision = self.linearised.equations.normal[:-1, :-1].copy()
        mirror(precision)
        return precision

    @cached_property
    def covariance(self) -> np.ndarray:
        return inverse_of(self.precision)

    @cached_property
    def soc_range(self) -> np.ndarray:
        return supported_range(self.soc[self.problem.scored]).clip(0, 1)

    @cached_property
    def losses(self) -> slice:
        """Where they are among the unknowns."""
        unknowns = unknowns_of(self.problem.prior)
        return slice(unknowns.losses, unknowns.constants)

    @cached_property
    def constant_std(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal()[self.losses.stop :])

    @property
    def capacity_std(self) -> float:
        return float(self.constant_std[PER_CHARGE] * self.model.capacity**2)

    @property
    def ocv_std_v(self) -> np.ndarray:
        return np.sqrt(self.covariance.diagonal()[:OCV_RULES])

    def given(self, losses: np.ndarray) -> Candidate:
        """The best candidate that has these losses."""
        columns = self.covariance[:, self.losses]
        step = columns @ (inverse_of(columns[self.losses].copy()) @ (losses - self.candidate.losses))
        return stepped(self.problem.prior, self.candidate, self.linearised, step, 0.0)

    def is_finite(self) -> bool:
        parts = (self.candidate.values, self.error.as_floats(), self.voltage_bounds_v.ravel())
        return bool(np.isfinite(np.concatenate(parts)).all() and (self.covariance.diagonal() > 0).all())

    def resistance_log_std(self) -> float:
        """How well the data fixes the resistances together."""
        span = slice(OVERPOTENTIAL, HYSTERESIS)
        values = self.candidate.values[span]
        return max(float(values @ self.precision[span, span] @ values), 1) ** -0.5


def supported_range(values: np.ndarray) -> np.ndarray:
    known = values[np.isfinite(values)].astype(float)
    return np.array([quantile(known, share) if len(known) else np.nan for share in SUPPORTED_QUANTILES])


def search_constants(problem: Problem, start: Candidate, evaluations: int, seed: int) -> Candidate:
    """The genetic search on voltage and temperature, or on voltage alone where there is no temperature."""
    (noise, residuals_v), thermal = noise_at(problem, start, False), thermal_objective(problem, start)
    precision, genes, rng = robust_precision(noise, residuals_v), problem.prior.genes, np.random.default_rng(seed)
    if thermal:
        genes = np.append(genes, genes_of((THERMAL_GENE,), problem.prior.gene_std_factor))

    def errors_of(log_genes: np.ndarray) -> list[np.ndarray]:
        candidate, residuals_v = fit_consequents(problem, start.with_genes(genes["place"], log_genes), precision)
        errors = [fuzzy_error(noise, residuals_v) + penalty_of(problem.prior, candidate)]
        if thermal:
            errors.append(fuzzy_error(thermal.noise, thermal.residuals_k(candidate)) + thermal.penalty(candidate))
        return errors

    count = min(TYPE_POPULATION, evaluations)
    mutations = rng.normal(size=(count, len(genes))) * (np.arange(count) > 0)[:, None]
    survivors, _ = evolve(
        np.log(start.values[genes["place"]]) + mutations / np.sqrt(genes["precision"]),
        lambda generation: np.array([errors_of(log_genes) for log_genes in generation]),
        np.log([genes["low"], genes["high"]]).T,
        evaluations // count - 1,
        rng,
    )
    # Voltage doesn't depend on the thermal gene, so the front's two ends can be joined at no cost to either.
    winner = survivors.best().copy()
    if thermal:
        winner[THERMAL] = survivors.best(TEMPERATURE_OBJECTIVE)[THERMAL]
    return fit_consequents(problem, start.with_genes(genes["place"], winner), precision)[0]


def learn(problem: Problem, start: Candidate, evaluations: int, seed: int) -> Fit:
    """Spend at most this many runs of the model, from `start`. The same arguments always give the same fit."""
    newton_steps, polish_steps = (
        min(max(evaluations // share, 1), MOST_NEWTON_STEPS) for share in EVALUATIONS_PER_STEP
    )
    candidate, _ = gauss_newton(problem, start, newton_steps, newton_steps)
    if problem.settings.search_generations:
        candidate = search_constants(problem, candidate, evaluations - newton_steps - polish_steps - 1, seed)
    candidate, linearised = gauss_newton(problem, candidate, polish_steps, polish_steps)
    return summarise(problem, settle_time_constant(problem, candidate), linearised)


@kernel
def fill_errors(
    problem: Problem, candidate: Candidate, error: ModelError
) -> tuple[Candidate, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Also gives the candidate with its heat fitted, its SoC, and the residuals and bounds of each objective."""
    readings, residuals_k, bounds_k = temperatures_of(problem), np.empty(0), np.empty((0, 0))
    if len(readings.weight):
        candidate, residuals_k = fit_heat(problem, readings, candidate, readings.weight, HEAT_PASSES)
        bounds_k = rms_bounds(thermal_noise(problem, readings, residuals_k), residuals_k)
    soc, conditions = soc_of(problem, candidate), conditions_of(problem, candidate)
    noise, residuals_v = noise_of(problem, model_of(candidate), conditions, False)
    scored_soc, load_v = np.empty(len(conditions)), np.empty(len(conditions))
    for index, row in enumerate(problem.scored):
        scored_soc[index], load_v[index] = soc[row], abs(conditions[index].load_v)
    split_errors(error, residuals_v, noise, scored_soc, load_v, residuals_k)
    return candidate, soc, residuals_v, rms_bounds(noise, residuals_v), residuals_k, bounds_k


def summarise(problem: Problem, candidate: Candidate, linearised: Linearised) -> Fit:
    error = ModelError.blank()
    candidate, soc, residuals_v, bounds_v, residuals_k, bounds_k = fill_errors(problem, candidate, error)
    model = candidate.model.copy()
    model.capacity = counted_capacity(problem.layout, candidate.starts, candidate.constants)
    fit = Fit(problem, candidate.with_model(model), linearised, soc, error, residuals_v, bounds_v)
    return replace(fit, residuals_k=residuals_k, temperature_bounds_k=bounds_k) if len(residuals_k) else fit
