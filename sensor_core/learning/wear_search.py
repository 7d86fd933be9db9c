"""The genetic search of every refit: over the three losses and the pace of diffusion, where there are many valleys."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sensor_core.ageing.electrodes import MODES
from sensor_core.ageing.tracker import USUAL_MIX
from sensor_core.jit import kernel
from sensor_core.learning.genetic import Population, evolve
from sensor_core.learning.intervals import ALPHAS, midpoint
from sensor_core.learning.path import PER_CHARGE
from sensor_core.learning.problem import Candidate, Problem
from sensor_core.learning.reduced import LEAD, PATH, evaluate_generation, reduce_problem
from sensor_core.learning.wear import LOSS_RANGE
from sensor_core.parameters import LEADS, Model

POPULATION, CARRIED = 12, 5  # three for each gene; the best few go on to the next refit
IDLE_GENERATIONS = 3  # in a row that find nothing clearly better: then the valley is the right one
WEAR_GENES = len(MODES) + 1
BOUNDS = np.array([*(LOSS_RANGE for _ in MODES), (-1.5, 2.5)])  # the lead: from a fifth to twelve times the type's
IMMIGRANT_REACH, FIRST_IMMIGRANT_REACH = 0.25, 0.6  # an immigrant's furthest loss; one first seen may be far gone
IMMIGRANT_STD = np.array([0.02, 0.09, 0.05, 0.3])  # of each gene, beside a move along the usual mix


@dataclass(frozen=True)
class SearchResult:
    best: Candidate
    carried: np.ndarray  # the best survivors' genes
    tied_losses: np.ndarray  # of all who were tried and can't be told from the best


def first_generation(known: np.ndarray, carried: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The battery as it is known, the last refit's best, and immigrants in every state of wear."""
    carried = np.vstack([known, carried[np.isfinite(carried[:, 0])]])
    count = POPULATION - len(carried)
    further = (np.arange(count) + rng.random(count)) / count * 1.5 - 0.5  # a third are less worn
    further *= np.abs(further) * (IMMIGRANT_REACH if len(carried) > 1 else FIRST_IMMIGRANT_REACH)
    immigrants = known + rng.normal(size=(count, WEAR_GENES)) * IMMIGRANT_STD
    immigrants[:, :LEAD] += further[:, None] * USUAL_MIX
    return np.vstack([carried, immigrants])


def search_wear(
    problem: Problem,
    start: Candidate,
    type_model: Model,
    carried: np.ndarray,
    generations: int,
    seed: int,
    may_end_early: bool,
) -> SearchResult:
    model, found, rng = type_model.copy(), start.model.copy(), np.random.default_rng(seed)
    model.resumed_share = found.resumed_share
    reduced = reduce_problem(problem, start, model)
    lead = np.log(found.diffusion_soc_per_c_rate * found.capacity / (model.diffusion_soc_per_c_rate * model.capacity))
    genes = first_generation(np.append(start.losses, lead), carried, rng)
    observations, best_costs = float(reduced.noise.weight.sum()), []

    def has_settled(errors: np.ndarray) -> bool:
        cost, width = best_of(errors, observations)
        best_costs.append(cost)
        return may_end_early and len(best_costs) > IDLE_GENERATIONS and best_costs[-1 - IDLE_GENERATIONS] < cost + width

    survivors, tried = evolve(genes, partial(evaluate_generation, reduced), BOUNDS, generations, rng, has_settled)

    carried = survivors.genes[survivors.ranking()[:CARRIED]]
    best, starts, values = carried[0].copy(), reduced.starts, reduced.values
    evaluate_generation(reduced, best[None])
    found.ocv_v, found.capacity = model.ocv_v, 1 / values[PATH + PER_CHARGE]
    for name in LEADS:
        found[name] = model[name] * np.exp(best[LEAD]) * model.capacity / found.capacity
    winner = Candidate(start.values, starts, values[PATH:], best[:LEAD].clip(*LOSS_RANGE)).with_model(found)
    return SearchResult(winner, carried, tied_with_best(tried, observations)[:, :LEAD])


@kernel
def best_of(errors: np.ndarray, observations: float) -> tuple[float, float]:
    """The lowest cost, and the width of one observation's interval there. Costs that close can't be told apart."""
    cost, width = np.inf, 0.0
    for index in range(len(errors)):
        error = errors[index, 0]
        if midpoint(error) < cost:
            cost, width = midpoint(error), 0.0
            for level in range(len(error)):
                width += (error[level, 1] - error[level, 0]) / len(error) / observations
    return cost, width


def tied_with_best(tried: Population, observations: float) -> np.ndarray:
    return tried.genes[tried.errors.sum(axis=(1, 2, 3)) / (2 * len(ALPHAS)) <= sum(best_of(tried.errors, observations))]
