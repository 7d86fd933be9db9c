"""Files to batches of samples, each battery's in time order.

The order is known only once everything has been read, so a first pass converts the rows and keeps them in a spool.
A second hands them on: as they are where they were in order, and otherwise sorted, without the strays.
A reader with cores to spare may ask for rows `early`, during the first pass, on the bet that they will prove in order.
"""

import logging
import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from schemas.mapping import File, Mapping
from schemas.rejected import Rejected
from services.errors import InputError
from services.ingest.messages import encode_messages
from services.ingest.order.cell_spool import CellSpool
from services.ingest.order.displaced import Mends
from services.ingest.order.sorting import OrderWatch, sorted_rows
from services.ingest.order.spool import LINES_PER_FILE, Rows, Spool, blank_rows
from services.ingest.order.strays import find_strays
from services.ingest.rejections import rejected_record
from services.ingest.samples.convert import Converted, Converter
from services.ingest.tables.columnar import frame_table
from services.ingest.tables.opening import open_table
from services.processing.batch import SampleBatch

logger = logging.getLogger(__name__)

CHUNK_ROWS = 250_000
MOST_EXCESS_FAULTS = 100_000  # a command fails anyway if most rows are unusable
EXTENSIONS = re.compile(
    r"(?<=.)(\.(gz|csv|tsv|tab|txt|jsonl?|ndjson|parquet|pq|xls[xm]?|bdf|avro|b64))+$", re.IGNORECASE
)
NO_ROWS = blank_rows(0)

Wanting = Callable[[], bool]  # whether the reader wants rows now


@dataclass(frozen=True, slots=True)
class NamedFrame:
    """A data frame in a file's place. Its rows count from 1, and its name is the id of those that have none."""

    name: str
    rows: pl.DataFrame

    def __str__(self) -> str:
        return self.name


@dataclass(slots=True)
class FileChunk:
    """A chunk has samples or rejections; the other is empty."""

    batch: SampleBatch
    rejected: list[Rejected]
    rows_read: int
    names: list[str]  # of all the files
    places: np.ndarray  # beside the batch's samples, as in the spool
    starts_over: bool = False  # the samples given early were not the final ones, and all will come again

    def source_of(self, position: int) -> str:
        return source_at(self.names, int(self.places[position]))


def source_at(names: list[str], place: int) -> str:
    file_number, line = divmod(place, LINES_PER_FILE)
    return f"{names[file_number]}:{line}"


def never() -> bool:
    return False


def read_files(
    paths: Sequence[Path | NamedFrame], mapping: Mapping, keeps_mistimed: bool = False, early: Wanting = never
) -> Iterator[FileChunk]:
    """Unless `early()`, every file is read to its end, and so has raised any InputError, before a sample comes out.

    With `keeps_mistimed`, rows with a wrong time stay in their place for the processor; strays too, without a time.
    """
    files = (
        convert_frame(each, mapping) if isinstance(each, NamedFrame) else convert_file(each, mapping) for each in paths
    )
    return in_time_order([str(path) for path in paths], files, keeps_mistimed, mapping.file.max_batteries, early)


def default_id(path: Path) -> str:
    """Bytes of a name that are not UTF-8 are shown as escapes, so that two such files stay two batteries."""
    return os.fsencode(EXTENSIONS.sub("", path.name)).decode(errors="backslashreplace")


def convert_file(path: Path, mapping: Mapping) -> Iterator[Converted]:
    with open_table(path, mapping) as table:
        yield from logged(Converter(table, mapping, str(path), default_id(path)))


def convert_frame(frame: NamedFrame, mapping: Mapping) -> Iterator[Converted]:
    try:
        table = frame_table(frame.rows.lazy(), mapping, "a data frame")
        yield from logged(Converter(table, mapping, frame.name, frame.name))
    except pl.exceptions.PolarsError as error:
        raise InputError(f"the frame cannot be read: {str(error).strip().splitlines()[0]}") from None


def logged(converter: Converter) -> Iterator[Converted]:
    yield from converter
    if choices := converter.choices():
        logger.info("%s: took %s", converter.name, choices)


