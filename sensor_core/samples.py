"""The one shape in which measurements reach the sensor: pack level, current positive when charging."""

import numpy as np

from sensor_core.record import Record


class Sample(Record):
    time_s: float
    current_a: float
    voltage_v: float
    temperature_c: float
    ambient_c: float
    cell_min_v: float
    cell_max_v: float
    bms_soc: float
    heater_w: float


SAMPLE = np.dtype(Sample.layout.descr)  # without the class, for the code that fills whole arrays of them
MEASUREMENTS = tuple(name for name in SAMPLE.names or () if name != "time_s")
MODELLED = tuple(name for name in MEASUREMENTS if name != "heater_w")

ABSENT = np.nan  # not in this sample: the last value is held for a while
INVALID = np.inf  # sent, but not a reading: the last value no longer holds


def blank_samples(count: int) -> np.ndarray:
    """Samples with every field absent, ready to be filled by name."""
    return np.full((count, 1 + len(MEASUREMENTS)), ABSENT).view(SAMPLE).reshape(count)


def as_samples(samples: np.ndarray) -> np.ndarray:
    """In the layout that kernels take. A measurement that the array has no field for is absent."""
    if samples.dtype == SAMPLE:
        return np.require(samples, SAMPLE, ["C", "A", "W"])
    whole = blank_samples(len(samples))
    for name in samples.dtype.names or ():
        whole[name] = samples[name]
    return whole
