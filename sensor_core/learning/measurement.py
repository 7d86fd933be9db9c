"""What one fit measures of a battery's health, and how surely."""

import numpy as np

from sensor_core.ageing.electrodes import MODES
from sensor_core.ageing.tracker import HEALTH, LOSSES, NO_EVIDENCE, SHORTFALL, RefitEvidence
from sensor_core.battery_type import BatteryType
from sensor_core.capability import usable_capacity
from sensor_core.jit import kernel
from sensor_core.learning.design import fill_design
from sensor_core.learning.learner import Fit
from sensor_core.learning.priors import GENES, Prior
from sensor_core.learning.problem import Candidate, unknowns_of
from sensor_core.learning.simulation import CONSEQUENTS
from sensor_core.learning.trace import ROW
from sensor_core.learning.wear import Wear, curve_after
from sensor_core.linear import add_block, add_scaled, inverse_of, matrix_power, transformed
from sensor_core.parameters import LEADS, MODEL

SHORTFALL_STD = 0.003  # the model's own error in a test that it has not seen
UNSEEN_SHORTFALL_SHARE = 0.03  # more, for all the SoC between the deepest discharge and the test's end
# A refit's unseen error in size: at best, for each unit of SoC unseen, and again for each share lost.
SIZE_STD, UNSEEN_STD, UNSEEN_WEAR_SHARE = 0.008, 0.01, 0.25
MODE_STD, MODE_WEAR_SHARE = 0.004, 0.09  # the same in each loss alone
LEAST_SPAN = 0.25  # of SoC; over less, an error in the curve's slope passes for capacity
LEAST_INFORMATION = 4.0  # of the evidence in any direction, so that it can be inverted
UNSEEN_TOP_DIVISOR = 3  # the top of the curve says this much less of capacity than the bottom
LEAD_GENES = tuple(index for index, gene in enumerate(GENES) if gene.name in LEADS)


@kernel
def health_slopes(prior: Prior, candidate: Candidate, c_rate: float, end_soc: float) -> np.ndarray:
    """How each part of health moves with each unknown; the shortfall, by where the capacity test ends."""
    unknowns = unknowns_of(prior)
    slopes, values, slope_v = np.zeros((HEALTH, unknowns.end)), candidate.values.copy(), np.empty(1)
    for mode in range(len(MODES)):
        slopes[mode, unknowns.losses + mode] = 1.0
    if end_soc > 1e-6:
        rows, steady, shares = np.zeros(1, ROW), values.view(MODEL)[0], np.zeros((1, CONSEQUENTS))
        rows[0].current_c_rate, rows[0].weight, rows[0].temperature_c, steady.resumed_share = -c_rate, 1, np.nan, 1
        fill_design(steady, rows, np.full(1, end_soc), shares, slope_v)
        add_scaled(slopes[SHORTFALL, :CONSEQUENTS], -1 / max(slope_v[0], 1.0) / (1 - end_soc), shares[0])
        for gene in LEAD_GENES:
            slopes[SHORTFALL, unknowns.genes + gene] = values[prior.genes[gene].place] * c_rate / (1 - end_soc)
    return slopes


@kernel
def model_covariance(unseen: float, lost: float) -> np.ndarray:
    """The covariance of the errors that a fit can't see. They grow with wear, and with the SoC left out."""
    added, size_std = np.zeros((HEALTH, HEALTH)), SIZE_STD + unseen * (UNSEEN_STD + UNSEEN_WEAR_SHARE * lost)
    for one in range(len(MODES)):
        for other in range(len(MODES)):
            added[one, other] = size_std**2 + (one == other) * (MODE_STD + MODE_WEAR_SHARE * lost) ** 2
    return added


@kernel
def without_expectation(
    wear: Wear, precision_scale: float, health: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A fit's health and its covariance, less what it was told to expect."""
    information, prior_gradient = inverse_of(covariance), np.zeros(HEALTH)
    add_block(information, 0, -precision_scale, wear.precision)
    for mode in range(len(MODES)):
        add_scaled(
            prior_gradient[: len(MODES)], precision_scale * (health[mode] - wear.expected[mode]), wear.precision[mode]
        )
    covariance = matrix_power(information, -1.0, LEAST_INFORMATION)
    return health + covariance @ prior_gradient, covariance


@kernel
def with_model_error(health: np.ndarray, covariance: np.ndarray, unseen: float, lost: float) -> RefitEvidence:
    """Wear adds to a refit's scatter. The bias keeps its size, or a track would take a sudden loss for more of it."""
    sensitivity = matrix_power(covariance + model_covariance(unseen, lost), -0.5, 0.0)
    bias = sensitivity @ matrix_power(covariance + model_covariance(unseen, 0.0), 0.5, 0.0)
    return RefitEvidence(sensitivity, sensitivity @ health, bias, unseen)


def evidence_of(fit: Fit, battery_type: BatteryType, tied_losses: np.ndarray) -> RefitEvidence:
    """What the data alone says of the losses and the shortfall."""
    low, high = fit.soc_range
    if high - low < LEAST_SPAN:
        return NO_EVIDENCE
    prior, losses, usable = fit.problem.prior, fit.candidate.losses, usable_capacity(battery_type, fit.model)
    wear, end_soc = prior.wear, 1 - usable / fit.model.capacity
    covariance = transformed(
        fit.covariance, health_slopes(prior, fit.candidate, battery_type.reference_c_rate, end_soc)
    )
    untested_soc = max(fit.soc.min(initial=1, where=fit.problem.rows["mean_c_rate"] < 0) - end_soc, 0)
    covariance[SHORTFALL, SHORTFALL] += SHORTFALL_STD**2 + (UNSEEN_SHORTFALL_SHARE * untested_soc) ** 2
    health = np.array([*losses, np.log(curve_after(wear, losses)[1] / usable)])
    health, covariance = without_expectation(wear, fit.linearised.wear_precision_scale, health, covariance)
    # Candidates that the fuzzy errors can't tell from the best widen whatever they disagree on.
    apart = tied_losses - losses
    covariance[LOSSES, LOSSES] += apart.T @ apart / max(len(apart), 1)
    lost = max(1 - curve_after(wear, wear.expected)[1] / wear.capacity, 0.0)  # not the fit's, or news would blur itself
    return with_model_error(health, covariance, low + (1 - high) / UNSEEN_TOP_DIVISOR, lost)
