"""What the filter believes, and the Kalman arithmetic on one hypothesis."""

import math

import numpy as np

from sensor_core.jit import clamp, inlined, no_alloc
from sensor_core.record import Record, typed

# Beside SoC: the current sensor's offset in C, the model's slow error in its own standard deviations, the error of its
# lagging voltages as a share, polarisation that it doesn't know of in volts, and the error of its hysteresis state.
SOC, CURRENT_OFFSET, SLOW_ERROR, LAG_ERROR, POLARISATION, HYSTERESIS_ERROR = range(6)
STATES = 6
JACOBIAN, CROSS_COVARIANCE = range(2)  # the rows of `scratch` during an update
HYPOTHESES = 14  # one for each 8 points of SoC

OFFSET_STD_C_RATE, LAG_ERROR_STD = 0.002, 0.1  # of a vehicle's current sensor, and of fitted resistances
VOLTAGE_DEGREES_OF_FREEDOM = 4.0  # degrees of freedom of the voltage error
GATE = 3.0  # standard deviations
# The first readings after a gap choose between hypotheses. Later ones mostly repeat the model's error, and count less.
EARLY_CORRECTIONS, EARLY_TEMPERING, LATE_TEMPERING = 5, 0.6, 0.16
MOST_MARGIN_SOC = 0.3  # resistances are flat within this of the ends
BEYOND_ENDS_SOC = 0.03  # the scale itself may be this far out


class Belief(Record):
    count: int
    soc: float
    variance: float
    offset_c_rate: float
    moved: float  # this and the next three: since the last prediction
    throughput: float
    elapsed_s: float
    count_variance: float
    polarisation_v: float  # how hard the battery has lately been worked
    corrections: int  # since the hypotheses were spread
    outliers_in_a_row: int  # readings in a row that no hypothesis expected
    log_weight: np.ndarray = typed("f8", HYPOTHESES)
    scratch: np.ndarray = typed("f8", 2, STATES)
    mean: np.ndarray = typed("f8", HYPOTHESES, STATES)
    covariance: np.ndarray = typed("f8", HYPOTHESES, STATES, STATES)


@inlined
def working_soc(belief: Belief) -> float:
    """Where to read resistances. They climb at the ends, and a SoC that is in doubt must not confirm itself by that."""
    margin = min(GATE * math.sqrt(belief.variance), MOST_MARGIN_SOC)
    return clamp(belief.soc, margin, 1 - margin)


@inlined
def gauss_markov_step(belief: Belief, hypothesis: int, state: int, kept: float, settled_variance: float) -> None:
    """A Gauss-Markov step of one state."""
    belief.mean[hypothesis, state] *= kept
    for other in range(STATES):
        belief.covariance[hypothesis, state, other] *= kept
        belief.covariance[hypothesis, other, state] *= kept
    belief.covariance[hypothesis, state, state] += (1 - kept**2) * settled_variance


@no_alloc
def innovation_variance(belief: Belief, hypothesis: int, noise: float) -> float:
    """From the reading's Jacobian H in `scratch`. It leaves P H' beside it."""
    variance = noise
    for state in range(STATES):
        total = 0.0
        for other in range(STATES):
            total += belief.covariance[hypothesis, state, other] * belief.scratch[JACOBIAN, other]
        belief.scratch[CROSS_COVARIANCE, state] = total
        variance += belief.scratch[JACOBIAN, state] * total
    return variance


@no_alloc
def kalman_update(belief: Belief, hypothesis: int, innovation: float, variance: float) -> float:
    """After `innovation_variance`. It is softened for a wild reading. Gives the normalised innovation squared."""
    normalised_square = innovation**2 / variance
    if belief.count > 1:  # a lone hypothesis has all the weight anyway
        later = EARLY_TEMPERING if belief.corrections < EARLY_CORRECTIONS else LATE_TEMPERING
        surprise = (VOLTAGE_DEGREES_OF_FREEDOM + 1) * math.log1p(normalised_square / VOLTAGE_DEGREES_OF_FREEDOM)
        belief.log_weight[hypothesis] -= (later if belief.corrections else 1.0) * (math.log(variance) + surprise) / 2
    softened = 1 / (variance * max(1.0, normalised_square / GATE**2) ** 2)
    for state in range(STATES):
        gain = belief.scratch[CROSS_COVARIANCE, state] * softened
        belief.mean[hypothesis, state] += gain * innovation
        for other in range(STATES):
            belief.covariance[hypothesis, state, other] -= gain * belief.scratch[CROSS_COVARIANCE, other]
    belief.mean[hypothesis, SOC] = clamp(belief.mean[hypothesis, SOC], -BEYOND_ENDS_SOC, 1 + BEYOND_ENDS_SOC)
    return normalised_square
