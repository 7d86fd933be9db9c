"""Placing each sample in time.

A sample is in step, from the future, or behind. One that is behind is a resend, an upload for a hole, or the work of a
clock that has jumped, and only a run of them can say which. The time of arrival is the best witness: a clock that has
jumped still ticks at its pace, while uploads and resends come in a burst.
"""

import math

import numpy as np

from sensor_core.jit import inlined, no_alloc
from sensor_core.model import DAY_S, HOUR_S
from sensor_core.record import Record
from sensor_core.screening.coverage import Coverage, add_mark, hole_at, meet_marks
from sensor_core.screening.queue import Queue
from sensor_core.screening.verdicts import ACCEPTED, DUPLICATE, FUTURE, KEPT, LATE, RESENT, STRAY, UNTIMED

SUSTAINED = 4  # samples in a run
PACED_S = 60.0  # a run must keep pace with its arrivals for this long
SLACK_S = 600.0  # between two clocks that agree
OLD_S = 900.0  # data that took this long to come is late
ZONE_S = DAY_S  # a clock in the wrong time zone is at most 14 hours out
UPLOAD_S = 7 * DAY_S  # older data is not taken for an upload
LONG_STEP_S, LONG_STEP_SAMPLES = HOUR_S, 16  # a step this long is in doubt until this many samples have followed it
TICK_S = 1e-3  # the least that keeps two samples apart
PACE_SHARE = 0.25  # by which a run's span may differ from that of its arrivals


class Clock(Record):
    offset_s: float  # added to the timestamps while their clock is known to be wrong
    skew_s: float  # the usual time less the time of arrival; NaN until the two have been within ZONE_S
    arrived_s: float
    anchor_skew_s: float  # with the next, since when the samples have not outrun their arrivals
    anchor_s: float
    jumps: int
    jump_s: float  # the latest
    after_long_step: int
    ahead: int  # samples in a row from the future
    first_s: float  # this and the next six: of the run that is behind
    first_arrived_s: float
    last_s: float
    kept: int
    met_s: float  # the last mark that it matched, unless it has missed one since; or NaN
    missed: bool  # so it holds other samples than those that were had for its time
    is_news: bool
    old: bool  # the present sample
    outvoted: bool  # by the present sample
    lost_s: float  # how much of the winning run came before it


@inlined
def expected_time(clock: Clock, arrived_s: float) -> float:
    """NaN without a time of arrival."""
    return arrived_s + (clock.skew_s if math.isfinite(clock.skew_s) else 0.0)


@inlined
def follow_arrival(clock: Clock, time_s: float, arrived_s: float) -> None:
    skew_s = time_s - arrived_s
    if math.isnan(skew_s):
        clock.skew_s = clock.arrived_s = clock.anchor_skew_s = clock.anchor_s = np.nan
    elif math.isfinite(clock.skew_s) or abs(skew_s) < ZONE_S:
        # Delay only ever lowers it, so it falls no faster than time passes, and a backlog stays visibly old.
        floor_s = clock.skew_s - min(abs(arrived_s - clock.arrived_s), SLACK_S)
        clock.skew_s, clock.arrived_s = floor_s if floor_s > skew_s else skew_s, arrived_s
        if not abs(clock.skew_s - clock.anchor_skew_s) < SLACK_S:
            clock.anchor_skew_s, clock.anchor_s = clock.skew_s, arrived_s


@inlined
def note_jump(clock: Clock, jump_s: float) -> None:
    clock.jumps, clock.jump_s, clock.outvoted = clock.jumps + 1, jump_s, True


@inlined
def take_offset(clock: Clock, stamp_s: float, true_s: float) -> float:
    note_jump(clock, stamp_s + clock.offset_s - true_s)
    clock.offset_s = true_s - stamp_s
    return true_s


@inlined
def extend_run(clock: Clock, queue: Queue, newest_s: float, time_s: float, arrived_s: float) -> None:
    if queue.behind_newest == 0 or not time_s >= clock.last_s:
        queue.behind_newest = queue.inside_long_step = clock.kept = 0
        clock.met_s, clock.missed = np.nan, False
        clock.first_s, clock.last_s, clock.first_arrived_s = time_s, time_s, arrived_s
    queue.behind_newest += 1
    # The samples since the long step can only belong before this run if it has left room for them. If not, they stand.
    if 0 < clock.first_s - queue.long_step_from_s <= newest_s - queue.long_step_to_s:
        clock.after_long_step = LONG_STEP_SAMPLES
    queue.inside_long_step += queue.long_step_from_s < time_s < queue.long_step_to_s - LONG_STEP_S


