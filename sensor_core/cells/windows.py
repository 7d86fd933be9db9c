"""Learning from scans. They are summed over windows of a few minutes, as no two cells are read at quite one instant."""

import math

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.cells.drift import expected_v, follow_drift, forget_drift, set_window
from sensor_core.cells.memory import EVER_VALID, FEWEST_CELLS, HEARD, MOVED, REFUSED, VOLT, Cell, Pack
from sensor_core.cells.plateau import has_plateau, place_by_knee
from sensor_core.cells.statistics import centre_and_scatter
from sensor_core.jit import inlined, no_alloc
from sensor_core.parameters import Model

OperatingPoint = tuple[
    float, float, float, float, float
]  # the time, current, SoC, its variance, and the pack's resistance

WINDOW_S, WINDOW_SOC = 300.0, 0.02  # a window ends after either
LEAST_NOISE_V, LEAST_SOC_STD = 0.0007, 0.015  # about a BMS's resolution, and what a pack's SoC is never surer than
JUMP = int(0.25 * VOLT)  # from scan to scan; a cell that stays there is believed at the next
USUAL_WINDOWS = 300.0  # the memory of the pack's usual SoC: a day or so of logging

LOADED_C_RATE, LOADED_WINDOWS = 0.05, 30.0  # the pack's resistance is a mean over about so many such windows

FROZEN_V, FROZEN_SCANS = 0.04, 5  # the others moved this far, in at least so many scans
# A mirrored pair is this far out, in volts and in scatters, and cancels to this share; not on a knee.
MIRRORED_V, MIRRORED_SCATTERS, MIRRORED_SHARE, TOO_STEEP_V = 0.02, 6.0, 0.3, 3.0
MOST_BAD_WINDOWS = 36  # so a mended wire resolves within three hours


@inlined
def is_valid(cell: Cell) -> bool:
    return cell.latest > 0 and cell.flags & HEARD != 0


@no_alloc
def middle_of(cells: np.ndarray) -> float:
    """The mean without the highest and the lowest, in the units of `latest`. NaN of too few."""
    lowest, highest, total, count = 1 << 16, 0, 0, 0
    for index in range(len(cells)):
        if is_valid(cells[index]):
            latest = cells[index].latest
            lowest, highest, total, count = min(lowest, latest), max(highest, latest), total + latest, count + 1
    return (total - lowest - highest) / (count - 2) if count >= FEWEST_CELLS else np.nan


@no_alloc
def add_scan(pack: Pack, cells: np.ndarray, operating_point: OperatingPoint) -> None:
    time_s, current_c_rate, soc, soc_variance, v_per_c_rate = operating_point
    middle = middle_of(cells)
    middle_v = middle / VOLT
    if math.isnan(middle) or (middle_v == pack.learnt_v and abs(current_c_rate - pack.learnt_c_rate) > LOADED_C_RATE):
        return  # the second is an old array that has been sent again
    whole_middle = int(middle + 0.5)
    for index in range(len(cells)):
        cell: Cell = cells[index]
        if is_valid(cell):
            deviation = min(max(cell.latest - whole_middle, -32767), 32767)
            if abs(deviation - cell.deviation) < JUMP:
                cell.sum_v, cell.readings = cell.sum_v + deviation / VOLT, cell.readings + 1
            cell.deviation = deviation
    if pack.scans == 0:
        pack.opened_s, pack.low_v, pack.high_v = time_s, middle_v, middle_v
    pack.scans, pack.sum_soc, pack.sum_c_rate = pack.scans + 1, pack.sum_soc + soc, pack.sum_c_rate + current_c_rate
    pack.sum_v_per_c_rate += v_per_c_rate
    pack.low_v, pack.high_v, pack.soc_variance = min(pack.low_v, middle_v), max(pack.high_v, middle_v), soc_variance
    pack.learnt_s, pack.learnt_c_rate, pack.learnt_v = time_s, current_c_rate, middle_v
    pack.first_s = pack.first_s if math.isfinite(pack.first_s) else time_s


@inlined
def window_is_over(pack: Pack, time_s: float, soc: float) -> bool:
    lasted = not 0 <= time_s - pack.opened_s < WINDOW_S
    return pack.scans > 0 and (lasted or abs(soc - pack.sum_soc / pack.scans) > WINDOW_SOC / 2)


