"""A battery's health through time: interacting Kalman filters, one for each regime at which it may be changing.

Each refit measures some mixes of the losses and is blind to others, so evidence comes as an information matrix. Part of
a refit's error comes back every time. That bias is in the state, so that no amount of shallow use outvotes one deep
discharge, and the uncertainty never falls below what the model can vouch for.
"""

import math
from typing import NamedTuple

import numpy as np

from sensor_core.ageing.electrodes import MODES
from sensor_core.jit import kernel, no_alloc
from sensor_core.linear import add_scaled, dot, mirror, principal_axes, transformed
from sensor_core.record import Record, typed

# Health is the losses, then the shortfall: the logarithm of the capacity over the usable capacity.
HEALTH = len(MODES) + 1
LOSSES, SHORTFALL, LEVELS = slice(0, len(MODES)), len(MODES), slice(0, HEALTH)
FIRST_BIAS, TRACK_STATES = HEALTH + len(MODES), 2 * HEALTH + len(MODES)
RATES, BIAS = slice(HEALTH, FIRST_BIAS), slice(FIRST_BIAS, TRACK_STATES)

# Cells mostly lose lithium, and some material with it. Other mixes are less likely, but any may happen.
USUAL_MIX = np.array([1.0, 0.55, 0.35])
OTHER_MIXES = np.array([0.45, 0.45, 0.3])  # each loss's own standard deviation, beside the usual mix
MIXES = np.outer(USUAL_MIX, USUAL_MIX) + np.diag(OTHER_MIXES**2)
# Of the losses when first seen; siblings also differ in size, and sensors in gain.
FIRST_LOSS_STD, SIBLING_SIZE_STD = (0.05, 0.02)
IN_SERVICE_SHARE = 0.7  # of those, for the first regime: most batteries are much like their type
# The second: its random walk beside the losses', as resistance grows with them.
FIRST_SHORTFALL_STD, SHORTFALL_SHARE = 0.03, 0.6

# Exposure is in equivalent full cycles.
CYCLES_PER_DAY = 0.5
USUAL_RATE, RATE_STD = 4e-5, 5e-5  # of lithium loss, for each cycle
# Regimes: a vehicle in service, hard use, a knee or a laboratory's abuse; and a sudden change, such as another pack.
LEVEL_WALK_STD = np.array([0.0003, 0.0008, 0.003, 0.003])  # for each root cycle
RATE_WALK_STD = np.array([2e-6, 5e-5, 4e-4, 4e-4])  # of the loss in a cycle, likewise
FIRST_REGIMES = np.array([0.7, 0.15, 0.1, 0.05])  # their probabilities for a battery first seen
REGIME_CYCLES = 200.0  # how long a regime lasts
# Its place, its chance in a cycle, and its size; packs are seldom swapped.
SUDDEN, SUDDEN_PROBABILITY, SUDDEN_STD = 3, 1e-4, 0.15

BIAS_STD, BIAS_CYCLES = 0.4, 1000.0  # in a refit's own standard deviations, as is the next
# A refit's scatter over what it claims: the first guess, what each refit keeps, the guess's weight, a floor.
FIRST_NOISE, NOISE_MEMORY, FIRST_NOISE_WEIGHT, LEAST_NOISE = 1.5, 0.97, 4.0, 0.7
# Of Student's t: a refit may be in the wrong valley, and a counted test seldom errs.
REFIT_DEGREES_OF_FREEDOM, TEST_DEGREES_OF_FREEDOM = (4.0, 32.0)
REFIT_TEMPERING = 0.9  # in choosing the regime: refits in a row share their errors
LEAST_PROBABILITY = 1e-300  # so that no regime is ruled out for good
INFLATION_STEPS = 3  # by then the t's variance has settled


class Track(Record):
    probability: np.ndarray = typed("f8", len(FIRST_REGIMES))
    mean: np.ndarray = typed("f8", len(FIRST_REGIMES), TRACK_STATES)
    covariance: np.ndarray = typed("f8", len(FIRST_REGIMES), TRACK_STATES, TRACK_STATES)
    noise_squares: float  # with the next, how much this battery's refits scatter
    noise_weight: float
    disputed: float  # histories' worth of refits in a row that claim a sudden rise, or below 0 a fall
    tested_loss: float  # the share of capacity that the last test found lost


class StoredTrack(Record):
    """The same in half the room."""

    probability: np.ndarray = typed("f4", len(FIRST_REGIMES))
    mean: np.ndarray = typed("f4", len(FIRST_REGIMES), TRACK_STATES)
    covariance: np.ndarray = typed("f4", len(FIRST_REGIMES), TRACK_STATES, TRACK_STATES)
    noise_squares: float = typed("f4")
    noise_weight: float = typed("f4")
    disputed: float = typed("f4")
    tested_loss: float = typed("f4")


class Evidence(NamedTuple):
    """Readings of `sensitivity @ health`, each with a standard deviation of 1."""

    sensitivity: np.ndarray
    readings: np.ndarray


