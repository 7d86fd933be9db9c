"""What is remembered of a battery's past time: the holes that an upload may fill, and marks that show a resend."""

import math

import numpy as np

from sensor_core.jit import inlined, no_alloc
from sensor_core.record import Record, typed
from sensor_core.samples import Sample

HOLES, MARKS = 20, 32  # both bound the state's size; the least useful make room
MARK_S = 60.0  # the least time between marks


class Coverage(Record):
    holes: int
    marks: int
    hole_s: np.ndarray = typed("f8", HOLES, 2)  # each one's start and end, in no order
    mark_s: np.ndarray = typed("f8", MARKS)  # the times of a few samples, rising and ever further apart with age
    mark_print: np.ndarray = typed("f4", MARKS)


@inlined
def fingerprint(sample: Sample) -> float:
    total = 0.0
    for value in (sample.current_a, sample.voltage_v, sample.temperature_c, sample.cell_min_v, sample.cell_max_v):
        total = 1.618 * total + (value if abs(value) < 1e9 else 0.0)
    return float(np.float32(total))


@no_alloc
def hole_at(coverage: Coverage, time_s: float) -> int:
    """Which hole the time is in, or -1."""
    for hole in range(coverage.holes):
        if coverage.hole_s[hole, 0] < time_s < coverage.hole_s[hole, 1]:
            return hole
    return -1


@no_alloc
def add_hole(coverage: Coverage, start_s: float, end_s: float, now_s: float) -> None:
    """When there is no room, the hole that is shortest for its age goes."""
    place = coverage.holes
    if place == HOLES:
        least = (end_s - start_s) / (abs(now_s - end_s) + MARK_S)
        for hole in range(HOLES):
            worth = (coverage.hole_s[hole, 1] - coverage.hole_s[hole, 0]) / (
                abs(now_s - coverage.hole_s[hole, 1]) + MARK_S
            )
            if worth < least:
                place, least = hole, worth
    if place < HOLES:
        coverage.hole_s[place, 0], coverage.hole_s[place, 1] = start_s, end_s
        coverage.holes = max(coverage.holes, place + 1)


@no_alloc
def add_mark(coverage: Coverage, time_s: float, sample_print: float) -> None:
    """When there is no room, the mark whose neighbours are closest for their age goes; never the first."""
    count, mark_s = coverage.marks, coverage.mark_s
    if count and time_s < mark_s[count - 1] + MARK_S:
        return
    if count == MARKS:
        gone, least = 1, math.inf
        for mark in range(1, MARKS - 1):
            span_s, age_s = mark_s[mark + 1] - mark_s[mark - 1], time_s - mark_s[mark]
            if span_s < least * age_s:
                gone, least = mark, span_s / age_s
        count -= 1
        for mark in range(gone, count):
            mark_s[mark], coverage.mark_print[mark] = mark_s[mark + 1], coverage.mark_print[mark + 1]
    mark_s[count], coverage.mark_print[count], coverage.marks = time_s, sample_print, count + 1


@no_alloc
def meet_marks(coverage: Coverage, before_s: float, time_s: float, sample_print: float) -> tuple[bool, float]:
    """Whether this sample is a marked one; and the time of the last mark that the step to it left behind, or NaN."""
    met, passed_s = False, np.nan
    for mark in range(coverage.marks):
        met |= coverage.mark_s[mark] == time_s and coverage.mark_print[mark] == sample_print
        if before_s <= coverage.mark_s[mark] < time_s:
            passed_s = coverage.mark_s[mark]
    return met, passed_s


def fill_hole(coverage: Coverage, hole: int, times_s: np.ndarray, max_gap_s: float, now_s: float) -> None:
    """Samples at these rising times have come for it. The gaps that they leave stay open."""
    edges_s = np.concatenate([coverage.hole_s[hole, :1], times_s, coverage.hole_s[hole, 1:]])
    drop_holes(coverage, np.arange(coverage.holes) == hole)
    for gap in np.flatnonzero(np.diff(edges_s) > max_gap_s):
        add_hole(coverage, edges_s[gap], edges_s[gap + 1], now_s)


def drop_holes(coverage: Coverage, which: np.ndarray) -> None:
    kept = coverage.hole_s[: coverage.holes][~which]
    coverage.hole_s[: len(kept)], coverage.holes = kept, len(kept)


def forget_after(coverage: Coverage, time_s: float) -> None:
    coverage.marks = int((coverage.mark_s[: coverage.marks] < time_s).sum())
    drop_holes(coverage, coverage.hole_s[: coverage.holes, 0] >= time_s)
    coverage.hole_s = np.minimum(coverage.hole_s, time_s)
