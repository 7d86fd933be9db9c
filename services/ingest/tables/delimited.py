"""CSV and its relatives. Regular lines are read together; only the others are looked at one by one."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Set
from functools import cached_property
from itertools import chain

import numpy as np
import polars as pl

from schemas.mapping import Mapping
from services.errors import InputError
from services.ingest.tables.header import HEAD_ROWS, find_header
from services.ingest.tables.plain import Kind, plain_columns
from services.ingest.tables.table import (
    BLOCK_ROWS,
    MAX_COLUMNS,
    PREVIEW_ROWS,
    Block,
    Columns,
    Fault,
    count_lines,
    cut_up,
    positions,
)

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
BLOCK_CELLS = 20_000_000
MAX_LINES_IN_A_CELL = 50
USUAL_WIDTH_SHARE = 0.1  # so many short rows are a writer that leaves off empty cells, not torn lines


class DelimitedTable:
    nested = False
    guessed: Set[str] = frozenset()

    def __init__(self, texts: Iterator[bytes], mapping: Mapping) -> None:
        """`texts` are runs of up to BLOCK_ROWS whole lines, in UTF-8 and ending in LF."""
        first = next(texts)
        head = [line.decode() for line in first.split(b"\n", HEAD_ROWS)[:-1]]
        candidates = [separator for separator in SEPARATORS if any(separator in line for line in head)] or [","]
        headers = {each: find_header([cells(line, each) for line in head], mapping) for each in candidates}
        self.separator = max(headers, key=lambda separator: headers[separator].score)
        header = headers[self.separator]
        self.headings = header.headings
        self.description = f"text with {SEPARATORS[self.separator]}, header on line {header.row + 1}"
        self.first_line = header.first_data_row + 1
        self.width = len(self.headings)
        if self.width > MAX_COLUMNS:
            raise InputError(f"the header has more columns than the limit of {MAX_COLUMNS:,}")
        # A short row is filled out to the header's width, so the bytes alone do not bound a block's size.
        self.most_lines = BLOCK_CELLS // self.width
        self.first_text = first.split(b"\n", header.first_data_row)[-1]
        self.texts: Iterator[bytes] = filter(None, chain([self.first_text], texts))
        if self.most_lines < BLOCK_ROWS:
            self.texts = (run for text in self.texts for run in cut_up(text, self.most_lines))
        self.named_width = max((at + 1 for at, heading in enumerate(self.headings) if heading.name), default=0)
        widths = Counter(len(cells(line, self.separator)) for line in head[header.first_data_row :] if line)
        usual = max(3, USUAL_WIDTH_SHARE * widths.total())
        self.kinds: dict[str, Kind] = {}  # of the wanted columns that need not be text; set once that is known
        self.decimal: str | None = None
        self.usual_widths = {width for width, count in widths.items() if count >= usual and width > 1}

    def blocks(self, columns: Columns) -> Iterator[Block]:
        wanted, first_line = positions(self.headings, columns), self.first_line
        for text in self.texts:
            count = count_lines(text)
            block = self.block(text, np.arange(count) + first_line, wanted)
            first_line += count
            yield block

    def preview(self, name: str) -> pl.Series:
        return self._previewed.to_series([heading.name for heading in self.headings].index(name))

    @cached_property
    def _previewed(self) -> pl.DataFrame:
        text = next(cut_up(self.first_text, min(self.most_lines, PREVIEW_ROWS)), b"")
        return self.block(text, np.arange(count_lines(text)), {str(at): at for at in range(self.width)}).frame

    def block(self, text: bytes, lines: np.ndarray, wanted: dict[str, int]) -> Block:
        if (plain := self.plain(text, len(lines), wanted)) is not None:
            return self.parsed(text, lines, wanted, [], plain)
        separator = self.separator.encode()
        skeleton = text.translate(None, bytes(set(range(256)) - set(separator + b'\n"')))
        if skeleton == (separator * (self.width - 1) + b"\n") * len(lines):
            return self.parsed(text, lines, wanted, [], {})
        rows, kept, faults = self.mended(text.decode().split("\n")[:-1], lines)
        return self.parsed("\n".join([*rows, ""]).encode(), kept, wanted, faults, {})

    def plain(self, text: bytes, lines: int, wanted: dict[str, int]) -> dict[str, pl.Series] | None:
        """The columns that can be read without Polars, unless the lines are irregular or the decimal mark is open."""
        if not self.kinds or (self.decimal is None and self.has_commas(text)):
            return None
        kinds = [Kind.TEXT] * self.width
        for name, kind in self.kinds.items():
            kinds[wanted[name]] = kind
        if (columns := plain_columns(text, lines, self.separator, self.decimal or ".", kinds)) is None:
            return None
        return {name: columns[at] for name, at in wanted.items() if at in columns and self.kinds.get(name) == kinds[at]}

    def has_commas(self, text: bytes) -> bool:
        return (b'"' if self.separator == "," else b",") in text

    def parsed(
        self, text: bytes, lines: np.ndarray, wanted: dict[str, int], faults: list[Fault], plain: dict[str, pl.Series]
    ) -> Block:
        schema = {str(position): pl.String for position in range(self.width)}
        frame = pl.DataFrame(schema=schema)
        if text and (left := sorted({position for name, position in wanted.items() if name not in plain})):
            # A first row of names keeps the data's own first bytes from being taken for a compressed file's.
            names = self.separator.join(schema).encode() + b"\n"
            frame = pl.read_csv(names + text, separator=self.separator, infer_schema=False, columns=left)
        split: list[bytes] = []

        def original(row: int) -> bytes:
            if not split:
                split.extend(text.split(b"\n"))
            return split[row]

        frame = pl.DataFrame({name: plain[name] if name in plain else frame[str(at)] for name, at in wanted.items()})
        return Block(frame, lines, original, faults, self.has_commas(text))

    def mended(self, texts: list[str], lines: np.ndarray) -> tuple[list[str], np.ndarray, list[Fault]]:
        """The rows among these lines, each rewritten as one regular line, with their line numbers and the faults."""
        separator = re.escape(self.separator)
        quoted = '"(?:[^"]|"")*"'
        cell = f'(?:{quoted}|[^"{separator}]*)'
        series = pl.Series(texts, dtype=pl.String)
        widths = series.str.replace_all(quoted, "").str.count_matches(self.separator, literal=True) + 1
        regular = (series.str.contains(f"^{cell}(?:{separator}{cell})*$") & (widths == self.width)).to_numpy()
        kept, faults, end = regular.copy(), [], 0
        for start in np.flatnonzero(~regular).tolist():
            if start < end or not texts[start].strip(f' \t\x1a"{self.separator}'):
                continue
            end = self.end_of_row(texts, start, regular)
            row = cells(" ".join(texts[start:end]), self.separator)
            if self.fits(row):
                texts[start], kept[start] = self.joined(row), True
            else:
                end, detail = start + 1, f"{len(row)} fields where the header has {self.named_width}"
                faults.append(Fault(int(lines[start]), texts[start].encode(), None, "torn_line", detail))
        return [texts[index] for index in np.flatnonzero(kept).tolist()], lines[kept], faults

    def end_of_row(self, texts: list[str], start: int, regular: np.ndarray) -> int:
        """A quoted cell may hold line breaks, but a torn quote must not swallow the good rows after it."""
        if texts[start].count('"') % 2 and re.search(f'(^|{re.escape(self.separator)}) *"', texts[start]):
            for index in range(start + 1, min(start + MAX_LINES_IN_A_CELL, len(texts))):
                if regular[index]:
                    break
                if texts[index].count('"') % 2:
                    return index + 1
        return start + 1

    def fits(self, row: list[str]) -> bool:
        if len(row) > self.width:
            return not "".join(row[self.width :]).strip()
        return len(row) >= self.named_width or len(row) in self.usual_widths

    def joined(self, row: list[str]) -> str:
        line = io.StringIO()
        csv.writer(line, delimiter=self.separator, lineterminator="").writerow((row + [""] * self.width)[: self.width])
        return line.getvalue()


def cells(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
