"""Splitting a fit's residuals into the parts that the SoC filter must allow for."""

import math

import numpy as np

from sensor_core.battery_type import UNKNOWN_TEMPERATURE_ERROR_K, ModelError
from sensor_core.fuzzy import blend, fire
from sensor_core.jit import clamp, kernel
from sensor_core.learning.intervals import NoiseModel
from sensor_core.parameters import SOC_SETS
from sensor_core.quantiles import quantile

SLOW_OBSERVATIONS = 4.0  # what persists over this many observations is slow
UNSEEN_ERROR_V = 0.02  # at a SoC that the data didn't reach
LARGEST_ERROR_V = 0.5  # past an end of the curve the model runs away; an error this large already mutes the voltage
UNSEEN_ERROR_WEIGHT = 0.1  # in observations, so that any data outweighs it
TEMPERATURE_QUANTILE, TEMPERATURE_SIGMAS = 0.9, 1.64  # that share of a normal error lies within so many


@kernel
def split_errors(
    error: ModelError,
    residuals_v: np.ndarray,
    noise: NoiseModel,
    soc: np.ndarray,
    load_v: np.ndarray,
    residuals_k: np.ndarray,
) -> None:
    """`soc` and the size of `load_v` are beside the voltage's residuals. There may be none of temperature."""
    light_v = quantile(load_v, 0.5)
    count, weight, span = len(residuals_v), noise.weight, SLOW_OBSERVATIONS * min(1.0, noise.weight.max())
    clipped_v, groups, sums, so_far = np.empty(count), np.empty(count, np.int64), np.zeros((2, count + 1)), 0.0
    for row in range(count):
        most_v, so_far = min(noise.cutoffs[0] * noise.std[row], LARGEST_ERROR_V), so_far + weight[row]
        clipped_v[row], groups[row] = clamp(residuals_v[row], -most_v, most_v), min(int(so_far / span), count)
        sums[0, groups[row]] += weight[row] * clipped_v[row]
        sums[1, groups[row]] += weight[row]
    squares = np.full(len(SOC_SETS), UNSEEN_ERROR_WEIGHT * UNSEEN_ERROR_V**2)
    seen = np.full(len(SOC_SETS), UNSEEN_ERROR_WEIGHT)
    light_squares = light_weight = heavy_squares = heavy_weight = load_squares = 0.0
    for row in range(count):
        slow_v, (rule, upper) = sums[0, groups[row]] / sums[1, groups[row]], fire(SOC_SETS, soc[row])
        blend(squares, rule, upper, weight[row] * slow_v**2)
        blend(seen, rule, upper, weight[row])
        precision, fast_v = weight[row] / noise.std[row] ** 2, clipped_v[row] - slow_v  # steep ends count less
        if load_v[row] > light_v:
            heavy_squares, heavy_weight = heavy_squares + precision * fast_v**2, heavy_weight + precision
            load_squares += precision * load_v[row] ** 2
        else:
            light_squares, light_weight = light_squares + precision * fast_v**2, light_weight + precision
    for rule in range(len(SOC_SETS)):
        error.slow_v[rule] = math.sqrt(squares[rule] / seen[rule])
    # The load's share is what the heavier half of the rows has beyond the lighter half.
    error.fast_v = math.sqrt(light_squares / light_weight)
    error.fast_share = math.sqrt(max(heavy_squares - heavy_weight * error.fast_v**2, 0.0) / max(load_squares, 1e-9))
    error.temperature_k = UNKNOWN_TEMPERATURE_ERROR_K
    if len(residuals_k):
        error.temperature_k = quantile(np.abs(residuals_k), TEMPERATURE_QUANTILE) / TEMPERATURE_SIGMAS
