"""Documents as a table: the lines of a JSON Lines file, the records of an Avro file, or the messages of a topic."""

from collections.abc import Iterator, Set
from contextlib import suppress
from functools import cached_property
from itertools import chain

import numpy as np
import polars as pl

from sensor_core.cells.frames import MOST_CELLS
from services.errors import InputError
from services.ingest.columns.names import Heading
from services.ingest.encodings.json_text import load_json
from services.ingest.records.extraction import CellReader, Load, as_series, extract
from services.ingest.records.flattening import Row, flatten
from services.ingest.rejections import printable
from services.ingest.tables.table import MAX_COLUMNS, PREVIEW_ROWS, Block, Columns, Fault
from services.ingest.unusable import UnusableError, not_an_object

HEAD_DOCUMENTS = 2000  # fields sent once a minute among others sent every second still turn up in so many
NO_LIMIT = 2**62


class DocumentTable:
    nested, separator = True, ""
    guessed: Set[str] = frozenset()

    def __init__(self, runs: Iterator[list[bytes]], load: Load = load_json, description: str = "JSON") -> None:
        self.load, self.description = load, description
        self.cells: CellReader | None = None
        self._first = next(runs, [])
        self.runs: Iterator[list[bytes]] = chain([self._first], runs)
        rows = self._rows_of(self._first[:HEAD_DOCUMENTS])
        paths = dict.fromkeys(chain.from_iterable(rows))
        # A null shows nothing of the shape that the field has elsewhere.
        parents = {path[:at] for path in paths for at, mark in enumerate(path) if mark in ".["}
        kept = [path for path in paths if path not in parents or any(row.get(path) is not None for row in rows)]
        self.headings = [Heading(printable(path)) for path in kept[:MAX_COLUMNS]]

    def blocks(self, columns: Columns) -> Iterator[Block]:
        first_line = 1
        for documents in self.runs:
            yield self._block(documents, columns, first_line)
            first_line += len(documents)

    def preview(self, name: str) -> pl.Series:
        values = [row.get(name) for row in self._previewed]
        return as_series([str(value[:MOST_CELLS]) if type(value) is list else value for value in values])

    @cached_property
    def _previewed(self) -> list[Row]:
        with suppress(InputError):
            return self._rows_of(self._first)
        return []

    def _rows_of(self, documents: list[bytes]) -> list[Row]:
        rows, problem = list[Row](), None
        for text in filter(bytes.strip, documents):
            try:
                if type(document := self.load(text)) not in (dict, list):
                    raise not_an_object(document)
                rows += flatten(document)
            except UnusableError as error:
                problem = problem or error.detail
            if len(rows) >= PREVIEW_ROWS:
                break
        if problem and not rows:
            advice = "; if they are in a legacy code page, set file.encoding" * (self.load is load_json)
            raise InputError(f"the first records cannot be read: {problem}{advice}")
        return rows

    def _block(self, documents: list[bytes], columns: Columns, first_line: int) -> Block:
        found = extract(documents, self.load, columns, NO_LIMIT, self.cells)
        entries = np.repeat(np.arange(len(found.counts)), found.counts)
        frame = pl.DataFrame(
            {name: pl.Series(values, dtype=pl.String).gather(entries) for name, values in found.labels.items()}
            | {name: as_series(values) for name, values in found.values.items()}
        )
        failed = {found.document_of[entry]: problem for entry, problem in found.problems.items()}
        faults = [Fault(first_line + at, documents[at], None, *failed[at]) for at in failed if documents[at].strip()]
        sources = np.array(found.document_of, np.intp)[entries]
        return Block(frame, sources + first_line, lambda row: documents[sources[row]], faults, cells=found.cells)
