"""Rows kept aside between two passes: in memory while they are few, and in temporary files beyond that."""

from collections.abc import Iterator
from dataclasses import dataclass
from tempfile import SpooledTemporaryFile
from typing import Self

import numpy as np

from sensor_core.cells.frames import NO_FRAME
from sensor_core.samples import SAMPLE, blank_samples

IN_MEMORY_ROWS = 500_000
LINES_PER_FILE = 2**40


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

    @property
    def fields(self) -> list[np.ndarray]:
        """The columns, with the samples' taken apart."""
        return [*(self.samples[name] for name in SAMPLE.names or ()), *self.columns[1:]]

    def take(self, positions: np.ndarray) -> "Rows":
        return Rows(*(column.take(positions) for column in self.columns))

    def between(self, start: int, stop: int) -> "Rows":
        return Rows(*(column[start:stop] for column in self.columns))

    def by_time(self) -> "Rows":
        return self.take(np.argsort(self.time_s, kind="stable"))


def blank_rows(count: int) -> Rows:
    owners, places = np.zeros(count, np.int32), np.zeros(count, np.int64)
    return Rows(blank_samples(count), owners, places, np.full(count, NO_FRAME, np.int64))


def joined(parts: list[Rows]) -> Rows:
    # As plain bytes, samples are copied whole rather than field by field.
    samples = np.concatenate([part.samples.view(np.uint8) for part in parts]).view(SAMPLE)
    return Rows(samples, *map(np.concatenate, zip(*(part.columns[1:] for part in parts), strict=True)))


class Column:
    """Most loggers send few of the fields. A column takes no room beyond its last value that is not the blank."""

    def __init__(self, blank: np.generic) -> None:
        self.blank, self.length = blank, 0
        self.file = SpooledTemporaryFile(IN_MEMORY_ROWS * blank.itemsize)  # noqa: SIM115

    def write(self, start: int, values: np.ndarray) -> None:
        bits = f"u{self.blank.itemsize}"  # NaN equals nothing
        if start >= self.length and not (values.view(bits) != self.blank.view(bits)).any():
            return
        self.file.seek(min(start, self.length) * self.blank.itemsize)
        for skipped in range(self.length, start, IN_MEMORY_ROWS):
            self.file.write(np.full(min(start - skipped, IN_MEMORY_ROWS), self.blank).data)
        self.file.write(np.ascontiguousarray(values).data)
        self.length = max(self.length, start + len(values))

    def read_into(self, blanks: np.ndarray, start: int) -> None:
        if start < self.length:
            values = np.empty(min(len(blanks), self.length - start), self.blank.dtype)
            self.file.seek(start * self.blank.itemsize)
            self.file.readinto(values.view(np.uint8).data)
            blanks[: len(values)] = values


class Spool:
    def __init__(self) -> None:
        self.columns = [Column(field[0]) for field in blank_rows(1).fields]
        self.length = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for column in self.columns:
            column.file.close()

    def write(self, start: int, rows: Rows) -> None:
        for column, values in zip(self.columns, rows.fields, strict=True):
            column.write(start, values)
        self.length = max(self.length, start + len(rows))

    def read(self, start: int, stop: int) -> Rows:
        rows = blank_rows(min(stop, self.length) - start)
        for column, blanks in zip(self.columns, rows.fields, strict=True):
            column.read_into(blanks, start)
        return rows

    def runs(self, size: int, first: int = 0) -> Iterator[tuple[int, Rows]]:
        """The rows from `first`, so many at a time, each run with the position of its first."""
        for start in range(first, self.length, size):
            yield start, self.read(start, start + size)
