"""The values that a mapping's paths find in documents: the lines of a file, or the messages of a topic."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import repeat
from typing import Any, Protocol

import numpy as np
import polars as pl

from schemas.mapping import EACH, UNITS
from sensor_core.cells.frames import CellFrames
from services.ingest.records.lists import Record, Scope
from services.ingest.records.paths import column_of
from services.ingest.rejections import printable
from services.ingest.samples.cell_arrays import frames_from
from services.ingest.samples.native import label
from services.ingest.samples.parsed import shared_length
from services.ingest.samples.scalars import INVALID_WORD
from services.ingest.tables.table import ELAPSED, Columns
from services.ingest.unusable import UnusableError

LABELS = ("battery_id", "battery_type")
RUN_DOCUMENTS = 500  # parsed at once: few enough that one odd document slows only its neighbours

Load = Callable[[bytes], Any]


class CellReader(Protocol):
    columns: Columns

    def __call__(self, found: Record, count: int) -> list[bytes]:
        """A frame for each of a record's samples, from what it has for `columns`."""

    def is_absent(self, documents: list[Any]) -> bool:
        """Whether it is sure that none of these objects has a cell or a probe."""


@dataclass(slots=True)
class Extracted:
    """An entry is what one document has of one battery. One that cannot be used is an entry with no samples."""

    labels: dict[str, list[str | None]]  # for each entry
    values: dict[str, list[Any]]  # for each sample
    counts: np.ndarray  # of samples in each entry
    document_of: list[int]  # for each entry
    problems: dict[int, tuple[str, str]]  # reason and detail, by entry
    cells: CellFrames | None


def extract(
    documents: list[bytes], load: Load, columns: Columns, max_samples: int, cells: CellReader | None = None
) -> Extracted:
    extraction = Extraction(columns, max_samples, cells)
    for start in range(0, len(documents), RUN_DOCUMENTS):
        run = [loaded(load, text) for text in documents[start : start + RUN_DOCUMENTS]]
        if not extraction.take_plain(run, start):
            for index, document in enumerate(run, start):
                extraction.take(document, index)
    counts, frames = np.array(extraction.counts, np.intp), frames_from(extraction.frames)
    return Extracted(extraction.labels, extraction.values, counts, extraction.document_of, extraction.problems, frames)


def loaded(load: Load, text: bytes) -> Any:
    try:
        return load(text)
    except UnusableError as error:
        return error


class Extraction:
    """Gathers the parts of an `Extracted`."""

    def __init__(self, columns: Columns, max_samples: int, cells: CellReader | None) -> None:
        self.labels: dict[str, list[str | None]] = {name: [] for name in LABELS if name in columns}
        self.values: dict[str, list[Any]] = {name: [] for name in columns if name not in LABELS}
        self.counts, self.document_of, self.frames = list[int](), list[int](), list[bytes]()
        self.problems: dict[int, tuple[str, str]] = {}
        self.columns = {name: columns[name] for name in [*self.labels, *self.values]}
        self.max_samples, self.cells = max_samples, cells
        self.scope = Scope(self.columns | (cells.columns if cells else {}))
        self.enters_lists = any(EACH in path for paths in columns.values() for path in paths)

    def take_plain(self, run: list[Any], start: int) -> bool:
        """Take the documents a column at a time, if each is one sample with no cells. That is most of them."""
        if self.enters_lists or set(map(type, run)) != {dict} or (self.cells and not self.cells.is_absent(run)):
            return False
        found = {name: column_of(paths, run) for name, paths in self.columns.items()}
        if any(list in set(map(type, found[name])) for name in self.values):
            return False
        try:
            found |= {name: list(map(label, found[name])) for name in self.labels}
        except UnusableError:
            return False
        for name, column in (self.labels | self.values).items():
            column += found[name]
        self.counts += [1] * len(run)
        self.frames += [b""] * len(run)
        self.document_of += range(start, start + len(run))
        return True

    def take(self, document: Any, index: int) -> None:
        start, stop, total = len(self.labels), len(self.columns), 0
        named: tuple[str | None, ...] = (None,) * start
        entries: dict[tuple[str | None, ...], list[Any]] = {}
        try:
            if isinstance(document, UnusableError):
                raise document
            for record in self.scope.records(document):
                named, row = tuple(map(label, record[:start])), record[start:stop]
                more = zipped(row, list(self.values), self.max_samples) if list in map(type, row) else [row]
                frames = self.cells(record[stop:], len(more)) if self.cells else [b""] * len(more)
                entries.setdefault(named, []).extend(zip(more, frames, strict=True))
                if (total := total + len(more)) > self.max_samples:
                    raise UnusableError("too_many_samples", f"more samples than the limit of {self.max_samples:,}")
        except UnusableError as error:
            entries, self.problems[len(self.counts)] = {named: []}, (error.reason, error.detail)
        for named, own in entries.items():
            for labels, name in zip(self.labels.values(), named, strict=True):
                labels.append(name)
            for at, column in enumerate(self.values.values()):
                column += [row[at] for row, _ in own]
            self.frames += [frame for _, frame in own]
            self.counts.append(len(own))
            self.document_of.append(index)


def zipped(row: Record, names: list[str], max_samples: int) -> list[Any]:
    """The samples of a record whose time and measurements are arrays. What only describes them may be single."""
    found = dict(zip(names, row, strict=True))
    if type(found.get("timestamp")) is not list:  # another signal's value may be anything, such as a position
        found |= {name: INVALID_WORD for name in names if type(found[name]) is list and f"{name}.where0" in found}
    row = list(found.values())
    is_base = type(found.get(ELAPSED)) is list  # one time for all, from which each has an offset
    sampled = [
        each
        for name, each in found.items()
        if type(each) is list or (not is_base if name.startswith("timestamp") else name in UNITS)
    ]
    count = shared_length(sampled, max_samples)
    return list(zip(*(each if type(each) is list else repeat(each, count) for each in row), strict=True))


def as_series(values: list[Any]) -> pl.Series:
    """JSON values as numbers if they all are floats, and as text otherwise."""
    if set(map(type, values)) <= {float, type(None)}:
        return pl.Series(values, dtype=pl.Float64)
    return as_text(values)


def as_text(values: list[Any]) -> pl.Series:
    texts = [None if value is None else INVALID_WORD if type(value) in (list, dict) else str(value) for value in values]
    try:
        return pl.Series(texts, dtype=pl.String)
    except UnicodeError:
        return pl.Series([text and printable(text) for text in texts], dtype=pl.String)
