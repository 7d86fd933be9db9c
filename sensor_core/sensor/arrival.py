"""One sample as it arrives: its time is placed, its readings are validated and checked, and it joins the queue."""

import math

from sensor_core.battery_type import BatteryType
from sensor_core.health import clock_jumps, dead_fields, identity, refusals
from sensor_core.health.heat import note_heater
from sensor_core.jit import inlined, no_alloc
from sensor_core.readings import FIELDS
from sensor_core.samples import Sample
from sensor_core.screening.clock import expected_time, place
from sensor_core.screening.coverage import fingerprint
from sensor_core.screening.crosscheck import validate
from sensor_core.screening.queue import admit, newest
from sensor_core.screening.verdicts import ACCEPTED, DUPLICATE, KEPT, LATE, NO_MEASUREMENT, RESENT
from sensor_core.sensor.cursor import Cursor
from sensor_core.sensor.safety import check_arrival, check_late
from sensor_core.sensor.state import State
from sensor_core.settings import Settings


@inlined
def has_reading(sample: Sample) -> bool:
    found = False
    for value in (sample.current_a, sample.voltage_v, sample.temperature_c, sample.ambient_c):
        found |= not math.isnan(value)
    return found or not (math.isnan(sample.cell_min_v) and math.isnan(sample.cell_max_v) and math.isnan(sample.bms_soc))


@inlined
def take_present(
    state: State,
    battery_type: BatteryType,
    settings: Settings,
    sample: Sample,
    arrived_s: float,
    verdict: int,
    cursor: Cursor,
) -> tuple[int, bool, bool]:
    """For a sample of the present, whatever its timestamp. Gives what `arrive` does, and whether it was news."""
    health, values, time_s = state.health, cursor.values, cursor.sample_s
    validate(state.validation, battery_type, sample, time_s, values)
    for field in range(FIELDS):
        cursor.unknown_readings[field] += math.isinf(values[field])
    if verdict == ACCEPTED:
        verdict = admit(state.queue, time_s, values)
    if verdict == DUPLICATE:  # other readings under the same timestamp come from a clock that has stopped
        news = False
        for field in range(FIELDS):
            news |= math.isfinite(values[field])
        if not news:
            return verdict, False, False
        if math.isfinite(state.clock.skew_s) and math.isfinite(arrived_s):
            time_s = cursor.time_s = max(time_s, expected_time(state.clock, arrived_s))
    changed = identity.check(
        health.identity, identity.Inputs(state.validation, sample, time_s, values), battery_type, settings
    )
    fields = dead_fields.Inputs(state.validation, values, abs(time_s - state.arrivals.time_s))
    changed |= dead_fields.check(health.dead_fields, fields, battery_type, settings)
    changed |= clock_jumps.check(health.clock_jumps, clock_jumps.Inputs(state.clock, time_s), battery_type, settings)
    return verdict, changed | check_arrival(state, battery_type, settings, time_s, values), True


@no_alloc
def arrive(
    state: State, battery_type: BatteryType, settings: Settings, sample: Sample, arrived_s: float, cursor: Cursor
) -> tuple[int, bool]:
    """Gives the verdict and whether an alarm changed. The cursor gets the sample's time and the battery's present."""
    clock, newest_s, changed, counts = state.clock, newest(state.queue), False, True
    cursor.time_s = cursor.sample_s = newest_s
    # Where silence means "the same", a bare timestamp is news.
    if has_reading(sample) or settings.changes_only:
        mark = fingerprint(sample)
        verdict, cursor.sample_s = place(clock, state.coverage, state.queue, newest_s, sample.time_s, arrived_s, mark)
        if verdict in (KEPT, LATE, DUPLICATE):
            # What may only have been sent again is no sign of trouble.
            stopped = verdict == DUPLICATE and cursor.sample_s == state.late.arrivals.time_s and mark != state.late.mark
            state.late.is_new, counts = verdict == KEPT, verdict == KEPT or clock.is_news or stopped
            changed = check_late(state, battery_type, settings, sample, cursor.sample_s, mark, cursor.values)
        elif verdict == RESENT:
            counts = False
        else:
            cursor.time_s = cursor.sample_s = cursor.sample_s if math.isfinite(cursor.sample_s) else 0.0
            verdict, changed, counts = take_present(state, battery_type, settings, sample, arrived_s, verdict, cursor)
            note_heater(state.health.heat, settings, cursor.time_s, sample.heater_w)
    else:
        clock.outvoted = False
        verdict, counts = NO_MEASUREMENT if math.isnan(sample.heater_w) else ACCEPTED, False
        note_heater(state.health.heat, settings, sample.time_s + clock.offset_s, sample.heater_w)
    if counts:
        if verdict > KEPT:
            state.refused, state.refusal = state.refused + 1, verdict
        changed |= refusals.check(state.health.refusals, refusals.Inputs(verdict > KEPT), battery_type, settings)
    return verdict, changed
