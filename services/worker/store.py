"""One partition of the state topic, which only its newest owner can write."""

import asyncio
import re
import sys
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import NamedTuple

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from services.kafka.connection import BrokerUnreachableError
from services.kafka.notes import Parcel
from services.kafka.sender import Record, Sender
from services.kafka.topics import partition_counts, prepare_worker_topics
from services.worker.context import Context
from services.worker.entries import NO_MESSAGE, base_key, battery_of, state_key
from services.worker.restoring import Joining
from services.worker.state_index import Stored, build_index, mark_of

TRANSACTION_TIMEOUT_S = 60
ANSWER_S = 2
UNINDEXED_RECORDS = 256  # so few are read in a moment
MOST_INDEX_BYTES = 700_000  # in base64 it must fit in a Kafka message; enough for 120,000 batteries


class StateReplacedError(Exception):
    """The state topic was deleted, or put back, under a running worker."""


class Receipt(NamedTuple):
    """What a state partition held when an offset was committed. It goes with the offset, so it outlasts the topic."""

    batteries: int
    epoch: int  # with the offset, the furthest mark
    offset: int

    def text(self) -> str:
        return f"softcell batteries={self.batteries} epoch={self.epoch} offset={self.offset}"

    @classmethod
    def parse(cls, text: str) -> "Receipt | None":
        found = re.match(r"softcell batteries=(\d+) epoch=(\d+) offset=(-?\d+)", text)
        return cls(*map(int, found.groups())) if found else None

    def falls_short_of(self, earlier: "Receipt") -> bool:
        return self.batteries < earlier.batteries or self[1:] < earlier[1:]