@inlined
def is_mirrored(deviations_v: np.ndarray, count: int, index: int, least_v: float) -> bool:
    """Neighbours share a sense wire, so what a bad one adds to the one's reading it takes from the other's."""
    own_v, found = deviations_v[index], False
    for other in (index - 1, index + 1):
        if 0 <= other < count and min(abs(own_v), abs(deviations_v[other])) > least_v:
            found |= abs(own_v + deviations_v[other]) < MIRRORED_SHARE * abs(own_v)
    return found


@no_alloc
def check_wires(
    pack: Pack, cells: np.ndarray, battery_type: BatteryType, deviations_v: np.ndarray, scatter_v: float
) -> None:
    """Count the windows in which a cell's readings can't be its voltage."""
    moved = pack.high_v - pack.low_v > FROZEN_V and pack.scans >= FROZEN_SCANS
    least_v = max(MIRRORED_V, MIRRORED_SCATTERS * scatter_v) if pack.window.slope_v < TOO_STEEP_V else math.inf
    for index in range(len(cells)):
        cell: Cell = cells[index]
        exists = cell.flags & EVER_VALID != 0 or index < battery_type.series  # arrays are often padded with codes
        erratic = 2 * cell.readings <= pack.scans and (cell.flags & REFUSED != 0 or pack.scans >= FROZEN_SCANS)
        still = cell.flags & MOVED == 0
        erratic = erratic and exists and cell.flags & (REFUSED | MOVED) != 0
        if erratic or (still and moved and cell.readings) or is_mirrored(deviations_v, len(cells), index, least_v):
            cell.bad_windows = min(cell.bad_windows + 1, MOST_BAD_WINDOWS)
        elif cell.bad_windows and not still and math.isfinite(least_v):
            cell.bad_windows -= 1


@no_alloc
def close_window(pack: Pack, cells: np.ndarray, battery_type: BatteryType, model: Model, scratch: np.ndarray) -> None:
    window, count, soc = pack.window, len(cells), pack.sum_soc / pack.scans
    soc_std = math.sqrt(pack.soc_variance + LEAST_SOC_STD**2)
    dt_s = pack.learnt_s - pack.window_s if math.isfinite(pack.window_s) else 0.0
    set_window(window, model, soc, soc_std, pack.sum_c_rate / pack.scans, dt_s)
    pack.window_s = pack.learnt_s
    pack.usual_soc = pack.usual_soc + (soc - pack.usual_soc) / USUAL_WINDOWS if math.isfinite(pack.usual_soc) else soc
    v_per_c_rate = pack.sum_v_per_c_rate / pack.scans
    if abs(window.current_c_rate) > LOADED_C_RATE or pack.v_per_c_rate == 0:
        pack.v_per_c_rate += (v_per_c_rate - pack.v_per_c_rate) / (LOADED_WINDOWS if pack.v_per_c_rate else 1.0)
        pack.loaded_windows += 1

    deviations_v, innovations_v, work = scratch[0], scratch[1], scratch[2]
    for index in range(count):
        cell: Cell = cells[index]
        deviations_v[index] = cell.sum_v / cell.readings if cell.readings else np.nan
    middle_v, scatter_v = centre_and_scatter(deviations_v, count, work)
    for index in range(count):
        cell = cells[index]
        if cell.covariance[0] == 0:
            forget_drift(cell)
        deviations_v[index] -= middle_v
        innovations_v[index] = deviations_v[index] - expected_v(cell, model, window)
    check_wires(pack, cells, battery_type, deviations_v, scatter_v)
    # Where the model is poor, as in the cold or at a knee, it is poor for all, and their scatter shows it.
    window.noise_v = math.hypot(centre_and_scatter(innovations_v, count, work)[1], LEAST_NOISE_V)
    for index in range(count):
        cell = cells[index]
        trusted = cell.bad_windows == 0 and 2 * cell.readings > pack.scans
        follow_drift(cell, model, window, innovations_v[index] if trusted else np.nan)
        cell.sum_v, cell.readings, cell.flags = 0.0, 0, cell.flags & ~(MOVED | REFUSED)
    if has_plateau(model):
        place_by_knee(pack, cells, model, deviations_v)
    pack.scans, pack.sum_soc, pack.sum_c_rate, pack.sum_v_per_c_rate = 0, 0.0, 0.0, 0.0
