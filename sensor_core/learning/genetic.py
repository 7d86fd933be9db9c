"""The genetic search: differential evolution on fuzzy-valued objectives.

A child competes only with its own parent, so the population stays spread over every valley that it has found.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sensor_core.jit import clamp, kernel
from sensor_core.learning.intervals import midpoint

ELITE_SHARE = 0.25  # a child is drawn towards one of these
STRIDE = (0.4, 0.9)  # the share of a difference between two individuals that a child is moved by
CROSSOVER = 0.85  # high, since the valleys run across the genes


class Population(NamedTuple):
    genes: np.ndarray  # (individual, gene)
    errors: np.ndarray  # (individual, objective, level, bound)

    def ranking(self, objective: int = 0) -> np.ndarray:
        """The individuals' places, best first."""
        return ranking_of(self.errors, objective)

    def best(self, objective: int = 0) -> np.ndarray:
        return self.genes[self.ranking(objective)[0]]


@kernel
def ranking_of(errors: np.ndarray, objective: int) -> np.ndarray:
    costs, ranking = np.empty(len(errors)), np.empty(len(errors), np.int64)
    for one in range(len(errors)):
        cost = midpoint(errors[one, objective])
        costs[one] = np.inf if math.isnan(cost) else cost
    for one in range(len(costs)):
        better = 0
        for other in range(len(costs)):
            better += costs[other] < costs[one] or (costs[other] == costs[one] and other < one)
        ranking[better] = one
    return ranking


@kernel
def breed(
    parents: np.ndarray,
    errors: np.ndarray,
    objective: int,
    partners: np.ndarray,
    strides: np.ndarray,
    bounds: np.ndarray,
) -> np.ndarray:
    """`partners` has for each child an elite's rank, and two individuals whose difference moves it."""
    children, ranking = np.empty_like(parents), ranking_of(errors, objective)
    for child in range(len(parents)):
        elite, one, other = ranking[partners[child, 0]], partners[child, 1], partners[child, 2]
        for gene in range(len(bounds)):
            own = parents[child, gene]
            moved = own + strides[child, gene] * (
                parents[elite, gene] - own + parents[one, gene] - parents[other, gene]
            )
            children[child, gene] = clamp(moved, (own + bounds[gene, 0]) / 2, (own + bounds[gene, 1]) / 2)
    return children


@kernel
def select(genes: np.ndarray, errors: np.ndarray, children: np.ndarray, childrens_errors: np.ndarray) -> None:
    """A child takes its parent's place if it is no worse in any objective."""
    for child in range(len(children)):
        dominates = True
        for objective in range(errors.shape[1]):
            dominates &= midpoint(childrens_errors[child, objective]) <= midpoint(errors[child, objective])
        if dominates:
            for gene in range(genes.shape[1]):
                genes[child, gene] = children[child, gene]
            for place in np.ndindex(errors[child].shape):
                errors[child][place] = childrens_errors[child][place]


def crisp(costs: np.ndarray) -> np.ndarray:
    """Plain costs as errors of one objective, with one level and no width."""
    return np.repeat(costs[:, None, None, None], 2, axis=3)


def evolve(
    genes: np.ndarray,
    evaluate: Callable[[np.ndarray], np.ndarray],
    bounds: np.ndarray,
    generations: int,
    rng: np.random.Generator,
    has_settled: Callable[[np.ndarray], bool] = lambda errors: False,
) -> tuple[Population, Population]:
    """The survivors, and everyone who was tried. `evaluate` gives a generation's errors, and may repair its genes.

    `has_settled` sees the survivors' errors before each generation, and may end the search.
    """
    count, bounds = len(genes), np.ascontiguousarray(bounds, float)
    genes = np.ascontiguousarray(genes.clip(*bounds.T))
    errors = np.ascontiguousarray(evaluate(genes))
    tried = [(genes.copy(), errors.copy())]
    elites = rng.integers(max(round(ELITE_SHARE * count), 1), size=(generations, count))
    ones = rng.integers(count, size=(generations, count))
    partners = np.stack([elites, ones, (ones + rng.integers(1, count, size=ones.shape)) % count], axis=2)
    strides = rng.uniform(*STRIDE, size=(generations, count, 1)) * (rng.random((generations, *genes.shape)) < CROSSOVER)
    for generation in range(generations):
        if has_settled(errors):
            break
        children = breed(genes, errors, generation % errors.shape[1], partners[generation], strides[generation], bounds)
        childrens_errors = np.ascontiguousarray(evaluate(children))
        tried.append((children, childrens_errors))
        select(genes, errors, children, childrens_errors)
    return Population(genes, errors), Population(*map(np.concatenate, zip(*tried, strict=True)))
