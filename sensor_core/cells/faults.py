"""Telling a cell's faults apart, about once an hour.

A leak takes a cell further down day after day. Lost capacity takes it down in a discharge and brings it back in a
charge. Resistance follows the current at once. A steady imbalance does none of these, and raises nothing here.
"""

import math

import numpy as np

from sensor_core.cells.alarms import CAPACITY, CRITICAL_TIMES, LEAK, RESISTANCE, WIRE, has_alarm, set_cell_alarm
from sensor_core.cells.drift import EXTRA_V_PER_C_RATE, SHRINK, SOC_OFFSET, entry, forget_drift, offset_std_at
from sensor_core.cells.memory import Cell, Pack
from sensor_core.cells.plateau import FALLING, RISING, has_plateau
from sensor_core.cells.statistics import centre_and_scatter
from sensor_core.health.alarm import CRITICAL, QUIET, WARNING, level_of
from sensor_core.jit import inlined, no_alloc
from sensor_core.model import DAY_S
from sensor_core.parameters import Model
from sensor_core.settings import Settings

FAULT_STDS, OUTLYING = 3.0, 4.0  # in a cell's own standard deviations, and in the pack's scatter
# Two hours of false readings name a wire, and twenty minutes stop its cell being judged.
BAD_WINDOWS, DOUBTED_WINDOWS = 24, 4

MARK_DAYS, MARK_STD = 0.7, 0.003  # offsets are compared this far apart at least, when they are this well known
# A leak has fallen at so many marks, by this much SoC, each at this share of its usual pace.
FALLS, LEAST_LOST, STEADY_SHARE = 3, 0.008, 0.25
# On a plateau an offset is seen only now and then, and its figure catches up in steps of several points.
PLATEAU_LOST, PLATEAU_CAPACITY_STD = 0.06, 0.025
LEAK_DAYS = 20.0  # the memory of a leak's rate

LEG_SOC = 0.15  # a charge or discharge this long shows a capacity
# Errors that the filter can't see, as they come back in each cycle. The second is a share of the cell's offset.
CELL_CAPACITY_STD, CAPACITY_STD_PER_OFFSET = 0.005, 0.3

# Under load, between judgements; the least and the most that a resistance is unsure by.
FEWEST_WINDOWS, SHARE_STD, WIDEST_SHARE_STD = 3, 0.01, 0.04
# Until a cell's usual resistance is known, and its memory: about a season of use.
KNOWN_JUDGEMENTS, USUAL_JUDGEMENTS = 8, 1000
RECENCY = 3.0  # the first figures are the worst, so what is usual leans this much on the later ones
# In a row, and in the pack's scatter: among hundreds of cells, less comes by chance.
HIGH_JUDGEMENTS, OUTLYING_RISE = 3, 5.0
USUAL_DOUBT = 0.1  # the share by which a cell's usual excess may wander
ORDINARY_SCATTER = 0.02  # in capacity and offset together
LEAST_SHARE = -0.08  # a cell that seems better than this has yet to be known
DOUBLED = 1.0  # a cell's wires may take in a busbar by design, but none that doubles its resistance


@inlined
def capacity_loss(cell: Cell) -> tuple[float, float]:
    """The share that it holds less than the others, and its standard deviation."""
    held = 1 / (1 + cell.mean[SHRINK])
    variance = max(cell.covariance[entry(SHRINK, SHRINK)], 0.0) * held**4
    return 1 - held, math.sqrt(variance + CELL_CAPACITY_STD**2 + (CAPACITY_STD_PER_OFFSET * cell.mean[SOC_OFFSET]) ** 2)


@inlined
def resistance_share(pack: Pack, cell: Cell) -> tuple[float, float]:
    """The share that it has above the others, and its standard deviation."""
    variance = max(cell.covariance[entry(EXTRA_V_PER_C_RATE, EXTRA_V_PER_C_RATE)], 0.0) / pack.v_per_c_rate**2
    return cell.mean[EXTRA_V_PER_C_RATE] / pack.v_per_c_rate, math.sqrt(variance + SHARE_STD**2)


