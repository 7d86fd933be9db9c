"""The batteries of one partition, and how each stands against its stored state. There is no input or output here."""

import logging
import math
from collections.abc import Iterable, Iterator
from itertools import filterfalse, islice

from services.kafka.notes import Place
from services.kafka.sender import Record
from services.processing.processor import Processor
from services.processing.snapshot_differences import Base, read_difference, write_base, write_differences
from services.processing.snapshots import SnapshotError
from services.worker.entries import NO_MESSAGE, Entry, Mark, base_key, is_base_key, pack, unpack

log = logging.getLogger(__name__)

SAVED_TOGETHER = 24  # enough to share numpy's overhead, and few enough to stay in the CPU's cache


class Batteries:
    """Batteries are saved a few at a time while messages flow, so each snapshot has its own mark."""

    def __init__(self, processor: Processor) -> None:
        self.processor = processor
        self.mark = NO_MESSAGE  # the furthest message that any battery here holds
        self.unreadable: dict[str, str] = {}  # with the cause; their records are never overwritten
        self.half_forgotten: dict[str, Mark] = {}  # an earlier release emptied their records, and had yet to erase them
        # Their messages are put off, from the one named on. Meanwhile they are not saved, and no later offset is.
        self.waiting: dict[str, Place] = {}
        self._ahead: dict[str, Mark] = {}  # restored, from further on than the input may have been read
        self._unsaved: set[str] = set()
        self._bases: dict[str, Base] = {}

    def restore(self, records: Iterable[tuple[str, bytes | None]]) -> None:
        """The two records of a pair must come in one call."""
        values = dict(records)
        for battery_id in filterfalse(is_base_key, values):
            self.drop(battery_id)
            if (value := values[battery_id]) is None:
                continue
            try:
                mark = self._open(battery_id, unpack(value), values.get(base_key(battery_id)))
            except SnapshotError as error:
                self.unreadable[battery_id] = str(error)
                log.error("the stored state of %r is kept but not used, since %s", battery_id, error)
            else:
                self._ahead[battery_id] = mark
                self.mark = max(self.mark, mark)

    def _open(self, battery_id: str, entry: Entry, base_value: bytes | None) -> Mark:
        if not entry.paired:
            if entry.body:
                self.processor.restore(battery_id, entry.body)
            else:
                self.half_forgotten[battery_id] = entry.mark
            return entry.mark
        if base_value is None:
            raise SnapshotError("it is a difference from a snapshot that is missing")
        stored = unpack(base_value)
        if stored.mark > entry.mark:  # as in a backup that ends between the two records of a pair
            self.processor.restore(battery_id, stored.body)
            return stored.mark
        saved, base = read_difference(stored.body, entry.body)
        self.processor.take_up(battery_id, saved)
        if base:
            self._bases[battery_id] = base
        return entry.mark

    def __contains__(self, battery_id: str) -> bool:
        return battery_id in self.processor or battery_id in self.unreadable

    def replace(self, battery_id: str, snapshot: bytes) -> None:
        """With a state that holds all that has been read."""
        self.drop(battery_id)
        self.processor.restore(battery_id, snapshot)
        self.waiting.pop(battery_id, None)
        self._unsaved.add(battery_id)

    def resume_offset(self, position: int) -> int:
        return min([position, *(place.offset for place in self.waiting.values())])

    @property
    def replaying(self) -> bool:
        return bool(self._ahead)

    def holds(self, battery_id: str, offset: int) -> bool:
        """Whether the battery's restored state already has the message at this offset in it."""
        mark = self._ahead.get(battery_id)
        return mark is not None and mark.epoch == self.mark.epoch and offset <= mark.offset

    def reach(self, position: int) -> None:
        """Note that the input has been read up to `position`."""
        if position > self.mark.offset:
            self._ahead.clear()

    def start_epoch(self) -> None:
        """Histories stay, but the offsets in their marks no longer mean anything."""
        self.mark = NO_MESSAGE._replace(epoch=self.mark.epoch + 1)
        self.waiting.clear()

    def unsave_all(self) -> None:
        self._bases.clear()
        self._unsaved.update(self.processor.battery_ids())

    def unsaved(self) -> list[str]:
        self._unsaved.update(self.processor.take_changed())
        return sorted(self._unsaved - self.waiting.keys())

    def save(self, battery_ids: Iterable[str], mark: Mark, enough_bytes: float = math.inf) -> list[Record]:
        """The records of those that are here and whole, as they are after the message at `mark`.

        They must be stored, or else these batteries dropped: the next differences will rest on them.
        """
        records, size_bytes, names = list[Record](), 0, self._saving(battery_ids)
        while size_bytes < enough_bytes and (group := list(islice(names, SAVED_TOGETHER))):
            bases = {name: self._bases[name] for name in group if name in self._bases}
            differences = write_differences(self.processor, bases)
            for name in group:
                if not (difference := differences.get(name)):
                    self._bases[name], snapshot, difference = write_base(self.processor.held(name))
                    records.append((base_key(name), pack(Entry(mark, snapshot, paired=True))))
                    size_bytes += len(snapshot)
                records.append((name, pack(Entry(mark, difference, paired=True))))
                size_bytes += len(difference)
        return records

    def save_to_move(self, battery_ids: Iterable[str]) -> list[Record]:
        """One record each, which needs no other."""
        return [(name, pack(Entry(self.mark, self.processor.snapshot(name)))) for name in self._saving(battery_ids)]

    def _saving(self, battery_ids: Iterable[str]) -> Iterator[str]:
        self._unsaved.update(self.processor.take_changed())
        for name in battery_ids:
            if name in self.processor and name not in self.waiting:
                self._unsaved.discard(name)
                yield name

    def drop(self, battery_id: str) -> None:
        if battery_id in self.processor:
            self.processor.forget(battery_id)
        self.unreadable.pop(battery_id, None)
        self.half_forgotten.pop(battery_id, None)
        self._ahead.pop(battery_id, None)
        self._bases.pop(battery_id, None)
        self._unsaved.discard(battery_id)
