"""Kafka's messages, left in the bytes that they came in. Making an object of each costs more than the sensor's step.

The layout is that of a record batch of version 2: https://kafka.apache.org/documentation/#recordbatch
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sensor_core.jit import inlined, no_alloc

# Places in a batch's header, in bytes.
BASE_OFFSET, LENGTH, MAGIC, ATTRIBUTES, FIRST_MS, LATEST_MS, COUNT, HEADER_BYTES = 0, 8, 16, 21, 27, 35, 57, 61
LOG_APPEND_TIME = 8  # an attribute: the broker's time stands for all the batch's messages
LEAST_MESSAGE_BYTES, MOST_VARINT_BITS = 7, 64
# A size of -1 is a null.
PLACE = np.dtype(
    [(name, np.int64) for name in ("offset", "timestamp", "key", "key_size", "value", "value_size", "headers")]
)


class Message(NamedTuple):
    """The part of aiokafka's ConsumerRecord that is used."""

    offset: int
    timestamp: int  # Unix time in milliseconds
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes]]


@dataclass(frozen=True, slots=True)
class Spans(Sequence[bytes | None]):
    """The keys or the values of packed messages."""

    content: bytes
    starts: np.ndarray
    sizes: np.ndarray

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: Any) -> Any:
        start, size = self.starts.item(index), self.sizes.item(index)
        return None if size < 0 else self.content[start : start + size]

    def __iter__(self) -> Iterator[bytes | None]:
        content, spans = self.content, zip(self.starts.tolist(), self.sizes.tolist(), strict=True)
        return iter([None if size < 0 else content[start : start + size] for start, size in spans])


@dataclass(frozen=True, slots=True)
class PackedMessages(Sequence[Message]):
    content: bytes
    places: np.ndarray  # of PLACE

    @property
    def keys(self) -> Spans:
        return Spans(self.content, self.places["key"], self.places["key_size"])

    @property
    def values(self) -> Spans:
        return Spans(self.content, self.places["value"], self.places["value_size"])

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return PackedMessages(self.content, self.places[index])
        offset, time_ms, key, key_size, value, size, at = self.places.item(index)
        headers = self._headers(at) if self.content[at] else ()
        return Message(offset, time_ms, self._bytes(key, key_size), self._bytes(value, size), headers)

    def _headers(self, position: int) -> list[tuple[str, Any]]:
        read, texts = _varint.py_func, list[Any]()  # type: ignore[attr-defined]
        count, position = read(self.content, position)
        for _ in range(2 * count):
            size, position = read(self.content, position)
            texts.append(self._bytes(position, size))
            position += max(size, 0)
        return [(name.decode(errors="replace"), value) for name, value in zip(texts[::2], texts[1::2], strict=True)]

    def _bytes(self, start: int, size: int) -> bytes | None:
        return None if size < 0 else self.content[start : start + size]


def without_value(messages: Sequence[Message]) -> list[int]:
    """The indices of the tombstones."""
    if isinstance(messages, PackedMessages):
        return np.flatnonzero(messages.places["value_size"] < 0).tolist()
    return [index for index, message in enumerate(messages) if message.value is None]


def from_batches(batches: list[Any]) -> PackedMessages:
    """Each is a header and its records, uncompressed. Raises ValueError."""
    content, ends = b"".join(batches), np.cumsum([0, *map(len, batches)])
    numbers = np.frombuffer(content, np.uint8)
    count = _count(numbers, ends)
    if not 0 <= count * LEAST_MESSAGE_BYTES <= len(content) or not _find(
        numbers, ends, places := np.empty(count, PLACE)
    ):
        raise ValueError("a batch's records do not fit it")
    return PackedMessages(content, places)


@inlined
def _big_endian(content: np.ndarray, start: int, size: int) -> int:
    number = 0
    for position in range(start, start + size):
        number = (number << 8) | content[position]
    return number


@inlined
def _varint(content: np.ndarray, position: int) -> tuple[int, int]:
    """A zigzag number and the position after it, which is beyond the content if it has no end."""
    number = shift = 0
    while 0 <= position < len(content) and shift < MOST_VARINT_BITS:
        byte = content[position]
        number, shift, position = number | ((byte & 0x7F) << shift), shift + 7, position + 1
        if byte < 0x80:
            return ((number >> 1) & 0x7FFF_FFFF_FFFF_FFFF) ^ -(number & 1), position
    return 0, len(content) + 1


@no_alloc
def _count(content: np.ndarray, ends: np.ndarray) -> int:
    count = 0
    for start in ends[:-1]:
        count += _big_endian(content, start + COUNT, 4)
    return count


@no_alloc
def _find(content: np.ndarray, ends: np.ndarray, places: np.ndarray) -> bool:
    index = 0
    for batch in range(len(ends) - 1):
        start, position = ends[batch], ends[batch] + HEADER_BYTES
        base_offset, appended = (
            _big_endian(content, start + BASE_OFFSET, 8),
            content[start + ATTRIBUTES + 1] & LOG_APPEND_TIME,
        )
        base_ms = _big_endian(content, start + (LATEST_MS if appended else FIRST_MS), 8)
        for _ in range(_big_endian(content, start + COUNT, 4)):
            place, index = places[index], index + 1
            size, position = _varint(content, position)
            if not 0 < size <= ends[batch + 1] - position:
                return False
            end = position + size
            later_ms, position = _varint(content, position + 1)  # past its attributes
            step, position = _varint(content, position)
            place.offset, place.timestamp = base_offset + step, base_ms if appended else base_ms + later_ms
            place.key_size, place.key = _varint(content, position)
            place.value_size, place.value = _varint(content, place.key + max(place.key_size, 0))
            place.headers, position = place.value + max(place.value_size, 0), end
            if max(place.key_size, place.value_size) > size or place.headers >= end:
                return False
        if position != ends[batch + 1]:
            return False
    return True
