"""Reading a known stretch of a partition, outside any consumer group."""

import asyncio
import time
from bisect import bisect_left
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from operator import attrgetter
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import KafkaTimeoutError

from services.kafka.connection import Connection
from services.kafka.sender import PATIENCE_S


class Reader:
    """Reads committed records of one topic."""

    def __init__(self, consumer: AIOKafkaConsumer, topic: str, of_group: AIOKafkaConsumer | None = None) -> None:
        self.topic = topic
        self._of_group = of_group or consumer
        self._consumer = consumer
        self._turn = asyncio.Lock()

    async def partition_count(self) -> int:
        """As of now; 0 if the topic is gone. From then on the clients ask for this topic's metadata alone."""
        self._of_group._client.add_topic(self.topic)
        await self._consumer._client.add_topic(self.topic)
        await self._consumer._client.force_metadata_update()
        return len(self._consumer.partitions_for_topic(self.topic) or ())

    async def start(self, partition: int) -> int:
        return (await self._ask(self._consumer.beginning_offsets, [self._name(partition)]))[self._name(partition)]

    async def end(self, partition: int) -> int:
        return (await self.ends([partition]))[partition]

    async def ends(self, partitions: Iterable[int]) -> dict[int, int]:
        ends = await self._ask(self._consumer.end_offsets, [self._name(partition) for partition in partitions])
        return {name.partition: end for name, end in ends.items()}

    async def offset_at(self, partition: int, timestamp_ms: int) -> int:
        """Of the first message that is no older; the end if there is none."""
        name, end = self._name(partition), await self.end(partition)
        found = (await self._ask(self._consumer.offsets_for_times, {name: timestamp_ms}))[name]
        return min(found.offset, end) if found else end

    async def committed(self, partition: int) -> int | None:
        """The offset at which the workers would resume."""
        return (await self.commit_of(partition))[0]

    async def commit_of(self, partition: int) -> tuple[int | None, str]:
        """That offset, and the text that was committed with it, which the consumer's own `committed` leaves out."""
        name = self._name(partition)
        found = (await self._of_group._coordinator.fetch_committed_offsets([name])).get(name)
        return (found.offset, found.metadata or "") if found and found.offset >= 0 else (None, "")

    async def read(self, partition: int, start: int, end: int) -> tuple[list[ConsumerRecord], int]:
        """About one fetch of the records from `start` and before `end`, and the offset at which to go on."""
        name, consumer = self._name(partition), self._consumer
        async with self._turn:
            if consumer.assignment() != {name}:
                consumer.assign([name])
                consumer.seek(name, start)
            elif await consumer.position(name) != start:
                consumer.seek(name, start)
            consumer.resume(name)
            while (position := await consumer.position(name)) == start:
                # Transaction markers move the position without ending the wait, so the wait is short.
                records = (await consumer.getmany(timeout_ms=20, max_records=end - start)).get(name, [])
                if records:
                    position = await consumer.position(name)
                    break
            else:
                records = []
            if position >= end:
                consumer.pause(name)
        return records[: bisect_left(records, end, key=attrgetter("offset"))], min(position, end)

    async def stretch(self, partition: int, start: int, end: int) -> AsyncIterator[list[ConsumerRecord]]:
        while start < end:
            records, start = await self.read(partition, start, end)
            yield records

    async def _ask(self, request: Callable[[Any], Awaitable[Any]], about: Any) -> Any:
        """aiokafka gives up on a silent leader without looking for the new one, so that is done here."""
        deadline_s = time.monotonic() + PATIENCE_S
        while True:
            try:
                return await request(about)
            except KafkaTimeoutError:
                if time.monotonic() > deadline_s:
                    raise
                self._consumer._client.force_metadata_update()

    def _name(self, partition: int) -> TopicPartition:
        return TopicPartition(self.topic, partition)


@asynccontextmanager
async def open_reader(
    connection: Connection, topic: str, group: str | None = None, **options: Any
) -> AsyncIterator[Reader]:
    """`group` is only for `committed`: the reader never joins it."""
    async with AsyncExitStack() as stack:
        # A fetch that waits for new records holds up the offset requests behind it on the connection.
        consumer = connection.consumer(fetch_max_wait_ms=10, **options)
        await stack.enter_async_context(connection.started(consumer))
        # A consumer apart, since aiokafka's task for a group dies if partitions are assigned in quick succession.
        of_group = group and await stack.enter_async_context(connection.started(connection.consumer(group_id=group)))
        yield Reader(consumer, topic, of_group)
