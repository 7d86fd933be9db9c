"""Whole discharges and charges as capacity tests. They owe the model only a small correction."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.capability import delivered_capacity, usable_capacity
from sensor_core.model import FLOWING_C_RATE, HOUR_S
from sensor_core.parameters import Model

COUNT_STD = 0.003  # as a share
CORRECTION_SHARE = 0.3  # of the model's correction, which may be wrong
CUTOFF_MARGIN_V = 0.03  # a tester or a BMS stops within this of the limit
CLOSING_SOC = 0.1  # the current over this much of a discharge decides where it ends
LONGEST_PAUSE_S = 1800.0  # a longer gap may hide use, and ends a test
KNEE_V, KNEE_SOC = 0.45, 0.03  # the lower knee is this far above v_min, and this far from empty
# No driver uses the same charge, cycle after cycle. Where deep charges repeat, a cutoff ended the unlogged discharges.
REPEATED_CHARGES, REPEAT_SHARE, DEEP_SHARE = 5, 0.015, 0.7
DISCHARGE_C_RATE = FLOWING_C_RATE / 5  # the least that counts as one
LEAST_CLOSING_C_RATE = 0.01  # keeps a ratio finite


class Counted(NamedTuple):
    """A usable capacity, as a share of the nameplate's."""

    row: int  # where the test ended
    usable: float
    std: float


def counted_tests(rows: np.ndarray, battery_type: BatteryType, model: Model, first_new: int = 0) -> list[Counted]:
    """Those that end at or after `first_new`, oldest first."""
    fulls = np.flatnonzero(rows["anchor_soc"] == 1)
    if not len(fulls):
        return []
    charge = np.cumsum(rows["mean_c_rate"] * rows["dt_s"].astype(float) / HOUR_S)
    found = [
        *whole_discharges(rows, charge, fulls, battery_type, model, first_new),
        *whole_charges(rows, charge, fulls, battery_type, model, first_new),
    ]
    if not found:
        return []
    variance = np.cumsum(count_variances(rows, charge, fulls, model))
    tests = []
    for start, end, counted, correction, error in found:
        errors = (
            COUNT_STD * counted,
            CORRECTION_SHARE * correction,
            error,
            max(variance[end] - variance[start], 0) ** 0.5,
        )
        tests.append(Counted(end, counted + correction, math.hypot(*errors)))
    return sorted(tests)


def count_variances(rows: np.ndarray, charge: np.ndarray, fulls: np.ndarray, model: Model) -> np.ndarray:
    """For each row. A gap at full can hide no more than the voltage after it allows, however long it was."""
    variance = rows["count_variance"].astype(float) + (rows["gap_s"] > LONGEST_PAUSE_S)
    gaps = np.flatnonzero((rows["gap_s"] > 0) & (rows["current_c_rate"] <= 0) & (np.arange(len(rows)) > fulls[0]))
    gaps = gaps[np.abs(charge[gaps] - charge[fulls[np.searchsorted(fulls, gaps) - 1]]) < COUNT_STD]
    hidden = np.maximum(1 - ohmic_soc(rows["voltage_v"][gaps], rows["current_c_rate"][gaps], model), 0) * model.capacity
    variance[gaps] = np.fmin(variance[gaps], (hidden / 3) ** 2)
    return variance


def ohmic_soc(voltage_v: np.ndarray, current_c_rate: np.ndarray, model: Model) -> np.ndarray:
    """The drop under load is at least the ohmic one, so SoC is above this in a discharge, and below it in a charge."""
    return np.interp(voltage_v - current_c_rate * model.ohmic_v_per_c_rate, model.ocv_v, model.ocv_soc)


def whole_discharges(
    rows: np.ndarray, charge: np.ndarray, fulls: np.ndarray, battery_type: BatteryType, model: Model, first_new: int
) -> Iterator[tuple[int, int, float, float, float]]:
    """From full to v_min: the first and last row, the count, its correction, and any further error."""
    at_cutoff = (rows["voltage_v"] < battery_type.v_min + CUTOFF_MARGIN_V) & (rows["current_c_rate"] < 0)
    for full, after in pairwise([*fulls, len(rows)] if at_cutoff.any() else []):
        end = full + int(at_cutoff[full:after].argmax())
        # A wild reading is no knee: the voltage must have been on its way down.
        if end < first_new or not at_cutoff[end] or not rows["voltage_v"][end - 1] < battery_type.v_min + KNEE_V:
            continue
        before_v, last_v = rows["voltage_v"][end - 1 : end + 1]
        beyond = (charge[end - 1] - charge[end]) * max(battery_type.v_min - last_v, 0) / (before_v - last_v)
        closing = rows[max(np.searchsorted(-charge[full:end], -charge[end] - CLOSING_SOC), 1) + full : end + 1]
        c_rate = max(-closing["mean_c_rate"] @ closing["dt_s"] / closing["dt_s"].sum(), -rows["current_c_rate"][end])
        correction = usable_capacity(battery_type, model) - delivered_capacity(
            battery_type, model, c_rate, rows["temperature_c"][full]
        )
        unsteady = (
            abs(c_rate / max(-rows["mean_c_rate"][end], LEAST_CLOSING_C_RATE) - 1)
            * model.diffusion_soc_per_c_rate
            * c_rate
        )
        yield full, end, charge[full] - charge[end] - beyond, correction, unsteady


def whole_charges(
    rows: np.ndarray, charge: np.ndarray, fulls: np.ndarray, battery_type: BatteryType, model: Model, first_new: int
) -> Iterator[tuple[int, int, float, float, float]]:
    """Likewise from empty to full, where the discharge before it was not logged."""
    paused, discharging = rows["gap_s"] > LONGEST_PAUSE_S, rows["mean_c_rate"] < -DISCHARGE_C_RATE
    breaks, charger_log = np.flatnonzero(np.append(paused | discharging, True)), not discharging.any()
    counts: list[float] = []
    for start in np.flatnonzero(paused).tolist():
        after = breaks[breaks.searchsorted(start, "right")]
        if not len(ends := fulls[(fulls > start) & (fulls < after)]):
            continue
        end = int(ends[-1])
        counts.append(charge[end] - charge[start])
        if ends[0] < first_new:
            continue
        soc = float(ohmic_soc(rows["voltage_v"][start : start + 2].max(), rows["current_c_rate"][start], model))
        recent = np.array(counts[-REPEATED_CHARGES:])
        repeated = len(recent) == REPEATED_CHARGES and np.abs(np.diff(recent)).max() < REPEAT_SHARE * counts[-1]
        if soc < KNEE_SOC:
            correction = (soc - 1) * model.capacity + usable_capacity(battery_type, model)
            yield start, end, counts[-1], correction, soc / 2
        elif charger_log and repeated and counts[-1] > DEEP_SHARE * model.capacity:
            yield start, end, counts[-1], 0.0, REPEAT_SHARE
