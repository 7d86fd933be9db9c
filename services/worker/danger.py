"""A quick look at samples, with no battery's state, for those that the safety checks may alert on.

It decides only whose state is fetched first. The sensor alone decides what is an alert.
"""

from enum import IntEnum

import numpy as np

from schemas.settings import SensorSettings
from sensor_core.cells.frames import CELL_COUNT, HEADER, NO_FRAME, PROBE_COUNT, CellFrames
from sensor_core.health.limits import SAG_MARGINS
from sensor_core.health.runaway import RUNAWAY_C
from sensor_core.readings import CELL_RANGE_V, TEMPERATURE_RANGE_C
from services.processing.batch import SampleBatch
from services.processing.profiles import Profiles


class Danger(IntEnum):
    POSSIBLE = 1  # such readings are common in a sound fleet, and an alert depends on those before
    LIKELY = 2  # beyond a limit


def suspects(batch: SampleBatch, profiles: Profiles, settings: SensorSettings) -> dict[str, Danger]:
    samples, (capacity_ah, series, v_min, v_max) = batch.samples, nameplates(batch, profiles)
    pack_v, margin_v = samples["voltage_v"] / series, settings.voltage_margin_v
    cells_v, temperatures_c = [samples["cell_min_v"], samples["cell_max_v"]], [samples["temperature_c"]]
    if batch.cells:
        frame_v, frame_c = frame_extremes(batch.cells)
        cells_v, temperatures_c = cells_v + frame_v, temperatures_c + frame_c
    low_margin_v = SAG_MARGINS * margin_v
    hot_c = min(settings.temperature_warning_c, settings.temperature_critical_c)
    charging = samples["current_a"] > settings.cold_charge_c * capacity_ah
    likely, possible = np.zeros(len(samples), bool), np.zeros(len(samples), bool)
    for voltage_v in (pack_v, *cells_v):
        likely |= (voltage_v - v_max >= margin_v) & (voltage_v <= CELL_RANGE_V[1])
        # Open contactors give a low pack voltage, and a cell's 0 V is more often a code than a short.
        possible |= v_min - voltage_v >= low_margin_v
    for voltage_v in cells_v:
        likely |= (v_min - voltage_v >= low_margin_v) & (voltage_v >= CELL_RANGE_V[0])
    for temperature_c in temperatures_c:
        likely |= (temperature_c >= hot_c) & (temperature_c <= TEMPERATURE_RANGE_C[1])
        possible |= ((temperature_c >= RUNAWAY_C) & np.isfinite(temperature_c)) | ((temperature_c < 0) & charging)
    return {
        batch.battery_ids[owner]: danger
        for danger, found in ((Danger.POSSIBLE, possible), (Danger.LIKELY, likely))
        for owner in batch.owners[found].tolist()
    }


def nameplates(batch: SampleBatch, profiles: Profiles) -> np.ndarray:
    """Capacity, cells in series and voltage limits: for each sample, unless one profile serves all."""
    plates = [each.nameplate for each in profiles.profiles]
    table = np.array([*((each.capacity_ah, each.series, each.v_min, each.v_max) for each in plates), [np.nan] * 4])
    if len(plates) == 1:
        return table[0]
    chosen = map(profiles.choose, batch.battery_ids, batch.battery_types)
    return table[np.array([-1 if index is None else index for index in chosen], int)[batch.owners]].T


def frame_extremes(frames: CellFrames) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """For each sample, its lowest and highest cell and its coldest and hottest probe; NaN where it has none."""
    framed = np.flatnonzero(frames.starts != NO_FRAME)
    starts = frames.starts[framed]
    cells, probes = (frames.values[starts + count].astype(int) for count in (CELL_COUNT, PROBE_COUNT))

    def extremes(first: np.ndarray, counts: np.ndarray, highest: float) -> list[np.ndarray]:
        values = np.append(np.where(frames.values <= highest, frames.values, np.nan), np.nan)
        edges, found = np.stack([first, first + counts], axis=1).ravel(), np.full((2, len(frames.starts)), np.nan)
        for row, extreme in zip(found, (np.fmin, np.fmax), strict=True):
            row[framed] = np.where(counts > 0, extreme.reduceat(values, edges)[::2], np.nan)
        return list(found)

    return (
        extremes(starts + HEADER, cells, CELL_RANGE_V[1]),
        extremes(starts + HEADER + cells, probes, TEMPERATURE_RANGE_C[1]),
    )
