"""The normal equations of a fit, in which the path's block starts are a tridiagonal part that is eliminated."""

import math
from typing import NamedTuple

import numpy as np

from sensor_core.jit import clamp, inlined, kernel, no_alloc
from sensor_core.learning.path import CONSTANTS, PER_CHARGE, Layout, Link, Place, soc_at
from sensor_core.linear import add_products, dot, solve_into

SLIP = 3.0  # in standard deviations: a link or an anchor further off than this is doubted
START_RANGE = (-0.2, 1.2)  # the scale may be wrong, but by no more
PER_CHARGE_RANGE = (0.2, 10.0)  # from five times the nameplate's capacity to a tenth of it
RIGHT_SIDE = -1  # the column of `normal`
LEAST_START_PRECISION = 1e-6  # keeps a block that nothing bears on solvable


class Equations(NamedTuple):
    """Normal equations in the block starts and in some other unknowns, of which the path's constants are the last.

    `normal` and `cross` have one more unknown, for the right side. Of `normal`, only the upper triangle counts.
    """

    normal: np.ndarray
    cross: np.ndarray  # (unknown, block)
    diagonal: np.ndarray
    link_precision: np.ndarray
    anchor_precision: np.ndarray


@kernel
def no_equations(layout: Layout, unknowns: int) -> Equations:
    blocks = len(layout.links) + 1
    normal, cross = np.zeros((unknowns + 1, unknowns + 1)), np.zeros((unknowns + 1, blocks))
    diagonal = np.full(blocks, LEAST_START_PRECISION)
    return Equations(normal, cross, diagonal, np.zeros(blocks - 1), np.zeros(len(layout.anchors)))


@no_alloc
def clear_equations(equations: Equations) -> None:
    equations.normal[:], equations.cross[:], equations.diagonal[:] = 0.0, 0.0, LEAST_START_PRECISION


@inlined
def add_cross(equations: Equations, block: int, place: Place, residual: float, precision: float) -> None:
    first = len(equations.normal) - CONSTANTS - 1
    for constant in range(CONSTANTS):
        equations.cross[first + constant, block] += precision * place.progress[constant]
    equations.cross[first + CONSTANTS, block] += precision * residual
    equations.diagonal[block] += abs(precision)


@inlined
def observe_soc(equations: Equations, place: Place, residual: float, precision: float) -> None:
    first = len(equations.normal) - CONSTANTS - 1
    for one in range(CONSTANTS):
        for other in range(one, CONSTANTS):
            equations.normal[first + one, first + other] += precision * place.progress[one] * place.progress[other]
        equations.normal[first + one, first + CONSTANTS] += precision * place.progress[one] * residual
    add_cross(equations, place.block, place, residual, precision)


@inlined
def link_slack(link: Link, slip: float) -> float:
    """The variance that a link gains when it has clearly slipped, as far as unseen use could explain."""
    return min((slip / SLIP) ** 4 / link.variance, link.reach**2) if link.reach else 0.0


@no_alloc
def tie_path(equations: Equations, layout: Layout, starts: np.ndarray, constants: np.ndarray, trusting: bool) -> None:
    """Add the links and the anchors."""
    for block, link in enumerate(layout.links):
        slip = starts[block + 1] - soc_at(link, starts, constants)
        precision = equations.link_precision[block] = 1 / (link.variance + link_slack(link, slip))
        observe_soc(equations, link, slip, precision)
        add_cross(equations, block + 1, link, slip, -precision)
    for index, anchor in enumerate(layout.anchors):
        miss = anchor.soc - soc_at(anchor, starts, constants)
        slack = 0.0 if trusting else (miss / SLIP) ** 2
        precision = equations.anchor_precision[index] = anchor.weight / (anchor.variance + slack)
        observe_soc(equations, anchor, miss, precision)


