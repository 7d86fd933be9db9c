"""Fitting equation 4. Given its time constant, temperature is linear in 1/c and in F3/c."""

import math
from typing import NamedTuple

import numpy as np

from sensor_core.fuzzy import blend, correlation, fire
from sensor_core.jit import kernel
from sensor_core.learning.intervals import NoiseModel, noise_model, robust_precision, summed_squares
from sensor_core.learning.priors import THERMAL_GENE
from sensor_core.learning.problem import Candidate, Problem, model_of, soc_of
from sensor_core.learning.simulation import simulate_heat, span_of
from sensor_core.learning.trace import Row
from sensor_core.linear import add_scaled, solve_into
from sensor_core.model import KELVIN, REFERENCE_C, relax
from sensor_core.parameters import CHARGING, DISCHARGING, MODEL, SOC_SETS, Model
from sensor_core.thermal_model import rule_heat

HEAT_RULES = 2 * len(SOC_SETS)
# Columns: what 1/c and each F3/c multiply, then what a stretch's unknown start and ambient do, then the known ambient.
START, SURROUNDINGS, KNOWN = HEAT_RULES + 1, HEAT_RULES + 2, HEAT_RULES + 3
STRETCH_S = 3 * 3600.0  # surroundings are taken as constant for this long
AMBIENT_ERROR_K, UNKNOWN_AMBIENT_K = 1.0, 100.0  # of the surroundings, with an ambient reading and without
HEAT_STD_V_PER_C_RATE_K = 1e-5  # small: data that is mostly at one current would bend F3 to suit that current alone
LEAST_STD_K = 0.1  # a probe's resolution at best
FEWEST_THERMAL_ROWS = 30  # about twice the unknowns
LEAST_WARMING_K_AH_PER_J = 1e-3  # keeps the heat capacity finite
SEARCH_LOG_STEPS = (1.0, 0.5, 0.25, 0.12, 0.06)  # a halving search, to within 6 %
THERMAL_PLACE = np.array([span_of(THERMAL_GENE.name).start])
# Smooth in SoC, and a little alike in the two directions.
HEAT_PRECISION = np.linalg.inv(
    np.kron([[1, 0.3], [0.3, 1]], correlation(SOC_SETS, 0.25) + 0.01 * np.eye(len(SOC_SETS)))
)


class Temperatures(NamedTuple):
    """Of the scored rows that have one; none, where they are too few to fit."""

    measured_c: np.ndarray
    ambient_precision: np.ndarray
    weight: np.ndarray


@kernel
def temperatures_of(problem: Problem) -> Temperatures:
    count, most = 0, len(problem.scored)
    measured_c, ambient_precision, weight = np.empty(most), np.empty(most), np.empty(most)
    for index in problem.scored:
        row: Row = problem.rows[index]
        measured_c[count], weight[count] = row.temperature_c, row.weight
        ambient_precision[count] = 1 / (AMBIENT_ERROR_K if math.isfinite(row.ambient_c) else UNKNOWN_AMBIENT_K) ** 2
        count += math.isfinite(row.temperature_c)
    count *= count >= FEWEST_THERMAL_ROWS
    return Temperatures(measured_c[:count], ambient_precision[:count], weight[:count])


