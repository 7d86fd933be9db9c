"""ocv_shift: the curve's features have moved or faded, which shows ageing that capacity doesn't."""

import math

import numpy as np

from sensor_core.ageing.electrodes import MODES
from sensor_core.ageing.words import is_ordinary
from sensor_core.battery_type import BatteryType
from sensor_core.curves import CURVE_SOC
from sensor_core.fuzzy import infer
from sensor_core.health.alarm import QUIET, WARNING, Alarm, Check, set_alarm
from sensor_core.health.findings import Curve, Findings
from sensor_core.jit import kernel, or_zero
from sensor_core.linear import dot, project_out
from sensor_core.record import Record, typed
from sensor_core.settings import Settings

CHECKS = (
    Check(
        "curve_changed",
        "ocv_shift",
        "change_v",
        "threshold_v",
        "The OCV curve's peaks have moved or faded: its shape is {seen:.4f} V RMS from when first seen, "
        "where {against:.4f} V could be chance.",
        "Compare the ICA and DVA curves with its siblings'.",
    ),
)


class Memory(Record):
    curve_changed: Alarm
    fits_beyond: int
    losses: np.ndarray = typed("f8", 2, len(MODES))  # and their standard deviations, when the alarm last changed


INNER_SOC = (0.12, 0.92)  # the steep ends would swamp the features
FEWEST_SHARED_POINTS = 18  # about a third of the SoC range; over less, level and scale explain any shape
SHIFTED_FITS = 4  # in a row: neighbouring fits share their data
SHAPE_SHARE = 0.7  # of the curves' uncertainty; most of it is in level and scale, which are taken out
V_PER_K = 0.0001  # OCV, and the model's errors, depend on temperature


@kernel
def shape_change(now: Curve, early: Curve) -> tuple[float, float]:
    """The RMS difference of two curves where both are supported, and its standard error; NaN if they share too little.

    What a change of level or of the SoC scale explains is taken out: those move no peak against another.
    """
    low = max(now.soc_range[0], early.soc_range[0], INNER_SOC[0])
    high = min(now.soc_range[1], early.soc_range[1], INNER_SOC[1])
    soc, sum_v, change_v = np.empty(len(CURVE_SOC)), np.empty(len(CURVE_SOC)), np.empty(len(CURVE_SOC))
    count, variance = 0, 0.0
    for point in CURVE_SOC:
        if low <= point <= high:
            now_v, early_v = infer(now.ocv_soc, now.ocv_v, point), infer(early.ocv_soc, early.ocv_v, point)
            soc[count], sum_v[count], change_v[count], count = point, now_v + early_v, now_v - early_v, count + 1
            variance += (
                infer(now.ocv_soc, now.ocv_std_v, point) ** 2 + infer(early.ocv_soc, early.ocv_std_v, point) ** 2
            )
    if count < FEWEST_SHARED_POINTS or math.isnan(early.capacity_ah):
        return np.nan, np.nan
    harmless, left_v = np.ones((3, count)), change_v[:count]
    for index in range(count):
        before, after = max(index - 1, 0), min(index + 1, count - 1)
        harmless[1, index] = (sum_v[after] - sum_v[before]) / (after - before)  # the slope's scale doesn't matter
        harmless[2, index] = harmless[1, index] * soc[index]
    project_out(left_v, harmless)
    return math.sqrt(dot(left_v, left_v) / count), math.sqrt(variance / count)


def check(memory: Memory, findings: Findings, battery_type: BatteryType, settings: Settings) -> bool:
    now, early = findings.curve, findings.early_curve
    change_v, std_v = shape_change(now, early)
    if np.isnan(change_v):
        return False
    season_v = V_PER_K * or_zero(abs(now.temperature_c - early.temperature_c))
    threshold_v = max(settings.ocv_shift_v, SHAPE_SHARE * std_v) + season_v
    memory.fits_beyond = memory.fits_beyond + 1 if change_v > threshold_v else 0
    ordinary = is_ordinary(findings.losses, findings.losses_std)  # capacity_fade watches that
    level = WARNING if memory.fits_beyond >= SHIFTED_FITS and not ordinary else QUIET
    return set_alarm(memory.curve_changed, level, bool(change_v < settings.ocv_shift_v / 2), change_v, threshold_v)
