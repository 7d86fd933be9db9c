"""Arrays of cells and probes in other formats than ours: in documents, and in the columns of tables."""

import re
from typing import Any

import numpy as np
import polars as pl

from schemas.mapping import ARRAYS, EACH, Array, Mapping
from sensor_core.cells.frames import MOST_CELLS, CellFrames, table_frames
from sensor_core.samples import ABSENT
from services.errors import InputError
from services.ingest.columns.layout import listed, stated_unit
from services.ingest.columns.names import Heading
from services.ingest.records.paths import column_of, finder
from services.ingest.records.signals import is_among, spellings, where_columns
from services.ingest.samples.cell_arrays import packed, per_sample, start_of
from services.ingest.samples.numbers import in_our_units, read_numbers
from services.ingest.samples.scalars import as_numbers, reading
from services.ingest.tables.table import Columns, Table

NUMBER, JOINED = "#", "[+]"
# For each array, our own names for its numbered columns and for the number of its first reading.
OWN_NAMES = {"cell_voltages_v": ("cell_v_#", "first_cell"), "probe_temperatures_c": ("probe_c_#", "first_probe")}


def name_pattern(path: str) -> re.Pattern[str]:
    before, _, after = (r"[\W_]*".join(map(re.escape, re.split(r"[\W_]+", part))) for part in path.partition(NUMBER))
    return re.compile(rf"{before}(\d{{1,9}}){after}", re.IGNORECASE)


def by_place(numbered: dict[int, Any]) -> dict[int, Any]:
    """From numbers, which begin at 0 or at 1, to places from 0."""
    first = 0 if 0 in numbered else 1
    return {number - first: value for number, value in numbered.items() if number - first < MOST_CELLS}


class DocumentArray:
    """One of the two arrays, wherever a mapping says that documents have it."""

    def __init__(self, field: str, source: Array, numbered: bool) -> None:
        own, first = OWN_NAMES[field]
        self.like, self.source = ARRAYS[field], source
        self.paths = source.paths if source.path is not None else [field, own] if numbered else [field]
        # Within a list of samples, each item has its own array.
        self.item = "".join(self.paths[0].rpartition(EACH)[:2]) if self.paths else ""
        self.paths = [path.removeprefix(self.item).removeprefix(".") for path in self.paths]
        self.patterns = {path: name_pattern(path) for path in self.paths if NUMBER in path}
        self.first = (source.first or "").removeprefix(self.item).removeprefix(".") or (
            first if source.path is None else None
        )
        self.columns = {field: [self.item]} | where_columns(field, source)
        self.wanted = list(map(spellings, source.where.values()))

    def __call__(self, found: Any, count: int) -> list[tuple[Any, Any]]:
        """From what a record has for `columns`: for each sample, its readings in our units, and the first's number."""
        document, *labels = found
        for path in self.paths if type(document) is dict and all(map(is_among, self.wanted, labels)) else ():
            if path in self.patterns:
                found, first = self.numbered(document, self.patterns[path], count), None
            elif JOINED in path:
                found, first = self.parts(document, path), None
            else:
                found, first = finder(path)(document), finder(self.first)(document) if self.first else None
            if found:
                arrays = map(self.converted, per_sample(found, count, True))
                return list(zip(arrays, per_sample(first, count, False), strict=True))
        return [(None, None)] * count

    def is_absent(self, documents: list[Any]) -> bool:
        if self.item or self.patterns:
            return False
        return not any(any(column_of([path.partition(JOINED)[0]], documents)) for path in self.paths)

    def converted(self, values: Any) -> list[float] | None:
        if type(values) is not list:
            return None
        return in_our_units(as_numbers(values, reading), self.like, self.source).tolist()

    def numbered(self, document: dict[str, Any], pattern: re.Pattern[str], count: int) -> list[Any]:
        found = by_place({int(match[1]): document[match[0]] for match in map(pattern.fullmatch, document) if match})
        columns = [per_sample(found.get(place), count, False) for place in range(max(found, default=-1) + 1)]
        return [list(row) for row in zip(*columns, strict=True)]

    def parts(self, document: dict[str, Any], path: str) -> list[Any]:
        """The arrays of a list's items, such as a pack's subsystems, one after another."""
        to_items, _, to_array = path.partition(JOINED)
        items, whole = finder(to_items)(document), list[Any]()
        for item in items if type(items) is list else ():
            array, first, total = (
                None if within is None else finder(within.removeprefix("."))(item)
                for within in (to_array, self.source.first, self.source.total)
            )
            if type(array) is not list:  # an item may be one cell
                array = [] if array is None else [array]
            part = [None] * start_of(first or 1) + array
            whole += part + [None] * (start_of(total or 1) + bool(total) - len(part))
            if len(whole) >= MOST_CELLS:
                break
        return whole if whole.count(None) < len(whole) else []