class StateStore:
    def __init__(self, context: Context, partition: int) -> None:
        self.resume_offset = 0  # as last committed
        self.homes_end = 0  # the offset after the latest notes
        self.stored: dict[str, Stored] = {}
        self.bases: dict[str, int] = {}  # their offsets, by battery
        self._connection = context.settings.connection
        self._topics = self._connection.topics
        self._group = context.group
        self._partition = partition
        self._reader, self._log = context.state, context.state_log
        self._position = 0  # all before it was read, or written, by this store
        self._indexed_to = self._unindexed_bytes = 0
        self._context = context
        self._begun_s: float | None = None
        self._producer = AsyncExitStack()
        self._turn = asyncio.Lock()

    @asynccontextmanager
    async def owned(self) -> AsyncIterator[None]:
        """Take over. The broker aborts an earlier owner's open transaction and refuses its later ones."""
        async with self._producer:
            await self._start_producer()
            yield

    async def _start_producer(self) -> None:
        producer = self._connection.producer(
            transactional_id=f"{self._topics.state}.{self._partition}",
            transaction_timeout_ms=TRANSACTION_TIMEOUT_S * 1000,
        )
        await self._producer.enter_async_context(self._connection.started(producer))
        producer.client.add_topic(self._topics.state)  # or it would keep fetching every topic's metadata
        self._sender = Sender(producer)

    async def is_replaced(self) -> bool:
        """Whether the topic is gone, or ends before what this store has seen of it. False while Kafka cannot say."""
        position = self._position
        with suppress(KafkaError, BrokerUnreachableError, TimeoutError):
            async with asyncio.timeout(ANSWER_S):
                if await self._log.partition_count():
                    return await self._log.end(self._partition) < position
            # A client also has no partitions for a topic when it could not ask.
            async with self._connection.started(self._connection.admin()) as admin:
                return self._topics.state not in await partition_counts(admin)
        return False

    async def start_over(self) -> None:
        """On a topic that was made anew, which knows nothing of the old producer's sequence numbers."""
        async with self._turn:
            await self._producer.aclose()
            await prepare_worker_topics(self._connection)
            await self._start_producer()
            self._position, self._indexed_to, self.stored, self.bases = 0, 0, {}, {}

    @property
    def receipt(self) -> Receipt:
        furthest = max((each.mark for each in self.stored.values()), default=NO_MESSAGE)
        return Receipt(len(self.stored), furthest.epoch, furthest.offset)

    @property
    def waiting_s(self) -> float:
        """How long a transaction has been under way."""
        return time.monotonic() - self._begun_s if self._begun_s else 0.0

    async def news(self) -> AsyncIterator[list[tuple[str, bytes | None]]]:
        """Of the batteries with records that this store has not seen, each one's latest, a few at a time."""
        end = await self._reader.end(self._partition)
        if self._position and await self.is_replaced():
            raise self._replaced()
        joining = Joining()
        async for records in self._reader.stretch(self._partition, self._position, end):
            entries, offsets = [(state_key(one.key), one.value) for one in records], [one.offset for one in records]
            self._note(entries, offsets)
            for (key, value), offset in zip(entries, offsets, strict=True):
                joining.take(key, offset, value)
            yield []
        news = joining.differences
        wanted = {self.bases[name]: name for name, difference in news.items() if difference and name in self.bases}
        wanted |= {self.stored[name].offset: name for name in news.keys() & self.stored.keys() if not news[name]}
        for entries in joining.join_waiting(wanted):
            yield entries
        async for records in self._reader.stretch(self._partition, min(wanted, default=0), max(wanted, default=-1) + 1):
            yield joining.join(wanted, ((one.offset, one.value) for one in records))
        yield list(news.items())  # the erased, and any whose base is missing
        self._position = end

    async def write(
        self, entries: Sequence[Record], resume_offset: int | None = None, notes: Sequence[Record] = ()
    ) -> Parcel:
        """In one transaction: store or erase entries, commit the input's offset, and write to the homes topic."""
        sender, producer, topics = self._sender, self._sender.producer, self._topics
        erased = (key for key, value in entries if value is None and key in self.bases)
        entries = [*entries, *((base_key(name or ""), None) for name in erased)]
        # By then the broker has aborted it, but aiokafka may retry for ever, as it does for a deleted input.
        async with self._turn, asyncio.timeout(TRANSACTION_TIMEOUT_S):
            start, self._begun_s = self._position, time.monotonic()
            await producer.begin_transaction()
            await sender.send_to(topics.state, self._partition, entries)
            await sender.send_to(topics.homes, 0, notes)
            # aiokafka would go on to commit a transaction in which a send has failed.
            await sender.delivered()
            if entries and sender.ends[topics.state] < start + len(entries):
                raise self._replaced()
            end = sender.ends.get(topics.state, start)
            self._note(entries, range(end - len(entries), end))
            # An erased record would look lost beside the old receipt.
            if resume_offset is not None or any(value is None for _, value in entries):
                self.resume_offset = self.resume_offset if resume_offset is None else resume_offset
                commit = {TopicPartition(topics.telemetry, self._partition): (self.resume_offset, self.receipt.text())}
                await producer.send_offsets_to_transaction(commit, self._group)
            await producer.commit_transaction()
            self._begun_s = None
            self._position = end
            self.homes_end = sender.ends.get(topics.homes, self.homes_end)
            return Parcel(self._partition, start, self._position)

    async def publish_index(self, battery_bytes: float = 0) -> None:
        """Unless the records since the last one are few, or take less than this for each battery."""
        context = self._context
        async with self._turn:
            are_few = self._position - self._indexed_to < UNINDEXED_RECORDS
            if are_few or not self.stored or self._unindexed_bytes < battery_bytes * len(self.stored):
                return
            index = await context.compute(build_index, self.stored, self.bases, self._position)
            self._indexed_to, self._unindexed_bytes = self._position, 0
        # Outside the transaction, which would hold up every worker's reading of the notes if this one died.
        if len(index.table) <= MOST_INDEX_BYTES:
            note = context.homes.indexes.record(str(self._partition), index)
            await context.outputs.send_to(self._topics.homes, 0, [note])

    def _replaced(self) -> StateReplacedError:
        return StateReplacedError(f"{self._topics.state}/{self._partition} has been deleted, replaced or cut short")

    def _note(self, entries: Sequence[Record], offsets: Sequence[int]) -> None:
        for (key, value), offset in zip(entries, offsets, strict=True):
            name = sys.intern(battery_of(key or ""))  # one string then serves both records
            if value is None or not name:
                (self.stored if name == key else self.bases).pop(name, None)
            elif name == key:
                self.stored[name] = Stored(offset, mark_of(value))
            else:
                self.bases[name] = offset
            self._unindexed_bytes += len(value or b"")
