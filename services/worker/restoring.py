"""Joining each battery's latest records, from a stretch of the state topic in which they lie far apart."""

import mmap
from collections.abc import Iterable, Iterator
from itertools import islice

from services.worker.entries import base_key, battery_of, is_base_key, is_paired

# Snapshots wait in this much memory, which is enough for 9,000 with full histories. Any others are read twice.
WAITING_BYTES = 256 * 2**20
OPENED_TOGETHER = 64  # urgent work may come between two such groups

Entries = list[tuple[str, bytes | None]]


class Joining:
    """Opening a snapshot that a later one supersedes costs more than keeping it, so none is opened before the end."""

    def __init__(self) -> None:
        self.differences: dict[str, bytes | None] = {}  # None for a battery that is whole or erased
        self._waiting = mmap.mmap(-1, WAITING_BYTES, mmap.MAP_PRIVATE)  # unlike the heap, it is given back afterwards
        self._spans: dict[int, slice] = {}  # of the snapshots that wait, by offset

    def take(self, key: str, offset: int, value: bytes | None) -> None:
        if not battery_of(key):
            return
        is_difference = is_paired(value) and not is_base_key(key)
        if not is_base_key(key):
            self.differences[key] = value if is_difference else None
        start = self._waiting.tell()
        if value is not None and not is_difference and start + len(value) <= WAITING_BYTES:
            self._spans[offset] = slice(start, start + self._waiting.write(value))

    def join_waiting(self, wanted: dict[int, str]) -> Iterator[Entries]:
        """`wanted` has the batteries by the offsets of their snapshots. Those that are given leave it."""
        with self._waiting:
            found = ((offset, self._waiting[span]) for offset, span in self._spans.items() if offset in wanted)
            while entries := self.join(wanted, islice(found, OPENED_TOGETHER)):
                yield entries

    def join(self, wanted: dict[int, str], records: Iterable[tuple[int, bytes | None]]) -> Entries:
        entries: Entries = []
        for offset, value in records:
            if name := wanted.pop(offset, None):
                difference = self.differences.pop(name)
                entries += [(base_key(name), value), (name, difference)] if difference else [(name, value)]
        return entries
