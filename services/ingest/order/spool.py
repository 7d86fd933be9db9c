"""Rows kept aside between two passes: in memory while they are few, and in temporary files beyond that."""

from collections.abc import Iterator
from dataclasses import dataclass
from tempfile import SpooledTemporaryFile
from typing import Self

import numpy as np

from sensor_core.samples import SAMPLE

IN_MEMORY_ROWS = 500_000
LINES_PER_FILE = 2**40
KINDS: tuple[np.dtype, ...] = (SAMPLE, np.dtype(np.int32), np.dtype(np.int64), np.dtype(np.int64))


@dataclass(frozen=True, slots=True)
class Rows:
    samples: np.ndarray
    owners: np.ndarray  # the battery's number, the same in every file
    places: np.ndarray  # the file's number times LINES_PER_FILE, plus the line
    frames: np.ndarray  # where its cells are in the CellSpool

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def time_s(self) -> np.ndarray:
        return self.samples["time_s"]

    @property
    def columns(self) -> tuple[np.ndarray, ...]:
        return self.samples, self.owners, self.places, self.frames

    def take(self, positions: np.ndarray) -> "Rows":
        return Rows(*(column.take(positions) for column in self.columns))

    def between(self, start: int, stop: int) -> "Rows":
        return Rows(*(column[start:stop] for column in self.columns))

    def by_time(self) -> "Rows":
        return self.take(np.argsort(self.time_s, kind="stable"))


def joined(parts: list[Rows]) -> Rows:
    # As plain bytes, samples are copied whole rather than field by field.
    samples = np.concatenate([part.samples.view(np.uint8) for part in parts]).view(SAMPLE)
    return Rows(samples, *map(np.concatenate, zip(*(part.columns[1:] for part in parts), strict=True)))


class Spool:
    def __init__(self) -> None:
        self.files = [SpooledTemporaryFile(IN_MEMORY_ROWS * kind.itemsize) for kind in KINDS]  # noqa: SIM115
        self.length = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for file in self.files:
            file.close()

    def write(self, start: int, rows: Rows) -> None:
        for file, kind, column in zip(self.files, KINDS, rows.columns, strict=True):
            file.seek(start * kind.itemsize)
            file.write(column.view(np.uint8).data)
        self.length = max(self.length, start + len(rows))

    def read(self, start: int, stop: int) -> Rows:
        columns = [np.empty(min(stop, self.length) - start, kind) for kind in KINDS]
        for file, column in zip(self.files, columns, strict=True):
            file.seek(start * column.itemsize)
            file.readinto(column.view(np.uint8).data)
        return Rows(*columns)

    def runs(self, size: int, first: int = 0) -> Iterator[tuple[int, Rows]]:
        """The rows from `first`, so many at a time, each run with the position of its first."""
        for start in range(first, self.length, size):
            yield start, self.read(start, start + size)
