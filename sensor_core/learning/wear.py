"""What a refit expects of a battery's wear: its curve and capacity for any losses, and which losses are likely."""

import math
from typing import NamedTuple

import numpy as np

from sensor_core.ageing.electrodes import MODES, Electrodes, worn_curve
from sensor_core.ageing.tracker import MIXES
from sensor_core.battery_type import BatteryType
from sensor_core.jit import kernel, no_alloc
from sensor_core.linear import inverse_of
from sensor_core.parameters import OCV_RULES

LOSS_RANGE = (-0.6, 0.85)  # below 0, since the profile's own battery may have been worn
PER_CAPACITY = OCV_RULES  # the row of slopes_by_loss that follows F1's
LOSS_DELTA = 0.006  # a finite difference, wide enough to smooth the tables' corners
# A refit looks this far beyond what the battery is known to be, so that it can find a sudden change.
SUDDEN_LOSS_STD, SUDDEN_SIZE_STD = 0.15, 0.03
WEAR_DEGREES_OF_FREEDOM = 3.0  # degrees of freedom: a battery may yet have aged in any way
LARGEST_SHARE = 1.15  # of the larger of the type's capacity and its nameplate: no sibling holds more
CAPACITY_SLACK = 0.004  # between the capacity that the electrodes give and the one that is counted


class Wear(NamedTuple):
    electrodes: Electrodes
    soc: np.ndarray  # this and the next are the type's
    capacity: float
    expected: np.ndarray  # losses; there are none to find in a type's first fit
    precision: np.ndarray


@kernel
def curve_after(wear: Wear, losses: np.ndarray) -> tuple[np.ndarray, float]:
    """F1's consequents, and the capacity as a share of the nameplate's."""
    ocv_v = np.empty(len(wear.soc))
    return ocv_v, wear.capacity * worn_curve(wear.electrodes, losses, wear.soc, ocv_v)


@kernel
def slopes_by_loss(wear: Wear, losses: np.ndarray) -> np.ndarray:
    """How each of F1's consequents, and then the reciprocal of the capacity, moves with each loss."""
    slopes, perturbed = np.zeros((len(wear.soc) + 1, len(losses))), losses.copy()
    for mode in range(len(losses)):
        for delta in (LOSS_DELTA, -LOSS_DELTA):
            perturbed[mode] = losses[mode] + delta
            ocv_v, capacity = curve_after(wear, perturbed)
            for rule in range(len(ocv_v)):
                slopes[rule, mode] += ocv_v[rule] / (2 * delta)
            slopes[PER_CAPACITY, mode] += 1 / capacity / (2 * delta)
        perturbed[mode] = losses[mode]
    return slopes


@no_alloc
def squared_distance(wear: Wear, losses: np.ndarray) -> float:
    """The squared distance from the expected losses, in standard deviations."""
    total = 0.0
    for one in range(len(MODES)):
        for other in range(len(MODES)):
            total += (
                (losses[one] - wear.expected[one]) * wear.precision[one, other] * (losses[other] - wear.expected[other])
            )
    return total


@no_alloc
def wear_cost(wear: Wear, losses: np.ndarray) -> float:
    return (WEAR_DEGREES_OF_FREEDOM + len(MODES)) * math.log1p(squared_distance(wear, losses) / WEAR_DEGREES_OF_FREEDOM)


@no_alloc
def precision_scale_near(wear: Wear, losses: np.ndarray) -> float:
    """The multiple of the precision whose parabola touches the cost here."""
    return (WEAR_DEGREES_OF_FREEDOM + len(MODES)) / (WEAR_DEGREES_OF_FREEDOM + squared_distance(wear, losses))


def expected_wear(battery_type: BatteryType, losses: np.ndarray, covariance: np.ndarray) -> Wear:
    """For a battery whose losses are known this well."""
    precision = inverse_of(covariance + SUDDEN_LOSS_STD**2 * MIXES + SUDDEN_SIZE_STD**2)
    return no_wear(battery_type)._replace(expected=losses.clip(*LOSS_RANGE), precision=precision)


def no_wear(battery_type: BatteryType) -> Wear:
    model = battery_type.model
    return Wear(battery_type.electrodes, model.ocv_soc, float(model.capacity), np.zeros(0), np.zeros((0, 0)))


def largest_capacity(battery_type: BatteryType) -> float:
    """As a share of the nameplate's."""
    as_new = battery_type.as_new_ah / battery_type.nameplate_ah
    return LARGEST_SHARE * float(max(battery_type.model.capacity, as_new, 1.0))
