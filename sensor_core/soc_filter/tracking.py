"""Counting charge, and correcting the count by voltage, a full charge or a gap."""

import math

import numpy as np

from sensor_core.battery_type import ModelError
from sensor_core.fuzzy import infer
from sensor_core.jit import clamp, inlined, no_alloc
from sensor_core.model import (
    DAY_S,
    HOUR_S,
    hysteresis_voltage,
    load_voltage,
    polarisation_of,
    soc_moved,
    surface_voltage,
)
from sensor_core.parameters import SOC_SETS, Dynamics, Model
from sensor_core.readings import FULL_SOC_STD
from sensor_core.soc_filter.belief import (
    CROSS_COVARIANCE,
    CURRENT_OFFSET,
    GATE,
    HYSTERESIS_ERROR,
    JACOBIAN,
    LAG_ERROR,
    LAG_ERROR_STD,
    POLARISATION,
    SLOW_ERROR,
    SOC,
    STATES,
    Belief,
    gauss_markov_step,
    innovation_variance,
    kalman_update,
    working_soc,
)

# How the count goes wrong. The shares scale worst cases, most of which cancel.
OFFSET_WALK_C_RATE_PER_DAY = 0.002
COUNT_VARIANCE_PER_SOC = 0.002**2  # from the sensor's gain
# Of the worst case of each: current between samples, a gap, and the capacity's error.
SAMPLING_SHARE, GAP_SHARE, CAPACITY_SHARE = 0.15, 0.5, 0.07

# How large the model's errors are, and over how much charge or time each changes.
LEAST_SLOW_ERROR_V, SLOW_ERROR_SOC, SLOW_ERROR_S = 0.0035, 0.2, 12 * HOUR_S
SOC_SCALE_ERROR = 0.0075  # where the curve is steep, this is the error that matters
LAG_ERROR_SOC = 0.4  # resistances are wrong alike over this much
# Of the recent polarisation that the model misses, and how long that lingers.
POLARISATION_SHARE, POLARISATION_S = 0.17, 200.0
HYSTERESIS_STD, HYSTERESIS_SOC = 0.22, 0.1  # its state's error, which this much charge renews
# Further errors of resistance and OCV, outside the fitted temperatures.
UNSEEN_SHARE_PER_K, UNSEEN_V_PER_K = 0.15, 0.0007
# Far above any sensor's noise, on purpose: no single reading may sway the SoC, least of all one under load.
NOISE_V, LOAD_NOISE_SHARE = 0.02, 0.45
SETTLING_STD = 0.02  # a full battery's voltage falls off the steep top in a rest, which must not pass for a trip
ITERATIONS, SETTLED_SOC = 5, 0.004  # of the iterated update; within the scale's own error it has settled
LEAST_CHORD_SOC, BEYOND_CURVE_SOC = 0.002, 0.01  # so that a slope is taken on the curve, even at its ends


@inlined
def count_charge(belief: Belief, model: Model, mean_c_rate: float, dt_s: float, count_variance: float) -> None:
    moved = soc_moved(model, mean_c_rate, dt_s)
    belief.moved += moved
    belief.throughput += abs(moved)
    belief.elapsed_s += dt_s
    belief.count_variance += count_variance
    belief.soc += moved - belief.offset_c_rate * dt_s / HOUR_S / model.capacity


@no_alloc
def predict(belief: Belief, model: Model, capacity_std: float) -> None:
    """Bring the hypotheses up to date with the charge that has been counted."""
    throughput, elapsed_s = belief.throughput, belief.elapsed_s
    by_offset = -elapsed_s / HOUR_S / model.capacity
    noise = SAMPLING_SHARE * belief.count_variance + throughput * COUNT_VARIANCE_PER_SOC
    noise += abs(belief.moved) * capacity_std**2 * CAPACITY_SHARE
    slow_kept = 1 / (1 + abs(belief.moved) / SLOW_ERROR_SOC + elapsed_s / SLOW_ERROR_S)
    lag_kept = 1 / (1 + throughput / LAG_ERROR_SOC)
    polarisation_kept = 1 / (1 + elapsed_s / POLARISATION_S)
    hysteresis_kept = 1 / (1 + abs(belief.moved) / HYSTERESIS_SOC)
    covariance = belief.covariance
    for hypothesis in range(belief.count):
        belief.mean[hypothesis, SOC] += belief.moved + by_offset * belief.mean[hypothesis, CURRENT_OFFSET]
        for other in range(STATES):
            covariance[hypothesis, SOC, other] += by_offset * covariance[hypothesis, CURRENT_OFFSET, other]
        for other in range(STATES):
            covariance[hypothesis, other, SOC] += by_offset * covariance[hypothesis, other, CURRENT_OFFSET]
        covariance[hypothesis, SOC, SOC] += noise
        covariance[hypothesis, CURRENT_OFFSET, CURRENT_OFFSET] += OFFSET_WALK_C_RATE_PER_DAY**2 * elapsed_s / DAY_S
        gauss_markov_step(belief, hypothesis, SLOW_ERROR, slow_kept, 1.0)
        gauss_markov_step(belief, hypothesis, LAG_ERROR, lag_kept, LAG_ERROR_STD**2)
        gauss_markov_step(
            belief, hypothesis, POLARISATION, polarisation_kept, (POLARISATION_SHARE * belief.polarisation_v) ** 2
        )
        gauss_markov_step(belief, hypothesis, HYSTERESIS_ERROR, hysteresis_kept, HYSTERESIS_STD**2)
    belief.moved = belief.throughput = belief.elapsed_s = belief.count_variance = 0.0


