"""What a battery's refits have found. The rules that are judged after each refit read this."""

import numpy as np

from sensor_core.ageing.electrodes import MODES
from sensor_core.learning.intervals import ALPHAS
from sensor_core.parameters import OCV_RULES
from sensor_core.record import Record, typed

HISTORY_POINTS = 64  # bounds the state's size; old points are thinned


class Curve(Record):
    ocv_soc: np.ndarray = typed("f8", OCV_RULES)
    ocv_v: np.ndarray = typed("f8", OCV_RULES)
    ocv_std_v: np.ndarray = typed("f8", OCV_RULES)
    soc_range: np.ndarray = typed("f8", 2)
    capacity_ah: float
    temperature_c: float


class Findings(Record):
    """NaN is unknown."""

    fit_s: float
    accepted: float
    voltage_bounds_v: np.ndarray = typed("f8", len(ALPHAS), 2)
    temperature_bounds_k: np.ndarray = typed("f8", len(ALPHAS), 2)
    usable_ah: float
    usable_std_ah: float
    usable_s: float  # when data last bore on it
    usable_wh: float
    capacity_ah: float
    losses: np.ndarray = typed("f8", len(MODES))
    losses_std: np.ndarray = typed("f8", len(MODES))
    fade_per_cycle: float  # of the usable capacity, as a share
    fade_per_cycle_std: float
    resistance_ohm: float
    resistance_log_std: float
    early_resistance_ohm: float
    logged_loss_c_rate: float  # charge that goes missing while the battery is logged
    logged_loss_std_c_rate: float
    parked_loss_c_rate: float
    parked_loss_std_c_rate: float
    resting_c_rate: float  # what the current sensor reads in long rests
    resting_hours: float
    known_fits: float  # those that bore on a known capacity, since this pack was first seen
    curve: Curve
    early_curve: Curve
    history_s: np.ndarray = typed("f8", HISTORY_POINTS)
    history_usable_ah: np.ndarray = typed("f4", HISTORY_POINTS)
    history_usable_std_ah: np.ndarray = typed("f4", HISTORY_POINTS)
    history_resistance_ohm: np.ndarray = typed("f4", HISTORY_POINTS)
