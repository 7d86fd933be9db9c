"""Sending many records at a time, with back-pressure."""

import asyncio
import functools
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaTimeoutError
from aiokafka.partitioner import murmur2
from aiokafka.producer.message_accumulator import BatchBuilder

Record = tuple[str | None, bytes | None]  # a key, which may have escaped bytes, and a value or a tombstone
Headers = Sequence[tuple[str, bytes]]

PATIENCE_S = 60  # for a command: enough for a broker to restart


@functools.lru_cache(maxsize=2**18)
def key_hash(key: str | None) -> int:
    """As Kafka's Java client hashes keys. aiokafka's murmur2 is pure Python, hence the cache."""
    return murmur2((key or "").encode(errors="surrogateescape")) & 0x7FFFFFFF


class Sender:
    """Once a send has failed, `delivered` raises for ever, so that no checkpoint can pass the loss."""

    def __init__(self, producer: AIOKafkaProducer, patience_s: float | None = None) -> None:
        """With `patience_s`, a longer wait for the broker raises TimeoutError."""
        self.producer = producer
        self._patience_s = patience_s
        self.ends: dict[str, int] = {}  # by topic, the offset after the batch that was delivered last
        self._pending: dict[asyncio.Future, float] = {}  # with when each was queued, the oldest first
        self._failure: BaseException | None = None

    @property
    def waiting_s(self) -> float:
        """How long the oldest record that the broker has not taken has waited."""
        return time.monotonic() - next(iter(self._pending.values())) if self._pending else 0.0

    async def send(self, topic: str, records: Iterable[Record], headers: Headers = ()) -> None:
        """Queue each record for its key's partition. This waits while the broker is behind."""
        count = len(await self.producer.partitions_for(topic))
        by_partition = defaultdict(list)
        for record in records:
            by_partition[key_hash(record[0]) % count].append(record)
        for partition, share in by_partition.items():
            await self.send_to(topic, partition, share, headers)

    async def send_to(self, topic: str, partition: int, records: Iterable[Record], headers: Headers = ()) -> None:
        batch, headers = self.producer.create_batch(), list(headers)
        for key, value in records:
            key_bytes = None if key is None else key.encode("utf-8", "surrogateescape")
            while batch.append(key=key_bytes, value=value, timestamp=None, headers=headers) is None:
                await self._queue(batch, topic, partition)
                batch = self.producer.create_batch()
        if batch.record_count():
            await self._queue(batch, topic, partition)

    async def delivered(self) -> None:
        """Wait until the broker has all that was queued before this call."""
        if self._pending:
            async with asyncio.timeout(self._patience_s):
                await asyncio.wait(list(self._pending))
        if self._failure:
            raise self._failure

    async def _queue(self, batch: BatchBuilder, topic: str, partition: int) -> None:
        delivery = None
        async with asyncio.timeout(self._patience_s):
            while delivery is None:
                with suppress(KafkaTimeoutError):  # the queue is still full
                    delivery = await self.producer.send_batch(batch, topic, partition=partition)
        self._pending[delivery] = time.monotonic()
        delivery.add_done_callback(functools.partial(self._settle, topic, batch.record_count()))

    def _settle(self, topic: str, count: int, delivery: asyncio.Future) -> None:
        del self._pending[delivery]
        try:
            self.ends[topic] = delivery.result().offset + count
        except BaseException as error:
            self._failure = self._failure or error
