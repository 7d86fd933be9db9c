"""Learning how warm a type's own heater makes it, from the warming in its data that the model can't explain."""

import math

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.health import heat
from sensor_core.health.alarm import QUIET
from sensor_core.jit import kernel
from sensor_core.learning.simulation import simulate_heat
from sensor_core.model import follow_temperature
from sensor_core.parameters import Dynamics
from sensor_core.settings import Settings

NEAR_MISS = 0.85  # of the warning's threshold: on a colder day it would have been reached
# Above the peaks seen; the fall that ends an episode; no heater is set higher.
MARGIN_K, COOLED_K, WARMEST_C = 2.0, 10.0, 50.0


@kernel
def episode_peaks(
    rows: np.ndarray,
    soc: np.ndarray,
    heat_w: np.ndarray,
    battery_type: BatteryType,
    settings: Settings,
    memory: heat.Memory,
    pack: Dynamics,
) -> np.ndarray:
    """The highest temperature of each episode of `excess_heat`."""
    peaks_c, count = np.empty(len(rows)), 0
    for index, row in enumerate(rows):
        if math.isnan(row.temperature_c):
            continue
        dt_s, gap_s, was_quiet = float(row.dt_s), float(row.gap_s), memory.excess_heat.level == QUIET
        follow_temperature(
            battery_type.model, pack, float(row.temperature_c), dt_s + gap_s if memory.started else np.inf
        )
        load = (soc[index], float(row.mean_c_rate), heat_w[index])
        warmth = (pack.temperature_c, float(row.ambient_c))
        heat.check(
            memory,
            heat.Inputs(battery_type.model, battery_type.error, *load, *warmth, dt_s, gap_s, False),
            battery_type,
            settings,
        )
        if memory.excess_heat.level > QUIET:
            count += was_quiet
            peaks_c[count - 1] = pack.temperature_c if was_quiet else max(peaks_c[count - 1], pack.temperature_c)
            if pack.temperature_c < peaks_c[count - 1] - COOLED_K:
                memory.excess_heat.level, memory.started = QUIET, False
    return peaks_c[:count]


def heated_to_c(rows: np.ndarray, soc: np.ndarray, battery_type: BatteryType, settings: Settings) -> float:
    """NaN where there is no such habit. One episode may be a fault, so the second warmest decides."""
    settings, battery_type = settings.copy(), battery_type.copy()
    settings.heat_warning_k *= NEAR_MISS
    battery_type.error.temperature_k = 0  # the heater is most of that error, and would excuse itself
    heat_w = simulate_heat(battery_type.model, rows, soc)
    peaks_c = np.sort(episode_peaks(rows, soc, heat_w, battery_type, settings, heat.Memory.blank(), Dynamics.blank()))
    return float(min(np.ceil(peaks_c[-2]) + MARGIN_K, WARMEST_C)) if len(peaks_c) > 1 else math.nan