class Catalogue:
    """The files and batteries that spooled rows refer to by number."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.numbers: dict[str, int] = {}
        self.ids: list[str] = []
        self.types: dict[str, str] = {}
        self.cells = CellSpool()

    def rows(self, converted: Converted, file_number: int) -> Rows:
        for battery_id in converted.battery_ids:
            if self.numbers.setdefault(battery_id, len(self.ids)) == len(self.ids):
                self.ids.append(battery_id)
        for battery_id, battery_type in converted.battery_types.items():
            self.types.setdefault(battery_id, battery_type)
        numbers = np.array([self.numbers[battery_id] for battery_id in converted.battery_ids], np.int32)
        places, frames = (
            converted.lines + file_number * LINES_PER_FILE,
            self.cells.keep(converted.cells, len(converted.lines)),
        )
        return Rows(converted.samples, numbers[converted.owners], places, frames)

    def source(self, place: int) -> str:
        return source_at(self.names, place)

    def chunk(self, rows: Rows, rejected: list[Rejected]) -> FileChunk:
        present = np.bincount(rows.owners) > 0
        ids = [self.ids[number] for number in np.flatnonzero(present).tolist()]
        owners = (np.cumsum(present) - 1)[rows.owners]
        batch = SampleBatch(ids, [self.types.get(battery_id) for battery_id in ids], owners, rows.samples)
        batch.cells = self.cells.frames(rows.frames)
        return FileChunk(batch, rejected, len(rows) + len(rejected), self.names, rows.places)

    def stray(self, row: Rows) -> Rejected:
        battery_id, original = next(encode_messages(self.chunk(row, []).batch, 1))
        detail = f"its time, {row.time_s[0]:.15g} s, jumps away from the rows around it and fits nowhere else"
        return rejected_record(original, self.source(int(row.places[0])), battery_id, "stray_timestamp", detail)


class Bet:
    """Hands out the spool's rows while it is still being filled, for as long as they are what the end would give."""

    def __init__(self, spool: Spool, catalogue: Catalogue, is_wanted: Wanting) -> None:
        self.spool, self.catalogue, self.is_wanted, self.is_on = spool, catalogue, is_wanted, True
        self.given = 0  # rows
        self.untyped: set[str] = set()  # the batteries that were given with no type

    def chunks(self, in_order: bool, typed: Iterable[str]) -> Iterator[FileChunk]:
        if self.is_on and not (in_order and self.untyped.isdisjoint(typed)):
            if self.given:
                yield replace(self.catalogue.chunk(NO_ROWS, []), starts_over=True)
            self.is_on, self.given = False, 0
        while self.is_on and self.spool.length - self.given >= CHUNK_ROWS and self.is_wanted():
            chunk = self.catalogue.chunk(self.spool.read(self.given, self.given + CHUNK_ROWS), [])
            self.untyped.update(each for each in chunk.batch.battery_ids if each not in self.catalogue.types)
            self.given += CHUNK_ROWS
            yield chunk


def check_limits(name: str, latest: Converted, batteries: int, max_batteries: int, excess_faults: int) -> None:
    if batteries > max_batteries:
        raise InputError(
            f"{name}: there are over {max_batteries:,} battery ids, such as {latest.battery_ids[-1][:60]!r}; "
            "name the right column with battery_id.from in a --mapping, or raise file.max_batteries"
        )
    if excess_faults > MOST_EXCESS_FAULTS and latest.faults:
        line, _, _, reason, detail = latest.faults[0]
        raise InputError(
            f"{name}: unusable rows outnumber the others by over {MOST_EXCESS_FAULTS:,}, so reading stops; "
            f"line {line} is {reason}: {detail}"
        )


def in_time_order(
    names: list[str],
    files: Iterable[Iterable[Converted]],
    keeps_mistimed: bool = False,
    max_batteries: int = File().max_batteries,
    early: Wanting = never,
) -> Iterator[FileChunk]:
    catalogue, watch, faults = Catalogue(names), OrderWatch(), 0
    try:
        with Spool() as spool, closing(catalogue.cells):
            bet = Bet(spool, catalogue, early)
            for number, file in enumerate(files):
                for converted in file:
                    rows = catalogue.rows(converted, number)
                    faults += len(converted.faults)
                    check_limits(
                        names[number], converted, len(catalogue.ids), max_batteries, faults - spool.length - len(rows)
                    )
                    watch.see(rows)
                    spool.write(spool.length, rows)
                    if converted.faults:
                        rejected = [
                            rejected_record(original, f"{names[number]}:{line}", battery_id, reason, detail)
                            for line, original, battery_id, reason, detail in converted.faults
                        ]
                        yield catalogue.chunk(NO_ROWS, rejected)
                    yield from bet.chunks(watch.in_order, converted.battery_types)
            if watch.in_order:
                yield from (catalogue.chunk(rows, []) for _, rows in spool.runs(CHUNK_ROWS, bet.given))
                return
            strays = find_strays(spool, CHUNK_ROWS, catalogue.source)
            if len(strays):
                yield catalogue.chunk(NO_ROWS, [catalogue.stray(spool.read(at, at + 1)) for at in strays.tolist()])
            mends = Mends(spool, CHUNK_ROWS, strays) if keeps_mistimed else None
            for rows in sorted_rows(spool, strays[:0] if mends else strays, CHUNK_ROWS):
                chunk = catalogue.chunk(rows, [])
                chunk.batch.arrived_s = mends.restore(rows) if mends else None
                chunk.rows_read -= int(np.isnan(rows.time_s).sum())  # counted already, as rejected
                yield chunk
    except OSError as error:
        raise InputError(f"cannot keep rows in {tempfile.gettempdir()}: {error.strerror}; set TMPDIR") from None
