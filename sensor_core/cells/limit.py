"""How much of the average cell's charge the pack can use: from its first cell to fill, to its first to run empty."""

import math

import numpy as np

from sensor_core.cells.drift import SHRINK, SOC_OFFSET, Drift, offset_at, offset_std_at
from sensor_core.cells.faults import CAPACITY_STD_PER_OFFSET, DOUBTED_WINDOWS, capacity_loss, resistance_share
from sensor_core.cells.memory import Cell, Pack
from sensor_core.health.findings import Findings
from sensor_core.jit import inlined, no_alloc
from sensor_core.record import Record, typed


class Limit(Record):
    loss: float  # as a share of the average cell's usable capacity; 0 where none is sure
    seen_loss: float  # its running mean, sure or not
    loss_std: float  # 0 until the cells have been judged
    balancing_gain: float  # the part of the loss that balancing would undo
    offset: np.ndarray = typed("f8", 2)  # with the next: of the first cell to run empty, and the first to fill
    shrink: np.ndarray = typed("f8", 2)
    resistance_share: float  # the most that any cell surely has above the others
    cell: int  # the number of the first to run empty; 0 from the extremes alone
    cells_s: float  # when single cells last set it


EMPTY, FULL = 0, 1

LIMIT_STDS = 2.0  # standard deviations
CELLS_STD = 0.01  # what the filter can't see of the error
WIDEST_LIMIT_STD = 0.05  # a vaguer figure is not taken in
LOSS_DEADBAND = 0.01  # SoH stays still until the loss has moved this far, or by its standard deviation
SETTLING = 20.0  # a change within chance is followed over this many judgements
ORDINARY_SHARE = 0.08  # of resistance, by which any pack's cells differ
MOST_LOSS = 0.95  # keeps the pack's capacity above zero


@inlined
def shrink_of(cell: Drift) -> float:
    """A cell far from the others seems larger where the curve is a little wrong, which must not excuse its offset."""
    shrink = float(cell.mean[SHRINK])
    return (
        shrink if shrink > 0 else min(shrink + LIMIT_STDS * CAPACITY_STD_PER_OFFSET * abs(cell.mean[SOC_OFFSET]), 0.0)
    )


@inlined
def depth_when_empty(cell: Drift) -> float:
    """How far below full the average cell then is."""
    return (1 + cell.mean[SOC_OFFSET]) / (1 + shrink_of(cell))


@inlined
def sure_part(value: float, std: float) -> float:
    """Nothing of a value within chance, and nearly all of one far beyond it."""
    return value - (LIMIT_STDS * std) ** 2 / value if value > LIMIT_STDS * std else 0.0


@no_alloc
def set_limit(limit: Limit, low: Drift, high: Drift, smallest_loss: float, least_std: float) -> bool:
    """`smallest_loss` is that of the cell with the least capacity. Gives whether the loss has changed."""
    loss = 1 - depth_when_empty(low) + high.mean[SOC_OFFSET] / (1 + high.mean[SHRINK])
    low_std = offset_std_at(low, 1 - depth_when_empty(low)) / (1 + low.mean[SHRINK])
    std = math.sqrt(low_std**2 + offset_std_at(high, 1.0) ** 2 + least_std**2)
    if std < WIDEST_LIMIT_STD:  # a long gap, or a change in the cell, leaves the loss as it was
        settled = limit.loss_std > 0 and abs(loss - limit.seen_loss) < LIMIT_STDS * std
        limit.seen_loss += (loss - limit.seen_loss) / (SETTLING if settled else 2.0 if limit.loss_std else 1.0)
        limit.loss_std = std
    loss, std, before = limit.seen_loss, limit.loss_std, limit.loss
    sure = min(sure_part(loss, std), MOST_LOSS)
    if sure - limit.loss > max(LOSS_DEADBAND, std) or limit.loss - loss > LOSS_DEADBAND or (limit.loss and loss < std):
        limit.loss = max(sure, min(limit.loss - LOSS_DEADBAND, loss)) if loss >= std else 0.0
    share = min(limit.loss / loss, 1.0) if loss > 0 else 0.0
    limit.balancing_gain = min(max(loss - max(smallest_loss, 0.0), 0.0) * share, limit.loss)
    limit.offset[EMPTY], limit.shrink[EMPTY] = share * low.mean[SOC_OFFSET], share * shrink_of(low)
    limit.offset[FULL], limit.shrink[FULL] = share * high.mean[SOC_OFFSET], share * high.mean[SHRINK]
    return limit.loss != before


@no_alloc
def limit_by_cells(limit: Limit, pack: Pack, cells: np.ndarray) -> bool:
    """The worst of many noisy figures looks worse than it is, so each cell is given the benefit of its doubt."""
    low, high, lowest, highest, smallest, sure_loss, most_resistance = -1, -1, math.inf, -math.inf, 0.0, 0.0, 0.0
    for index in range(len(cells)):
        cell: Cell = cells[index]
        if cell.bad_windows >= DOUBTED_WINDOWS or not cell.latest:
            continue
        bottom = cell.mean[SOC_OFFSET] - shrink_of(cell) + LIMIT_STDS * offset_std_at(cell, 0.0)
        top = offset_at(cell, 1.0) - LIMIT_STDS * offset_std_at(cell, 1.0)
        low, lowest = (index, bottom) if bottom < lowest else (low, lowest)
        high, highest = (index, top) if top > highest else (high, highest)
        loss, std = capacity_loss(cell)
        smallest, sure_loss = (loss, loss - std) if loss - std > sure_loss else (smallest, sure_loss)
        share, std = resistance_share(pack, cell)
        most_resistance = max(most_resistance, sure_part(share, math.hypot(std, ORDINARY_SHARE)))
    if low < 0:
        return False
    limit.cell, limit.cells_s, limit.resistance_share = low + 1, pack.window_s, most_resistance
    return set_limit(limit, cells[low], cells[high], smallest, CELLS_STD)


@inlined
def own_soc(limit: Limit, end: int, soc: float) -> float:
    """That of the first cell to run EMPTY, or to be FULL."""
    return min(max(soc + limit.offset[end] - limit.shrink[end] * (1 - soc), 0.0), 1.0)


def limited_findings(findings: Findings, limit: Limit) -> Findings:
    """Refits find the average cell. These are the pack's figures."""
    if not limit.loss:
        return findings
    findings, kept = findings.copy(), 1 - limit.loss
    findings.usable_std_ah = math.hypot(kept * findings.usable_std_ah, limit.loss_std * findings.usable_ah)
    findings.usable_ah, findings.usable_wh = kept * findings.usable_ah, kept * findings.usable_wh
    return findings


def limit_history(findings: Findings, limit: Limit) -> None:
    """After a refit: its point in the history is to be the pack's, as it was then."""
    latest, limited = np.isfinite(findings.history_s).sum() - 1, limited_findings(findings, limit)
    if limit.loss and np.isfinite(findings.history_usable_ah[latest]):
        for name in ("usable_ah", "usable_std_ah"):
            findings[f"history_{name}"][latest] = limited[name]
