"""The default runtime: an aiokafka consumer in a consumer group."""

import asyncio
from collections.abc import Collection

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import OffsetOutOfRangeError

from services.kafka.assignor import KeepingAssignor
from services.kafka.packed_fetches import PACKED
from services.worker import defaults
from services.worker.partition import Partition
from services.worker.session import Session
from services.worker.worker import Worker

POLL_MESSAGES = 20_000
# The broker gathers messages for this long, unless it has this many bytes: small batches cost more for each message.
GATHER_MS = 100
GATHER_BYTES = 256 * 1024


def run(worker: Worker) -> bool:
    async def main() -> bool:
        worker.stop_on_signals()
        return await worker.run(feed, worker.settings.connection.worker_group)

    return asyncio.run(main())


async def feed(session: Session, stopping: asyncio.Event) -> None:
    settings = session.context.settings
    consumer = settings.connection.consumer(
        group_id=session.context.group,
        partition_assignment_strategy=[KeepingAssignor(settings.connection.topics.telemetry)],
        session_timeout_ms=int(settings.session_timeout_s * 1000),
        heartbeat_interval_ms=int(settings.heartbeat_s * 1000),
        rebalance_timeout_ms=int(defaults.REBALANCE_TIMEOUT_S * 1000),
        auto_offset_reset="none",
        fetch_max_wait_ms=GATHER_MS,
        fetch_min_bytes=GATHER_BYTES,
        **PACKED,
    )
    async with settings.connection.started(consumer):
        consumer.subscribe([settings.connection.topics.telemetry], listener=Rebalances(consumer, session))
        # The last checkpoint comes before leaving the group, or the next owner would fence it.
        await session.work_until(stopping, poll(consumer, session))


async def poll(consumer: AIOKafkaConsumer, session: Session) -> None:
    while True:
        try:
            polled = await consumer.getmany(timeout_ms=500, max_records=POLL_MESSAGES)
        except OffsetOutOfRangeError as error:
            for name in error.args[0]:
                position = await session.check_input(name.partition)
                if position is not None and name in consumer.assignment():
                    consumer.seek(name, position)
            continue
        names = [name for name in consumer.assignment() if name.partition in session.serving]
        await session.consume({name.partition: (polled.get(name, []), await consumer.position(name)) for name in names})


class Rebalances(ConsumerRebalanceListener):
    """aiokafka only logs what a listener raises, so all that can fail runs in the session's own tasks."""

    def __init__(self, consumer: AIOKafkaConsumer, session: Session) -> None:
        self._consumer = consumer
        self._session = session

    async def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        await self._session.revoke()

    async def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self._consumer.pause(*assigned)
        for name in assigned:
            self._consumer.seek(name, 0)  # any position, until the restore has found the right one
        await self._session.assign([name.partition for name in assigned], self._resume)

    def _resume(self, partition: Partition) -> None:
        name = TopicPartition(self._session.context.settings.connection.topics.telemetry, partition.number)
        self._consumer.seek(name, partition.position)
        self._consumer.resume(name)