@inlined
def resistance_rise(pack: Pack, cell: Cell) -> float:
    """In the cold a busbar keeps its ohms and a cell its share, so only what has risen in both counts."""
    extra_v_per_c_rate = cell.mean[EXTRA_V_PER_C_RATE]
    return (extra_v_per_c_rate - max(cell.usual_v_per_c_rate, cell.usual_share * pack.v_per_c_rate)) / pack.v_per_c_rate


@no_alloc
def judge_wires(pack: Pack, cells: np.ndarray) -> bool:
    changed = False
    for index in range(len(cells)):
        cell: Cell = cells[index]
        if cell.bad_windows >= BAD_WINDOWS:  # what its readings taught is false
            forget_drift(cell)
            cell.falls = cell.legs = cell.high_resistances = 0
            cell.lost = cell.lost_days = cell.mark_day = 0.0
        level = WARNING if cell.bad_windows >= BAD_WINDOWS else QUIET
        changed |= set_cell_alarm(
            pack, WIRE, index, level, cell.bad_windows == 0, float(cell.bad_windows), float(BAD_WINDOWS)
        )
    return changed


@inlined
def mark_offset(cell: Cell, day: float, most_per_day: float) -> None:
    """One fall may be a single step, which the filter takes a second mark to follow. A leak goes on at its pace."""
    days, lost = day - cell.mark_day, cell.mark_offset - cell.mean[SOC_OFFSET]
    if cell.mark_day > 0 and days > 0:
        pace = STEADY_SHARE * cell.lost / cell.lost_days if cell.falls else 0.0
        fell = lost / days > max(most_per_day / 2, pace)
        if fell and lost > LEAST_LOST / 2 and STEADY_SHARE * lost / days > pace / STEADY_SHARE:
            cell.falls = 0  # the falls before it were of another order
        begins, was_step = fell and not cell.falls, not fell and cell.falls == 1 and cell.lost > LEAST_LOST
        kept = 0.0 if begins or was_step else math.exp(-days / LEAK_DAYS)
        cell.lost, cell.lost_days = kept * cell.lost + lost, kept * cell.lost_days + days
        cell.falls = min(cell.falls + 1, 2 * FALLS) if fell else max(cell.falls - 1, 0)
    cell.mark_offset, cell.mark_day = cell.mean[SOC_OFFSET], day


@no_alloc
def judge_leaks(pack: Pack, cells: np.ndarray, model: Model, settings: Settings, scratch: np.ndarray) -> bool:
    day, most, changed = 1 + abs(pack.window_s - pack.first_s) / DAY_S, settings.cell_leak_per_day, False
    for index in range(len(cells)):
        cell: Cell = cells[index]
        known = min(offset_std_at(cell, 1.0), offset_std_at(cell, pack.usual_soc)) < MARK_STD
        if known and abs(day - cell.mark_day) >= MARK_DAYS and not cell.bad_windows:
            mark_offset(cell, day, most)
        scratch[0, index] = cell.lost / cell.lost_days if cell.lost_days > 0 else np.nan
    scatter = centre_and_scatter(scratch[0], len(cells), scratch[1])[1]
    least_lost = PLATEAU_LOST if has_plateau(model) else LEAST_LOST
    for index in range(len(cells)):
        cell, per_day = cells[index], scratch[0, index]
        # A balancer bleeds only cells that are high, and a drifting sense wire lifts a neighbour as much.
        sunk = cell.lost > least_lost and cell.mean[SOC_OFFSET] < -cell.lost / 2
        for other in (index - 1, index + 1):
            if sunk and 0 <= other < len(cells):
                sunk = not (cells[other].mean[SOC_OFFSET] > cell.lost / 2 and scratch[0, other] < -per_day / 4)
        leaks = sunk and cell.falls >= FALLS and per_day > OUTLYING * scatter
        level = level_of(per_day, most, CRITICAL_TIMES * most) if leaks else QUIET
        changed |= set_cell_alarm(pack, LEAK, index, level, cell.falls == 0 and per_day < most / 2, per_day, most)
    return changed


