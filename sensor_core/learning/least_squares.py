"""Bounded least squares on a candidate: on its consequents alone, or by Gauss-Newton on everything at once."""

import math
from typing import NamedTuple

import numpy as np

from sensor_core.jit import clamp, inlined, kernel
from sensor_core.learning.bounds import bounded_step, with_consequent_step
from sensor_core.learning.design import CARRY, fill_design, fill_shares, step_design
from sensor_core.learning.equations import (
    RIGHT_SIDE,
    Equations,
    eliminate_starts,
    expect,
    move_path,
    no_equations,
    tie_path,
    tied_cost,
)
from sensor_core.learning.intervals import NoiseModel, robust_precision, summed_squares
from sensor_core.learning.path import CONSTANTS, PER_CHARGE
from sensor_core.learning.priors import Prior
from sensor_core.learning.problem import (
    Candidate,
    Problem,
    conditions_of,
    model_of,
    noise_of,
    penalty_of,
    prior_residuals,
    residuals_of,
    soc_of,
    unknowns_of,
)
from sensor_core.learning.simulation import CONSEQUENTS
from sensor_core.learning.wear import (
    CAPACITY_SLACK,
    LOSS_RANGE,
    PER_CAPACITY,
    curve_after,
    precision_scale_near,
    slopes_by_loss,
)
from sensor_core.linear import add_products, add_scaled
from sensor_core.parameters import OCV_RULES

# In a gene's logarithm: a finite difference, and as far as the linearisation holds.
GENE_DELTA, LONGEST_GENE_STEP = 0.01, 0.5
STEP_SHARES = (1.0, 0.5, 0.2, 0.05)  # a line search, tried in turn
SETTLED_COST = 0.3  # a step that gains less than this has moved nothing by a standard deviation


class Linearised(NamedTuple):
    """A problem near one candidate, with the block starts eliminated."""

    equations: Equations
    by_loss: np.ndarray  # see slopes_by_loss
    wear_precision_scale: float


def fit_consequents(problem: Problem, candidate: Candidate, precision: np.ndarray) -> tuple[Candidate, np.ndarray]:
    """The best consequents for the candidate's genes and path, and the residuals that they leave."""
    design, prior = np.zeros((len(problem.scored), CONSEQUENTS)), problem.prior
    fill_design(candidate.model, problem.rows, soc_of(problem, candidate), design, np.empty(len(design)))
    scaled = np.column_stack([design, problem.measured_v - design @ candidate.values[:CONSEQUENTS]])
    scaled *= np.sqrt(precision)[:, None]
    normal = scaled.T @ scaled
    normal[:-1] += np.column_stack([prior.precision, prior.precision @ prior_residuals(prior, candidate)[0]])
    step = bounded_step(normal, candidate, prior.ceiling_v)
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


@inlined
def add_row(
    equations: Equations, block: int, jacobian: np.ndarray, dv_dsoc: float, precision: float, fired: np.ndarray
) -> None:
    """Few of the rules fire for any one row, so only those are multiplied out. Their shares are left as zeros.

    `fired` is room for their places.
    """
    count, normal, dense = np.uint64(0), equations.normal, jacobian[CONSEQUENTS:]
    for rule in range(CONSEQUENTS):
        fired[count] = rule
        count += np.uint64(jacobian[rule] != 0)
    for one in range(count):
        target, weighted = normal[fired[one]], precision * jacobian[fired[one]]
        for other in range(one, count):
            target[fired[other]] += weighted * jacobian[fired[other]]
        add_scaled(target[CONSEQUENTS:], weighted, dense)
        equations.cross[fired[one], block] += weighted * dv_dsoc
        jacobian[fired[one]] = 0.0
    for one in range(len(dense)):
        equations.cross[CONSEQUENTS + one, block] += precision * dense[one] * dv_dsoc
    equations.diagonal[block] += precision * dv_dsoc**2


