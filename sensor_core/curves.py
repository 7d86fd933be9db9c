"""Incremental capacity (ICA) and differential voltage (DVA) curves from a learnt OCV, and how their features move."""

from dataclasses import dataclass
from operator import mul

import numpy as np

CURVE_SOC = np.linspace(0.02, 0.98, 49)  # where ICA and DVA are published
SLOPE_SOC = np.linspace(0, 1, 201)  # where the slope is taken, before smoothing
# The rule base has corners at its centres; this is about half their spacing. It narrows towards the steep ends.
SMOOTHING_SOC = np.minimum(0.022, np.minimum(CURVE_SOC, 1 - CURVE_SOC) / 3)
_kernels = np.exp(-((((SLOPE_SOC[1:] + SLOPE_SOC[:-1]) / 2 - CURVE_SOC[:, None]) / SMOOTHING_SOC[:, None]) ** 2) / 2)
SMOOTHER = _kernels / _kernels.sum(axis=1, keepdims=True) / np.diff(SLOPE_SOC)

PEAK_REACH = 5  # grid points: a peak is the highest within this reach, and is looked for again within it
PEAK_PROMINENCE = 1.08  # over its valleys; less is a ripple of the rule base


@dataclass(frozen=True)
class Curves:
    """On the grid SOC, for one cell in series."""

    voltage_v: np.ndarray
    dv_dq_v_per_ah: np.ndarray

    @property
    def dq_dv_ah_per_v(self) -> np.ndarray:
        return 1 / self.dv_dq_v_per_ah


@dataclass(frozen=True)
class PeakChange:
    early_voltage_v: float
    shift_v: float
    height_ratio: float


def curves_of(soc: np.ndarray, ocv_v: np.ndarray, capacity_ah: float) -> Curves:
    return Curves(np.interp(CURVE_SOC, soc, ocv_v), SMOOTHER @ np.diff(np.interp(SLOPE_SOC, soc, ocv_v)) / capacity_ah)


def reach_of(index: int) -> slice:
    return slice(max(index - PEAK_REACH, 0), index + PEAK_REACH + 1)


def summit_v(curves: Curves, index: int) -> float:
    """A peak's voltage, between the grid points."""
    near = slice(max(index - 2, 0), index + 3)
    heights, voltages_v = curves.dq_dv_ah_per_v[near].tolist(), curves.voltage_v[near].tolist()
    weights = [height - min(heights) + 1e-12 for height in heights]
    return sum(map(mul, weights, voltages_v)) / sum(weights)


def track_peaks(early: Curves, now: Curves, soc_range: np.ndarray) -> list[PeakChange]:
    """Each ICA peak of the early curve within the SoC range, and what has become of it."""
    before, after, changes = early.dq_dv_ah_per_v.tolist(), now.dq_dv_ah_per_v.tolist(), []  # too short for NumPy
    for index in range(1, len(before) - 1):
        if before[index - 1] < (height := before[index]) >= before[index + 1]:
            near = reach_of(index)
            valley = max(min(before[near.start : index]), min(before[index + 1 : near.stop]))
            stands_out = height == max(before[near]) and height > PEAK_PROMINENCE * valley
            if stands_out and soc_range[0] <= CURVE_SOC[index] <= soc_range[1]:
                moved, early_v = after.index(max(after[near]), near.start), summit_v(early, index)
                changes.append(PeakChange(early_v, summit_v(now, moved) - early_v, after[moved] / height))
    return changes
