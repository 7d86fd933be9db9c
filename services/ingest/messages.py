"""Messages to samples, and back."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from schemas.mapping import Mapping
from sensor_core.samples import INVALID, MEASUREMENTS
from services.ingest.encodings.loading import Loader, schema_id
from services.ingest.samples.cell_arrays import message_fields, most_samples
from services.ingest.samples.native import label, parse_native
from services.ingest.samples.parsed import Parsed
from services.ingest.samples.plain import parse_plain
from services.ingest.samples.scalars import INVALID_WORD, has_no_reading, possible_times
from services.ingest.unusable import UnusableError
from services.packed_messages import Message, PackedMessages, Spans
from services.processing.batch import SampleBatch

Read = TypeVar("Read", bound=Message)


@dataclass(frozen=True, slots=True)
class Limits:
    message_bytes: int = 4 * 2**20  # four times what a broker takes by default
    samples_per_message: int = 100_000  # more than a day at 1 Hz
    id_length: int = 256  # characters, of a battery's id or type
    future_s: float = 86_400.0  # a clock set to the wrong time zone is at most 14 hours ahead


@dataclass(frozen=True, slots=True)
class Failure:
    index: int  # in the values that were decoded
    battery_id: str | None
    reason: str  # one of schemas.rejected.REASONS
    detail: str


@dataclass(slots=True)
class Decoded:
    """A message of many samples, only some with a bad time, is both in the batch and among the failures."""

    batch: SampleBatch  # names a battery once for each accepted message that has it
    message_of: list[int]  # beside batch.battery_ids: the message's index
    failures: list[Failure]
    others: int = 0  # messages that held only other signals

    def only(self, owners: list[int]) -> "Decoded":
        """With the samples of these entries of `batch.battery_ids` alone. They must be in rising order."""
        batch = self.batch
        if len(owners) == len(batch.battery_ids):
            return self
        rows = np.isin(batch.owners, owners)
        batch = SampleBatch(
            [batch.battery_ids[owner] for owner in owners],
            [batch.battery_types[owner] for owner in owners],
            np.searchsorted(owners, batch.owners[rows]),
            batch.samples[rows],
            None if batch.arrived_s is None else batch.arrived_s[rows],
            batch.cells and batch.cells[rows],
        )
        return Decoded(batch, [self.message_of[owner] for owner in owners], self.failures, self.others)


class MessageDecoder:
    """Decodes each message on its own merits, so the result never depends on what it was batched with."""

    def __init__(self, mapping: Mapping, limits: Limits = Limits(), keeps_mistimed: bool = False) -> None:
        """With `keeps_mistimed`, a sample with a bad time is left for the processor, which checks it for danger."""
        self.limits, self.keeps_mistimed = limits, keeps_mistimed
        self.load = Loader(mapping)
        self.parse: Callable[[list[bytes], int, Loader], Parsed] = parse_native
        if not mapping.is_native:
            from services.ingest.samples.mapped import (
                MappedParser,  # loads Polars, which the native format does without
            )

            self.parse = MappedParser(mapping)
        self._selection = None
        if mapping.select:
            from services.ingest.records.selection import Selection

            self._selection = Selection(mapping)

    def selected(self, messages: Sequence[Read]) -> Sequence[Read]:
        if selection := self._selection:
            return [each for each in messages if selection.has_message(each.value, each.key, each.headers, self.load)]
        return messages

    def read(self, messages: Sequence[Read]) -> tuple[Sequence[Read], Decoded]:
        """Of a topic's messages, those that the mapping selects, and what they hold."""
        messages = self.selected(messages)
        if isinstance(messages, PackedMessages):
            decoded = self.decode(messages.values, messages.keys, messages.places["timestamp"])
        else:
            received_ms = [message.timestamp for message in messages]
            decoded = self.decode([each.value for each in messages], [each.key for each in messages], received_ms)
        return messages, decoded

    def decode(self, values: Sequence[bytes | None], keys: Sequence[bytes | None], received_ms: ArrayLike) -> Decoded:
        """Raises only RegistryUnavailableError. A `received_ms` that is not positive means unknown."""
        most, parsed = self.limits.message_bytes, None
        if isinstance(values, Spans) and self.parse is parse_native:
            parsed = parse_plain(values, most)
        if parsed is None:
            fitting = [value if value and len(value) <= most else b"" for value in values]
            parsed = self.parse(fitting, self.limits.samples_per_message, self.load)
        message_of, received_s, others = list(range(len(values))), np.array(received_ms, np.float64) / 1e3, 0
        if parsed.message_of is not None and parsed.message_of != message_of:
            message_of, others = parsed.message_of, len(values) - len(set(parsed.message_of))
            keys, received_s = [keys[index] for index in message_of], received_s[message_of]
        for entry in parsed.problems:
            if not (value := values[message_of[entry]]):
                parsed.problems[entry] = ("malformed", "the message is empty")
            elif len(value) > most:
                parsed.problems[entry] = ("message_too_large", f"{len(value):,} bytes; the limit is {most:,}")
        self.check_labels(parsed, keys)
        owners = np.repeat(np.arange(len(message_of)), parsed.counts)
        usable = np.ones(len(message_of), bool)
        usable[list(parsed.problems)] = False
        kept = self.check_times(parsed, owners, usable[owners], received_s)
        arrived_s = np.where(received_s > 0, received_s, np.nan)[owners][kept]
        ids, types = parsed.battery_ids, parsed.battery_types
        if not parsed.problems:
            return Decoded(
                SampleBatch(ids, types, owners, parsed.samples, arrived_s, parsed.cells), message_of, [], others
            )
        entries, owners = np.unique(owners[kept], return_inverse=True)
        accepted, cells = entries.tolist(), parsed.cells and parsed.cells[kept]
        labels = [ids[entry] for entry in accepted], [types[entry] for entry in accepted]
        return Decoded(
            SampleBatch(*labels, owners, parsed.samples[kept], arrived_s, cells),
            [message_of[entry] for entry in accepted],
            [Failure(message_of[i], ids[i] or None, *problem) for i, problem in sorted(parsed.problems.items())],
            others,
        )

    def key_id(self, key: bytes | None) -> str:
        """A producer that uses a schema registry often encodes its keys with it too."""
        if key and schema_id(key) is not None and self.load.registry:
            with suppress(UnusableError):
                found = self.load(key)
                return label(next(iter(found.values())) if type(found) is dict and len(found) == 1 else found) or ""
        return key_text(key)

    def check_labels(self, parsed: Parsed, keys: Sequence[bytes | None]) -> None:
        """Take a missing id from the key, and refuse what then has none, or too long a one."""
        ids, types, most = parsed.battery_ids, parsed.battery_types, self.limits.id_length
        if all(names := set(ids)) and max(map(len, filter(None, names.union(types))), default=0) <= most:
            return
        for index, key in enumerate(keys):
            ids[index] = ids[index] or self.key_id(key)
            if not ids[index]:
                parsed.problems.setdefault(index, ("bad_battery_id", "no battery id in the message or as its key"))
            elif max(len(ids[index]), len(types[index] or "")) > most:
                ids[index] = ""
                parsed.problems.setdefault(index, ("bad_battery_id", f"the id or type is over {most} characters long"))

    def check_times(self, parsed: Parsed, owners: np.ndarray, kept: np.ndarray, received_s: np.ndarray) -> np.ndarray:
        """Which samples are still kept once those with a bad time are set aside."""
        time_s, future_s = parsed.samples["time_s"], self.limits.future_s
        possible = possible_times(time_s)
        latest_s = np.where(received_s > 0, received_s + future_s, np.inf)[owners]
        for good, reason, cause in (
            (possible, "bad_timestamp", "missing, unreadable or outside the years 1970 to 2199"),
            (time_s <= latest_s, "future_timestamp", f"more than {future_s:g} s ahead of the message's arrival"),
        ):
            if good.all():
                continue
            if self.keeps_mistimed:  # but one with nothing to check must not make a battery of a stranger's message
                good = good | ~has_no_reading(parsed.samples, parsed.cells)
            for index, count in zip(*np.unique(owners[kept & ~good], return_counts=True), strict=True):
                share = f" in {count} of {parsed.counts[index]} samples" if parsed.counts[index] > 1 else ""
                parsed.problems.setdefault(int(index), (reason, f"the timestamp is {cause}{share}"))
            kept = kept & good
        time_s[~possible] = np.nan
        return kept