@kernel
def observe_voltage(
    problem: Problem, candidate: Candidate, residuals_v: np.ndarray, precision: np.ndarray, dv_dgenes: np.ndarray
) -> Equations:
    unknowns, model, soc, scored = unknowns_of(problem.prior), model_of(candidate), soc_of(problem, candidate), 0
    equations, jacobian = no_equations(problem.layout, unknowns.end), np.zeros(unknowns.end + 1)
    carried, fired = np.zeros(1, CARRY), np.empty(CONSEQUENTS, np.uint32)
    dense = np.empty((unknowns.end + 1 - CONSEQUENTS, len(precision)))
    for index, row in enumerate(problem.rows):
        step_design(model, carried[0], problem.rows, soc, index)
        if row.weight > 0:
            place = problem.layout.places[index]
            dv_dsoc = fill_shares(model, carried[0], soc[index], float(row.current_c_rate), jacobian)
            for gene in range(len(dv_dgenes)):
                jacobian[CONSEQUENTS + gene] = dv_dgenes[gene, scored]
            for constant in range(CONSTANTS):
                jacobian[unknowns.constants + constant] = dv_dsoc * place.progress[constant]
            jacobian[unknowns.end] = residuals_v[scored]
            add_row(equations, place.block, jacobian, dv_dsoc, precision[scored], fired)
            for unknown in range(len(dense)):
                dense[unknown, scored] = jacobian[CONSEQUENTS + unknown]
            scored += 1
    add_products(equations.normal[CONSEQUENTS:, CONSEQUENTS:], dense, precision, 1.0)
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
        add_scaled(normal[one, :CONSEQUENTS], 1.0, prior.precision[one])
    for one, gradient in enumerate(prior.precision @ below_prior):
        normal[one, RIGHT_SIDE] += gradient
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
            normal[min(unknown, unknowns.losses + mode), max(unknown, unknowns.losses + mode)] -= gradient
            normal[unknowns.losses + mode, RIGHT_SIDE] -= gradient * (
                below_prior[rule] if rule < OCV_RULES else per_charge
            )
            for other in range(len(candidate.losses)):
                normal[unknowns.losses + mode, unknowns.losses + other] += gradient * by_loss[rule, other]
        for other in range(len(candidate.losses)):
            precision = precision_scale * prior.wear.precision[mode, other]
            normal[unknowns.losses + mode, unknowns.losses + other] += precision
            normal[unknowns.losses + mode, RIGHT_SIDE] += precision * (
                prior.wear.expected[other] - candidate.losses[other]
            )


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
        nonlinear = 1 / after - 1 / before - straight[PER_CAPACITY]
    trial = with_consequent_step(
        Candidate(candidate.values, candidate.starts, candidate.constants, losses), exact, prior.ceiling_v
    )
    for index, gene in enumerate(prior.genes):
        trial.values[gene.place] = clamp(
            trial.values[gene.place] * math.exp(step[unknowns.genes + index]), gene.low, gene.high
        )
    trial.constants[PER_CHARGE] += nonlinear
    move_path(trial.starts, trial.constants, linearised.equations, step, own_share)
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
    prior, unknowns, dv_dgenes = problem.prior, unknowns_of(problem.prior), np.empty((0, 0))
    conditions = conditions_of(problem, candidate)
    for done in range(steps):
        noise, residuals_v = noise_of(problem, model_of(candidate), conditions, False)
        if done < fresh_steps:
            dv_dgenes = gene_slopes(problem, candidate, residuals_v)
        equations = observe_voltage(problem, candidate, residuals_v, robust_precision(noise, residuals_v), dv_dgenes)
        tie_path(equations, problem.layout, candidate.starts, candidate.constants, False)
        by_loss = slopes_by_loss(prior.wear, candidate.losses)
        precision_scale = precision_scale_near(prior.wear, candidate.losses) if len(candidate.losses) else 0.0
        expect_prior(equations, prior, candidate, by_loss, precision_scale)
        eliminate_starts(equations)
        linearised = Linearised(equations, by_loss, precision_scale)
        step = bounded_step(equations.normal, candidate, prior.ceiling_v)
        longest, gain = LONGEST_GENE_STEP, 0.0
        for gene in range(unknowns.genes, unknowns.losses):
            longest = max(longest, abs(step[gene]))
        before = cost_of(problem, candidate, noise, equations, residuals_v)
        for share in STEP_SHARES:
            taken = share * LONGEST_GENE_STEP / longest
            trial = stepped(prior, candidate, linearised, taken * step, taken)
            conditions = conditions_of(problem, trial)
            gain = before - cost_of(problem, trial, noise, equations, problem.measured_v - conditions["voltage_v"])
            if gain > 0:
                candidate = trial
                break
        if not gain > SETTLED_COST:
            break
    return candidate, linearised
