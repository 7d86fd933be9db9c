"""The sensors of many batteries, side by side in arrays so that one kernel call steps them all."""

from collections.abc import Iterator

import numpy as np

from sensor_core.cells.frames import CellFrames, no_frames
from sensor_core.cells.store import CellStore
from sensor_core.health.catalogue import has_new_sensor_fault
from sensor_core.learning.trace import ROW
from sensor_core.model import DAY_S
from sensor_core.samples import blank_samples
from sensor_core.screening.verdicts import ACCEPTED, KEPT
from sensor_core.sensor.advance import ALARM, ALLOCATE, MERGE_BACKLOG, OUTVOTED, advance
from sensor_core.sensor.backlog import merge_backlog
from sensor_core.sensor.cursor import Cursor
from sensor_core.sensor.estimate import Estimate
from sensor_core.sensor.history import ROWS
from sensor_core.sensor.revision import turn_back, unlearn
from sensor_core.sensor.state import STATE, State
from sensor_core.settings import Settings

GROWTH = 1.01  # the arrays grow in place, so small steps are cheap
ESTIMATES_AT_ONCE = 4096  # enough that leaving the kernel costs nothing
NO_FRAMES = no_frames(0)


class Bank:
    """A record taken from `states` or `histories` is a view, and must not be kept across `add`."""

    def __init__(self, battery_types: np.ndarray, settings: Settings) -> None:
        self.battery_types, self.settings = battery_types, settings
        self.states, self.histories = np.zeros(0, STATE), np.zeros((0, ROWS), ROW)
        self._state_bytes, self._history_bytes = np.zeros(0, np.uint8), np.zeros(0, np.uint8)
        self.free: list[int] = []
        self.backlogs: dict[int, list[np.ndarray]] = {}  # late samples by slot, for the few batteries that have any
        self.cells = CellStore()
        self.cursor = Cursor.blank()
        self.estimates = np.zeros(ESTIMATES_AT_ONCE, Estimate.layout)

    def add(self, state: State) -> int:
        if not self.free:
            size = len(self.states)
            grown = int(size * GROWTH) + 1
            self.states = _grown(self._state_bytes, grown, STATE)
            self.histories = _grown(self._history_bytes, grown * ROWS, ROW).reshape(grown, ROWS)
            self.cells.places.resize(grown, refcheck=False)
            self.free = list(range(grown - 1, size - 1, -1))
        slot = self.free.pop()
        bytes_of(self.states[slot : slot + 1])[:] = bytes_of(state.as_array())  # far quicker than field by field
        return slot

    def remove(self, slot: int) -> None:
        bytes_of(self.states[slot : slot + 1])[:] = 0
        bytes_of(self.histories[slot])[:] = 0
        self.backlogs.pop(slot, None)
        self.cells.remove(slot)
        self.free.append(slot)

    def run(
        self,
        slots: np.ndarray,
        samples: np.ndarray,
        verdicts: np.ndarray,
        arrived_s: np.ndarray | None = None,
        frames: CellFrames | None = None,
    ) -> Iterator[tuple[int, int, float]]:
        """Step through the samples, pausing to give what is due, for which slot and at what time.

        Where there are frames, what is derived from them is written into the samples.
        """
        frames = frames or NO_FRAMES
        times_s = np.full(len(samples), np.nan) if arrived_s is None else np.array(arrived_s, np.float64)
        cursor, gathered = self.cursor, 0
        cursor.position, cursor.arrived = 0, False
        arrays = (slots, samples, times_s, verdicts)
        given = (self.battery_types, self.settings, *arrays, self.estimates, cursor, frames.starts, frames.values)
        while due := advance(self.states, self.histories, *given, *self.cells.arrays()):
            position, time_s = int(cursor.position), float(cursor.time_s)
            slot = int(slots[position])
            if due == ALLOCATE:
                self.cells.allocate(slot, *cursor.needed.tolist())
                continue
            if due & (MERGE_BACKLOG | OUTVOTED):
                self._keep(*(array[gathered : position + 1] for array in arrays))
                gathered = position + 1
                self._revise(due, slot, time_s)
            if due & ALARM and has_new_sensor_fault(self.states[slot]["health"]):
                unlearn(self.states[slot], self.histories[slot])
            if due := due & ~(MERGE_BACKLOG | OUTVOTED):
                yield due, slot, time_s
        self._keep(*(array[gathered:] for array in arrays))

    def backlog(self, slot: int) -> np.ndarray:
        return np.concatenate(self.backlogs.get(slot) or [blank_samples(0)])

    def _keep(self, slots: np.ndarray, samples: np.ndarray, times_s: np.ndarray, verdicts: np.ndarray) -> None:
        kept = np.flatnonzero(verdicts == KEPT)
        verdicts[kept] = ACCEPTED
        for slot in set(slots[kept].tolist()):
            own = kept[slots[kept] == slot]
            self.backlogs.setdefault(slot, []).append(samples[own])
            self.backlogs[slot][-1]["time_s"] = times_s[own]

    def _revise(self, due: int, slot: int, time_s: float) -> None:
        state, samples = self.states[slot], self.backlog(slot)
        if due & OUTVOTED:  # the winning run was no upload
            samples = samples[: max(len(samples) - int(state.clock.kept), 0)]
        self.backlogs.pop(slot, None)
        merge_backlog(state, self.histories[slot], self.settings, samples, self._retrace)
        if due & OUTVOTED:
            turn_back(state, time_s)

    def _retrace(self, state: State, samples: np.ndarray) -> tuple[State, np.ndarray]:
        bank = Bank(self.battery_types, self.settings.copy())
        bank.settings.learning, bank.settings.estimate_interval_s = 0, DAY_S
        slot = bank.add(state)
        for _, _, time_s in bank.run(np.full(len(samples), slot), samples, np.zeros(len(samples), np.uint8)):
            bank.states[slot]["report_s"] = time_s
        return bank.states[slot], bank.histories[slot]

    def take_estimates(self) -> np.ndarray:
        """A view, good until the bank runs again."""
        count, self.cursor.estimates = self.cursor.estimates, 0
        return self.estimates[:count]

    def take_unknown_readings(self) -> list[int]:
        counts = self.cursor.unknown_readings.tolist()
        self.cursor.unknown_readings[:] = 0
        return counts


def _grown(memory: np.ndarray, count: int, dtype: np.dtype) -> np.ndarray:
    """As bytes, since numpy would clear new records one field at a time."""
    memory.resize(count * dtype.itemsize, refcheck=False)
    return np.frombuffer(memory, dtype)


def bytes_of(records: np.ndarray) -> np.ndarray:
    """A view, several times quicker to make than by `view`."""
    return np.frombuffer(records, np.uint8)