def key_text(key: bytes | None) -> str:
    try:
        return (key or b"").decode()
    except UnicodeDecodeError:
        return ""


def encode_messages(batch: SampleBatch, samples_per_message: int) -> Iterator[tuple[str, bytes]]:
    """Native messages as (battery id, JSON) that decode to exactly these samples, each battery's in their order."""
    ids, types = batch.battery_ids, batch.battery_types
    columns = {"timestamp": batch.samples["time_s"]} | {name: batch.samples[name] for name in MEASUREMENTS}
    sent = {name: json_values(column) for name, column in columns.items() if not np.isnan(column).all()}
    for owner, rows in message_rows(batch, most_samples(batch.cells, samples_per_message)):
        message: dict[str, Any] = {"battery_id": ids[owner]}
        if types[owner] is not None:
            message["battery_type"] = types[owner]
        for name, column in sent.items():
            if samples_per_message > 1:
                message[name] = [column[row] for row in rows]
            elif column[rows[0]] is not None:
                message[name] = column[rows[0]]
        if batch.cells:
            message |= message_fields(batch.cells, rows, samples_per_message > 1)
        yield ids[owner], msgspec.json.encode(message)


def json_values(column: np.ndarray) -> list[Any]:
    values = column.astype(object)
    values[np.isnan(column)] = None
    values[column == INVALID] = INVALID_WORD
    return values.tolist()


def message_rows(batch: SampleBatch, samples_per_message: int) -> Iterator[tuple[int, list[int]]]:
    """Each message's owner and rows, as soon as it is full, so that batteries stay interleaved as they came."""
    ids, types = batch.battery_ids, batch.battery_types
    filling: dict[str, tuple[int, list[int]]] = {}
    for row, owner in enumerate(batch.owners.tolist()):
        battery_id = ids[owner]
        if battery_id in filling and types[filling[battery_id][0]] != types[owner]:
            yield filling.pop(battery_id)
        rows = filling.setdefault(battery_id, (owner, []))[1]
        rows.append(row)
        if len(rows) >= samples_per_message:
            yield filling.pop(battery_id)
    yield from filling.values()
