"""Bounded least squares on a candidate: on its consequents alone, or by Gauss-Newton on everything at once."""

import math
from typing import NamedTuple

import numpy as np

from sensor_core.jit import clamp, inlined, kernel, no_alloc
from sensor_core.learning.intervals import NoiseModel, robust_precision, summed_squares
from sensor_core.learning.path import (
    CONSTANTS,
    PER_CHARGE,
    Equations,
    eliminate_starts,
    expect,
    move_path,
    no_equations,
    tie_path,
    tied_cost,
)
from sensor_core.learning.priors import Prior
from sensor_core.learning.problem import (
    Candidate,
    Problem,
    model_of,
    noise_at,
    penalty_of,
    prior_residuals,
    residuals_of,
    soc_of,
    unknowns_of,
)
from sensor_core.learning.simulation import CONSEQUENTS, fill_design
from sensor_core.learning.wear import CAPACITY_SLACK, LOSS_RANGE, curve_after, precision_scale_near, slopes_by_loss
from sensor_core.model import OCV_RULES, Model

LEAST_SLOPE_V = 0.01  # keeps the OCV strictly rising, so that ICA is finite
# A penalty far above any data's, and the passes to find which bounds are active.
BOUND_PRECISION, BOUND_ROUNDS = 1e11, 6
# In a gene's logarithm: a finite difference, and as far as the linearisation holds.
GENE_DELTA, LONGEST_GENE_STEP = 0.01, 0.5
STEP_SHARES = (1.0, 0.5, 0.2, 0.05)  # a line search, tried in turn
SETTLED_COST = 0.3  # a step that gains less than this has moved nothing by a standard deviation


class Linearised(NamedTuple):
    """A problem near one candidate, with the block starts eliminated."""

    precision: np.ndarray  # of the unknowns
    elimination: np.ndarray  # see eliminate_starts
    by_loss: np.ndarray  # see slopes_by_loss
    wear_precision_scale: float


@inlined
def bounded(values: np.ndarray, bound: int) -> float:
    """What a bound keeps positive, less a constant: a rise of F1, its distance below the ceiling, or a consequent."""
    return (
        values[bound] if bound >= OCV_RULES else (values[bound + 1] if bound + 1 < OCV_RULES else 0.0) - values[bound]
    )


@kernel
def bounded_step(matrix: np.ndarray, right_side: np.ndarray, candidate: Candidate, ceiling_v: float) -> np.ndarray:
    """Solve the normal equations, whose first unknowns are steps in the consequents, keeping those in bounds."""
    slack, soc = np.empty(CONSEQUENTS), model_of(candidate).ocv_soc
    for bound in range(CONSEQUENTS):
        least = LEAST_SLOPE_V * (soc[bound + 1] - soc[bound]) if bound + 1 < OCV_RULES else 0.0
        slack[bound] = bounded(candidate.values, bound) - least + (ceiling_v if bound + 1 == OCV_RULES else 0.0)
    active = slack < 1e-7
    for _ in range(BOUND_ROUNDS):
        penalised, forcing = matrix.copy(), right_side.copy()
        for bound in range(CONSEQUENTS):
            if active[bound]:
                penalised[bound, bound] += BOUND_PRECISION
                forcing[bound] += BOUND_PRECISION * slack[bound] * (1 if bound < OCV_RULES else -1)
                if bound + 1 < OCV_RULES:
                    penalised[bound + 1, bound + 1] += BOUND_PRECISION
                    penalised[bound, bound + 1] -= BOUND_PRECISION
                    penalised[bound + 1, bound] -= BOUND_PRECISION
                    forcing[bound + 1] -= BOUND_PRECISION * slack[bound]
        step, changed = np.linalg.solve(penalised, forcing), False
        for bound in range(CONSEQUENTS):
            violated = slack[bound] + bounded(step, bound) < 0
            active[bound], changed = violated, changed or violated != active[bound]
        if not changed:
            break
    return step


@no_alloc
def make_monotonic(model: Model, ceiling_v: float) -> None:
    for rule in range(OCV_RULES):
        least_v = model.ocv_v[rule - 1] + LEAST_SLOPE_V * (model.ocv_soc[rule] - model.ocv_soc[rule - 1])
        most_v = ceiling_v - LEAST_SLOPE_V * (1 - model.ocv_soc[rule])
        model.ocv_v[rule] = min(max(model.ocv_v[rule], least_v) if rule else model.ocv_v[rule], most_v)