class RefitEvidence(NamedTuple):
    sensitivity: np.ndarray  # this and the next are as in Evidence
    readings: np.ndarray
    bias: np.ndarray  # how the readings move with the bias
    unseen: float  # how much of the SoC range it left out


NO_EVIDENCE = RefitEvidence(np.zeros((HEALTH, HEALTH)), np.zeros(HEALTH), np.eye(HEALTH), 1.0)


def start_track(track: Track, shortfall: float) -> None:
    covariance = np.zeros((TRACK_STATES, TRACK_STATES))
    covariance[LOSSES, LOSSES] = FIRST_LOSS_STD**2 * MIXES + SIBLING_SIZE_STD**2
    covariance[SHORTFALL, SHORTFALL] = FIRST_SHORTFALL_STD**2
    covariance[RATES, RATES], covariance[BIAS, BIAS] = RATE_STD**2 * MIXES, BIAS_STD**2 * np.eye(HEALTH)
    track.probability, track.mean[:], track.covariance[:], track.tested_loss = FIRST_REGIMES, 0, covariance, 0
    track.mean[:, SHORTFALL], track.mean[:, RATES] = shortfall, USUAL_RATE * USUAL_MIX
    track.covariance[0, LOSSES, LOSSES] *= IN_SERVICE_SHARE**2
    track.covariance[SUDDEN, LOSSES, LOSSES] += SUDDEN_STD**2 * (MIXES + 1)
    track.noise_squares, track.noise_weight = FIRST_NOISE_WEIGHT * FIRST_NOISE**2, FIRST_NOISE_WEIGHT