@kernel
def fill_columns(
    rows: np.ndarray, soc: np.ndarray, heat_w: np.ndarray, tau_s: float, columns: np.ndarray, stretches: np.ndarray
) -> None:
    state, heat = np.zeros(KNOWN + 1), np.zeros(KNOWN + 1)
    scored, stretch, stretch_s, temperature_k = 0, -1, 0.0, REFERENCE_C + KELVIN
    for index in range(len(rows)):
        row: Row = rows[index]
        stretch_s += row.dt_s
        temperature_k = row.temperature_c + KELVIN if math.isfinite(row.temperature_c) else temperature_k
        changed = index > 0 and math.isnan(row.ambient_c) != math.isnan(rows[index - 1].ambient_c)
        if index == 0 or row.gap_s > 0 or stretch_s > STRETCH_S or changed:
            stretch, stretch_s = stretch + 1, 0.0
            state[:] = 0
            state[START] = 1
        else:
            heat[:] = 0
            heat[0], heat[SURROUNDINGS] = heat_w[index] * tau_s, 1.0
            heat[KNOWN] = row.ambient_c if math.isfinite(row.ambient_c) else 0.0
            rule, upper = fire(SOC_SETS, soc[index])
            rule += 1 + (CHARGING if row.mean_c_rate > 0 else DISCHARGING) * len(SOC_SETS)
            blend(heat, rule, upper, rule_heat(tau_s, row.rms_c_rate, temperature_k))
            kept = relax(1.0, 0.0, tau_s, row.dt_s)
            for column in range(len(state)):
                state[column] = kept * state[column] + (1 - kept) * heat[column] + 1e-30  # never denormal: it is slow
        if row.weight > 0 and math.isfinite(row.temperature_c):
            for column in range(len(state)):
                columns[scored, column] = state[column]
            stretches[scored] = stretch
            scored += 1


@kernel
def remove_stretches(
    jacobian: np.ndarray,
    columns: np.ndarray,
    stretches: np.ndarray,
    precision: np.ndarray,
    ambient_precision: np.ndarray,
) -> np.ndarray:
    """Take from the Jacobian what each stretch's own two unknowns explain. Gives the rows that their prior adds."""
    charged, first = np.zeros((stretches[-1] + 1, jacobian.shape[1])), 0
    while first < len(jacobian):
        end = first
        start_start, start_around, around_around = 1e-6, 0.0, ambient_precision[first]
        by_start, by_around = np.zeros(jacobian.shape[1]), np.zeros(jacobian.shape[1])
        while end < len(jacobian) and stretches[end] == stretches[first]:
            start, around = precision[end] * columns[end, START], precision[end] * columns[end, SURROUNDINGS]
            start_start += start * columns[end, START]
            start_around += start * columns[end, SURROUNDINGS]
            around_around += around * columns[end, SURROUNDINGS]
            for column in range(jacobian.shape[1]):
                by_start[column] += start * jacobian[end, column]
                by_around[column] += around * jacobian[end, column]
            end += 1
        determinant = start_start * around_around - start_around**2
        for column in range(jacobian.shape[1]):
            start = (around_around * by_start[column] - start_around * by_around[column]) / determinant
            around = (start_start * by_around[column] - start_around * by_start[column]) / determinant
            charged[stretches[first], column] = around * math.sqrt(ambient_precision[first])
            for row in range(first, end):
                jacobian[row, column] -= start * columns[row, START] + around * columns[row, SURROUNDINGS]
        first = end
    return charged


