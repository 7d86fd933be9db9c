"""The SoC along a trace, as unknowns of the fit.

The trace is cut into blocks. Within one, SoC follows the counted charge; each block's start is an unknown, tied to the
block before by a link that is stiff where charge was counted well and slack across a gap.
"""

import math
from typing import NamedTuple

import numpy as np

from sensor_core.jit import clamp, inlined, kernel, no_alloc
from sensor_core.model import HOUR_S, stored_c_rate
from sensor_core.readings import FULL_SOC_STD, UNSEEN_C_RATE
from sensor_core.record import Record, typed

# The path's constants: SoC per unit of charge counted, and SoC lost per hour while logged and while parked.
PER_CHARGE, LOGGED_LOSS, PARKED_LOSS = range(3)
CONSTANTS = 3
PER_CHARGE_RANGE = (0.2, 10.0)  # from five times the nameplate's capacity to a tenth of it
LOSS_STD = (0.003, 0.0005)  # in C-rate: a current sensor's usual offset, and about 1 % a day

BLOCK_SOC, BLOCK_HOURS = 0.12, 2.0  # the count holds well over this much
MOST_BLOCKS = 2000  # bounds a long fit's work
DRIFT_VARIANCE_PER_SOC, DRIFT_VARIANCE_PER_HOUR = 0.003**2, 0.0005**2  # of the count, from the sensor's gain and offset
PARKED_HOURS = 24 * 7  # a longer gap says nothing about self-discharge
UNSEEN_USE_STD = 0.4  # of the change in SoC over a gap in which the battery was used
BMS_STD = 0.02  # of a BMS's own SoC
SLIP = 3.0  # in standard deviations: a link or an anchor further off than this is doubted
START_RANGE = (-0.2, 1.2)  # the scale may be wrong, but by no more


class Place(Record):
    """On the path."""

    block: int
    progress: np.ndarray = typed("f8", CONSTANTS)  # what each constant multiplies, from the start of the block


class RowPlace(Place):
    row: int  # without a field of its own, numba would take a link for one of these


class Link(Place):
    variance: float
    reach: float  # how far unseen use could have moved the SoC


class Anchor(Place):
    soc: float
    variance: float
    weight: float


PLACES, LINK, ANCHOR = RowPlace.layout, Link.layout, Anchor.layout


class Layout(NamedTuple):
    places: np.ndarray  # each row's
    links: np.ndarray  # the place of each block's successor
    anchors: np.ndarray


class Equations(NamedTuple):
    """Normal equations in the block starts and in some other unknowns, of which the path's constants are the last.

    `normal` and `cross` have one more column, for the right side.
    """

    normal: np.ndarray
    cross: np.ndarray  # (block, unknown)
    diagonal: np.ndarray
    link_precision: np.ndarray
    anchor_precision: np.ndarray


@inlined
def put_place(place: Place, block: int, progress: np.ndarray) -> None:
    place.block = block
    for constant in range(CONSTANTS):
        place.progress[constant] = progress[constant]


@kernel
def lay_out(rows: np.ndarray) -> Layout:
    count, clock = len(rows), np.empty(len(rows) + 1)
    clock[0] = 0.0
    for index, row in enumerate(rows):
        clock[index + 1] = clock[index] + (abs(row.mean_c_rate) / BLOCK_SOC + 1 / BLOCK_HOURS) * row.dt_s / HOUR_S
    places, links, anchors = np.empty(count, PLACES), np.empty(count, LINK), np.empty(count, ANCHOR)
    tick, progress, variance = max(1.0, clock[-1] / MOST_BLOCKS), np.zeros(CONSTANTS), 0.0
    block = anchored = 0
    for index, row in enumerate(rows):
        hours, gap_hours = row.dt_s / HOUR_S, row.gap_s / HOUR_S
        if index:
            progress[PER_CHARGE] += stored_c_rate(float(row.mean_c_rate)) * hours
            progress[LOGGED_LOSS] -= hours
            progress[PARKED_LOSS] -= gap_hours if gap_hours < PARKED_HOURS else 0.0
            variance += (
                abs(row.mean_c_rate) * DRIFT_VARIANCE_PER_SOC + DRIFT_VARIANCE_PER_HOUR
            ) * hours + row.count_variance
            if gap_hours > 0 or clock[index + 1] // tick > clock[index] // tick:
                put_place(links[block], block, progress)
                links[block].variance = 1.0 if math.isinf(gap_hours) else variance + 1e-9
                links[block].reach = min(UNSEEN_C_RATE * gap_hours, UNSEEN_USE_STD)
                block, progress[:], variance = block + 1, 0.0, 0.0
        put_place(places[index], block, progress)
        places[index].row = index
        goes_on = index + 1 < count and rows[index + 1].anchor_soc == 1 and rows[index + 1].gap_s == 0
        full = row.anchor_soc == 1 and not goes_on  # a charge is complete only at the end of its taper
        if full or (row.anchor_soc < 1 and row.weight > 0):
            anchor, anchored = anchors[anchored], anchored + 1
            put_place(anchor, block, progress)
            anchor.soc, anchor.weight = row.anchor_soc, 1.0 if full else row.weight
            anchor.variance = (FULL_SOC_STD if full else BMS_STD) ** 2
    return Layout(places, links[:block], anchors[:anchored])


@inlined
def soc_at(place: Place, starts: np.ndarray, constants: np.ndarray) -> float:
    soc = starts[place.block]
    for constant in range(CONSTANTS):
        soc += place.progress[constant] * constants[constant]
    return soc


@kernel
def path_soc(places: np.ndarray, starts: np.ndarray, constants: np.ndarray) -> np.ndarray:
    soc = np.empty(len(places))
    for index in range(len(places)):
        soc[index] = soc_at(places[index], starts, constants)
    return soc


