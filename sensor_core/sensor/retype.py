"""Moving a battery to another profile without losing its history."""

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.health.findings import Curve
from sensor_core.readings import CURRENT, VOLTAGE
from sensor_core.screening.validity import Validation
from sensor_core.sensor.state import UNSEEN_CAPACITY_STD, State


def grew_from(ocv_soc: np.ndarray, battery_type: BatteryType) -> bool:
    """Learning never moves the centres of F1's rules, and no two fits give the same ones."""
    return bool(np.array_equal(ocv_soc, battery_type.model.ocv_soc))


def retype(
    state: State, rows: np.ndarray, battery_type: BatteryType, nameplate_ah: float, series: float, bms_scale: bool
) -> None:
    """The last three arguments are the old profile's. The model starts from the new one, at the learnt capacity."""
    current_scale, voltage_scale = nameplate_ah / battery_type.nameplate_ah, series / battery_type.series
    same_scale = voltage_scale == 1 and bms_scale == bool(battery_type.bms_scale)
    # Only names or limits have changed.
    if same_scale and current_scale == 1 and grew_from(state.model.ocv_soc, battery_type):
        if not state.fits:
            state.model, state.error = battery_type.model, battery_type.error
        return
    state.validation = state.late.validation = Validation.unknown()
    state.alignment.count = state.repeats.waiting = state.health.resistance_step.weight = 0
    for name in ("mean_c_rate", "rms_c_rate", "drive_c_rate", "current_c_rate"):
        rows[name] *= current_scale
    rows["voltage_v"] *= voltage_scale
    for values in (state.queue.values, state.readings.value, state.arrivals.latest):
        values[..., CURRENT] *= current_scale
        values[..., VOLTAGE] *= voltage_scale
    for name in ("charge", "recent_c_rate", "opening_c_rate"):
        state.recorder[name] *= current_scale
    state.recorder.squares *= current_scale**2

    capacity = state.model.capacity * current_scale
    state.model, state.error = battery_type.model, battery_type.error
    state.track.probability[:], state.losses[:], state.carried[:] = 0, 0, np.nan  # losses are shares of the profile's
    state.findings.losses[:] = state.findings.losses_std[:] = np.nan
    if same_scale and np.isfinite(state.findings.usable_ah):
        state.model.capacity = capacity
    else:
        state.capacity_std = UNSEEN_CAPACITY_STD
    if not same_scale:  # SoC, and so the early curve, no longer mean what they did
        state.belief.count = 0
        state.findings.early_curve = Curve.unknown()
    state.report_s = -np.inf
