"""The processor: a pure function of each battery's samples, however they are batched and wherever a restart falls."""

import logging
import time
import zlib
from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat

import numpy as np

from schemas.settings import SensorSettings
from sensor_core.cells.frames import CellFrames
from sensor_core.cells.limit import limit_history
from sensor_core.cells.outliers import follow_outliers
from sensor_core.samples import MODELLED, as_samples
from sensor_core.sensor import advance
from sensor_core.sensor.bank import Bank
from sensor_core.sensor.refit import refit
from sensor_core.sensor.retype import retype
from sensor_core.sensor.state import new_state
from sensor_core.settings import settings_record
from services.processing.alerts import publish_changes, publish_late
from services.processing.batch import FitSummary, Outputs, SampleBatch
from services.processing.cell_alerts import publish_cell_changes
from services.processing.encoding import encode
from services.processing.estimates import estimate_records
from services.processing.health import health_record
from services.processing.hindrances import REFUSALS
from services.processing.profiles import Profiles
from services.processing.refusals import refusal, stray_refusal
from services.processing.snapshots import Held, Origin, Snapshot, SnapshotError, read_snapshot, write_snapshot

log = logging.getLogger(__name__)

NO_PROFILE = 255
VERDICTS = REFUSALS | {NO_PROFILE: "no_profile"}


