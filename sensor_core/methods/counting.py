"""The SoC that the papers take as the truth: charge counted from full, as a share of the nameplate capacity."""

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.model import FLOWING_C_RATE, HOUR_S, open_circuit

SHORT_GAP_S, UNCHANGED_V = 600.0, 0.01  # a longer gap breaks the count, unless the battery rested and is as it was
NEARLY_FULL_SOC = 0.92  # by the generic curve, which a real cell at full may lie below
USUAL_V_PER_C = 0.1


def counted_soc(rows: np.ndarray, battery_type: BatteryType) -> np.ndarray:
    """For each row of a trace, counted from the latest full charge or BMS reading; NaN where there is none."""
    charge = np.cumsum(rows["mean_c_rate"] * rows["dt_s"] / HOUR_S, dtype=float)
    resting = np.abs(rows["current_c_rate"]) < FLOWING_C_RATE
    unchanged = resting[1:] & resting[:-1] & (np.abs(np.diff(rows["voltage_v"])) < UNCHANGED_V)
    breaks = 1 + np.flatnonzero((rows["gap_s"][1:] > SHORT_GAP_S) & ~unchanged)
    soc = np.full(len(rows), np.nan)
    for stretch in np.split(np.arange(len(rows)), breaks):
        offsets = anchor_soc(rows[stretch], charge[stretch], battery_type) - charge[stretch]
        if len(anchors := np.flatnonzero(np.isfinite(offsets))):
            latest = np.maximum(np.searchsorted(anchors, np.arange(len(stretch)), side="right") - 1, 0)
            soc[stretch] = charge[stretch] + offsets[anchors[latest]]
    return soc


def anchor_soc(rows: np.ndarray, charge: np.ndarray, battery_type: BatteryType) -> np.ndarray:
    """The SoC where it is known. Failing that the fullest moment is taken as full, if its voltage allows."""
    known, measured = rows["anchor_soc"].astype(float), np.flatnonzero(np.isfinite(rows["voltage_v"]))
    if len(measured) and np.isnan(known).all() and not battery_type["bms_scale"]:
        fullest = measured[charge[measured].argmax()]
        rested_v = rows["voltage_v"][fullest] - USUAL_V_PER_C * rows["current_c_rate"][fullest]
        if rested_v >= open_circuit(battery_type["model"], NEARLY_FULL_SOC)[0]:
            known[fullest] = 1.0
    return known
