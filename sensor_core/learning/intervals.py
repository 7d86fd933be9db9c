"""Fuzzy-valued errors, after equations 7 to 10 of the semiphysical paper.

At each level alpha a reading stands for an interval that holds the truth with probability at least 1 - alpha, so the
squared error is an interval too, and the nested intervals are a fuzzy number. Equation 7 allows a share alpha of the
readings to lie outside their intervals. Setting that share aside is what makes the fit robust.
"""

import math
from typing import NamedTuple

import numpy as np

from sensor_core.jit import inlined, kernel, no_alloc
from sensor_core.quantiles import least_covering

# The levels of the fuzzy error; the first allows for a logger with one wild reading in twenty.
ALPHAS = np.array([0.06, 0.12, 0.25])
# Chebyshev's bound: it holds whatever the sensor's errors look like.
HALF_WIDTHS = 1 / np.sqrt(ALPHAS)
SCALE_QUANTILE, SCALE_SIGMAS = 0.8, 1.28  # that share of a normal error lies within so many standard deviations


class NoiseModel(NamedTuple):
    """How to judge residuals. It stays fixed while candidates are compared."""

    weight: np.ndarray  # how many independent observations each row is
    std: np.ndarray  # standard deviation of each residual, from the sensor and the model together
    tolerance: float
    cutoffs: np.ndarray  # in standard deviations, for each level: readings beyond it are set aside


@kernel
def noise_model(
    residuals: np.ndarray, weight: np.ndarray, difficulty: np.ndarray, tolerance: float, least: float
) -> NoiseModel:
    """Scale `difficulty`, each row's relative deviation, to these residuals. No deviation is below `least`."""
    sizes, std, cutoffs = np.abs(residuals) / difficulty, np.empty(len(weight)), np.full(len(ALPHAS), np.inf)
    scale, each_alike = least_covering(sizes, weight, SCALE_QUANTILE * weight.sum()) / SCALE_SIGMAS, np.ones(len(sizes))
    for row in range(len(std)):
        std[row] = max(scale * difficulty[row], tolerance, least)
    for level in range(len(ALPHAS) if tolerance else 0):
        at_most_alpha = least_covering(sizes, each_alike, int((1 - ALPHAS[level]) * len(sizes)) + 1.0)
        cutoffs[level] = max(HALF_WIDTHS[level], at_most_alpha / max(scale, 1e-12))
    return NoiseModel(weight, std, tolerance, cutoffs)


@kernel
def robust_precision(noise: NoiseModel, residuals: np.ndarray) -> np.ndarray:
    """Least-squares weights, scaled by the share of levels at which each reading is believed."""
    precision = np.zeros(len(residuals))
    for row in range(len(residuals)):
        for cutoff in noise.cutoffs:
            precision[row] += abs(residuals[row]) <= cutoff * noise.std[row]
        precision[row] *= noise.weight[row] / (len(ALPHAS) * noise.std[row] ** 2)
    return precision


@kernel
def summed_squares(noise: NoiseModel, residuals: np.ndarray) -> float:
    """A reading that is set aside costs as much as one at the cutoff."""
    total = 0.0
    for row in range(len(residuals)):
        size = abs(residuals[row]) / noise.std[row]
        for cutoff in noise.cutoffs:
            total += noise.weight[row] * min(size, cutoff) ** 2
    return total / len(ALPHAS)


@inlined
def squared_interval(size: float, width: float) -> tuple[float, float]:
    return max(size - width, 0.0) ** 2, (size + width) ** 2


@no_alloc
def fill_fuzzy_error(bounds: np.ndarray, noise: NoiseModel, residuals: np.ndarray, penalty: float) -> None:
    for level in range(len(ALPHAS)):
        low, high, width = penalty, penalty, HALF_WIDTHS[level] * noise.tolerance
        for row in range(len(residuals)):
            std = noise.std[row]
            least, most = squared_interval(min(abs(residuals[row]), noise.cutoffs[level] * std), width)
            precision = noise.weight[row] / std**2
            low, high = low + precision * least, high + precision * most
        bounds[level, 0], bounds[level, 1] = low, high


def fuzzy_error(noise: NoiseModel, residuals: np.ndarray) -> np.ndarray:
    """The summed squares' lower and upper bound at each level."""
    bounds = np.empty((len(ALPHAS), 2))
    fill_fuzzy_error(bounds, noise, residuals, 0.0)
    return bounds


@kernel
def rms_bounds(noise: NoiseModel, residuals: np.ndarray) -> np.ndarray:
    """The same as RMS errors in the readings' own unit, for people to read."""
    bounds = np.zeros((len(ALPHAS), 2))
    for level in range(len(ALPHAS)):
        low, high, total = 0.0, 0.0, 1e-12
        for row in range(len(residuals)):
            if abs(residuals[row]) <= noise.cutoffs[level] * noise.std[row]:
                least, most = squared_interval(abs(residuals[row]), HALF_WIDTHS[level] * noise.tolerance)
                weight = noise.weight[row]
                low, high, total = low + weight * least, high + weight * most, total + weight
        bounds[level, 0], bounds[level, 1] = math.sqrt(low / total), math.sqrt(high / total)
    return bounds


@inlined
def midpoint(error: np.ndarray) -> float:
    """What ranks a fuzzy error, whose axes are (level, bound).

    With the value uniform in each cut, one is more likely than not below another exactly when its midpoint is lower.
    """
    total = 0.0
    for level in range(len(error)):
        total += error[level, 0] + error[level, 1]
    return total / (2 * len(error))
