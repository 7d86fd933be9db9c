"""Making, merging and dropping hypotheses."""

import math

import numpy as np

from sensor_core.jit import inlined, no_alloc
from sensor_core.soc_filter.belief import (
    CURRENT_OFFSET,
    EARLY_CORRECTIONS,
    HYPOTHESES,
    LAG_ERROR,
    LAG_ERROR_STD,
    OFFSET_STD_C_RATE,
    SOC,
    STATES,
    Belief,
)

LEAST_LOG_WEIGHT = -9.0  # one in 8,000, beside the likeliest
UNKNOWN_HYSTERESIS_STD = 0.5  # of a state that lies between -1 and 1
OVERLAP = 0.45  # a new hypothesis's standard deviation, as a share of the distance to the next


@no_alloc
def copy_hypothesis(belief: Belief, source: int, target: int) -> None:
    belief.log_weight[target] = belief.log_weight[source]
    for state in range(STATES):
        belief.mean[target, state] = belief.mean[source, state]
        for other in range(STATES):
            belief.covariance[target, state, other] = belief.covariance[source, state, other]


@no_alloc
def merge(belief: Belief, into: int, gone: int) -> None:
    """Make one hypothesis with the weight and moments of two."""
    share = 1 / (1 + math.exp(min(belief.log_weight[into] - belief.log_weight[gone], 50.0)))
    apart = belief.scratch[0]
    for state in range(STATES):
        apart[state] = belief.mean[gone, state] - belief.mean[into, state]
    for state in range(STATES):
        belief.mean[into, state] += share * apart[state]
        for other in range(STATES):
            change = belief.covariance[gone, state, other] - belief.covariance[into, state, other]
            belief.covariance[into, state, other] += share * (change + (1 - share) * apart[state] * apart[other])
    belief.log_weight[into] = np.logaddexp(belief.log_weight[into], belief.log_weight[gone])
    belief.count -= 1
    copy_hypothesis(belief, belief.count, gone)


@inlined
def likeliest(belief: Belief) -> int:
    best = 0
    for hypothesis in range(1, belief.count):
        if belief.log_weight[hypothesis] > belief.log_weight[best]:
            best = hypothesis
    return best


@no_alloc
def reduce_mixture(belief: Belief) -> None:
    """Drop and merge hypotheses, and give the estimate."""
    if belief.count > 1 and belief.corrections >= EARLY_CORRECTIONS:
        least = belief.log_weight[likeliest(belief)] + LEAST_LOG_WEIGHT
        for hypothesis in range(belief.count - 1, -1, -1):
            if belief.log_weight[hypothesis] < least:
                belief.count -= 1
                copy_hypothesis(belief, belief.count, hypothesis)
                continue
            for other in range(hypothesis):
                narrower = min(belief.covariance[hypothesis, SOC, SOC], belief.covariance[other, SOC, SOC])
                if (belief.mean[hypothesis, SOC] - belief.mean[other, SOC]) ** 2 < narrower:
                    merge(belief, other, hypothesis)
                    break
    if belief.count == 1:  # as it nearly always is
        belief.soc, belief.offset_c_rate = belief.mean[0, SOC], belief.mean[0, CURRENT_OFFSET]
        belief.log_weight[0], belief.variance = 0.0, belief.covariance[0, SOC, SOC]
        return
    top = belief.log_weight[likeliest(belief)]
    # The estimate weights the hypotheses by their squares, so that an unlikely one widens it but drags little.
    total = sharpened = soc = offset_c_rate = variance = 0.0
    for hypothesis in range(belief.count):
        belief.log_weight[hypothesis] -= top
        weight = math.exp(2 * belief.log_weight[hypothesis])
        sharpened += weight
        soc += weight * belief.mean[hypothesis, SOC]
        offset_c_rate += weight * belief.mean[hypothesis, CURRENT_OFFSET]
    belief.soc, belief.offset_c_rate = soc / sharpened, offset_c_rate / sharpened
    for hypothesis in range(belief.count):
        weight = math.exp(belief.log_weight[hypothesis])
        total += weight
        variance += weight * (
            belief.covariance[hypothesis, SOC, SOC] + (belief.mean[hypothesis, SOC] - belief.soc) ** 2
        )
    belief.variance = variance / total


@no_alloc
def add_hypotheses(belief: Belief, reach: float, probability: float, polarisation_v: float) -> None:
    """Allow, with this chance, that the SoC has moved unseen by up to `reach`. A chance of 1 forgets the past."""
    while belief.count > 2:
        nearest, into, gone = np.inf, 0, 1
        for one in range(belief.count):
            for other in range(one):
                lighter = math.exp(min(belief.log_weight[one], belief.log_weight[other]))
                cost = lighter * (belief.mean[one, SOC] - belief.mean[other, SOC]) ** 2
                if cost < nearest:
                    nearest, into, gone = cost, other, one
        merge(belief, into, gone)
    best, known = likeliest(belief), belief.count > 0
    # What is known of the sensor and of the model's resistances holds wherever the SoC is.
    means, variances = belief.scratch[0], belief.scratch[1]
    for state, std in enumerate((0.0, OFFSET_STD_C_RATE, 1.0, LAG_ERROR_STD, polarisation_v, UNKNOWN_HYSTERESIS_STD)):
        lasting = known and state in (CURRENT_OFFSET, LAG_ERROR)
        means[state] = belief.mean[best, state] if lasting else 0.0
        variances[state] = belief.covariance[best, state, state] if lasting else std**2
    low, high = max(belief.soc - reach, 0.0), min(belief.soc + reach, 1.0)
    kept = belief.count if probability < 1 else 0
    total = 0.0
    for hypothesis in range(kept):
        total += math.exp(belief.log_weight[hypothesis])
    for hypothesis in range(kept):
        belief.log_weight[hypothesis] += math.log((1 - probability) / total)
    added = HYPOTHESES - kept
    for index in range(added):
        hypothesis, width = kept + index, (high - low) / (added - 1)
        belief.log_weight[hypothesis] = math.log(probability / added)
        means[SOC], variances[SOC] = low + index * width, (OVERLAP * width) ** 2 + 1e-6
        belief.covariance[hypothesis, :, :] = 0.0
        for state in range(STATES):
            belief.mean[hypothesis, state], belief.covariance[hypothesis, state, state] = means[state], variances[state]
    belief.count, belief.corrections, belief.outliers_in_a_row = HYPOTHESES, 0, 0
    belief.variance += probability * (high - low) ** 2 / 12