@no_alloc
def correct(
    belief: Belief,
    model: Model,
    error: ModelError,
    dynamics: Dynamics,
    current_c_rate: float,
    voltage_v: float,
    unseen_k: float,
) -> None:
    """Learn from one voltage reading, taken `unseen_k` outside the temperatures that the model was fitted at."""
    working = working_soc(belief)
    load_v = load_voltage(model, dynamics, working, current_c_rate)
    unexplained_v = voltage_v - load_v - hysteresis_voltage(model, dynamics, working)
    slow_v = max(infer(SOC_SETS, error.slow_v, working), LEAST_SLOW_ERROR_V) + UNSEEN_V_PER_K * unseen_k
    noise = error.fast_v**2 + ((error.fast_share + LOAD_NOISE_SHARE) * load_v) ** 2 + NOISE_V**2
    jacobian = belief.scratch[JACOBIAN]
    jacobian[CURRENT_OFFSET], jacobian[POLARISATION] = 0.0, 1.0
    jacobian[HYSTERESIS_ERROR] = infer(SOC_SETS, model.hysteresis_v, working)
    lead, least_square = dynamics.surface_lead, np.inf
    for hypothesis in range(belief.count):
        mean = belief.mean[hypothesis]
        soc, innovation, variance = mean[SOC], 0.0, 1.0
        width = math.sqrt(belief.covariance[hypothesis, SOC, SOC]) + SOC_SCALE_ERROR
        for _ in range(ITERATIONS):  # a long step is made again from where it landed, since the curve bends
            ocv_v, _ = surface_voltage(model, soc, lead)
            # The chord over what is in doubt, so that no corner of the rule base passes for a landmark.
            span = min(width, max(min(soc + lead, 1 - soc - lead * model.top_lead_share) / 2, LEAST_CHORD_SOC))
            above_v, below_v = surface_voltage(model, soc + span, lead)[0], surface_voltage(model, soc - span, lead)[0]
            slope_v = (above_v - below_v) / (2 * span)
            jacobian[SOC], jacobian[SLOW_ERROR] = slope_v, math.sqrt(slow_v**2 + (slope_v * SOC_SCALE_ERROR) ** 2)
            jacobian[LAG_ERROR] = (dynamics.overpotential_v + slope_v * lead) * (1 + UNSEEN_SHARE_PER_K * unseen_k)
            jacobian[LAG_ERROR] += (load_v - dynamics.overpotential_v) * UNSEEN_SHARE_PER_K * unseen_k
            innovation = unexplained_v - ocv_v - slope_v * (mean[SOC] - soc)
            for state in range(SLOW_ERROR, STATES):
                innovation -= jacobian[state] * mean[state]
            variance = innovation_variance(belief, hypothesis, noise + (slope_v * SOC_SCALE_ERROR / 2) ** 2)
            most = GATE * math.sqrt(belief.covariance[hypothesis, SOC, SOC])
            landed = mean[SOC] + clamp(belief.scratch[CROSS_COVARIANCE, SOC] * innovation / variance, -most, most)
            if abs(landed - soc) < SETTLED_SOC:
                break
            soc = clamp(landed, -BEYOND_CURVE_SOC, 1 + BEYOND_CURVE_SOC)
        least_square = min(least_square, kalman_update(belief, hypothesis, innovation, variance))
    belief.outliers_in_a_row = belief.outliers_in_a_row + 1 if least_square > GATE**2 else 0
    belief.corrections += 1
    belief.polarisation_v = polarisation_of(dynamics, slope_v)


@no_alloc
def anchor_at_full(belief: Belief) -> None:
    """A finished charge means SoC 1 by definition, whatever has been counted."""
    belief.scratch[JACOBIAN, :] = 0.0
    belief.scratch[JACOBIAN, SOC] = 1.0
    for hypothesis in range(belief.count):
        shortfall = 1 - belief.mean[hypothesis, SOC]
        belief.covariance[hypothesis, SOC, SOC] += (shortfall / GATE) ** 2
        if belief.covariance[hypothesis, SOC, SOC] > FULL_SOC_STD**2:
            kalman_update(belief, hypothesis, shortfall, innovation_variance(belief, hypothesis, FULL_SOC_STD**2))


@no_alloc
def cross_gap(belief: Belief, gap_s: float, variance: float, polarisation_v: float) -> None:
    """No charge is counted, but the battery has rested and the SoC is less sure."""
    for hypothesis in range(belief.count):
        belief.covariance[hypothesis, SOC, SOC] += variance * GAP_SHARE
        if belief.mean[hypothesis, SOC] > 1 - 2 * SETTLING_STD:
            belief.covariance[hypothesis, SOC, SOC] += SETTLING_STD**2 * gap_s / (gap_s + POLARISATION_S)
        gauss_markov_step(belief, hypothesis, SLOW_ERROR, math.exp(-gap_s / SLOW_ERROR_S), 1.0)
        gauss_markov_step(belief, hypothesis, POLARISATION, math.exp(-gap_s / POLARISATION_S), polarisation_v**2)
