"""Turns one table's blocks into samples."""

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from schemas.mapping import ARRAYS, Mapping
from sensor_core.cells.frames import NO_FRAME, CellFrames
from sensor_core.samples import MEASUREMENTS, blank_samples
from services.errors import InputError
from services.ingest.columns.completion import completed
from services.ingest.columns.layout import columns_of, edited, enters_lists, is_open, listed
from services.ingest.columns.names import key
from services.ingest.doubt import toml_value
from services.ingest.messages import Limits
from services.ingest.records.extraction import LABELS
from services.ingest.records.selection import Selection
from services.ingest.records.signals import own_rows
from services.ingest.samples import checks
from services.ingest.samples.cell_mapping import DocumentCells, TableCells, has_own_numbers
from services.ingest.samples.direction import STATE, signed
from services.ingest.samples.guessed_text import GuessedText
from services.ingest.samples.labels import labels, numbered
from services.ingest.samples.local_time import LocalTime
from services.ingest.samples.numbers import as_strings, decimal_mark, in_our_units, read_numbers
from services.ingest.samples.times import time_column, with_elapsed
from services.ingest.tables.delimited import DelimitedTable
from services.ingest.tables.documents import DocumentTable
from services.ingest.tables.plain import Kind
from services.ingest.tables.table import ELAPSED, Block, Columns, Fault, Table

logger = logging.getLogger(__name__)

TIMES_CHECKED = 20_000  # spread over the first block
OTHERS_SHARE = 0.05  # of rows; fewer that are empty are a logger's lapses, and are reported
MAX_ID_LENGTH = Limits().id_length  # as for messages, so that a file that replays can also be published


@dataclass(slots=True)
class Converted:
    battery_ids: list[str]  # each once
    battery_types: dict[str, str]
    owners: np.ndarray
    samples: np.ndarray
    lines: np.ndarray
    faults: list[Fault]
    cells: CellFrames | None = None


