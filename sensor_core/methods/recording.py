"""What the methods are fitted to and scored on."""

import math
from dataclasses import dataclass, fields

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.jit import kernel

BETWEEN_TRACES_S = 86400.0  # long enough for any RC pair to forget


class UnsuitableDataError(ValueError):
    """The data is not of the kind that a method needs. The message says what is missing."""


@dataclass(frozen=True)
class Recording:
    """Arrays of one length, in time order. NaN is unknown, and a sample with no voltage is not fitted."""

    time_s: np.ndarray
    current_a: np.ndarray  # positive when charging, over the interval that ends at the sample
    voltage_v: np.ndarray
    temperature_c: np.ndarray
    soc: np.ndarray

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, which: slice | np.ndarray) -> "Recording":
        return Recording(*(getattr(self, field.name)[which] for field in fields(self)))

    @property
    def dt_s(self) -> np.ndarray:
        return np.diff(self.time_s, prepend=self.time_s[0])

    @property
    def usable(self) -> np.ndarray:
        return np.isfinite(self.voltage_v + self.soc)

    def thinned(self, most: int) -> "Recording":
        return self[np.linspace(0, len(self) - 1, min(most, len(self))).round().astype(int)]

    def rests(self, resting_a: float, shortest_s: float) -> np.ndarray:
        """The first and last sample of each rest that is long enough, one rest to a row."""
        edges = np.flatnonzero(np.diff(np.abs(self.current_a) <= resting_a, prepend=False, append=False))
        firsts, lasts = edges[::2], edges[1::2] - 1
        long = self.time_s[lasts] - self.time_s[np.maximum(firsts - 1, 0)] >= shortest_s
        return np.column_stack([firsts, lasts])[long]


def recording_of(rows: np.ndarray, battery_type: BatteryType, soc: np.ndarray) -> Recording:
    """A trace of sensor_core.learning.trace, with the voltage of one cell in series. Time starts at 0."""
    intervals_s = np.nan_to_num(rows["dt_s"] + rows["gap_s"], posinf=BETWEEN_TRACES_S).astype(float)
    current_c, voltage_v, temperature_c = (
        rows[name].astype(float) for name in ("current_c_rate", "voltage_v", "temperature_c")
    )
    time_s = np.cumsum(intervals_s) - intervals_s[0]
    return Recording(time_s, current_c * battery_type["nameplate_ah"], voltage_v, temperature_c, soc)


def joined(recordings: list[Recording]) -> Recording:
    """The samples of them all, for methods that have no memory."""
    return Recording(*(np.concatenate([getattr(each, f.name) for each in recordings]) for f in fields(Recording)))


@kernel
def lag(target: np.ndarray, intervals_in_tau: np.ndarray) -> np.ndarray:
    """An RC pair's answer, from rest. It is exact for any interval, so that a logger's rate doesn't bias tau."""
    lagged, value = np.empty(len(target)), 0.0
    for index in range(len(target)):
        value = target[index] + (value - target[index]) * math.exp(-intervals_in_tau[index])
        value = value if abs(value) > 1e-30 else 0.0  # denormal numbers are slow
        lagged[index] = value
    return lagged


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))
