"""What workers and commands tell each other through the homes topic, besides claims.

These are stored as JSON, so a later release may add a field with a default, and must rename none.
"""

import logging
import time
from typing import Generic, NamedTuple, TypeVar

import msgspec

from services.kafka.sender import Record

log = logging.getLogger(__name__)


def now_ms() -> int:
    return round(time.time() * 1000)


class Place(NamedTuple):
    """An offset in a partition of the input, and a Kafka timestamp that goes with it."""

    offset: int
    timestamp_ms: int


# By partition, a place before which messages count. The time keeps out those of a topic that was made anew.
Cut = dict[int, Place]


def covers(cut: Cut, partition: int, place: Place) -> bool:
    edge = cut.get(partition)
    return edge is not None and place.offset < edge.offset and place.timestamp_ms <= edge.timestamp_ms


def cut_at(offsets: dict[int, int]) -> Cut:
    at_ms = now_ms()
    return {partition: Place(offset, at_ms) for partition, offset in offsets.items()}


class Parcel(msgspec.Struct, frozen=True):
    """The stretch of the state topic that holds a battery's snapshot while it moves."""

    partition: int
    start: int
    end: int


class Move(msgspec.Struct, frozen=True):
    """The claim of a battery whose history came from several partitions."""

    used: Cut  # the messages that its state has in it, or that were refused
    times_ms: tuple[int, ...] = ()  # of its latest moves
    parcel: Parcel | None = None  # until its new home has saved it


class Start(msgspec.Struct, frozen=True):
    """What a deployment reads, and where it began."""

    topic: str
    first: Cut  # empty for the earliest message
    backlog: Cut  # what the input held before there was any worker


class Reprocessing(msgspec.Struct, frozen=True):
    battery_ids: frozenset[str] | None  # None for all
    from_ms: int = 0

    def names(self, battery_id: str) -> bool:
        return self.battery_ids is None or battery_id in self.battery_ids


class StateIndex(msgspec.Struct, frozen=True):
    """Where each battery's record lay in a partition of the state topic. `worker/state_index.py` has the table."""

    end: int  # it covers the records before this offset
    furthest_mark: tuple[int, int, int]
    last_mark: tuple[int, int, int]  # of the last record, by which a replaced topic is noticed
    table: bytes
    bases: int = 0  # how many of its records are the bases of others


Note = TypeVar("Note")


class Notes(dict[str, Note], Generic[Note]):
    """The latest notes of one kind, by name. A note's key is `KIND/NAME`, which earlier releases pass over."""

    def __init__(self, kind: str, shape: object) -> None:
        super().__init__()
        self.kind = kind
        self._decoder: msgspec.json.Decoder[Note] = msgspec.json.Decoder(shape)

    def record(self, name: str, note: Note | None) -> Record:
        """What to send in order to write a note, or to erase it. It shows here once it has been read back."""
        return f"{self.kind}/{name}", None if note is None else msgspec.json.encode(note)

    def apply(self, name: str, value: bytes | None) -> None:
        if value is None:
            self.pop(name, None)
            return
        try:
            self[name] = self._decoder.decode(value)
        except msgspec.DecodeError as error:
            log.warning("passing over the note %s/%s on the homes topic: %s", self.kind, name, error)

    def of(self, partition: int) -> dict[str, Note]:
        """Those named `PARTITION/REST`, by the rest."""
        start = f"{partition}/"
        return {name.removeprefix(start): note for name, note in self.items() if name.startswith(start)}
