"""The shape that every kind of file is read into."""

from collections.abc import Callable, Iterator, Set
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np
import polars as pl

from sensor_core.cells.frames import CellFrames
from services.ingest.columns.names import Heading

BLOCK_ROWS = 200_000
PREVIEW_ROWS = 50_000
MAX_COLUMNS = 20_000
ELAPSED = "elapsed"  # the column of a mapping's `timestamp.plus`

Columns = dict[str, list[str]]  # for each column wanted, its names in the source; the first that is there is used


class Fault(NamedTuple):
    line: int
    original: bytes
    battery_id: str | None
    reason: str
    detail: str


@dataclass(slots=True)
class Block:
    """Some rows of a file, not yet converted."""

    frame: pl.DataFrame  # the columns that were asked for
    lines: np.ndarray  # for each row, its line in the file
    original: Callable[[int], bytes]  # a row as the file has it
    faults: list[Fault] = field(default_factory=list)  # lines that did not make a row
    has_commas: bool = True  # False where no cell can hold one, which saves looking for a decimal comma
    cells: CellFrames | None = None  # where the rows are documents

    def only(self, kept: np.ndarray) -> "Block":
        rows, original = np.flatnonzero(kept), self.original
        block = replace(self, frame=self.frame[rows], lines=self.lines[rows], cells=self.cells and self.cells[rows])
        block.original = lambda row: original(int(rows[row]))
        return block


class Table(Protocol):
    description: str
    headings: list[Heading]
    nested: bool  # its rows are documents: any of them may lack a field or have more
    separator: str
    guessed: Set[str]  # characters read so far that were not in the text's encoding, and stand for Windows-1252's

    def blocks(self, columns: Columns) -> Iterator[Block]: ...

    def preview(self, name: str) -> pl.Series:
        """A heading's values in the first rows, which are the same rows for all. It leaves them to `blocks` too."""


def frame_block(whole: pl.DataFrame, headings: list[Heading], columns: Columns, first_line: int) -> Block:
    """A block of a table that is already in columns."""
    wanted = {name: whole.to_series(position) for name, position in positions(headings, columns).items()}

    def original(row: int) -> bytes:
        return ",".join("" if cell is None else str(cell) for cell in whole.row(row)).encode()

    return Block(pl.DataFrame(wanted), np.arange(len(whole)) + first_line, original)


def positions(headings: list[Heading], columns: Columns) -> dict[str, int]:
    names = [heading.name for heading in headings]
    return {name: names.index(sources[0]) for name, sources in columns.items()}


def count_lines(text: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))  # a fifth of the time of `text.count`


def cut_up(text: bytes, most_lines: int) -> Iterator[bytes]:
    """Whole lines, in runs of no more than so many."""
    if count_lines(text) <= most_lines:
        yield from filter(None, [text])
        return
    middle = (text.rfind(b"\n", 0, len(text) // 2) + 1) or text.index(b"\n") + 1
    yield from cut_up(text[:middle], most_lines)
    yield from cut_up(text[middle:], most_lines)
