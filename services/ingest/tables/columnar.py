"""Parquet files, data frames and workbooks."""

from collections.abc import Iterator, Set
from pathlib import Path

import fastexcel
import polars as pl

from schemas.mapping import ARRAYS, Mapping
from services.errors import InputError
from services.ingest.columns.names import Heading, rank_of
from services.ingest.doubt import DoubtError
from services.ingest.tables.documents import DocumentTable
from services.ingest.tables.extent import check_extent
from services.ingest.tables.header import HEAD_ROWS, find_header
from services.ingest.tables.table import BLOCK_ROWS, PREVIEW_ROWS, Block, Columns, Table, frame_block

NESTED_ROWS = 5000


class FrameTable:
    nested, separator = False, ""
    guessed: Set[str] = frozenset()

    def __init__(self, scan: pl.LazyFrame, description: str) -> None:
        self.description = description
        while structs := [name for name, kind in scan.collect_schema().items() if kind == pl.Struct]:
            scan = scan.unnest(structs, separator=".")
        self.scan = scan
        self.headings = [Heading(name) for name in scan.collect_schema()]

    def preview(self, name: str) -> pl.Series:
        return self.scan.select(pl.selectors.by_name(name)).head(PREVIEW_ROWS).collect().to_series()

    def blocks(self, columns: Columns) -> Iterator[Block]:
        names = list(dict.fromkeys(sources[0] for sources in columns.values()))
        scan = self.scan.select(pl.selectors.by_name(names))
        # Slices, unlike a stream's batches, are the same on every machine and are never read ahead.
        size = BLOCK_ROWS // 20 if any(name.startswith(tuple(ARRAYS)) for name in columns) else BLOCK_ROWS  # wide rows
        for start in range(0, scan.select(pl.len()).collect().item(), size):
            frame = scan.slice(start, size).collect()
            yield frame_block(frame, [Heading(name) for name in names], columns, start + 1)


def parquet_table(path: Path, mapping: Mapping) -> Table:
    return frame_table(pl.scan_parquet(path, glob=False, hive_partitioning=False), mapping, "Parquet")


def frame_table(scan: pl.LazyFrame, mapping: Mapping, description: str) -> Table:
    """One that keeps its samples in lists is read as documents, which is slower."""
    table = FrameTable(scan, description)
    kinds = table.scan.collect_schema()
    is_flat = any(rank_of("current_a", name) and not kind.is_nested() for name, kind in kinds.items())
    has_lists = any(kind.is_nested() for kind in kinds.values())
    paths = mapping.current_a.paths
    if not has_lists or (any(path in kinds and not kinds[path].is_nested() for path in paths) if paths else is_flat):
        return table
    starts = range(0, scan.select(pl.len()).collect().item(), NESTED_ROWS)
    runs = (scan.slice(start, NESTED_ROWS).collect().write_ndjson().encode().split(b"\n")[:-1] for start in starts)
    return DocumentTable(runs, description=f"{description} with lists")


class WorkbookTable:
    """The one sheet that has telemetry. A sheet holds at most a million rows, so it is read whole."""

    nested, separator = False, ""
    guessed: Set[str] = frozenset()

    def __init__(self, path: Path, mapping: Mapping) -> None:
        check_extent(path)
        book = fastexcel.read_excel(path.read_bytes())
        names = book.sheet_names
        if mapping.file.sheet is not None:
            if mapping.file.sheet not in names:
                raise InputError(f"there is no sheet {mapping.file.sheet!r} (file.sheet); there are {names}")
            names = [mapping.file.sheet]
        sheets = {
            name: book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars() for name in names
        }
        headers = {
            name: find_header([[cell or "" for cell in row] for row in sheet.head(HEAD_ROWS).rows()], mapping)
            for name, sheet in sheets.items()
        }
        name = max(names, key=lambda name: (min(headers[name].score[0], 3), len(sheets[name])))
        rivals = [rival for rival in names if headers[rival].score[0] >= 3]  # a time, a current and a voltage
        if len(rivals) > 1:
            raise DoubtError(f"the sheets {', '.join(map(repr, rivals))} all hold telemetry", "file", sheet=name)
        self.sheet, self.header = sheets[name], headers[name]
        self.headings = self.header.headings
        self.description = f"workbook, sheet {name!r}, header on row {self.header.row + 1}"

    def preview(self, name: str) -> pl.Series:
        column = self.sheet.to_series([heading.name for heading in self.headings].index(name))
        return column.slice(self.header.first_data_row, PREVIEW_ROWS)

    def blocks(self, columns: Columns) -> Iterator[Block]:
        for start in range(self.header.first_data_row, len(self.sheet), BLOCK_ROWS):
            yield frame_block(self.sheet.slice(start, BLOCK_ROWS), self.headings, columns, start + 1)
