"""Where the kernel has got to in a batch, kept between its calls."""

import numpy as np

from sensor_core.readings import FIELDS
from sensor_core.record import Record, typed


class Cursor(Record):
    position: int
    arrived: bool  # the sample at `position` has its verdict
    sample_s: float  # its time, as the clock has placed it
    time_s: float  # of what made the kernel stop
    stray_slot: int
    needed: np.ndarray = typed("i8", 2)  # the cells and probes that the battery needs room for
    estimates: int
    unknown_readings: np.ndarray = typed("i8", FIELDS)
    values: np.ndarray = typed("f8", FIELDS)
