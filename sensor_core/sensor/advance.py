"""The kernel that takes samples of many batteries in their order of arrival.

It stops whenever one battery needs something of Python (a refit, an alert or a report), and is called again to go on.
So each of those happens at the very sample that made it due, however the samples are batched.
"""

import math

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.cells.frames import NO_FRAME
from sensor_core.cells.scans import needed_counts
from sensor_core.cells.store import PartsPlace
from sensor_core.health.response import is_suspected
from sensor_core.jit import inlined, no_alloc, quotient
from sensor_core.learning.counting import CUTOFF_MARGIN_V
from sensor_core.model import DAY_S
from sensor_core.screening.queue import take_due, take_stray
from sensor_core.screening.verdicts import ACCEPTED, KEPT
from sensor_core.sensor.arrival import arrive
from sensor_core.sensor.cell_arrival import arrive_with_cells
from sensor_core.sensor.cursor import Cursor
from sensor_core.sensor.estimate import fill_estimate
from sensor_core.sensor.state import State
from sensor_core.sensor.step import step
from sensor_core.settings import Settings

ALARM, REFIT, REPORT, STRAY_FOUND, ESTIMATES_FULL = 1, 2, 4, 8, 16
MERGE_BACKLOG, OUTVOTED, ALLOCATE = 32, 64, 128  # the bank's own


MOST_KEPT, UPLOAD_PAUSE_S = 1024, 120.0  # late samples wait until there are this many, or none has come for this long
# Throughput that is worth a refit; far less, where a charge or discharge has just run to its end.
LEAST_REFIT_SOC, LEAST_ENDED_SOC = 0.4, 0.05
UNKNOWN_REFIT_SOC = 0.9  # sooner, until there is a SoH
STAGGER = 0.3  # refits and reports come up to this share early, by battery, so that a fleet's don't all fall together


@inlined
def due_on_arrival(state: State, verdict: int, time_s: float) -> int:
    backlog = state.backlog
    if verdict == KEPT:
        backlog.count, backlog.latest_s = backlog.count + 1, time_s
    if state.clock.outvoted:
        return OUTVOTED
    paused = backlog.count > 0 and verdict == ACCEPTED and abs(time_s - backlog.latest_s) >= UPLOAD_PAUSE_S
    return MERGE_BACKLOG if paused or backlog.count >= MOST_KEPT else 0


@inlined
def reached_rare_end(state: State, battery_type: BatteryType, settings: Settings, time_s: float) -> bool:
    """Whether a charge or a discharge has just run to its end, as none has lately. That is the best evidence."""
    readings = state.readings
    emptied = readings.voltage_v < battery_type.v_min + CUTOFF_MARGIN_V and readings.current_c_rate < 0
    if not (emptied or readings.full) or readings.time_s != time_s:
        return False
    rare = not abs(time_s - state.ends_s[int(emptied)]) < settings.refit_days * DAY_S
    state.ends_s[int(emptied)] = time_s
    return rare


@inlined
def due_tasks(state: State, battery_type: BatteryType, settings: Settings, time_s: float) -> int:
    early, unfitted = 1 - STAGGER * (state.seed % 1024) / 1024, state.recorder.unfitted_soc
    due = REPORT if abs(time_s - state.report_s) >= early * DAY_S else 0
    rare = reached_rare_end(state, battery_type, settings, time_s) and unfitted >= LEAST_ENDED_SOC
    trusted = state.recorder.skipped_s == 0 and not is_suspected(state.health.response)
    if settings.learning and trusted and (rare or unfitted >= LEAST_REFIT_SOC):
        waited = abs(time_s - state.refit_s) >= early * settings.refit_days * DAY_S
        usual = early * settings.refit_cycles * (2 if math.isfinite(state.findings.usable_ah) else UNKNOWN_REFIT_SOC)
        if rare or waited or unfitted >= usual:
            due |= REFIT
    return due


@inlined
def needs_allocation(place: PartsPlace, frame_values: np.ndarray, start: int, cursor: Cursor) -> bool:
    cursor.needed[0], cursor.needed[1] = needed_counts(frame_values, start)
    return cursor.needed[0] > place.cells_count or cursor.needed[1] > place.probes_count


@no_alloc
def advance(
    states: np.ndarray,
    histories: np.ndarray,
    battery_types: np.ndarray,
    settings: Settings,
    slots: np.ndarray,
    samples: np.ndarray,
    times_s: np.ndarray,
    verdicts: np.ndarray,
    estimates: np.ndarray,
    cursor: Cursor,
    frame_starts: np.ndarray,
    frame_values: np.ndarray,
    places: np.ndarray,
    packs: np.ndarray,
    cells: np.ndarray,
    probes: np.ndarray,
    scratch: np.ndarray,
) -> int:
    """Gives what is due for the battery at cursor.position, or 0 at the end. Samples with slot -1 are passed over.

    `times_s` holds each sample's time of arrival, and is overwritten with the time at which the clock placed it.
    The arguments after `cursor` are those of the samples' CellFrames, which may be empty, and of the CellStore.
    """
    while cursor.position < len(samples):
        position = cursor.position
        slot = slots[position]
        if slot >= 0:
            state: State = states[slot]
            battery_type, queue = battery_types[state.type_index], state.queue
            if not cursor.arrived:
                place, start = places[slot], frame_starts[position] if len(frame_starts) else NO_FRAME
                if start != NO_FRAME and needs_allocation(place, frame_values, start, cursor):
                    return ALLOCATE
                state.changed = cursor.arrived = True
                sample, arrived_s = samples[position], times_s[position]
                if place.pack_count:
                    frame, pack = (
                        frame_values[start if start != NO_FRAME else len(frame_values) :],
                        packs[place.pack_start],
                    )
                    own_cells = cells[place.cells_start : place.cells_start + place.cells_count]
                    own_probes = probes[place.probes_start : place.probes_start + place.probes_count]
                    verdict, alarmed = arrive_with_cells(
                        state,
                        battery_type,
                        settings,
                        sample,
                        arrived_s,
                        cursor,
                        frame,
                        pack,
                        own_cells,
                        own_probes,
                        scratch,
                    )
                else:
                    verdict, alarmed = arrive(state, battery_type, settings, sample, arrived_s, cursor)
                verdicts[position], times_s[position] = verdict, cursor.sample_s
                due = due_on_arrival(state, verdict, cursor.time_s) | ALARM * alarmed
                if due:
                    return due
            while verdicts[position] == ACCEPTED:
                cursor.stray_slot = take_stray(queue, cursor.sample_s) if state.clock.outvoted else -1
                if cursor.stray_slot >= 0:
                    return STRAY_FOUND
                if cursor.estimates == len(estimates):
                    return ESTIMATES_FULL
                waiting = take_due(queue, cursor.sample_s, settings.reorder_s)
                if waiting < 0:
                    break
                time_s = cursor.time_s = queue.time_s[waiting]
                if not state.usage.first_seen_s <= time_s:
                    state.usage.first_seen_s = state.refit_s = time_s
                state.usage.samples += 1
                due = (
                    ALARM if step(state, histories[slot], battery_type, settings, time_s, queue.values[waiting]) else 0
                )
                interval = math.floor(quotient(time_s, settings.estimate_interval_s))
                if interval != state.estimate_interval:
                    state.estimate_interval, estimates[cursor.estimates].slot = interval, slot
                    fill_estimate(estimates[cursor.estimates], state, battery_type, settings, time_s)
                    cursor.estimates += 1
                due |= due_tasks(state, battery_type, settings, time_s)
                if due:
                    return due
        cursor.position += 1
        cursor.arrived = False
    return 0
