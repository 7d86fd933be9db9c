"""The batteries of one partition, and how each stands against its stored state. There is no input or output here."""

import logging
from collections.abc import Iterable

from services.kafka.notes import Place
from services.kafka.sender import Record
from services.processing.processor import Processor
from services.processing.snapshots import SnapshotError
from services.worker.entries import NO_MESSAGE, Entry, Mark, pack, unpack

log = logging.getLogger(__name__)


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

    def restore(self, records: Iterable[tuple[str, bytes | None]]) -> None:
        for battery_id, value in records:
            self.drop(battery_id)
            if value is None:
                continue
            try:
                entry = unpack(value)
                if entry.snapshot:
                    self.processor.restore(battery_id, entry.snapshot)
                else:
                    self.half_forgotten[battery_id] = entry.mark
            except SnapshotError as error:
                self.unreadable[battery_id] = str(error)
                log.error("the stored state of %r is kept but not used, since %s", battery_id, error)
            else:
                self._ahead[battery_id] = entry.mark
                self.mark = max(self.mark, entry.mark)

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
        self._unsaved.update(self.processor.battery_ids())

    def unsaved(self) -> list[str]:
        self._unsaved.update(self.processor.take_changed())
        return sorted(self._unsaved - self.waiting.keys())

    def save(self, battery_ids: list[str], mark: Mark) -> list[Record]:
        """The records of those that are here and whole, as they are after the message at `mark`."""
        self._unsaved.update(self.processor.take_changed())
        whole = [name for name in battery_ids if name in self.processor and name not in self.waiting]
        self._unsaved.difference_update(whole)
        return [(name, pack(Entry(mark, self.processor.snapshot(name)))) for name in whole]

    def drop(self, battery_id: str) -> None:
        if battery_id in self.processor:
            self.processor.forget(battery_id)
        self.unreadable.pop(battery_id, None)
        self.half_forgotten.pop(battery_id, None)
        self._ahead.pop(battery_id, None)
        self._unsaved.discard(battery_id)
