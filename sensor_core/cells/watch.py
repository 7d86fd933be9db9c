"""What a battery does with a finished scan of its cells or probes. Scans are used as they arrive, not put in order."""

import math

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.capability import PULSE_S
from sensor_core.cells.faults import judge_capacities, judge_leaks, judge_resistances, judge_wires
from sensor_core.cells.limit import Limit, limit_by_cells
from sensor_core.cells.memory import Pack
from sensor_core.cells.probes import judge_probes
from sensor_core.cells.scans import CELLS_SCANNED, LONGEST_SCAN_S, PROBES_SCANNED
from sensor_core.cells.windows import WINDOW_S, OperatingPoint, add_scan, close_window, window_is_over
from sensor_core.health.identity import is_mistaken
from sensor_core.jit import inlined, no_alloc
from sensor_core.model import HALF_SOC, HOUR_S, instant_voltage, overpotential_resistance, relax
from sensor_core.parameters import Model
from sensor_core.readings import CURRENT, GAP_INTERVALS
from sensor_core.sensor.state import State
from sensor_core.settings import Settings

SCAN_S = 9.5  # a BMS takes seconds to read its cells, so faster scans repeat each other
JUDGE_S = HOUR_S


@no_alloc
def learn_scan(
    pack: Pack,
    cells: np.ndarray,
    limit: Limit,
    battery_type: BatteryType,
    model: Model,
    settings: Settings,
    operating_point: OperatingPoint,
    scratch: np.ndarray,
) -> bool:
    """Gives whether an alarm or the limit has changed."""
    time_s, soc, changed = operating_point[0], operating_point[2], False
    if window_is_over(pack, time_s, soc):
        close_window(pack, cells, battery_type, model, scratch)
        if abs(time_s - pack.judged_s) >= JUDGE_S:
            pack.judged_s = time_s
            changed = judge_wires(pack, cells) | judge_resistances(pack, cells, settings, scratch)
            changed |= judge_capacities(pack, cells, model, settings, scratch)
            changed |= judge_leaks(pack, cells, model, settings, scratch)
            changed |= limit_by_cells(limit, pack, cells)
    add_scan(pack, cells, operating_point)
    return changed


@inlined
def knows_the_load(state: State, settings: Settings, time_s: float) -> bool:
    """Whether the current and the SoC that it has are those of this time."""
    waited_s = settings.reorder_s + max(settings.max_gap_s, GAP_INTERVALS * state.readings.usual_interval_s)
    recent = abs(time_s - state.arrivals.heard_s[CURRENT]) <= settings.hold_s
    followed = state.belief.count > 0 and abs(time_s - state.readings.time_s) <= waited_s
    trusted = not (state.current_estimated or state.repeats.waiting or is_mistaken(state.health.identity))
    return recent and followed and trusted and math.isfinite(state.arrivals.latest[CURRENT])


@no_alloc
def watch_scans(
    pack: Pack,
    cells: np.ndarray,
    probes: np.ndarray,
    state: State,
    battery_type: BatteryType,
    settings: Settings,
    found: int,
    time_s: float,
    scratch: np.ndarray,
) -> bool:
    changed = False
    if not abs(time_s - state.arrivals.time_s) <= LONGEST_SCAN_S:  # a late upload, or a wrong time
        return False
    if found & PROBES_SCANNED:
        changed = judge_probes(pack, probes, settings, time_s, scratch)
    too_soon = -WINDOW_S <= time_s - pack.learnt_s < SCAN_S
    if found & CELLS_SCANNED and not too_soon and knows_the_load(state, settings, time_s):
        belief, limit, model, dynamics = state.belief, state.health.imbalance.limit, state.model, state.dynamics
        v_per_c_rate = relax(0.0, overpotential_resistance(model, dynamics, HALF_SOC, -1.0), model.tau_s, PULSE_S)
        v_per_c_rate -= instant_voltage(model, dynamics, HALF_SOC, -1.0)
        operating_point = (
            time_s,
            state.arrivals.latest[CURRENT],
            belief.soc + dynamics.surface_lead,
            belief.variance,
            v_per_c_rate,
        )
        changed |= learn_scan(pack, cells, limit, battery_type, model, settings, operating_point, scratch)
    return changed