@kernel
def with_consequent_step(candidate: Candidate, step: np.ndarray, ceiling_v: float) -> Candidate:
    moved = Candidate(
        candidate.values.copy(), candidate.starts.copy(), candidate.constants.copy(), candidate.losses.copy()
    )
    for index in range(CONSEQUENTS):
        moved.values[index] = max(moved.values[index] + step[index], 0.0)
    make_monotonic(model_of(moved), ceiling_v)
    return moved


def fit_consequents(problem: Problem, candidate: Candidate, precision: np.ndarray) -> tuple[Candidate, np.ndarray]:
    """The best consequents for the candidate's genes and path, and the residuals that they leave."""
    design, prior = np.zeros((len(problem.scored), CONSEQUENTS)), problem.prior
    fill_design(candidate.model, problem.rows, soc_of(problem, candidate), design, np.empty(len(design)))
    scaled = design * np.sqrt(precision)[:, None]
    right_side = ((problem.measured_v - design @ candidate.values[:CONSEQUENTS]) * precision) @ design
    right_side += prior.precision @ prior_residuals(prior, candidate)[0]
    step = bounded_step(scaled.T @ scaled + prior.precision, right_side, candidate, prior.ceiling_v)
    better = with_consequent_step(candidate, step, prior.ceiling_v)
    return better, problem.measured_v - design @ better.values[:CONSEQUENTS]


@kernel
def gene_slopes(problem: Problem, candidate: Candidate, residuals_v: np.ndarray) -> np.ndarray:
    """How each scored row's voltage moves with each gene's logarithm."""
    slopes = np.empty((len(problem.prior.genes), len(residuals_v)))
    perturbed = Candidate(candidate.values.copy(), candidate.starts, candidate.constants, candidate.losses)
    for index, gene in enumerate(problem.prior.genes):
        perturbed.values[gene.place] *= math.exp(GENE_DELTA)
        for row, residual_v in enumerate(residuals_of(problem, perturbed)):
            slopes[index, row] = (residuals_v[row] - residual_v) / GENE_DELTA
        perturbed.values[gene.place] = candidate.values[gene.place]
    return slopes


@kernel
def observe_voltage(
    problem: Problem, candidate: Candidate, residuals_v: np.ndarray, precision: np.ndarray, by_gene: np.ndarray
) -> Equations:
    unknowns = unknowns_of(problem.prior)
    equations, jacobian = no_equations(problem.layout, unknowns.end), np.zeros((len(precision), unknowns.end + 1))
    by_soc = np.empty(len(precision))
    fill_design(model_of(candidate), problem.rows, soc_of(problem, candidate), jacobian, by_soc)
    for row in range(len(precision)):
        derivatives, place, root = jacobian[row], problem.layout.places[problem.scored[row]], math.sqrt(precision[row])
        for gene in range(len(by_gene)):
            derivatives[unknowns.genes + gene] = by_gene[gene, row]
        for constant in range(CONSTANTS):
            derivatives[unknowns.constants + constant] = by_soc[row] * place.progress[constant]
        derivatives[unknowns.end], cross = residuals_v[row], equations.cross[place.block]
        for column in range(len(derivatives)):
            derivatives[column] *= root
            cross[column] += root * by_soc[row] * derivatives[column]
        equations.diagonal[place.block] += precision[row] * by_soc[row] ** 2
    np.dot(jacobian.T, jacobian, equations.normal)
    return equations


@kernel
def expect_prior(
    equations: Equations, prior: Prior, candidate: Candidate, by_loss: np.ndarray, precision_scale: float
) -> None:
    unknowns, normal, (below_prior, per_charge) = (
        unknowns_of(prior),
        equations.normal,
        prior_residuals(prior, candidate),
    )
    for one in range(CONSEQUENTS):
        for other in range(CONSEQUENTS):
            normal[one, other] += prior.precision[one, other]
    for one, gradient in enumerate(prior.precision @ below_prior):
        normal[one, -1] += gradient
    for index, gene in enumerate(prior.genes):
        below = math.log(prior.values[gene.place] / candidate.values[gene.place])
        expect(equations, unknowns.genes + index, gene.precision, below)
    for constant in range(CONSTANTS):
        below = prior.constants[constant] - candidate.constants[constant]
        expect(equations, unknowns.constants + constant, prior.constant_precision[constant], below)
    # F1 and PER_CHARGE are expected to follow the losses.
    tie = (candidate.constants[PER_CHARGE] * CAPACITY_SLACK) ** -2 if len(candidate.losses) else 0.0
    expect(equations, unknowns.constants + PER_CHARGE, tie, per_charge)
    for mode in range(len(candidate.losses)):
        for rule in range(OCV_RULES + 1):
            gradient, unknown = tie * by_loss[rule, mode], unknowns.constants + PER_CHARGE
            if rule < OCV_RULES:
                gradient, unknown = 0.0, rule
                for other in range(OCV_RULES):
                    gradient += prior.precision[rule, other] * by_loss[other, mode]
            normal[unknowns.losses + mode, unknown] -= gradient
            normal[unknown, unknowns.losses + mode] -= gradient
            normal[unknowns.losses + mode, -1] -= gradient * (below_prior[rule] if rule < OCV_RULES else per_charge)
            for other in range(len(candidate.losses)):
                normal[unknowns.losses + mode, unknowns.losses + other] += gradient * by_loss[rule, other]
        for other in range(len(candidate.losses)):
            precision = precision_scale * prior.wear.precision[mode, other]
            normal[unknowns.losses + mode, unknowns.losses + other] += precision
            normal[unknowns.losses + mode, -1] += precision * (prior.wear.expected[other] - candidate.losses[other])


