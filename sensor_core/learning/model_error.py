"""Splitting a fit's residuals into the parts that the SoC filter must allow for."""

import numpy as np

from sensor_core.battery_type import UNKNOWN_TEMPERATURE_ERROR_K, ModelError
from sensor_core.learning.intervals import NoiseModel
from sensor_core.model import SOC_SETS

SLOW_OBSERVATIONS = 4.0  # what persists over this many observations is slow
UNSEEN_ERROR_V = 0.02  # at a SoC that the data didn't reach
UNSEEN_ERROR_WEIGHT = 0.1  # in observations, so that any data outweighs it
TEMPERATURE_QUANTILE, TEMPERATURE_SIGMAS = 0.9, 1.64  # that share of a normal error lies within so many


def model_error(
    residuals_v: np.ndarray, noise: NoiseModel, soc: np.ndarray, load_v: np.ndarray, residuals_k: np.ndarray | None
) -> ModelError:
    most_v = min(noise.cutoffs[0], 1e3) * noise.std
    residuals_v, weight = np.clip(residuals_v, -most_v, most_v), noise.weight
    group = (np.cumsum(weight) // (SLOW_OBSERVATIONS * min(1.0, weight.max()))).astype(int)
    slow_v = (np.bincount(group, weight * residuals_v) / np.maximum(np.bincount(group, weight), 1e-12))[group]
    membership = np.array([np.interp(soc, SOC_SETS, rule) for rule in np.eye(len(SOC_SETS))]) * weight
    error = ModelError.blank()
    error.slow_v = np.sqrt(
        (membership @ slow_v**2 + UNSEEN_ERROR_WEIGHT * UNSEEN_ERROR_V**2)
        / (membership.sum(axis=1) + UNSEEN_ERROR_WEIGHT)
    )
    # The load's share is what the heavier half of the rows has beyond the lighter half.
    fast_squares, heavy = (residuals_v - slow_v) ** 2, load_v > np.median(load_v)
    weight = weight / noise.std**2  # the steep ends are allowed for apart
    error.fast_v = np.sqrt(np.average(fast_squares[~heavy], weights=weight[~heavy]))
    beyond = (fast_squares - error.fast_v**2)[heavy] @ weight[heavy]
    error.fast_share = np.sqrt(max(beyond, 0) / max(load_v[heavy] ** 2 @ weight[heavy], 1e-9))
    error.temperature_k = (
        UNKNOWN_TEMPERATURE_ERROR_K
        if residuals_k is None
        else np.quantile(np.abs(residuals_k), TEMPERATURE_QUANTILE) / TEMPERATURE_SIGMAS
    )
    return error
