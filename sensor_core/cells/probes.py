"""A probe that runs hotter than the pack's others."""

import math

import numpy as np

from sensor_core.cells.alarms import HOT_PROBE, has_alarm, set_cell_alarm
from sensor_core.cells.memory import FEWEST_CELLS, Pack
from sensor_core.cells.scans import probe_c
from sensor_core.cells.statistics import centre_and_scatter
from sensor_core.health.alarm import level_of
from sensor_core.jit import clamp, no_alloc
from sensor_core.model import DAY_S, HOUR_S, relax
from sensor_core.settings import Settings

EVERY_S, LONGEST_PROBE_READING_S = 30.0, 120.0  # temperatures move slowly; no reading stands for longer than the second
EXCESS_S, KNOWN_S, USUAL_EXCESS_S = 300.0, HOUR_S, 14 * DAY_S  # of logged time
WILD_K = 10.0  # one reading counts for no more
SCATTERS = 2.0  # a fast charge or a heater spreads all the probes, and excuses this many times their scatter
ALWAYS_TIMES, CRITICAL_PROBE_TIMES = 2.0, 3.0  # the threshold: whatever is usual for it; critical
CLEAR_PROBE_SHARE = 1 / 3  # of the threshold, so that an alert near it doesn't flap


@no_alloc
def judge_probes(pack: Pack, probes: np.ndarray, settings: Settings, time_s: float, scratch: np.ndarray) -> bool:
    dt_s, known, changed = abs(time_s - pack.probes_s), 0, False
    if dt_s < EVERY_S:
        return False
    pack.probes_s, dt_s = time_s, dt_s if dt_s < LONGEST_PROBE_READING_S else LONGEST_PROBE_READING_S
    for index in range(len(probes)):
        scratch[0, index] = probe_c(probes[index], pack.probe_scan.stamp_s)
        known += math.isfinite(scratch[0, index])
    middle_c, scatter_k = centre_and_scatter(scratch[0], len(probes), scratch[1])
    for index in range(len(probes) if known >= FEWEST_CELLS else 0):
        probe, most_k = probes[index], settings.probe_excess_k
        if math.isnan(scratch[0, index]):
            continue
        excess_k = clamp(scratch[0, index] - middle_c, probe.excess_k - WILD_K, probe.excess_k + WILD_K)
        probe.excess_k = relax(probe.excess_k, excess_k, EXCESS_S, dt_s)
        probe.judged_s = min(probe.judged_s + dt_s, USUAL_EXCESS_S)
        usual_k = clamp(probe.usual_k, 0.0, (ALWAYS_TIMES - 1) * most_k) if probe.judged_s > KNOWN_S else most_k
        rise_k = probe.excess_k - usual_k
        if probe.judged_s <= KNOWN_S or (rise_k < most_k / 2 and not has_alarm(pack, HOT_PROBE, index)):
            probe.usual_k += (probe.excess_k - probe.usual_k) * dt_s / probe.judged_s
        level = level_of(rise_k - SCATTERS * scatter_k, most_k, CRITICAL_PROBE_TIMES * most_k)
        changed |= set_cell_alarm(
            pack,
            HOT_PROBE,
            index,
            level,
            rise_k < CLEAR_PROBE_SHARE * most_k,
            float(probe.excess_k),
            float(probe.usual_k),
        )
    return changed
