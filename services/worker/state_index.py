"""Finding a few batteries' state records without reading the whole partition.

An index says where each battery's record lay at one moment, and what was written later is read in full. It is only a
short cut for lookouts: a restore does not use it.
"""

import zlib
from collections.abc import Awaitable, Callable, Collection, Mapping
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

import numpy as np
from aiokafka import ConsumerRecord

from services.kafka.notes import StateIndex
from services.processing.snapshots import SnapshotError
from services.worker.entries import NO_MESSAGE, Mark, base_key, is_base_key, read_mark, state_key

# Two bytes of each id keep the index small. The few batteries that share them are told apart by their records' keys.
ENTRY = np.dtype([("id_hash", "<u2"), ("step", "<i8")])  # the step is from the offset before

Fetch = Callable[[int, int], Awaitable[tuple[list[ConsumerRecord], int]]]  # as Reader.read, of one partition


class Stored(NamedTuple):
    """A battery's latest record."""

    offset: int
    mark: Mark


def id_hash(key: str) -> int:
    return zlib.crc32(key.encode(errors="surrogateescape")) & 0xFFFF


def mark_of(value: bytes) -> Mark:
    with suppress(SnapshotError):
        return read_mark(value)
    return NO_MESSAGE


def build_index(stored: Mapping[str, Stored], bases: Mapping[str, int], end: int) -> StateIndex:
    """`stored` is not empty."""
    offsets, marks = zip(*stored.values(), strict=True)
    hashes = np.fromiter(map(id_hash, chain(stored, map(base_key, bases))), ENTRY["id_hash"])
    all_offsets = np.array([*offsets, *bases.values()], ENTRY["step"])
    order = all_offsets.argsort()
    table = hashes[order].tobytes() + np.diff(all_offsets[order], prepend=0).tobytes()
    return StateIndex(end, max(marks), marks[offsets.index(max(offsets))], zlib.compress(table, 1), len(bases))


def read_index(index: StateIndex | None) -> tuple[np.ndarray, np.ndarray]:
    """The ids' hashes and their records' offsets. A damaged index lists nothing."""
    table = b""
    with suppress(zlib.error):
        table = zlib.decompress(index.table) if index else b""
    count = len(table) // ENTRY.itemsize
    hashes = np.frombuffer(table, ENTRY["id_hash"], count)
    return hashes, np.frombuffer(table, ENTRY["step"], count, hashes.nbytes).cumsum()


class StateFinder:
    def __init__(self, index: StateIndex | None, fetch: Fetch) -> None:
        self.furthest = NO_MESSAGE  # of the marks of all records
        self._index, self._fetch = index, fetch
        self._hashes, self._offsets = read_index(None)
        self._later: dict[str, int | None] = {}  # the offsets of records after the index; None for an erased one
        self._position = self._indexed_batteries = 0

    @property
    def most_batteries(self) -> int:
        later = (offset is not None and not is_base_key(key) for key, offset in self._later.items())
        return self._indexed_batteries + sum(later)

    async def find(self, names: Collection[str], end: Callable[[], Awaitable[int]]) -> dict[str, bytes | None]:
        """Each key's latest record, or None if it has none. One that may have lost its record is left out."""
        if self._index:
            await self._take_up(self._index, await end())
            self._index = None
        found: dict[str, bytes | None] = {}
        for name in names:
            records = [await self._record_at(offset) for offset in self._candidates(name)]
            own = [record.value for record in records if record and state_key(record.key) == name]
            if own or all(records):
                found[name] = own[0] if own else None
        # Only now: a record that compaction removed just before it was asked for has a later one.
        stop = await end()
        while self._position < stop:
            later, position = await self._fetch(self._position, stop)
            for record in later:
                name = state_key(record.key)
                self._later[name] = None if record.value is None else record.offset
                self.furthest = max(self.furthest, mark_of(record.value or b""))
                if name in names:
                    found[name] = record.value
            self._position = position
        return found

    async def _take_up(self, index: StateIndex, end: int) -> None:
        """Unless the topic has been replaced since, which gives its records other offsets."""
        hashes, offsets = read_index(index)
        last = await self._record_at(int(offsets[-1])) if len(offsets) and offsets[-1] < index.end <= end else None
        if last and id_hash(state_key(last.key)) == hashes[-1] and mark_of(last.value or b"") == index.last_mark:
            self._hashes, self._offsets, self._position = hashes, offsets, index.end
            self.furthest, self._indexed_batteries = Mark(*index.furthest_mark), len(offsets) - index.bases

    def _candidates(self, name: str) -> list[int]:
        if name in self._later:
            return [] if (offset := self._later[name]) is None else [offset]
        return self._offsets[self._hashes == id_hash(name)].tolist()

    async def _record_at(self, offset: int) -> ConsumerRecord | None:
        records, _ = await self._fetch(offset, offset + 1)
        return records[0] if records else None
