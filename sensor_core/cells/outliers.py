"""Each cell's figures as they are published, and the history of the few that differ most."""

import numpy as np

from sensor_core.cells.alarms import HOT_PROBE
from sensor_core.cells.drift import EXTRA_V_PER_C_RATE, FIRST_STD, SHRINK, SOC_OFFSET, entry
from sensor_core.cells.faults import DOUBTED_WINDOWS, MARK_STD, capacity_loss, resistance_share
from sensor_core.cells.memory import CELL_FIGURES, CELL_HISTORY_POINTS, FOLLOWED, Cell, Pack
from sensor_core.jit import kernel
from sensor_core.model import DAY_S
from sensor_core.settings import Settings

NAMES = (*CELL_FIGURES, "self_discharge_per_day")
CHARGE_FIGURE, CAPACITY_FIGURE, RESISTANCE_FIGURE, LEAK_FIGURE = range(len(NAMES))
VALUE, STD = range(2)
TELLING_SHARE = 0.6  # of the first guess's standard deviation; with more left, the figure is not known
# Errors that the filters can't see: of the offset, of the leak, and as a share of an offset or a resistance.
OFFSET_STD, LEAK_STD_PER_DAY, RELATIVE_STD = 0.002, 0.0001, 0.1
IMBALANCE = 0.02  # of SoC; an offset that counts as much as another figure at its alert's threshold
OUTLIER_SCORE, OUSTING = 0.6, 1.3  # in thresholds; and how much odder a cell must be to take another's place
POINT_S = DAY_S / 2  # the least time between points of a history


@kernel
def cell_figures(pack: Pack, cells: np.ndarray) -> np.ndarray:
    """For each of NAMES, the cells' values and their standard deviations. NaN where not known."""
    figures = np.full((len(NAMES), 2, len(cells)), np.nan)
    for index in range(len(cells)):
        cell: Cell = cells[index]
        if cell.covariance[0] == 0 or cell.bad_windows >= DOUBTED_WINDOWS:
            continue
        offset, variance = cell.mean[SOC_OFFSET], cell.covariance[entry(SOC_OFFSET, SOC_OFFSET)]
        if variance < (TELLING_SHARE * FIRST_STD[SOC_OFFSET]) ** 2:
            figures[CHARGE_FIGURE, VALUE, index] = offset
            figures[CHARGE_FIGURE, STD, index] = np.sqrt(variance + OFFSET_STD**2 + (RELATIVE_STD * offset) ** 2)
        loss, std = capacity_loss(cell)
        if cell.covariance[entry(SHRINK, SHRINK)] < (TELLING_SHARE * FIRST_STD[SHRINK]) ** 2 and not cell.behind:
            figures[CAPACITY_FIGURE, VALUE, index], figures[CAPACITY_FIGURE, STD, index] = 1 - loss, std
        share, std = resistance_share(pack, cell)
        if (
            cell.covariance[entry(EXTRA_V_PER_C_RATE, EXTRA_V_PER_C_RATE)]
            < (TELLING_SHARE * FIRST_STD[EXTRA_V_PER_C_RATE]) ** 2
        ):
            figures[RESISTANCE_FIGURE, VALUE, index], figures[RESISTANCE_FIGURE, STD, index] = (
                1 + share,
                np.hypot(std, RELATIVE_STD * share),
            )
        if cell.lost_days > 0:
            figures[LEAK_FIGURE, VALUE, index] = cell.lost / cell.lost_days
            figures[LEAK_FIGURE, STD, index] = np.hypot(MARK_STD / cell.lost_days, LEAK_STD_PER_DAY)
    return figures


def outlier_scores(pack: Pack, cells: np.ndarray, figures: np.ndarray, settings: Settings) -> np.ndarray:
    """For each cell and each of NAMES: how far it surely is on the bad side, in thresholds."""
    values, stds = figures[:, VALUE], figures[:, STD]
    offset, capacity, resistance, leak = values
    bad = np.array([np.abs(offset), 1 - capacity, resistance - 1 - cells["usual_share"].clip(0), leak])
    limits = [IMBALANCE, *(settings[f"cell_{name}"] for name in ("capacity_loss", "resistance_rise", "leak_per_day"))]
    return np.nan_to_num((bad - 2 * stds).T / limits)


def alarmed_cells(pack: Pack) -> dict[int, int]:
    """By number, the first check that names each."""
    firing = pack.alarms[(pack.alarms["alarm"]["level"] > 0) & (pack.alarms["check"] != HOT_PROBE)]
    return dict(sorted(zip(firing["number"].tolist(), firing["check"].tolist(), strict=True), reverse=True))


def ranks(pack: Pack, scores: np.ndarray) -> np.ndarray:
    """By number, with nothing for number 0. A cell with an alert comes before any without."""
    rank = np.append(0.0, scores.max(axis=1))
    rank[list(alarmed_cells(pack))] += rank.max() * OUSTING + 1
    return rank


def follow_outliers(pack: Pack, cells: np.ndarray, settings: Settings, time_s: float) -> None:
    """Choose the oddest cells, and add a point to their history if one is due."""
    figures, followed = cell_figures(pack, cells), pack.followed
    rank = ranks(pack, outlier_scores(pack, cells, figures, settings))
    followed[rank[followed] < OUTLIER_SCORE / 2] = 0
    for number in np.argsort(-rank, kind="stable")[:FOLLOWED].tolist():
        place = rank[followed].argmin()
        if number not in followed and rank[number] > max(OUTLIER_SCORE, OUSTING * rank[followed[place]]):
            followed[place], pack.history[place] = number, np.nan
    times_s, history = pack.history_s, pack.history
    times_s[times_s > time_s] = np.nan  # its clock has been turned back
    count = int(np.isfinite(times_s).sum())
    if count > 1 and time_s - times_s[count - 2] < POINT_S:  # the latest point moves on until it is far enough
        count -= 1
    elif count == CELL_HISTORY_POINTS:  # the point with the closest neighbours for its age makes room
        gone = 1 + int(np.argmin((times_s[2:] - times_s[:-2]) / np.sqrt(time_s - times_s[1:-1] + DAY_S)))
        times_s[gone:-1], history[:, gone:-1], count = times_s[gone + 1 :], history[:, gone + 1 :], count - 1
    times_s[count], history[:, count] = time_s, np.nan
    history[followed > 0, count] = figures[: len(CELL_FIGURES), VALUE, followed[followed > 0] - 1].T
