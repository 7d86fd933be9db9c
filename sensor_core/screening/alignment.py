"""Pairing each voltage with the current that caused it, where a logger reads one of them a sample or two early."""

import math

import numpy as np

from sensor_core.jit import clamp, inlined, no_alloc
from sensor_core.readings import CURRENT, VOLTAGE
from sensor_core.record import Record, typed

MOST_LAG = 2  # samples; loggers that are further out would need a longer memory


class Alignment(Record):
    lag: int  # samples by which the voltage trails the current; negative where it leads
    count: int  # of samples since the last gap
    time_s: float
    current_c_rate: np.ndarray = typed("f8", MOST_LAG + 2)  # the latest first
    voltage_v: np.ndarray = typed("f8", MOST_LAG + 2)
    score: np.ndarray = typed("f8", 2 * MOST_LAG + 1)  # at each lag, how well the steps of the two agree, from -1 to 1


LARGEST_STEP_C_RATE, LARGEST_STEP_V = 0.3, 0.02  # larger steps count no more, so that no wild reading decides
SCORED_SAMPLES = 40  # the memory of each score
# A lag changes at the first, and at the third times the present one's; the second vouches for the sign.
CLEAR_SCORE, FAINT_SCORE, CLEAR_LEAD = 0.08, 0.01, 2.0


@inlined
def step_at(series: np.ndarray, back: int, full: float) -> float:
    return clamp((series[back] - series[back + 1]) / full, -1.0, 1.0)


@inlined
def extremes(score: np.ndarray) -> tuple[int, float]:
    """Where the highest score is, and the lowest score."""
    best, lowest = 0, 0.0
    for place in range(len(score)):
        best, lowest = place if score[place] > score[best] else best, min(lowest, score[place])
    return best, lowest


@no_alloc
def align(memory: Alignment, time_s: float, values: np.ndarray, max_gap_s: float) -> None:
    """Hold back whichever of the two is early."""
    if not math.isfinite(values[CURRENT] + values[VOLTAGE]):
        return
    current_c_rate, voltage_v, score = memory.current_c_rate, memory.voltage_v, memory.score
    if not 0 < time_s - memory.time_s <= max_gap_s:
        memory.count = 0
    for back in range(MOST_LAG + 1, 0, -1):
        current_c_rate[back], voltage_v[back] = current_c_rate[back - 1], voltage_v[back - 1]
    current_c_rate[0], voltage_v[0] = values[CURRENT], values[VOLTAGE]
    memory.count, memory.time_s = memory.count + 1, time_s
    if memory.count > MOST_LAG + 1:
        for place in range(len(score)):
            lag = place - MOST_LAG
            agreement = step_at(current_c_rate, max(lag, 0), LARGEST_STEP_C_RATE) * step_at(
                voltage_v, max(-lag, 0), LARGEST_STEP_V
            )
            score[place] += (agreement - score[place]) / SCORED_SAMPLES
        best, lowest = extremes(score)
        # A reversed current scores below zero at its true lag, by more than it scores above zero at any other.
        if score[best] > max(CLEAR_SCORE, CLEAR_LEAD * score[memory.lag + MOST_LAG], -lowest):
            memory.lag = best - MOST_LAG
    back = min(abs(memory.lag), memory.count - 1)
    if memory.lag > 0:
        values[CURRENT] = current_c_rate[back]
    else:
        values[VOLTAGE] = voltage_v[back]


@inlined
def vouches_for_sign(memory: Alignment) -> bool:
    """Whether the voltage has lately followed the current, at whatever lag."""
    best, lowest = extremes(memory.score)
    return memory.score[best] > max(FAINT_SCORE, -lowest)
