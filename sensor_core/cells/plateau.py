"""Where the upper curve is flat, as LFP's is, missing charge and lost capacity look the same until the pack is full.

Then a small cell climbs the last knee with the others, and one that is short of charge stays behind on the plateau.
"""

import numpy as np

from sensor_core.cells.drift import SHRINK, SOC_OFFSET
from sensor_core.cells.memory import Cell, Pack
from sensor_core.jit import inlined, no_alloc
from sensor_core.model import open_circuit
from sensor_core.parameters import Model

RISING, FALLING = 1, 2  # the bits of a cell's `legs`
PLATEAU_SOC, PLATEAU_V = (0.75, 0.92), 0.3  # the second is for a whole SoC
# The climb that shows the pack to be on the knee, and the share of it that a cell must lack.
TOP_KNEE_V, BEHIND_SHARE = 0.06, 0.7
LONG_CHARGE_RATIO = 1.5  # of a long charge, over that of a pulse
ORDINARY_SHRINK = 0.02  # by which any pack's cells differ


@inlined
def has_plateau(model: Model) -> bool:
    rise_v = open_circuit(model, PLATEAU_SOC[1])[0] - open_circuit(model, PLATEAU_SOC[0])[0]
    return rise_v < PLATEAU_V * (PLATEAU_SOC[1] - PLATEAU_SOC[0])


@no_alloc
def place_by_knee(pack: Pack, cells: np.ndarray, model: Model, deviations_v: np.ndarray) -> None:
    """After each window. A cell that stayed behind is taken to lack charge, for as long as it does."""
    load_v = LONG_CHARGE_RATIO * pack.v_per_c_rate * max(pack.window.current_c_rate, 0.0)
    climb_v = pack.low_v - load_v - open_circuit(model, PLATEAU_SOC[1])[0]
    on_knee = pack.window.soc > PLATEAU_SOC[1] and climb_v > TOP_KNEE_V
    for index in range(len(cells)):
        cell: Cell = cells[index]
        if on_knee and not np.isnan(deviations_v[index]):
            cell.behind = deviations_v[index] < -BEHIND_SHARE * climb_v
            cell.legs |= RISING if cell.legs and not cell.behind else 0
        if cell.behind and cell.mean[SHRINK] > ORDINARY_SHRINK:
            cell.mean[SOC_OFFSET] -= (cell.mean[SHRINK] - ORDINARY_SHRINK) * max(1 - pack.window.soc, 0.0)
            cell.mean[SHRINK] = ORDINARY_SHRINK