class Converter:
    """`mapping` is completed from the header at once, and from the values as the first block is read."""

    def __init__(self, table: Table, mapping: Mapping, name: str, default_id: str, probing: bool = False) -> None:
        self.table, self.name, self.probing = table, name, probing
        self.mapping = completed(mapping, table, probing)
        self.given = mapping
        self.default_id = unicodedata.normalize("NFC", mapping.battery_id.value or default_id)
        self.decimal: str | None = mapping.file.decimal
        self.settled = False
        self.seen: set[str] = set()  # the measurements that have had any value
        self.unreadable: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        self.others = 0  # rows that hold only other signals
        self.stateless: Counter[str | None] = Counter()  # by state, the currents whose sign it does not show
        self.local_time = LocalTime()
        self.guessed_text = GuessedText(table, name, mapping.file.encoding, probing)
        self.cells = TableCells(self.mapping, table)
        if isinstance(table, DocumentTable):
            table.cells = DocumentCells(self.mapping, has_own_numbers(table.headings))

    def __iter__(self) -> Iterator[Converted]:
        selection, columns = Selection(self.mapping), columns_of(self.mapping) | self.cells.columns
        for block in selection.blocks(self.table, columns):
            yield self.convert(self.own_signals(block))
            if self.settled and isinstance(self.table, DelimitedTable):  # the first rows' checks need their text
                self.table.kinds, self.table.decimal = self.kinds(columns), self.decimal
        if selection.left_out:
            level = logging.INFO if self.settled else logging.WARNING
            logger.log(level, "%s: the mapping's select leaves out %d rows", self.name, selection.left_out)
        if self.others:
            logger.info("%s: %d rows hold only other signals", self.name, self.others)
        if self.stateless:
            logger.warning(
                "%s: %d currents count as unknown, until current_a.charging or .discharging lists states such as %r",
                *(self.name, self.stateless.total(), self.stateless.most_common(1)[0][0]),
            )
        for field in ("current_a", "voltage_v"):
            if (where := getattr(self.mapping, field).where) and field not in self.seen:
                raise InputError(f"no row has a value and {toml_value(where)} ({field}.where)")
            if self.settled and field not in self.seen:
                paths = getattr(self.given, field).paths
                if paths and self.table.nested:
                    raise InputError(f"no line has {paths[0]!r} ({field}.from); {listed(self.table.headings)}")
                logger.warning("%s has no values of %s", self.name, field)
        for field, count in self.unreadable.items():
            example = self.examples[field]
            logger.warning(
                "%s: %d of %s's values are no number and count as unknown: %r", self.name, count, field, example
            )

    def kinds(self, columns: Columns) -> dict[str, Kind]:
        cells = [name for places in self.cells.places.values() for name in places.values()]
        kinds = dict.fromkeys((*MEASUREMENTS, ELAPSED, *cells), Kind.NUMBER) | dict.fromkeys(LABELS, Kind.LABEL)
        if not self.mapping.timestamp.format:
            kinds["timestamp"] = Kind.TIME if self.mapping.timestamp.unit in (None, "s") else Kind.NUMBER
        return {name: kinds[name] for name in columns if name in kinds}

    def own_signals(self, block: Block) -> Block:
        """With each field blank in the rows that are not its own, and without the rows that are no field's."""
        frame = block.frame
        fields = {
            name: field for name in frame.columns if (field := name.rstrip("0123456789")) in (*MEASUREMENTS, *ARRAYS)
        }
        for name, field in fields.items():
            if (source := getattr(self.mapping, field)).where:
                frame = frame.with_columns(pl.when(pl.Series(own_rows(field, source, frame))).then(pl.col(name)))
        block = replace(block, frame=frame)
        if self.settled and not self.mapping.passes_over_others:
            return block
        own = frame.select(pl.any_horizontal(is_filled(frame[name]) for name in fields)).to_series().to_numpy()
        own = own | (block.cells.starts != NO_FRAME) if block.cells else own
        if not self.settled and not self.mapping.passes_over_others and self.has_other_signals(own):
            self.mapping = edited(self.mapping, "", other_signals=True)
        if own.all() or not self.mapping.passes_over_others:
            return block
        self.others += int((~own).sum())
        return block.only(own)

    def has_other_signals(self, own: np.ndarray) -> bool:
        """Whether lists may be empty, or many rows have none of our measurements in a table that has others."""
        columns = columns_of(self.mapping)
        read = {path for paths in columns.values() for path in paths}
        has_unread = any(each.name and each.name not in read for each in self.table.headings)
        return bool(own.any()) and (enters_lists(columns) or (has_unread and own.mean() < 1 - OTHERS_SHARE))

    def convert(self, block: Block) -> Converted:
        frame, settling = block.frame, not self.settled and len(block.frame) > 0
        times = time_column(frame)
        if self.decimal is None and block.has_commas:
            columns = [times, *(frame[field] for field in MEASUREMENTS if field in frame.columns)]
            self.decimal = decimal_mark([each for each in columns if each.dtype == pl.String], self.table.separator)
        if settling:
            some = times.gather_every(len(times) // TIMES_CHECKED + 1)
            self.mapping = checks.settled_time(self.mapping, some, self.decimal)
            self.settle_id(frame)
        self.guessed_text.check(frame)
        samples = blank_samples(len(frame))
        ids, owners = self.owners(frame)
        time_s = self.local_time.read(times, self.mapping.timestamp, self.decimal, ids, owners)
        samples["time_s"] = time_s = with_elapsed(time_s, frame, self.mapping.timestamp, self.decimal)
        for field in MEASUREMENTS:
            if field in frame.columns:
                samples[field] = self.measurement(frame[field], field, settling)
        if STATE in frame.columns:
            states = as_strings(frame[STATE], STATE)
            samples["current_a"], unknown = signed(samples["current_a"], states, self.mapping.current_a)
            self.stateless.update(states.filter(unknown).str.head(40))
        good_ids = np.array([0 < len(battery_id) <= MAX_ID_LENGTH for battery_id in ids], bool)
        converted = Converted(ids, self.types(frame, ids, owners), owners, samples, block.lines, block.faults)
        converted.cells = block.cells or self.cells.frames(frame, self.decimal)
        if np.isnan(time_s).any() or not good_ids.all():
            set_aside(converted, block, times, np.isnan(time_s), ~good_ids[owners])
        if enters_lists(columns_of(self.mapping)):  # one signal's whole list may come before another's
            order = np.lexsort((converted.samples["time_s"], converted.lines))
            converted.samples, converted.owners = converted.samples[order], converted.owners[order]
            converted.cells = converted.cells and converted.cells[order]
        if settling:
            checks.check_sign(self.mapping, converted.samples, converted.owners, self.probing)
            checks.warn_of_shared_times(self.name, converted.samples, converted.owners)
            self.settled = True
        return converted

    def measurement(self, column: pl.Series, field: str, settling: bool) -> np.ndarray:
        source = getattr(self.mapping, field)
        raw, unreadable = read_numbers(column, self.decimal, field, source.unit)
        if len(unreadable):
            if settling and len(unreadable) > max(2, np.isfinite(raw).sum()):
                raise InputError(
                    f"{source.paths[0]!r} holds {unreadable[0][:40]!r} and the like, which are no numbers; "
                    f"name another column with {field}.from in a --mapping, or none with {field}.from = ''"
                )
            self.unreadable[field] += len(unreadable)
            self.examples.setdefault(field, unreadable[0][:40])
        if field not in self.seen and not np.isnan(raw).all():
            self.seen.add(field)
        if settling:
            self.mapping = checks.settled_unit(self.mapping, self.given, field, raw, self.probing)
        return in_our_units(raw, field, getattr(self.mapping, field))

    def settle_id(self, frame: pl.DataFrame) -> None:
        """Drop an id column that is blank and that nobody asked for."""
        if "battery_id" not in frame.columns or not is_open(self.given, "battery_id"):
            return
        if (labels(as_strings(frame["battery_id"], "battery_id").unique(), "battery_id") == "").all():
            self.mapping = edited(self.mapping, "battery_id", **{"from": ""})

    def owners(self, frame: pl.DataFrame) -> tuple[list[str], np.ndarray]:
        if not self.mapping.battery_id.paths:
            return [self.default_id], np.zeros(len(frame), np.int32)
        return numbered(frame["battery_id"], "battery_id")

    def types(self, frame: pl.DataFrame, ids: list[str], owners: np.ndarray) -> dict[str, str]:
        """The first type that each battery is given."""
        if self.mapping.battery_type.value:
            return dict.fromkeys(ids, self.mapping.battery_type.value)
        if "battery_type" not in frame.columns:
            return {}
        pairs = pl.DataFrame({"owner": owners, "type": frame["battery_type"]}).unique(maintain_order=True)
        named = zip(pairs["owner"], labels(pairs["type"], "battery_type"), strict=True)
        return {ids[owner]: battery_type for owner, battery_type in reversed(list(named)) if battery_type}

    def choices(self) -> str:
        """Which columns were taken for which fields, where neither the mapping nor our own names say."""
        chosen = []
        for field, paths in columns_of(self.mapping).items():
            field = re.sub(r"\d+$", "", field)
            if field == STATE and not self.given.current_a.state:
                chosen.append(f"the current's sign from {paths[0]!r}")
            elif (
                "." not in field
                and field != ELAPSED
                and is_open(self.given, field)
                and key(paths[0]) not in (key(field), key("time_s"))
            ):
                unit = getattr(getattr(self.mapping, field), "unit", None)
                chosen.append(f"{field} from {paths[0]!r}" + (f" in {unit}" if unit else ""))
        return ", ".join(chosen)


def is_filled(column: pl.Series) -> pl.Series:
    return (column.str.strip_chars() != "").fill_null(False) if column.dtype == pl.String else column.is_not_null()


def set_aside(converted: Converted, block: Block, times: pl.Series, bad_time: np.ndarray, bad_id: np.ndarray) -> None:
    """Move rows without a time or an id to the faults. An empty row is nothing to report."""
    for row in np.flatnonzero(bad_time | bad_id).tolist():
        original = block.original(row)
        if not original.strip(b' \t,;|"'):
            continue
        battery_id = None if bad_id[row] else converted.battery_ids[converted.owners[row]]
        if bad_time[row]:
            problem = ("bad_timestamp", f"{times[row]!r} is not one time between the years 1970 and 2199")
        else:
            problem = ("bad_battery_id", f"the id is empty or over {MAX_ID_LENGTH} characters long")
        converted.faults.append(Fault(int(block.lines[row]), original, battery_id, *problem))
    converted.faults.sort(key=lambda fault: fault.line)
    kept = ~(bad_time | bad_id)
    converted.owners, converted.samples = converted.owners[kept], converted.samples[kept]
    converted.lines, converted.cells = converted.lines[kept], converted.cells and converted.cells[kept]
