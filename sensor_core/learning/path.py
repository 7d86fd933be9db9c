"""The SoC along a trace, as unknowns of the fit.

The trace is cut into blocks. Within one, SoC follows the counted charge; each block's start is an unknown, tied to the
block before by a link that is stiff where charge was counted well and slack across a gap.
"""

import math
from typing import NamedTuple

import numpy as np

from sensor_core.jit import inlined, kernel, no_alloc
from sensor_core.model import HOUR_S, stored_c_rate
from sensor_core.readings import FULL_SOC_STD, UNSEEN_C_RATE
from sensor_core.record import Record, typed

# The path's constants: SoC per unit of charge counted, and SoC lost per hour while logged and while parked.
PER_CHARGE, LOGGED_LOSS, PARKED_LOSS = range(3)
CONSTANTS = 3
LOSS_STD = (0.003, 0.0005)  # in C-rate: a current sensor's usual offset, and about 1 % a day

BLOCK_SOC, BLOCK_HOURS = 0.12, 2.0  # the count holds well over this much
MOST_BLOCKS = 2000  # bounds a long fit's work
DRIFT_VARIANCE_PER_SOC, DRIFT_VARIANCE_PER_HOUR = 0.003**2, 0.0005**2  # of the count, from the sensor's gain and offset
PARKED_HOURS = 24 * 7  # a longer gap says nothing about self-discharge
UNSEEN_USE_STD = 0.4  # of the change in SoC over a gap in which the battery was used
BMS_STD = 0.02  # of a BMS's own SoC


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


@no_alloc
def counted_capacity(layout: Layout, starts: np.ndarray, constants: np.ndarray) -> float:
    """The charge for each unit of SoC, slips included: they can follow the current to make up for the model."""
    bias = counted = 0.0
    for block, link in enumerate(layout.links):
        if link.reach == 0:
            bias += (starts[block + 1] - soc_at(link, starts, constants)) * np.sign(link.progress[PER_CHARGE])
            counted += abs(link.progress[PER_CHARGE])
    return 1 / (constants[PER_CHARGE] + bias / max(counted, 1.0))
