"""A short queue that puts a battery's samples in order, and joins the records that make up one sample."""

import math

import numpy as np

from sensor_core.jit import inlined, no_alloc
from sensor_core.readings import FIELDS, completes
from sensor_core.record import Record, typed
from sensor_core.screening.verdicts import ACCEPTED, DUPLICATE

SLOTS = 16  # bounds the state's size; a fast logger is reordered over less time


class Queue(Record):
    first: int
    count: int
    released_s: float
    long_step_from_s: float  # this and the next three are the clock's: its last long step, and the votes against it
    long_step_to_s: float
    behind_newest: int
    inside_long_step: int
    time_s: np.ndarray = typed("f8", SLOTS)
    values: np.ndarray = typed("f8", SLOTS, FIELDS)


@inlined
def slot(queue: Queue, position: int) -> int:
    return (queue.first + position) % SLOTS


@inlined
def newest(queue: Queue) -> float:
    return queue.time_s[slot(queue, queue.count - 1)] if queue.count else queue.released_s


@inlined
def admit(queue: Queue, time_s: float, values: np.ndarray) -> int:
    """For a time after the last that was released."""
    position = queue.count
    while position > 0 and queue.time_s[slot(queue, position - 1)] > time_s:
        position -= 1
    if position > 0:
        before = slot(queue, position - 1)
        if queue.time_s[before] == time_s or completes(queue.values[before], values, time_s - queue.time_s[before]):
            return merge(queue.values[before], values)
    for later in range(queue.count, position, -1):
        put(queue, later, queue.time_s[slot(queue, later - 1)], queue.values[slot(queue, later - 1)])
    put(queue, position, time_s, values)
    queue.count += 1
    return ACCEPTED


@inlined
def put(queue: Queue, position: int, time_s: float, values: np.ndarray) -> None:
    where = slot(queue, position)
    queue.time_s[where] = time_s
    for field in range(FIELDS):
        queue.values[where, field] = values[field]


@no_alloc
def merge(waiting: np.ndarray, values: np.ndarray) -> int:
    """Add the fields that the waiting sample lacks, and leave in `values` only what is news."""
    verdict = DUPLICATE
    for field in range(FIELDS):
        if math.isnan(waiting[field]) and not math.isnan(values[field]):
            waiting[field], verdict = values[field], ACCEPTED
        elif waiting[field] == values[field]:
            values[field] = np.nan
    return verdict


@inlined
def take_stray(queue: Queue, now_s: float) -> int:
    """Remove the newest sample if it is later than the present, and give its slot; otherwise -1."""
    if queue.count == 0 or newest(queue) <= now_s:
        return -1
    queue.count -= 1
    return slot(queue, queue.count)


@inlined
def take_due(queue: Queue, arrived_s: float, reorder_s: float) -> int:
    """Remove the oldest sample if it has waited long enough, and give its slot; otherwise -1."""
    where = queue.first
    if queue.count == 0 or (queue.count < SLOTS and queue.time_s[where] > arrived_s - reorder_s):
        return -1
    queue.released_s, queue.first, queue.count = queue.time_s[where], slot(queue, 1), queue.count - 1
    return where