@kernel
def stepped(
    prior: Prior, candidate: Candidate, linearised: Linearised, step: np.ndarray, own_share: float
) -> Candidate:
    unknowns, exact, losses = unknowns_of(prior), step.copy(), candidate.losses.copy()
    for mode in range(len(losses)):
        losses[mode] = clamp(losses[mode] + step[unknowns.losses + mode], *LOSS_RANGE)
    nonlinear = 0.0
    if len(losses):  # a knee moves along the curve, not in a straight line, so the losses' part is taken exactly
        (after_v, after), (before_v, before) = (
            curve_after(prior.wear, losses),
            curve_after(prior.wear, candidate.losses),
        )
        straight = linearised.by_loss @ step[unknowns.losses : unknowns.constants]
        for rule in range(OCV_RULES):
            exact[rule] += after_v[rule] - before_v[rule] - straight[rule]
        nonlinear = 1 / after - 1 / before - straight[OCV_RULES]
    trial = with_consequent_step(
        Candidate(candidate.values, candidate.starts, candidate.constants, losses), exact, prior.ceiling_v
    )
    for index, gene in enumerate(prior.genes):
        trial.values[gene.place] = clamp(
            trial.values[gene.place] * math.exp(step[unknowns.genes + index]), gene.low, gene.high
        )
    trial.constants[PER_CHARGE] += nonlinear
    move_path(trial.starts, trial.constants, linearised.elimination, step, own_share)
    model_of(trial).capacity = 1 / trial.constants[PER_CHARGE]
    return trial


@kernel
def cost_of(
    problem: Problem, candidate: Candidate, noise: NoiseModel, equations: Equations, residuals_v: np.ndarray
) -> float:
    cost = summed_squares(noise, residuals_v) + penalty_of(problem.prior, candidate)
    return cost + tied_cost(equations, problem.layout, candidate.starts, candidate.constants)


@kernel
def gauss_newton(problem: Problem, candidate: Candidate, steps: int, fresh_steps: int) -> tuple[Candidate, Linearised]:
    """Up to so many Gauss-Newton steps, and what the last was worked out from.

    The genes' slopes cost a run of the model each, so they are taken afresh only in the first `fresh_steps`.
    """
    prior, unknowns, by_gene = problem.prior, unknowns_of(problem.prior), np.empty((0, 0))
    for done in range(steps):
        noise, residuals_v = noise_at(problem, candidate, False)
        if done < fresh_steps:
            by_gene = gene_slopes(problem, candidate, residuals_v)
        equations = observe_voltage(problem, candidate, residuals_v, robust_precision(noise, residuals_v), by_gene)
        tie_path(equations, problem.layout, candidate.starts, candidate.constants, False)
        by_loss = slopes_by_loss(prior.wear, candidate.losses)
        precision_scale = precision_scale_near(prior.wear, candidate.losses) if len(candidate.losses) else 0.0
        expect_prior(equations, prior, candidate, by_loss, precision_scale)
        matrix, right_side, elimination = eliminate_starts(equations)
        linearised, step = (
            Linearised(matrix, elimination, by_loss, precision_scale),
            bounded_step(matrix, right_side, candidate, prior.ceiling_v),
        )
        longest, gain = LONGEST_GENE_STEP, 0.0
        for gene in range(unknowns.genes, unknowns.losses):
            longest = max(longest, abs(step[gene]))
        before = cost_of(problem, candidate, noise, equations, residuals_v)
        for share in STEP_SHARES:
            taken = share * LONGEST_GENE_STEP / longest
            trial = stepped(prior, candidate, linearised, taken * step, taken)
            gain = before - cost_of(problem, trial, noise, equations, residuals_of(problem, trial))
            if gain > 0:
                candidate = trial
                break
        if not gain > SETTLED_COST:
            break
    return candidate, linearised