@kernel
def solve_heat(
    columns: np.ndarray,
    stretches: np.ndarray,
    readings: Temperatures,
    precision: np.ndarray,
    expected: Model,
    gene_std_factor: float,
) -> tuple[np.ndarray, np.ndarray]:
    """1/c and each F3/c, and the residuals that they leave."""
    jacobian, weighted = np.empty((len(columns), START + 1)), np.zeros((len(columns), START + 1))
    for row in range(len(columns)):
        for column in range(START):
            jacobian[row, column] = columns[row, column]
        jacobian[row, START] = readings.measured_c[row] - columns[row, KNOWN]
    charged = remove_stretches(jacobian, columns, stretches, precision, readings.ambient_precision)
    for row in range(len(columns)):
        add_scaled(weighted[row], precision[row], jacobian[row])
    normal, by_prior = weighted.T @ jacobian, charged.T @ charged
    warming, heat = expected.warming_k_ah_per_j, expected.heat_v_per_c_rate_k
    per_variance = 1 / (warming * gene_std_factor) ** 2
    normal[0, 0] += per_variance
    normal[0, START] += per_variance * warming
    for one in range(START):
        add_scaled(normal[one], 1.0, by_prior[one])
        for other in range(HEAT_RULES if one else 0):
            prior_precision = per_variance * HEAT_PRECISION[one - 1, other] / HEAT_STD_V_PER_C_RATE_K**2
            normal[one, 1 + other] += prior_precision
            normal[one, START] += prior_precision * warming * heat[other // len(SOC_SETS), other % len(SOC_SETS)]
    values, residuals_k = np.empty(START), np.empty(len(columns))
    solve_into(values, normal)
    values[0] = max(values[0], LEAST_WARMING_K_AH_PER_J)
    for row in range(len(columns)):
        residual_k = jacobian[row, START]
        for column in range(START):
            residual_k -= jacobian[row, column] * values[column]
        residuals_k[row] = residual_k
    return values, residuals_k


@kernel
def thermal_noise(problem: Problem, readings: Temperatures, residuals_k: np.ndarray) -> NoiseModel:
    tolerance_k = problem.settings.temperature_tolerance_k
    return noise_model(residuals_k, readings.weight, np.ones(len(residuals_k)), tolerance_k, LEAST_STD_K)


@kernel
def fit_heat(
    problem: Problem, readings: Temperatures, candidate: Candidate, precision: np.ndarray, passes: int
) -> tuple[Candidate, np.ndarray]:
    """The best c and F3 for the candidate's time constant, and the residuals that they leave.

    Each stretch's first temperature and its surroundings are unknowns, solved away. A further pass sets wild readings
    aside.
    """
    fitted = Candidate(candidate.values.copy(), candidate.starts, candidate.constants, candidate.losses)
    rows, prior, model, soc = problem.rows, problem.prior, model_of(fitted), soc_of(problem, candidate)
    columns, stretches = np.empty((len(precision), KNOWN + 1)), np.empty(len(precision), np.int64)
    fill_columns(rows, soc, simulate_heat(model, rows, soc), model.thermal_tau_s, columns, stretches)
    expected = prior.values.view(MODEL)[0]
    for done in range(1, passes + 1):
        values, residuals_k = solve_heat(columns, stretches, readings, precision, expected, prior.gene_std_factor)
        if done < passes:
            precision = robust_precision(thermal_noise(problem, readings, residuals_k), residuals_k)
    model.warming_k_ah_per_j = values[0]
    for rule in range(HEAT_RULES):
        model.heat_v_per_c_rate_k[rule // len(SOC_SETS), rule % len(SOC_SETS)] = values[1 + rule] / values[0]
    return fitted, residuals_k


class ThermalObjective:
    """Judges a time constant by temperature, with the noise as it is at the first candidate."""

    def __init__(self, problem: Problem, readings: Temperatures, start: Candidate) -> None:
        self.problem, self.readings = problem, readings
        _, residuals_k = fit_heat(problem, readings, start, readings.weight, 1)
        self.noise = thermal_noise(problem, readings, residuals_k)
        self.precision = robust_precision(self.noise, residuals_k)

    def residuals_k(self, candidate: Candidate) -> np.ndarray:
        return fit_heat(self.problem, self.readings, candidate, self.precision, 1)[1]

    def penalty(self, candidate: Candidate) -> float:
        prior = self.problem.prior
        off = np.log(candidate.model.thermal_tau_s / prior.model.thermal_tau_s)
        return float(off / (THERMAL_GENE.log_std * prior.gene_std_factor)) ** 2

    def cost(self, candidate: Candidate) -> float:
        return summed_squares(self.noise, self.residuals_k(candidate)) + self.penalty(candidate)


def thermal_objective(problem: Problem, start: Candidate) -> ThermalObjective | None:
    readings = temperatures_of(problem)
    return ThermalObjective(problem, readings, start) if len(readings.weight) else None


def settle_time_constant(problem: Problem, candidate: Candidate) -> Candidate:
    """A last line search, since Gauss-Newton on the voltage leaves this gene as the genetic search found it."""
    if thermal := thermal_objective(problem, candidate):
        for reach in SEARCH_LOG_STEPS:
            taus_s = candidate.model.thermal_tau_s * np.exp([0, -reach, reach])
            log_taus = np.log(taus_s.clip(THERMAL_GENE.low, THERMAL_GENE.high))[:, None]
            candidate = min((candidate.with_genes(THERMAL_PLACE, log_tau) for log_tau in log_taus), key=thermal.cost)
    return candidate