@no_alloc
def judge_capacities(pack: Pack, cells: np.ndarray, model: Model, settings: Settings, scratch: np.ndarray) -> bool:
    """In a discharge alone a leak looks the same, so the loss must hold after a charge too."""
    moved, most, changed = pack.window.soc - pack.turn_soc, settings.cell_capacity_loss, False
    leg = RISING if moved > LEG_SOC else FALLING if moved < -LEG_SOC else 0
    if leg or math.isnan(moved):
        pack.turn_soc = pack.window.soc
    least_std = PLATEAU_CAPACITY_STD if has_plateau(model) else 0.0
    leg &= FALLING if has_plateau(model) else RISING | FALLING  # there a charge counts only at its knee
    for index in range(len(cells)):
        scratch[0, index] = capacity_loss(cells[index])[0]
    scatter = centre_and_scatter(scratch[0], len(cells), scratch[1])[1]
    for index in range(len(cells)):
        cell: Cell = cells[index]
        loss, std = capacity_loss(cell)
        small = (
            loss >= max(most, FAULT_STDS * max(std, least_std), OUTLYING * scatter)
            and cell.bad_windows < DOUBTED_WINDOWS
        )
        cell.legs = cell.legs | leg if small else 0
        level = level_of(loss, most, CRITICAL_TIMES * most) if cell.legs == RISING | FALLING else QUIET
        changed |= set_cell_alarm(pack, CAPACITY, index, level, loss + std < most / 2, loss, most)
    return changed


@no_alloc
def judge_resistances(pack: Pack, cells: np.ndarray, settings: Settings, scratch: np.ndarray) -> bool:
    """Against the cell's own past and its neighbours' present. They share its temperature, and are read with it."""
    most, count, rises, changed = settings.cell_resistance_rise, len(cells), scratch[0], False
    if pack.loaded_windows < FEWEST_WINDOWS:
        return False
    for index in range(count):
        rises[index], scratch[1, index] = resistance_rise(pack, cells[index]), resistance_share(pack, cells[index])[1]
    if not centre_and_scatter(scratch[1], count, scratch[2])[0] < WIDEST_SHARE_STD:
        return False
    pack.loaded_windows, pack.loaded_judgements = 0, pack.loaded_judgements + 1
    contrasts = scratch[1]
    for index in range(count):
        contrasts[index] = rises[index] - max(
            rises[abs(index - 1)], rises[index + 1 if index + 1 < count else index - 1]
        )
    scatter, known = centre_and_scatter(contrasts, count, scratch[2])[1], pack.loaded_judgements > KNOWN_JUDGEMENTS
    for index in range(count):
        cell, (share, std) = cells[index], resistance_share(pack, cells[index])
        if cell.bad_windows >= DOUBTED_WINDOWS:
            continue
        least = max(most + USUAL_DOUBT * abs(cell.usual_share), OUTLYING_RISE * scatter)
        least *= 1 + KNOWN_JUDGEMENTS / pack.loaded_judgements  # what is usual is itself unsure at first
        # A cell that is smaller, or elsewhere on the curve, answers a load differently for that reason alone.
        least += max(abs(capacity_loss(cell)[0]) + abs(cell.mean[SOC_OFFSET]) - ORDINARY_SCATTER, 0.0)
        risen = (
            known
            and contrasts[index] > least
            and rises[index] > max(most, FAULT_STDS * (std - SHARE_STD))
            and share > std
        )
        doubled = share - FAULT_STDS * std > max(DOUBLED, most)
        cell.high_resistances = min(cell.high_resistances + 1, HIGH_JUDGEMENTS) if risen or doubled else 0
        is_usual = rises[index] < least / 2 or share < std
        if not known or (is_usual and std < WIDEST_SHARE_STD and not has_alarm(pack, RESISTANCE, index)):
            weight = RECENCY / min(pack.loaded_judgements + RECENCY - 1, USUAL_JUDGEMENTS)
            cell.usual_share += weight * (max(share, LEAST_SHARE) - cell.usual_share)
            cell.usual_v_per_c_rate += weight * (cell.mean[EXTRA_V_PER_C_RATE] - cell.usual_v_per_c_rate)
        level = QUIET if cell.high_resistances < HIGH_JUDGEMENTS else CRITICAL if doubled else WARNING
        all_clear = rises[index] + std < most / 2 and share + std < DOUBLED / 2
        changed |= set_cell_alarm(pack, RESISTANCE, index, level, all_clear, share, float(cell.usual_share))
    return changed