@kernel
def no_equations(layout: Layout, unknowns: int) -> Equations:
    blocks = len(layout.links) + 1
    normal, cross = np.zeros((unknowns + 1, unknowns + 1)), np.zeros((blocks, unknowns + 1))
    return Equations(normal, cross, np.full(blocks, 1e-6), np.zeros(blocks - 1), np.zeros(len(layout.anchors)))


@inlined
def add_cross(equations: Equations, block: int, place: Place, residual: float, precision: float) -> None:
    first = len(equations.normal) - CONSTANTS - 1
    for constant in range(CONSTANTS):
        equations.cross[block, first + constant] += precision * place.progress[constant]
    equations.cross[block, first + CONSTANTS] += precision * residual
    equations.diagonal[block] += abs(precision)


@no_alloc
def observe_soc(equations: Equations, place: Place, residual: float, precision: float) -> None:
    first = len(equations.normal) - CONSTANTS - 1
    for one in range(CONSTANTS):
        for other in range(CONSTANTS):
            equations.normal[first + one, first + other] += precision * place.progress[one] * place.progress[other]
        equations.normal[first + one, first + CONSTANTS] += precision * place.progress[one] * residual
    add_cross(equations, place.block, place, residual, precision)


@no_alloc
def tie_path(equations: Equations, layout: Layout, starts: np.ndarray, constants: np.ndarray, trusting: bool) -> float:
    """Add the links and the anchors, and give their cost. One that has clearly slipped lets go, as far as it may."""
    cost = 0.0
    for block, link in enumerate(layout.links):
        slip = starts[block + 1] - soc_at(link, starts, constants)
        slack = min((slip / SLIP) ** 4 / link.variance, link.reach**2)
        precision = equations.link_precision[block] = 1 / (link.variance + slack)
        observe_soc(equations, link, slip, precision)
        add_cross(equations, block + 1, link, slip, -precision)
        cost += slip**2 * precision + (math.log1p(slack / link.variance) if slack else 0.0)
    for index, anchor in enumerate(layout.anchors):
        miss = anchor.soc - soc_at(anchor, starts, constants)
        slack = 0.0 if trusting else (miss / SLIP) ** 2
        precision = equations.anchor_precision[index] = anchor.weight / (anchor.variance + slack)
        observe_soc(equations, anchor, miss, precision)
        cost += anchor.weight * SLIP**2 * math.log1p(slack / anchor.variance)
    return cost


@no_alloc
def tied_cost(equations: Equations, layout: Layout, starts: np.ndarray, constants: np.ndarray) -> float:
    """Of another path, with each link and anchor as firm as `tie_path` left it."""
    cost = 0.0
    for block, link in enumerate(layout.links):
        cost += equations.link_precision[block] * (starts[block + 1] - soc_at(link, starts, constants)) ** 2
    for index, anchor in enumerate(layout.anchors):
        cost += equations.anchor_precision[index] * (anchor.soc - soc_at(anchor, starts, constants)) ** 2
    return cost


@inlined
def expect(equations: Equations, unknown: int, precision: float, residual: float) -> None:
    equations.normal[unknown, unknown] += precision
    equations.normal[unknown, -1] += precision * residual


@kernel
def eliminate_starts(equations: Equations) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The other unknowns' matrix and right side, and how the starts follow them. The starts' system is tridiagonal."""
    pivots, elimination, links = equations.diagonal.copy(), equations.cross.copy(), equations.link_precision
    blocks, columns = elimination.shape
    for block in range(1, blocks):
        factor = links[block - 1] / pivots[block - 1]
        pivots[block] -= factor * links[block - 1]
        for column in range(columns):
            elimination[block, column] += factor * elimination[block - 1, column]
    for block in range(blocks - 1, -1, -1):
        link, later, per_pivot = (
            links[block] if block < blocks - 1 else 0.0,
            min(block + 1, blocks - 1),
            1 / pivots[block],
        )
        for column in range(columns):
            elimination[block, column] = (elimination[block, column] + link * elimination[later, column]) * per_pivot
    taken, matrix, right_side = (
        equations.cross.T @ elimination,
        np.empty((columns - 1, columns - 1)),
        np.empty(columns - 1),
    )
    for one in range(columns - 1):
        for other in range(columns - 1):
            matrix[one, other] = equations.normal[one, other] - taken[one, other]
        right_side[one] = equations.normal[one, -1] - taken[one, -1]
    return matrix, right_side, elimination


@no_alloc
def move_path(
    starts: np.ndarray, constants: np.ndarray, elimination: np.ndarray, step: np.ndarray, own_share: float
) -> None:
    """The starts follow the step, and make this share of the move that they would make by themselves."""
    for block in range(len(starts)):
        move = own_share * elimination[block, -1]
        for unknown in range(len(step)):
            move -= elimination[block, unknown] * step[unknown]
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
        matrix, right_side, elimination = eliminate_starts(equations)
        move_path(starts, constants, elimination, np.linalg.solve(matrix, right_side), 1.0)
    return starts, constants


@no_alloc
def counted_capacity(layout: Layout, starts: np.ndarray, constants: np.ndarray) -> float:
    """The charge for each unit of SoC, slips included: they can lean with the current to make up for the model."""
    bias = counted = 0.0
    for block, link in enumerate(layout.links):
        if link.reach == 0:
            bias += (starts[block + 1] - soc_at(link, starts, constants)) * np.sign(link.progress[PER_CHARGE])
            counted += abs(link.progress[PER_CHARGE])
    return 1 / (constants[PER_CHARGE] + bias / max(counted, 1.0))
