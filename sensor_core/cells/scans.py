"""Putting frames together into scans of the whole pack, and deriving the extremes where they aren't sent."""

import math

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.cells.frames import CELL_COUNT, FIRST_CELL, FIRST_PROBE, HEADER, NO_FRAME, PROBE_COUNT
from sensor_core.cells.memory import EVER_VALID, HEARD, MOVED, REFUSED, VOLT, Cell, Pack, Probe, Scan
from sensor_core.jit import inlined, no_alloc, quotient
from sensor_core.model import HOUR_S
from sensor_core.readings import CELL_RANGE_V, TEMPERATURE, TEMPERATURE_RANGE_C
from sensor_core.samples import INVALID, Sample
from sensor_core.screening.validity import HOT_C, HOTTEST_FIRE_C, MOVING_K, ZERO_V, is_code
from sensor_core.sensor.state import State

NEWS, CELLS_SCANNED, PROBES_SCANNED = 1, 2, 4
LONGEST_SCAN_S = 600.0  # frames further apart than this are of different scans
NEARLY_ALL = 0.9  # a frame with this share of the cells is a whole scan
SENT_S = HOUR_S  # a field that came this lately is not derived, as two sources would disagree


@inlined
def sent_span(readings: np.ndarray) -> tuple[int, int]:
    """From the first reading that is not absent to just after the last."""
    first, end = 0, len(readings)
    while first < end and math.isnan(readings[first]):
        first += 1
    while end > first and math.isnan(readings[end - 1]):
        end -= 1
    return first, end


@inlined
def join_scan(scan: Scan, stamp_s: float, first: int, end: int, count: int) -> tuple[bool, bool, bool]:
    """Gives whether the frame is news, begins a scan, and ends one. Frames come in rising order."""
    news = stamp_s != scan.stamp_s or first != scan.first
    begins = first <= scan.first or not abs(stamp_s - scan.stamp_s) <= LONGEST_SCAN_S
    if begins and scan.is_open:  # its last cells no longer come
        scan.ends_at = scan.last
    ends = end >= scan.ends_at or end - first >= NEARLY_ALL * count
    scan.stamp_s, scan.first, scan.last, scan.ends_at = stamp_s, first, end, max(scan.ends_at, end)
    scan.is_open = not ends
    return news, begins, ends


@no_alloc
def hold_cells(cells: np.ndarray, first: int, readings: np.ndarray) -> None:
    for index in range(len(readings)):
        cell, reading_v = cells[first + index], readings[index]
        if ZERO_V < reading_v <= CELL_RANGE_V[1]:
            latest = int(reading_v * VOLT + 0.5)
            cell.flags |= HEARD | EVER_VALID | (MOVED if latest != cell.latest else 0)
            cell.latest = latest
        elif not math.isnan(reading_v):
            cell.flags, cell.latest = cell.flags | HEARD | REFUSED, 0


@no_alloc
def derive_extremes(cells: np.ndarray, battery_type: BatteryType, sample: Sample) -> None:
    lowest, highest, total, valid, refused = 1 << 16, 0, 0, 0, 0
    for index in range(len(cells)):
        cell: Cell = cells[index]
        if cell.flags & HEARD and cell.latest:
            lowest, highest = min(lowest, cell.latest), max(highest, cell.latest)
            total, valid = total + cell.latest, valid + 1
        else:
            refused += cell.flags & HEARD
    sample.cell_min_v, sample.cell_max_v = INVALID, INVALID
    if valid:
        sample.cell_min_v, sample.cell_max_v = quotient(lowest, VOLT), quotient(highest, VOLT)
    # 0 V is a code, unless the others alone add up to the pack.
    if valid and refused and valid < battery_type.series <= valid + refused:
        shorted = abs(sample.voltage_v - total / VOLT) < sample.cell_min_v / 2
        sample.cell_min_v = 0.0 if shorted else sample.cell_min_v