@no_alloc
def place_behind(
    clock: Clock,
    coverage: Coverage,
    queue: Queue,
    newest_s: float,
    stamp_s: float,
    time_s: float,
    arrived_s: float,
    mark: float,
) -> tuple[int, float]:
    extend_run(clock, queue, newest_s, time_s, arrived_s)
    in_hole = time_s > queue.released_s or hole_at(coverage, time_s) >= 0
    met, passed_s = meet_marks(coverage, clock.last_s, time_s, mark)
    if met:
        clock.met_s, clock.missed = time_s, False
    elif math.isfinite(passed_s) and passed_s != clock.met_s:
        clock.met_s, clock.missed = np.nan, clock.missed or not in_hole
    resent, clock.last_s = math.isfinite(clock.met_s), time_s

    # Some producers copy the timestamp into the time of arrival, which then goes back too, and shows nothing.
    span_s, dated = time_s - clock.first_s, not arrived_s < clock.arrived_s - PACED_S
    paced = dated and span_s >= PACED_S and abs(arrived_s - clock.first_arrived_s - span_s) < PACE_SHARE * span_s
    witnessed = dated and math.isfinite(arrived_s) and clock.arrived_s - clock.anchor_s >= PACED_S
    too_old = time_s < newest_s - UPLOAD_S
    clock.is_news = clock.missed or (in_hole and too_old)
    unlikely = clock.is_news or clock.after_long_step < min(queue.inside_long_step, LONG_STEP_SAMPLES)
    if queue.behind_newest >= SUSTAINED and not resent and (paced or (unlikely and not witnessed)):
        true_s, live = expected_time(clock, arrived_s), math.isfinite(clock.skew_s)
        if paced and (abs(time_s - arrived_s) > abs(clock.skew_s) if live else abs(true_s - newest_s) < UPLOAD_S):
            return ACCEPTED, take_offset(clock, stamp_s, max(true_s, newest_s + TICK_S))
        note_jump(clock, time_s - (true_s if paced else newest_s))
        clock.lost_s, clock.skew_s = span_s if paced else max(span_s, SLACK_S), np.nan
        queue.released_s, clock.after_long_step = min(queue.released_s, time_s - TICK_S), LONG_STEP_SAMPLES
        return ACCEPTED, time_s
    if time_s > queue.released_s:
        return ACCEPTED, time_s
    if in_hole and not too_old:
        clock.kept += 1
        return KEPT, time_s
    return DUPLICATE if time_s == queue.released_s else RESENT if resent else LATE, time_s


@no_alloc
def place(
    clock: Clock, coverage: Coverage, queue: Queue, newest_s: float, stamp_s: float, arrived_s: float, mark: float
) -> tuple[int, float]:
    """What is to become of a sample, and its time as well as that is known. `newest_s` is the latest time so far."""
    true_s = expected_time(clock, arrived_s)
    clock.old = clock.outvoted = False
    if not math.isfinite(stamp_s):
        return UNTIMED, np.fmax(true_s, newest_s)
    if clock.offset_s != 0 and not abs(stamp_s - true_s) >= min(abs(clock.offset_s) / 2, SLACK_S):
        clock.offset_s = 0.0
    time_s = stamp_s + clock.offset_s
    usual_lead_s = clock.skew_s if math.isfinite(clock.skew_s) else min(newest_s - arrived_s, ZONE_S)
    latest_s = arrived_s + (max(usual_lead_s, 0.0) + SLACK_S if math.isfinite(newest_s) else ZONE_S)
    if time_s > latest_s and stamp_s < newest_s:  # stamped before the clock went wrong
        time_s = stamp_s
    if time_s > latest_s:
        clock.ahead += 1
        if clock.ahead < SUSTAINED:
            return FUTURE if time_s - arrived_s > ZONE_S else STRAY, max(true_s, newest_s)
        clock.kept, time_s = 0, take_offset(clock, stamp_s, max(true_s, newest_s + TICK_S))
    elif time_s <= queue.released_s or time_s < newest_s - SLACK_S:
        verdict, time_s = place_behind(clock, coverage, queue, newest_s, stamp_s, time_s, arrived_s, mark)
        if not clock.outvoted:
            clock.ahead, clock.old = 0, True
            return verdict, time_s
    clock.ahead = queue.behind_newest = queue.inside_long_step = 0
    clock.first_s = clock.first_arrived_s = clock.last_s = clock.met_s = np.nan
    if time_s - newest_s > LONG_STEP_S:
        queue.long_step_from_s, queue.long_step_to_s, clock.after_long_step = newest_s, time_s, 0
    clock.after_long_step += 1
    follow_arrival(clock, time_s, arrived_s)
    clock.old = arrived_s + clock.skew_s - time_s > OLD_S
    add_mark(coverage, time_s, mark)
    return ACCEPTED, time_s


def no_clock() -> Clock:
    clock = Clock.unknown()
    clock.offset_s = clock.lost_s = 0.0
    clock["after_long_step"] = LONG_STEP_SAMPLES
    return clock
