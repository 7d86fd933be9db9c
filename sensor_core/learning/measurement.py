"""What one fit measures of a battery's health, and how surely."""

import numpy as np

from sensor_core.ageing.electrodes import MODES
from sensor_core.ageing.tracker import HEALTH, LOSSES, NO_EVIDENCE, SHORTFALL, RefitEvidence
from sensor_core.battery_type import BatteryType
from sensor_core.capability import usable_capacity
from sensor_core.learning.learner import Fit
from sensor_core.learning.priors import GENES
from sensor_core.learning.simulation import CONSEQUENTS, fill_design
from sensor_core.learning.trace import ROW
from sensor_core.learning.wear import curve_after
from sensor_core.linear import inverse_of
from sensor_core.parameters import LEADS

SHORTFALL_STD = 0.003  # the model's own error in a test that it has not seen
UNSEEN_SHORTFALL_SHARE = 0.03  # more, for all the SoC between the deepest discharge and the test's end
# A refit's unseen error in size: at best, for each unit of SoC unseen, and again for each share lost.
SIZE_STD, UNSEEN_STD, UNSEEN_WEAR_SHARE = 0.008, 0.01, 0.25
MODE_STD, MODE_WEAR_SHARE = 0.004, 0.09  # the same in each loss alone
LEAST_SPAN = 0.25  # of SoC; over less, an error in the curve's slope passes for capacity
LEAST_INFORMATION = 4.0  # of the evidence in any direction, so that it can be inverted
UNSEEN_TOP_DIVISOR = 3  # the top of the curve says this much less of capacity than the bottom


def shortfall_slopes(fit: Fit, battery_type: BatteryType, usable: float) -> np.ndarray:
    """How the shortfall moves with each unknown, by where the capacity test ends."""
    slopes, end_soc = np.zeros((1, len(fit.precision))), 1 - usable / fit.model.capacity
    if end_soc > 1e-6:
        rows, steady, slope_v = np.zeros(1, ROW), fit.model.copy(), np.empty(1)
        rows["current_c_rate"], rows["weight"] = -battery_type.reference_c_rate, 1
        rows["temperature_c"], steady.resumed_share = np.nan, 1
        fill_design(steady, rows, np.array([end_soc]), slopes, slope_v)
        slopes /= -max(slope_v[0], 1.0)
        for index, gene in enumerate(GENES, CONSEQUENTS):
            if gene.name in LEADS:
                slopes[0, index] = steady[gene.name] * battery_type.reference_c_rate
    return slopes[0] / (1 - end_soc)


def model_covariance(unseen: float, lost: float) -> np.ndarray:
    """The covariance of the errors that a fit can't see. They grow with wear, and with the SoC left out."""
    added, size_std = np.zeros((HEALTH, HEALTH)), SIZE_STD + unseen * (UNSEEN_STD + UNSEEN_WEAR_SHARE * lost)
    added[LOSSES, LOSSES] = size_std**2 + np.eye(len(MODES)) * (MODE_STD + MODE_WEAR_SHARE * lost) ** 2
    return added


def evidence_of(fit: Fit, battery_type: BatteryType, tied_losses: np.ndarray) -> RefitEvidence:
    """What the data alone says of the losses and the shortfall: the fit, less what it was told to expect."""
    low, high = fit.soc_range
    if high - low < LEAST_SPAN:
        return NO_EVIDENCE
    wear, losses, usable = fit.problem.prior.wear, fit.candidate.losses, usable_capacity(battery_type, fit.model)
    health, jacobian = (
        np.append(losses, np.log(curve_after(wear, losses)[1] / usable)),
        np.zeros((HEALTH, len(fit.covariance))),
    )
    jacobian[LOSSES, fit.losses], jacobian[SHORTFALL] = np.eye(len(MODES)), shortfall_slopes(fit, battery_type, usable)
    discharging = fit.problem.rows["mean_c_rate"] < 0
    unseen = max(fit.soc[discharging].min(initial=1) - (1 - usable / fit.model.capacity), 0)
    covariance = jacobian @ fit.covariance @ jacobian.T
    covariance[SHORTFALL, SHORTFALL] += SHORTFALL_STD**2 + (UNSEEN_SHORTFALL_SHARE * unseen) ** 2
    information, expected = inverse_of(covariance), fit.linearised.wear_precision_scale * wear.precision
    information[LOSSES, LOSSES] -= expected
    prior_gradient = np.append(expected @ (losses - wear.expected), 0)
    # Candidates that the fuzzy errors can't tell from the best widen whatever they disagree on.
    apart, added = tied_losses - losses, np.zeros((HEALTH, HEALTH))
    added[LOSSES, LOSSES] = apart.T @ apart / max(len(apart), 1)
    eigenvalues, eigenvectors = np.linalg.eigh(information)
    covariance = eigenvectors / np.maximum(eigenvalues, LEAST_INFORMATION) @ eigenvectors.T
    lost = max(1 - curve_after(wear, wear.expected)[1] / wear.capacity, 0)  # not the fit's, or news would blur itself
    unseen = low + (1 - high) / UNSEEN_TOP_DIVISOR
    return with_model_error(health + covariance @ prior_gradient, covariance + added, unseen, lost)


def with_model_error(health: np.ndarray, covariance: np.ndarray, unseen: float, lost: float) -> RefitEvidence:
    """Wear adds to a refit's scatter. The bias keeps its size, or a track would take a sudden loss for more of it."""
    variances, axes = np.linalg.eigh(covariance + np.array([model_covariance(unseen, loss) for loss in (lost, 0.0)]))
    (worn_std, new_std), (worn_axes, new_axes) = np.sqrt(variances), axes
    sensitivity = worn_axes / worn_std @ worn_axes.T
    return RefitEvidence(sensitivity, sensitivity @ health, sensitivity @ (new_axes * new_std @ new_axes.T), unseen)
