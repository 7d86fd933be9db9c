"""The arrival of a sample from a battery that sends single cells or probes."""

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.cells.memory import Pack
from sensor_core.cells.scans import NEWS, note_sent, take_frame
from sensor_core.cells.watch import watch_scans
from sensor_core.jit import no_alloc
from sensor_core.samples import Sample
from sensor_core.screening.verdicts import ACCEPTED, DUPLICATE, NO_MEASUREMENT
from sensor_core.sensor.arrival import arrive
from sensor_core.sensor.cursor import Cursor
from sensor_core.sensor.state import State
from sensor_core.settings import Settings


@no_alloc
def arrive_with_cells(
    state: State,
    battery_type: BatteryType,
    settings: Settings,
    sample: Sample,
    arrived_s: float,
    cursor: Cursor,
    frame: np.ndarray,
    pack: Pack,
    cells: np.ndarray,
    probes: np.ndarray,
    scratch: np.ndarray,
) -> tuple[int, bool]:
    """As `arrive`. `frame` is empty where this sample has none; what is derived from it is written into the sample."""
    note_sent(pack, sample)
    found = take_frame(pack, cells, probes, state, battery_type, sample, frame) if len(frame) else 0
    verdict, changed = arrive(state, battery_type, settings, sample, arrived_s, cursor)
    if found & NEWS and verdict in (DUPLICATE, NO_MEASUREMENT):  # the rest of a sample whose first part has come
        verdict = ACCEPTED
    if found & NEWS and verdict == ACCEPTED:
        time_s = sample.time_s + state.clock.offset_s
        changed |= watch_scans(pack, cells, probes, state, battery_type, settings, found, time_s, scratch)
    return verdict, changed