class DocumentCells:
    """With `numbered`, our own numbered names are looked for too, as the lines of a file may have them."""

    def __init__(self, mapping: Mapping, numbered: bool = False) -> None:
        self.cells, self.probes = (DocumentArray(field, getattr(mapping, field), numbered) for field in ARRAYS)
        self.columns = self.cells.columns | self.probes.columns

    def __call__(self, found: list[Any], count: int) -> list[bytes]:
        cut = len(self.cells.columns)
        pairs = zip(self.cells(found[:cut], count), self.probes(found[cut:], count), strict=True)
        return [packed(*cells, *probes) for cells, probes in pairs]

    def is_absent(self, documents: list[Any]) -> bool:
        return self.cells.is_absent(documents) and self.probes.is_absent(documents)


def has_own_numbers(headings: list[Heading]) -> bool:
    return any(name_pattern(own).fullmatch(heading.name) for own, _ in OWN_NAMES.values() for heading in headings)


class TableCells:
    """Numbered columns, or one column of lists."""

    def __init__(self, mapping: Mapping, table: Table) -> None:
        self.columns: Columns = {}  # to be read beside the pack's
        self.places: dict[str, dict[int, str]] = {}  # by array; empty where it is one column
        self.sources: dict[str, Array] = {}
        for field in () if table.nested else ARRAYS:
            source = getattr(mapping, field)
            paths = source.paths if source.path is not None else [OWN_NAMES[field][0], field]
            found = any(self.find(field, source, path, table.headings) for path in paths)
            if not found and paths and isinstance(source.path, str):
                raise InputError(f"there is no column {source.path!r} ({field}.from); {listed(table.headings)}")

    def find(self, field: str, source: Array, path: str, headings: list[Heading]) -> bool:
        if NUMBER in path:
            pattern = name_pattern(path)
            matches = [(pattern.fullmatch(each.name) or pattern.fullmatch(each.bare), each) for each in headings]
            numbered = by_place({int(match[1]): heading for match, heading in matches if match})
            self.places[field] = {place: f"{field}{place}" for place in numbered}
            found = {f"{field}{place}": heading for place, heading in numbered.items()}
        else:
            self.places[field], found = {}, {field: Heading(path)} if path in [each.name for each in headings] else {}
        if found:
            first = next(iter(found.values()))
            self.columns |= {name: [heading.name] for name, heading in found.items()}
            self.columns |= where_columns(field, source)
            self.sources[field] = source.model_copy(update=stated_unit(ARRAYS[field], first, source))
        return bool(found)

    def frames(self, frame: pl.DataFrame, decimal: str | None) -> CellFrames | None:
        cells_v, probes_c = (self.table(frame, field, decimal) for field in ARRAYS)
        return table_frames(cells_v, probes_c) if self.sources else None

    def table(self, frame: pl.DataFrame, field: str, decimal: str | None) -> np.ndarray:
        if field not in self.sources:
            return np.zeros((len(frame), 0), np.float32)
        like, source = ARRAYS[field], self.sources[field]
        if self.places[field]:
            columns = {place: frame[name] for place, name in self.places[field].items()}
        else:
            lists, decimal = as_lists(frame[field]), None
            longest = min(int(lists.list.len().to_frame().max().item() or 0), MOST_CELLS)
            columns = {place: lists.list.get(place, null_on_oob=True) for place in range(longest)}
        table = np.full((max(columns, default=-1) + 1, len(frame)), ABSENT, np.float32)
        with np.errstate(over="ignore"):
            for place, column in columns.items():
                table[place] = in_our_units(read_numbers(column, decimal, like, source.unit)[0], like, source)
        return table.T


def as_lists(column: pl.Series) -> pl.Series:
    """A typed list, or text such as `[3.71, 3.72]` or `3710_3720`."""
    if isinstance(column.dtype, pl.Array):
        return column.arr.to_list()
    if isinstance(column.dtype, pl.List):
        return column
    text = column.cast(pl.String).str.strip_chars("[]{}() ")
    return text.str.replace_all(r"\s*[,;|_~]\s*|\s+", ",").str.split(",")