@kernel
def moment_match(shares: np.ndarray, mean: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One Gaussian for each row of `shares`, with the moments of that mixture."""
    means, covariances = np.zeros((len(shares), TRACK_STATES)), np.zeros((len(shares), TRACK_STATES, TRACK_STATES))
    for mixture in range(len(shares)):
        mixed = means[mixture]
        for regime in range(len(mean)):
            add_scaled(mixed, shares[mixture, regime], mean[regime])
        for regime in range(len(mean)):
            for one in range(TRACK_STATES):
                for other in range(TRACK_STATES):
                    between = (mean[regime, one] - mixed[one]) * (mean[regime, other] - mixed[other])
                    covariances[mixture, one, other] += shares[mixture, regime] * (
                        covariance[regime, one, other] + between
                    )
    return means, covariances


def summary(track: Track) -> tuple[np.ndarray, np.ndarray]:
    mean, covariance = moment_match(track.probability[None], track.mean, track.covariance)
    return mean[0], covariance[0]


def process_noise_terms() -> np.ndarray:
    """What each regime's covariance gains, for each power of the cycles; and last, for the bias that is renewed."""
    terms = np.zeros((5, len(FIRST_REGIMES), TRACK_STATES, TRACK_STATES))
    constant, linear, square, cube, renewed = terms
    level, rate = LEVEL_WALK_STD[:, None, None] ** 2, RATE_WALK_STD[:, None, None] ** 2 * MIXES
    constant[SUDDEN, LOSSES, LOSSES] = SUDDEN_STD**2 * (MIXES + 1)
    constant[SUDDEN, SHORTFALL, SHORTFALL] = FIRST_SHORTFALL_STD**2
    linear[:, LOSSES, LOSSES], linear[:, RATES, RATES] = level * MIXES, rate
    linear[:, SHORTFALL, SHORTFALL] = (SHORTFALL_SHARE * LEVEL_WALK_STD) ** 2
    square[:, LOSSES, RATES] = square[:, RATES, LOSSES] = rate / 2
    cube[:, LOSSES, LOSSES] = rate / 3
    renewed[:, BIAS, BIAS] = BIAS_STD**2 * np.eye(HEALTH)
    return np.moveaxis(terms, 0, -1).copy()


PROCESS_NOISE_TERMS = process_noise_terms()
LASTING_REGIMES = np.where(np.arange(len(FIRST_REGIMES)) == SUDDEN, 0, FIRST_REGIMES / (1 - FIRST_REGIMES[SUDDEN]))


@kernel
def regime_flows(probability: np.ndarray, cycles: float) -> np.ndarray:
    """The probability of being in each row's regime after this exposure, and in each column's before it."""
    change, flows = -math.expm1(-cycles / REGIME_CYCLES), np.empty((len(probability), len(probability)))
    for before in range(len(probability)):
        moves = LASTING_REGIMES * (1.0 if before == SUDDEN else change)
        moves[before] += 1 - change
        moves[SUDDEN] = -math.expm1(-SUDDEN_PROBABILITY * (1 + cycles))
        for after in range(len(probability)):
            flows[after, before] = moves[after] * probability[before] / moves.sum() + LEAST_PROBABILITY
    return flows


@kernel
def predict(track: Track, cycles: float) -> None:
    """Let this much exposure pass."""
    flows, transition, kept = (
        regime_flows(track.probability, cycles),
        np.eye(TRACK_STATES),
        math.exp(-cycles / BIAS_CYCLES),
    )
    for regime in range(len(flows)):
        track.probability[regime] = flows[regime].sum()
        for before in range(len(flows)):
            flows[regime, before] /= track.probability[regime]
    for state in range(FIRST_BIAS, TRACK_STATES):
        transition[state, state] = kept
    for mode in range(len(MODES)):
        transition[mode, HEALTH + mode] = cycles
    means, covariances = moment_match(flows, track.mean, track.covariance)
    powers = np.array([1, cycles, cycles**2, cycles**3, 1 - kept**2])
    for regime in range(len(flows)):
        for rate in range(HEALTH, FIRST_BIAS):  # what is lost does not grow back
            means[regime, rate] = max(means[regime, rate], 0.0)
        covariance = transformed(covariances[regime], transition)
        for one in range(TRACK_STATES):
            track.mean[regime, one] = dot(transition[one], means[regime])
            for other in range(TRACK_STATES):
                process_noise = dot(PROCESS_NOISE_TERMS[regime, one, other], powers)
                track.covariance[regime, one, other] = covariance[one, other] + process_noise


@no_alloc
def student_inflation(
    variances: np.ndarray, innovations: np.ndarray, noise: float, freedom: float
) -> tuple[float, float]:
    """Student's t, as a normal error whose variance is itself unsure: the factor on that, and the squared error."""
    inflation, squares = 1.0, 0.0
    for _ in range(INFLATION_STEPS):
        own, squares = noise * inflation, 0.0
        for axis in range(len(variances)):
            left = own / (own + variances[axis])
            squares += (left * innovations[axis]) ** 2 + own * (1 - left)
        inflation = (freedom + squares / noise) / (freedom + len(variances))
    return inflation, squares


@kernel
def update_regime(
    mean: np.ndarray, covariance: np.ndarray, evidence: Evidence, noise: float, freedom: float
) -> tuple[float, float]:
    """The Kalman update, softened for a wild reading. Gives the readings' cost, and how much is left unexplained."""
    jacobian = evidence.sensitivity
    variances, axes = principal_axes(transformed(covariance, jacobian))  # along these the readings are independent
    innovations, cross_covariance = axes @ (evidence.readings - jacobian @ mean), axes @ jacobian @ covariance
    inflation, squares = student_inflation(variances, innovations, noise, freedom)
    cost = freedom * (math.log(inflation) + 1 / inflation)
    for axis in range(len(axes)):
        variance, cross = variances[axis] + noise * inflation, cross_covariance[axis]
        cost += math.log(variance) + innovations[axis] ** 2 / variance
        add_scaled(mean, innovations[axis] / variance, cross)
        for state in range(TRACK_STATES):
            add_scaled(covariance[state], -cross[state] / variance, cross)
    mirror(covariance)
    return cost, squares / math.sqrt(inflation)


@kernel
def kalman_update(track: Track, evidence: Evidence, noise: float, freedom: float, tempering: float) -> float:
    """Of every regime, by readings of all the track's states. Gives how much is left unexplained."""
    probability = track.probability
    costs, unexplained, least = np.empty(len(probability)), np.empty(len(probability)), np.inf
    for regime in range(len(probability)):
        costs[regime], unexplained[regime] = update_regime(
            track.mean[regime], track.covariance[regime], evidence, noise, freedom
        )
        least = min(least, costs[regime])
    total = 0.0
    for regime in range(len(probability)):
        probability[regime] = (
            probability[regime] * math.exp(tempering * (least - costs[regime]) / 2) + LEAST_PROBABILITY
        )
        total += probability[regime]
    for regime in range(len(probability)):
        probability[regime] /= total
    return dot(probability, unexplained)


def update_by_refit(track: Track, evidence: RefitEvidence, novelty: float) -> None:
    """`novelty` is the share of the refit's data that no earlier refit has used."""
    jacobian = np.zeros((HEALTH, TRACK_STATES))
    jacobian[:, LEVELS], jacobian[:, BIAS] = evidence.sensitivity, evidence.bias
    noise = max(track.noise_squares / track.noise_weight, LEAST_NOISE**2)
    squares = kalman_update(
        track, Evidence(jacobian, evidence.readings), noise / novelty, REFIT_DEGREES_OF_FREEDOM, REFIT_TEMPERING
    )
    track.noise_squares = NOISE_MEMORY * track.noise_squares + squares / HEALTH
    track.noise_weight = NOISE_MEMORY * track.noise_weight + 1


def update_by_test(track: Track, evidence: Evidence) -> None:
    """A capacity test owes nothing to the model, and has none of its bias."""
    jacobian = np.zeros((len(evidence.readings), TRACK_STATES))
    jacobian[:, LEVELS] = evidence.sensitivity
    kalman_update(track, Evidence(jacobian, evidence.readings), 1.0, TEST_DEGREES_OF_FREEDOM, 1.0)
