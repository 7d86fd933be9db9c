"""Rebuilds the fleet from the output topics, then follows them. It joins no group and writes nothing."""

import asyncio
import gc
import logging
import time

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError

from services.errors import InputError
from services.kafka.connection import Connection
from services.kafka.topics import partition_counts
from services.supervisor.fleet import READERS, Fleet, Stream

log = logging.getLogger(__name__)

REBUILD_ESTIMATES = 500_000  # the newest: a few seconds' reading, where a large fleet's week would take hours
RECORDS_A_TURN = 100  # then requests have theirs
FREEZE_RECORDS = 10_000  # of health and alerts, which are kept
CHECK_INTERVAL_S = 5.0
ANSWER_TIMEOUT_S = 10.0


async def follow(connection: Connection, fleet: Fleet) -> None:
    """Runs until it is cancelled."""
    fleet.rebuilt, fleet.lag_records = False, None
    async with connection.started(connection.admin()) as admin, connection.started(connection.consumer()) as consumer:
        tasks = list(
            map(asyncio.create_task, (_Follower(connection, fleet, admin, consumer).run(), fleet.keep_fresh()))
        )
        try:
            await asyncio.gather(*tasks)
        except KafkaError as error:
            raise InputError(f"cannot read the topics at {connection.broker}: {error}") from None
        finally:
            for task in tasks:
                task.cancel()


class _Follower:
    def __init__(
        self, connection: Connection, fleet: Fleet, admin: AIOKafkaAdminClient, consumer: AIOKafkaConsumer
    ) -> None:
        self._fleet, self._admin, self._consumer = fleet, admin, consumer
        self._streams = {getattr(connection.topics, stream): stream for stream in READERS}
        # The topics are read at their own pace, so a battery's last estimates may come after its tombstone.
        self._forgotten: set[str] = set()  # until their next health record
        self._reported_ms: dict[str, int] = {}  # when the health record of each battery with an alert was sent
        self._unfrozen = 0

    async def run(self) -> None:
        started_s = time.monotonic()
        await self._rebuild(await self._wait_for_topics())
        await asyncio.to_thread(self._fleet.revise)  # or the metrics would show part of a fleet as the whole
        self._fleet.rebuilt, self._fleet.lag_records = True, 0
        log.info("rebuilt %d batteries in %.1f s", len(self._fleet.batteries), time.monotonic() - started_s)
        while True:
            check_s = time.monotonic() + CHECK_INTERVAL_S
            while time.monotonic() < check_s:
                await self._read()
            await self._check()

    async def _wait_for_topics(self) -> list[TopicPartition]:
        said = False
        while missing := self._streams.keys() - {each.topic for each in await self._partitions()}:
            if not said:
                log.warning("waiting for a worker to create %s", ", ".join(sorted(missing)))
            said = True
            await asyncio.sleep(1)
        return await self._partitions()

    async def _partitions(self) -> list[TopicPartition]:
        counts = await partition_counts(self._admin)
        return [TopicPartition(topic, number) for topic in self._streams for number in range(counts.get(topic, 0))]

    async def _rebuild(self, partitions: list[TopicPartition]) -> None:
        """The health topic says which batteries there are: the other two still hold records of forgotten ones."""
        consumer = self._consumer
        consumer.assign(partitions)
        health = [each for each in partitions if self._streams[each.topic] == "supervisor"]
        others = [each for each in partitions if each not in health]
        estimates = [each for each in others if self._streams[each.topic] == "estimates"]
        consumer.pause(*others)
        starts, ends = await consumer.beginning_offsets(estimates), await consumer.end_offsets(others)
        for each in estimates:
            consumer.seek(each, max(starts[each], ends[each] - REBUILD_ESTIMATES // len(estimates)))
        await self._read_to(await consumer.end_offsets(health))
        consumer.resume(*others)
        await self._read_to(ends, known_only=True)

    async def _read_to(self, ends: dict[TopicPartition, int], known_only: bool = False) -> None:
        while lag_records := await self._lag(ends):
            self._fleet.lag_records = lag_records
            await self._read(ends if known_only else {})

    async def _lag(self, ends: dict[TopicPartition, int]) -> int:
        return sum([max(end - await self._consumer.position(each), 0) for each, end in ends.items()])

    async def _read(self, known_only_before: dict[TopicPartition, int] | None = None) -> None:
        for partition, records in (await self._consumer.getmany(timeout_ms=200, max_records=RECORDS_A_TURN)).items():
            stream, old = self._streams[partition.topic], (known_only_before or {}).get(partition, 0)
            for record in records:
                self._take(stream, record, known_only=record.offset < old)
            self._unfrozen += 0 if stream == "estimates" else len(records)
        if self._unfrozen >= FREEZE_RECORDS:
            # A collection that walks a large fleet stops every request for seconds, and batteries hold no cycles.
            self._unfrozen = 0
            gc.collect()
            gc.freeze()
        await asyncio.sleep(0)

    def _take(self, stream: Stream, record: ConsumerRecord, known_only: bool) -> None:
        fleet, battery_id = self._fleet, (record.key or b"").decode(errors="replace")
        if stream == "supervisor" and battery_id:
            self._reported_ms.pop(battery_id, None)
            (self._forgotten.add if record.value is None else self._forgotten.discard)(battery_id)
            if record.value is None:
                fleet.forget(battery_id)
        if record.value is None or (stream == "alerts" and self._is_outdated(battery_id, record)):
            return
        fleet.take(stream, record.value, known_only=known_only or battery_id in self._forgotten)
        if stream == "supervisor" and battery_id in fleet.batteries and fleet.batteries[battery_id].alerting:
            self._reported_ms[battery_id] = record.timestamp

    def _is_outdated(self, battery_id: str, alert: ConsumerRecord) -> bool:
        """Whether a health record that was sent later has this alert firing: reprocessing can raise one again."""
        if alert.timestamp >= self._reported_ms.get(battery_id, 0):
            return False
        return any(each.alert_id.encode() in alert.value for each in self._fleet.batteries[battery_id].active_alerts())

    async def _check(self) -> None:
        """Measure the lag, which also shows that Kafka still answers, and take on partitions that were added."""
        consumer, fleet = self._consumer, self._fleet
        try:
            async with asyncio.timeout(ANSWER_TIMEOUT_S):
                positions = {each: await consumer.position(each) for each in consumer.assignment()}
                if added := set(await self._partitions()) - positions.keys():
                    consumer.assign([*positions, *added])
                    for each, position in positions.items():
                        consumer.seek(each, position)
                lag_records = await self._lag(await consumer.end_offsets(list(consumer.assignment())))
        except (KafkaError, TimeoutError):
            lag_records = None
        if (lag_records is None) != (fleet.lag_records is None):
            log.warning("Kafka does not answer" if lag_records is None else "Kafka answers again")
        fleet.lag_records = lag_records