@no_alloc
def hold_probes(probes: np.ndarray, first: int, readings: np.ndarray, stamp_s: float, was_hot: bool) -> None:
    """An invalid reading is held as NaN, and one above the scale that is not yet believed as its negative."""
    for index in range(len(readings)):
        probe, reading_c = probes[first + index], float(readings[index])
        if math.isnan(reading_c):
            continue
        if TEMPERATURE_RANGE_C[1] < reading_c < HOTTEST_FIRE_C and not is_code(reading_c, 0.0):
            moving = abs(probe.latest_c) >= HOT_C and abs(reading_c - abs(probe.latest_c)) >= MOVING_K
            reading_c = reading_c if was_hot or moving or probe.latest_c >= HOT_C else -reading_c
        elif not TEMPERATURE_RANGE_C[0] <= reading_c <= TEMPERATURE_RANGE_C[1]:
            reading_c = np.nan
        probe.latest_c, probe.heard_s = reading_c, stamp_s


@inlined
def probe_c(probe: Probe, stamp_s: float) -> float:
    known = probe.latest_c >= TEMPERATURE_RANGE_C[0] and abs(stamp_s - probe.heard_s) <= LONGEST_SCAN_S
    return float(probe.latest_c) if known else np.nan


@inlined
def needed_counts(values: np.ndarray, start: int) -> tuple[int, int]:
    """How many cells and probes a battery has, if it can send this frame."""
    cells, probes = int(values[start + CELL_COUNT]), int(values[start + PROBE_COUNT])
    first_cell, first_probe = int(values[start + FIRST_CELL]), int(values[start + FIRST_PROBE])
    readings = values[start + HEADER : start + HEADER + cells + probes]
    (first, end), (probes_first, probes_end) = sent_span(readings[:cells]), sent_span(readings[cells:])
    return first_cell + end if first < end else 0, first_probe + probes_end if probes_first < probes_end else 0


@inlined
def note_sent(pack: Pack, sample: Sample) -> None:
    if not math.isnan(sample.cell_min_v + sample.cell_max_v):
        pack.sent_s[0] = sample.time_s
    if not math.isnan(sample.temperature_c):
        pack.sent_s[1] = sample.time_s


@no_alloc
def take_frame(
    pack: Pack,
    cells: np.ndarray,
    probes: np.ndarray,
    state: State,
    battery_type: BatteryType,
    sample: Sample,
    frame: np.ndarray,
) -> int:
    """Hold its readings, and write what they show into the sample. Gives NEWS and the like."""
    cell_end, found = HEADER + int(frame[CELL_COUNT]), 0
    stamp_s = sample.time_s if math.isfinite(sample.time_s) else 0.0
    readings = frame[HEADER:cell_end]
    first, end = sent_span(readings)
    if first < end:
        at = int(frame[FIRST_CELL])
        news, begins, ends = join_scan(pack.cell_scan, stamp_s, at + first, at + end, len(cells))
        for index in range(len(cells) if begins else 0):
            cells[index].flags &= ~HEARD
        hold_cells(cells, at + first, readings[first:end])
        if ends and math.isnan(sample.cell_min_v + sample.cell_max_v) and not abs(stamp_s - pack.sent_s[0]) < SENT_S:
            derive_extremes(cells, battery_type, sample)
        found |= NEWS * news | CELLS_SCANNED * ends
    readings = frame[cell_end : cell_end + int(frame[PROBE_COUNT])]
    first, end = sent_span(readings)
    if first < end:
        at = int(frame[FIRST_PROBE])
        news, _, ends = join_scan(pack.probe_scan, stamp_s, at + first, at + end, len(probes))
        hold_probes(probes, at + first, readings[first:end], stamp_s, state.validation.latest[TEMPERATURE] >= HOT_C)
        if ends and math.isnan(sample.temperature_c) and not abs(stamp_s - pack.sent_s[1]) < SENT_S:
            hottest_c = np.nan
            for index in range(len(probes)):
                hottest_c = np.fmax(hottest_c, probe_c(probes[index], stamp_s))
            sample.temperature_c = hottest_c if math.isfinite(hottest_c) else INVALID
        found |= NEWS * news | PROBES_SCANNED * ends
    return found


@no_alloc
def fill_temperatures(samples: np.ndarray, starts: np.ndarray, values: np.ndarray) -> None:
    """For a fit, which follows no single probe: each sample gets the hottest of its own."""
    for index in range(len(samples)):
        if starts[index] != NO_FRAME:
            frame = values[starts[index] :]
            for reading_c in frame[HEADER + int(frame[CELL_COUNT]) :][: int(frame[PROBE_COUNT])]:
                if TEMPERATURE_RANGE_C[0] <= reading_c <= TEMPERATURE_RANGE_C[1]:
                    samples[index].temperature_c = np.fmax(samples[index].temperature_c, reading_c)