@no_alloc
def path_cost(layout: Layout, starts: np.ndarray, constants: np.ndarray) -> float:
    """Of the links and the anchors, each as slack as this path makes it."""
    cost = 0.0
    for block, link in enumerate(layout.links):
        slip = starts[block + 1] - soc_at(link, starts, constants)
        slack = link_slack(link, slip)
        cost += slip**2 / (link.variance + slack) + (math.log1p(slack / link.variance) if slack else 0.0)
    for anchor in layout.anchors:
        miss = anchor.soc - soc_at(anchor, starts, constants)
        cost += anchor.weight * SLIP**2 * math.log1p((miss / SLIP) ** 2 / anchor.variance)
    return cost


@no_alloc
def tied_cost(equations: Equations, layout: Layout, starts: np.ndarray, constants: np.ndarray) -> float:
    """Of another path, with each link and anchor as precise as `tie_path` left it."""
    cost = 0.0
    for block, link in enumerate(layout.links):
        cost += equations.link_precision[block] * (starts[block + 1] - soc_at(link, starts, constants)) ** 2
    for index, anchor in enumerate(layout.anchors):
        cost += equations.anchor_precision[index] * (anchor.soc - soc_at(anchor, starts, constants)) ** 2
    return cost


@inlined
def expect(equations: Equations, unknown: int, precision: float, residual: float) -> None:
    equations.normal[unknown, unknown] += precision
    equations.normal[unknown, RIGHT_SIDE] += precision * residual


@no_alloc
def eliminate_starts(equations: Equations) -> None:
    """The forward sweep. It leaves the other unknowns' equations in `normal`, and reciprocal pivots in `diagonal`."""
    cross, diagonal, links = equations.cross, equations.diagonal, equations.link_precision
    diagonal[0] = 1 / diagonal[0]
    for block in range(len(links)):
        factor = links[block] * diagonal[block]
        diagonal[block + 1] = 1 / (diagonal[block + 1] - factor * links[block])
        for unknown in range(len(cross)):
            cross[unknown, block + 1] += factor * cross[unknown, block]
    add_products(equations.normal, cross, diagonal, -1.0)


@no_alloc
def move_path(
    starts: np.ndarray, constants: np.ndarray, eliminated: Equations, step: np.ndarray, own_share: float
) -> None:
    """The backward sweep. The starts follow the step, and make this share of the move that they would make alone."""
    cross, links, move = eliminated.cross, eliminated.link_precision, 0.0
    for later in range(len(starts)):
        block = len(links) - later
        pull = own_share * cross[len(step), block] - dot(step, cross[:, block])
        move = (pull + (links[block] * move if later else 0.0)) * eliminated.diagonal[block]
        starts[block] = clamp(starts[block] + move, *START_RANGE)
    for constant in range(CONSTANTS):
        constants[constant] += step[len(step) - CONSTANTS + constant]
    constants[PER_CHARGE] = clamp(constants[PER_CHARGE], *PER_CHARGE_RANGE)


@kernel
def path_through(
    layout: Layout,
    guessed: np.ndarray,
    guess: np.ndarray,
    precision: np.ndarray,
    expected: np.ndarray,
    constant_precision: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The starts and constants of a path that respects the count, near the anchors and some rows' guessed SoCs."""
    starts, constants = np.full(len(layout.links) + 1, np.nan), expected.copy()
    for index in range(len(guessed)):
        place = layout.places[guessed[index]]
        starts[place.block] = 0.0
        starts[place.block] = guess[index] - soc_at(place, starts, constants)
    for block in range(len(starts)):
        if math.isnan(starts[block]):
            starts[block] = soc_at(layout.links[block - 1], starts, constants) if block else guess[0]
    for attempt in range(2):
        equations = no_equations(layout, CONSTANTS)
        tie_path(equations, layout, starts, constants, attempt == 0)
        for constant in range(CONSTANTS):
            expect(equations, constant, constant_precision[constant], expected[constant] - constants[constant])
        for index in range(len(guessed)):
            place = layout.places[guessed[index]]
            observe_soc(equations, place, guess[index] - soc_at(place, starts, constants), precision[index])
        eliminate_starts(equations)
        step = np.empty(CONSTANTS)
        solve_into(step, equations.normal)
        move_path(starts, constants, equations, step, 1.0)
    return starts, constants
