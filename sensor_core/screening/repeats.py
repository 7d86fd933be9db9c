"""Samples that only repeat the one before while current flows.

They are a steady load on a flat curve, or a platform's copies of the last thing that it heard. So they are neither
counted nor learnt from until the next fresh sample shows which.
"""

import math

import numpy as np

from sensor_core.jit import inlined, no_alloc
from sensor_core.model import HOUR_S, open_circuit
from sensor_core.parameters import Model
from sensor_core.readings import (
    AMBIENT,
    BMS_SOC,
    CONFIRMED,
    CURRENT,
    FIELDS,
    GAP_INTERVALS,
    LONGEST_STEADY_S,
    RESTING_C_RATE,
    UNCONFIRMED,
    VOLTAGE,
    Readings,
    hold,
)
from sensor_core.record import Record, typed
from sensor_core.settings import Settings


class Repeats(Record):
    latest: np.ndarray = typed("f8", FIELDS)
    fresh_s: float  # when a sample last held anything new
    count: int  # of samples since
    last_s: float
    waiting: int  # of those, how many are held back
    total: int  # ever found stale
    resolution_v: float
    longest_soc: float  # the most that repeats have moved and then proved real
    stale: bool


HARMLESS_SOC = 0.002  # so little is counted at once
BRIEF_SOC = 0.01  # so little is counted even if the load has changed by the end
FLATTEST_SOC = 0.25  # no curve hides more
HIDDEN_STEPS, HIDDEN_V = 3.0, 0.005  # the change in OCV that resolution and relaxation may hide
SAME_C_RATE = 0.02  # within this, the load has gone on


@inlined
def is_fresh(memory: Repeats, values: np.ndarray) -> bool:
    step_v, fresh = abs(values[VOLTAGE] - memory.latest[VOLTAGE]), False
    if 0 < step_v < math.inf and not 0 < memory.resolution_v < step_v:
        memory.resolution_v = step_v
    for field in range(FIELDS):
        if math.isfinite(values[field]) and field != AMBIENT and field != BMS_SOC:
            fresh |= values[field] != memory.latest[field]
            memory.latest[field] = values[field]
    return fresh


@inlined
def waiting_soc(memory: Repeats, readings: Readings, model: Model) -> float:
    """What the samples that are held back would add."""
    return (
        readings.current_c_rate * (memory.last_s - readings.time_s) / HOUR_S / model.capacity if memory.waiting else 0.0
    )


@inlined
def is_doubtful(memory: Repeats, readings: Readings, model: Model) -> bool:
    """Whether what is held back is too much, for this logger, to base an estimate on."""
    too_much = abs(waiting_soc(memory, readings, model)) > 2 * max(BRIEF_SOC, memory.longest_soc)
    return memory.waiting > 0 and (memory.stale or too_much)


@no_alloc
def holds_back(
    memory: Repeats, readings: Readings, settings: Settings, model: Model, soc: float, time_s: float, values: np.ndarray
) -> bool:
    if settings.changes_only or is_fresh(memory, values):
        memory.fresh_s, memory.count = time_s, 0
        return False
    whole = math.isfinite(values[CURRENT] + values[VOLTAGE])
    memory.count += whole
    if not memory.waiting:
        claimed = abs(values[CURRENT]) * (time_s - memory.fresh_s) / HOUR_S
        flowing = abs(values[CURRENT]) > RESTING_C_RATE and values[CURRENT] == readings.current_c_rate
        if not (whole and flowing and claimed > HARMLESS_SOC):
            return False
        memory.last_s, memory.stale = readings.time_s, False
    memory.stale |= time_s - memory.last_s > max(
        settings.max_gap_s, LONGEST_STEADY_S, GAP_INTERVALS * readings.usual_interval_s
    )
    memory.last_s, memory.waiting = time_s, memory.waiting + 1
    hold(readings, time_s, values, math.inf)
    moved = waiting_soc(memory, readings, model)
    if abs(moved) > BRIEF_SOC and not memory.stale:
        change_v = abs(open_circuit(model, soc + moved)[0] - open_circuit(model, soc)[0])
        memory.stale = abs(moved) > FLATTEST_SOC or change_v > HIDDEN_STEPS * memory.resolution_v + HIDDEN_V
    return True


@no_alloc
def were_real(memory: Repeats, readings: Readings, model: Model, values: np.ndarray) -> bool:
    """Judge what was held back, by the fresh sample that ends it. If it was real, a step to `last_s` is owed."""
    went_on = not abs(values[CURRENT] - readings.current_c_rate) >= SAME_C_RATE
    moved = abs(waiting_soc(memory, readings, model))
    real = not memory.stale and (went_on or moved <= max(BRIEF_SOC, memory.longest_soc))
    memory.longest_soc = max(memory.longest_soc, moved if real else 0.0)
    readings.repeated = CONFIRMED if real else UNCONFIRMED
    memory.total += 0 if real else memory.waiting
    memory.waiting, memory.stale = 0, False
    return real