class Processor:
    """Not thread-safe. Its kernels release the GIL."""

    def __init__(self, profiles: Profiles, settings: SensorSettings) -> None:
        self.profiles = profiles
        self._bank = Bank(profiles.battery_types, settings_record(settings.model_dump()))
        self._new_states = [new_state(battery_type) for battery_type in profiles.battery_types]
        self._origins = {
            name: Origin(name, float(each.nameplate_ah), float(each.series), bool(each.bms_scale))
            for name, each in zip(profiles.names, profiles.battery_types, strict=True)
        }
        self._slots: dict[str, int] = {}
        self._ids: list[str] = []  # this and the next are by slot
        self._types: list[str] = []

    def __contains__(self, battery_id: str) -> bool:
        return battery_id in self._slots

    def __len__(self) -> int:
        return len(self._slots)

    def battery_ids(self) -> list[str]:
        return list(self._slots)

    def waiting(self) -> int:
        """How many samples are held back to be put in order."""
        return int(self._bank.states["queue"]["count"].sum())

    def process(self, batch: SampleBatch) -> Outputs:
        return self._process(batch, self._slots_named(batch))

    def process_by_battery(self, batch: SampleBatch) -> Outputs:
        """The same records, one battery's after another's. A large fleet's states are then fetched from memory once."""
        named = self._slots_named(batch)
        order = named[batch.owners].argsort(kind="stable")
        outputs = self._process(batch.reordered(order), named)
        outputs.refusals = [
            each if each.position is None else replace(each, position=int(order[each.position]))
            for each in outputs.refusals
        ]
        return outputs

    def _slots_named(self, batch: SampleBatch) -> np.ndarray:
        named = np.fromiter(map(self._slots.get, batch.battery_ids, repeat(-1)), np.int64, len(batch.battery_ids))
        for index in np.flatnonzero(named < 0).tolist():
            named[index] = self._slot_for(batch.battery_ids[index], batch.battery_types[index])
        return named

    def _process(self, batch: SampleBatch, named: np.ndarray) -> Outputs:
        outputs, bank = Outputs(), self._bank
        slots, samples = named[batch.owners], as_samples(batch.samples)
        cells = batch.cells and CellFrames(
            np.ascontiguousarray(batch.cells.starts, np.int64),
            np.require(batch.cells.values, np.float32, ["C", "A", "W"]),
        )
        samples = samples.copy() if cells else samples  # the extremes are written into it
        verdicts = np.full(len(samples), NO_PROFILE, np.uint8)
        arrived_s = np.full(len(samples), np.nan) if batch.arrived_s is None else batch.arrived_s
        start, columns = 0, (slots, samples, verdicts, arrived_s)
        for stop, index in self._moves(batch, slots):
            self._run(outputs, [column[start:stop] for column in columns], cells and cells[start:stop])
            self._move(int(slots[stop]), index)
            start = stop
        self._run(outputs, [column[start:] for column in columns], cells and cells[start:])
        for position in np.flatnonzero(verdicts).tolist():
            battery_id = batch.battery_ids[batch.owners[position]]
            outputs.refusals.append(
                refusal(battery_id, VERDICTS[verdicts[position]], position, samples[position].item())
            )
        counts = zip(MODELLED, bank.take_unknown_readings(), strict=True)
        outputs.unknown_readings.update({name: count for name, count in counts if count})
        return outputs

    def snapshot(self, battery_id: str) -> bytes:
        return write_snapshot(self.held(battery_id))

    def held(self, battery_id: str) -> Held:
        slot, bank = self._slots[battery_id], self._bank
        rows = bank.histories[slot, : bank.states[slot].recorder.closed + 1]
        return Held(bank.states[slot : slot + 1], rows, *self.held_apart(battery_id))

    def held_apart(self, battery_id: str) -> tuple[Origin, np.ndarray | None, dict[str, np.ndarray]]:
        """What a battery has besides its state and its history."""
        slot, bank = self._slots[battery_id], self._bank
        late = bank.backlog(slot) if slot in bank.backlogs else None
        return self._origins[self._types[slot]], late, bank.cells.parts(slot)

    def held_together(self, battery_ids: list[str]) -> tuple[np.ndarray, np.ndarray, list[int]]:
        """Views of all states and histories, and these batteries' places in them."""
        return self._bank.states, self._bank.histories, [self._slots[name] for name in battery_ids]

    def restore(self, battery_id: str, snapshot: bytes) -> None:
        self.take_up(battery_id, read_snapshot(snapshot))

    def take_up(self, battery_id: str, saved: Snapshot) -> None:
        """Under whichever profile the battery has now. Raises SnapshotError."""
        origin = saved.origin
        index = self.profiles.choose_again(battery_id, origin.battery_type, saved.state[0]["model.ocv_soc"])
        if index is None:
            raise SnapshotError(f"no profile has its battery type {origin.battery_type!r} or matches its id")
        self.forget(battery_id)
        slot = self._add(battery_id, index)
        saved.copy_into(self._bank.states[slot : slot + 1], self._bank.histories[slot])
        if len(saved.backlog):
            self._bank.backlogs[slot] = [saved.backlog]
        if saved.cells:
            self._bank.cells.allocate(slot, len(saved.cells["cells"]), len(saved.cells["probes"]))
            saved.copy_cells_into(self._bank.cells.parts(slot))
        self._move(slot, index, origin)

    def forget(self, battery_id: str) -> None:
        if battery_id in self._slots:
            self._bank.remove(self._slots.pop(battery_id))

    def take_changed(self) -> list[str]:
        """The batteries that have had a sample since the last call."""
        changed = self._bank.states["changed"]
        slots = np.flatnonzero(changed)
        changed[slots] = False
        return [self._ids[slot] for slot in slots.tolist()]

    def _slot_for(self, battery_id: str, type_name: str | None) -> int:
        if battery_id in self._slots:
            return self._slots[battery_id]
        index = self.profiles.choose(battery_id, type_name)
        return -1 if index is None else self._add(battery_id, index)

    def _add(self, battery_id: str, index: int) -> int:
        state = self._new_states[index]
        state.type_index, state.seed = index, zlib.crc32(battery_id.encode())
        slot = self._slots[battery_id] = self._bank.add(state)
        self._ids[slot : slot + 1], self._types[slot : slot + 1] = [battery_id], [self.profiles.names[index]]
        return slot

    def _moves(self, batch: SampleBatch, slots: np.ndarray) -> Iterator[tuple[int, int]]:
        """Each sample that names another profile than its battery has by then, and that profile."""
        if len(self.profiles.names) == 1 or not any(batch.battery_types):
            return
        places: dict[str | None, int] = {name: index for index, name in enumerate(self.profiles.names)}
        named = np.fromiter(map(places.get, batch.battery_types, repeat(-1)), np.int64)[batch.owners]
        naming = np.flatnonzero((named >= 0) & (slots >= 0))
        type_indices: dict[int, int] = {}
        movers = slots[naming][named[naming] != self._bank.states["type_index"][slots[naming]]]
        for position in naming[np.isin(slots[naming], movers)].tolist():
            slot, index = int(slots[position]), int(named[position])
            if type_indices.setdefault(slot, int(self._bank.states[slot]["type_index"])) != index:
                type_indices[slot] = index
                yield position, index

    def _move(self, slot: int, index: int, origin: Origin | None = None) -> None:
        state, battery_type = self._bank.states[slot], self.profiles.battery_types[index]
        origin = origin or self._origins[self._types[slot]]
        state.type_index, self._types[slot] = index, self.profiles.names[index]
        retype(state, self._bank.histories[slot], battery_type, origin.nameplate_ah, origin.series, origin.bms_scale)

    def _run(self, outputs: Outputs, columns: list[np.ndarray], cells: CellFrames | None) -> None:
        bank, (slots, samples, verdicts, arrived_s) = self._bank, columns
        for due, slot, time_s in bank.run(slots, samples, verdicts, arrived_s, cells):
            if due & advance.ESTIMATES_FULL:
                self._take_estimates(outputs)
            elif due & advance.STRAY_FOUND:
                outputs.refusals.append(stray_refusal(bank, slot, self._ids[slot]))
            else:
                self._attend(due, slot, time_s, outputs)
        self._take_estimates(outputs)

    def _take_estimates(self, outputs: Outputs) -> None:
        outputs.estimate_arrays.append(estimates := self._bank.take_estimates().copy())
        outputs.estimates += estimate_records(estimates, self._ids, self._types)

    def _attend(self, due: int, slot: int, time_s: float, outputs: Outputs) -> None:
        """Refit if that is due, then publish the alerts that changed and the battery's health."""
        state, settings, battery_id, type_name = (
            self._bank.states[slot],
            self._bank.settings,
            self._ids[slot],
            self._types[slot],
        )
        battery_type = self.profiles.battery_types[state.type_index]
        if due & advance.REFIT:
            outputs.fits += self._refit(slot, time_s)
        alerts = publish_changes(state.health, battery_id, type_name, time_s, bool(state.clock.old))
        alerts += publish_late(state, battery_id, type_name, time_s)
        if cells := self._bank.cells.parts(slot):
            alerts += publish_cell_changes(cells["pack"][0], battery_id, type_name, time_s, bool(state.clock.old))
            follow_outliers(cells["pack"][0], cells["cells"], settings, time_s)
        outputs.alerts += [(battery_id, encode(alert)) for alert in alerts]
        record = health_record(state, battery_type, settings, battery_id, type_name, time_s, cells)
        outputs.health.append((battery_id, record))
        state.report_s = time_s

    def _refit(self, slot: int, time_s: float) -> list[FitSummary]:
        state, began_s = self._bank.states[slot], time.perf_counter()
        state.attempts += 1
        try:
            fit = refit(
                state,
                self._bank.histories[slot],
                self.profiles.battery_types[state.type_index],
                self._bank.settings,
                time_s,
            )
        except (ArithmeticError, ValueError, IndexError):  # one battery's absurd history must not stop the others
            log.exception("The refit of %r failed; it keeps its model", self._ids[slot])
            return []
        if fit is None:
            return []
        limit_history(state.findings, state.health.imbalance.limit)
        if state.findings.accepted:
            state.attempts = 0
        return [
            FitSummary(
                time.perf_counter() - began_s,
                float(fit.voltage_bounds_v[0].mean()),
                bool(state.findings.accepted),
            )
        ]
