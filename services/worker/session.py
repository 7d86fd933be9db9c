"""The partitions that one worker serves, from connecting until it stops or something fails. Both runtimes drive it."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable, Collection, Coroutine, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import Any

from aiokafka.errors import KafkaError

from services.kafka.homes import Homes
from services.kafka.packed_fetches import PACKED
from services.kafka.reader import Reader, open_reader
from services.kafka.sender import Sender
from services.kafka.starting import settle_start
from services.kafka.topics import prepare_worker_topics
from services.packed_messages import Message
from services.worker.context import Context
from services.worker.lookout import Lookout
from services.worker.metrics import WorkerMetrics
from services.worker.partition import Partition
from services.worker.probes import Status
from services.worker.rebuilding import keep_reprocessing
from services.worker.settings import WorkerSettings
from services.worker.survey import survey_backlog
from services.worker.tending import tend_until_revoked
from services.worker.watching import Watch

log = logging.getLogger(__name__)

CHECKPOINT_POLL_S = 1.0
STATE_INTERVAL_S = 10.0
HOMES_INTERVAL_S = 0.2
HOMES_PATIENCE_S = 0.25  # a batch waits no longer for the latest notes: alerts matter more
ONE_BATCH_BYTES = 256 * 2**10

Fetched = tuple[Sequence[Message], int]  # messages, and the consumer's position after them


class Session:
    """A failure in any of its tasks ends the whole session, and with it all state that no checkpoint holds."""

    def __init__(self, context: Context, tasks: asyncio.TaskGroup) -> None:
        self.context = context
        self.serving: dict[int, Partition] = {}
        self._status = context.status
        self._tasks = tasks
        self._state_partitions = context.partition_count  # that the state topic is known to have
        self._held: dict[int, Partition] = {}  # also those being restored, or kept through a rebalance
        self._owners: dict[int, asyncio.Task] = {}
        self._lookouts: list[asyncio.Task] = []
        self._watch = Watch(context, self._held, self.serving)
        self._reading_homes: asyncio.Task | None = None
        self._rebalancing = asyncio.Lock()
        self._ending = False
        self._assigned_s = 0.0

    @property
    def ends(self) -> dict[int, int]:
        """Of the partitions served, as of a moment ago."""
        return self._watch.ends

    def battery_count(self) -> int:
        return sum(len(partition.batteries.processor) for partition in self._held.values())

    async def assign(self, numbers: Collection[int], on_restored: Callable[[Partition], None] | None = None) -> None:
        """Start restoring partitions; each is served as soon as it is ready. Call `revoke` before the next one."""
        async with self._rebalancing:
            if self._ending:
                return
            # Messages that were put off are behind the position, and another owner may have dealt with them since.
            kept = {number: each for number, each in self._held.items() if not each.batteries.waiting}
            self._held.clear()
            self._held.update({number: kept.get(number) or Partition(self.context, number) for number in numbers})
            self._assigned_s = time.monotonic()
            self._status.waiting = "restoring state" if numbers else None
            for number, partition in self._held.items():
                partition.revoked = asyncio.Event()
                self._owners[number] = self._tasks.create_task(self._own(partition, on_restored))
            if numbers:
                log.info("taking partitions %s", sorted(numbers))
            else:
                log.info("standing by: the group has more workers than partitions")

    async def revoke(self) -> None:
        """Stop serving, and wait for every partition's last checkpoint."""
        async with self._rebalancing:
            async with self.context.working:
                self._status.waiting = "joining the group"
                for lookout in self._lookouts:
                    lookout.cancel()
                for number in self._owners.keys() - self.serving.keys():
                    self._owners[number].cancel()
                    del self._held[number]
                for partition in self.serving.values():
                    partition.revoked.set()
                self.serving.clear()
            if self._owners:
                await asyncio.wait([*self._owners.values(), *self._lookouts])
                self._owners, self._lookouts = {}, []

    async def consume(self, fetched: Mapping[int, Fetched]) -> None:
        context = self.context
        tenures = {number: partition.revoked for number, partition in self.serving.items()}
        if count := sum(len(messages) for messages, _ in fetched.values()):
            if context.settings.decoder.load.registry:
                await context.wait_for_schemas([each for messages, _ in fetched.values() for each in messages])
            # A battery that was forgotten before these messages were sent must not get them.
            await asyncio.wait([self._read_homes()], timeout=HOMES_PATIENCE_S)
            await context.give_way()
        async with context.working:
            # Back-pressure: the records of one poll at most are ever waiting for the broker.
            await context.outputs.delivered()
            for number, (messages, position) in fetched.items():
                # One that was lost and regained meanwhile may stand before these messages, and fetches its own.
                if (partition := self.serving.get(number)) and partition.revoked is tenures.get(number):
                    await partition.consume(messages, position)
        self._watch.messages_read += count

    async def check_input(self, number: int) -> int | None:
        """For when a partition's offsets look wrong. Gives the position to go on from, if it is still served."""
        async with self.context.working:
            if partition := self.serving.get(number):
                await partition.check_input()
                return partition.position
            return None

    async def work_until(self, stopping: asyncio.Event, polling: Coroutine[Any, Any, None]) -> None:
        """Run a runtime's endless loop and the chores, then take the last checkpoints."""
        work = (
            polling,
            self._keep_checkpointing(),
            self._keep_reading_homes(),
            keep_reprocessing(self.context, self.serving),
            self._watch.keep_asking(),
            self._watch.keep_measuring(),
            self._keep_checking_state(),
        )
        loop, *chores = map(self._tasks.create_task, work)
        try:
            await stopping.wait()
        finally:
            self._ending = True
        async with self.context.working:  # between two batches
            loop.cancel()
        await self.revoke()
        for chore in filter(None, [*chores, self._reading_homes]):
            chore.cancel()

    async def _own(self, partition: Partition, on_restored: Callable[[Partition], None] | None) -> None:
        if partition.number >= self._state_partitions:
            self._state_partitions = await prepare_worker_topics(self.context.settings.connection)
            self.context.partition_count = self._state_partitions
        async with partition.owned(lambda: self._lookouts.append(self._tasks.create_task(Lookout(partition).run()))):
            self.serving[partition.number] = partition
            if on_restored:
                on_restored(partition)
            if len(self.serving) == len(self._held):
                self._note_restored()
            await tend_until_revoked(partition)
            await partition.checkpoint()

    def _note_restored(self) -> None:
        duration_s = time.monotonic() - self._assigned_s
        self.context.metrics.restore_duration.set(duration_s)
        self._watch.measure()
        self._status.waiting = None
        log.info(
            "serving partitions %s with %d batteries, restored in %.1f s",
            sorted(self.serving),
            self.battery_count(),
            duration_s,
        )

    async def _keep_checkpointing(self) -> None:
        """One partition at a time, which spreads the writes out."""
        while True:
            await asyncio.sleep(min(CHECKPOINT_POLL_S, self.context.settings.checkpoint_interval_s))
            for partition in list(self.serving.values()):
                if partition.number in self.serving and partition.checkpoint_is_due:
                    await partition.checkpoint(gently=True)

    async def _keep_checking_state(self) -> None:
        """So that a deleted state topic is noticed soon, however seldom checkpoints are."""
        while True:
            await asyncio.sleep(STATE_INTERVAL_S)
            for partition in list(self.serving.values()):
                if await partition.store.is_replaced() and not partition.revoked.is_set():
                    await partition.checkpoint()

    async def _keep_reading_homes(self) -> None:
        while True:
            await asyncio.wait([self._read_homes()])
            await asyncio.sleep(HOMES_INTERVAL_S)

    def _read_homes(self) -> asyncio.Task:
        async def read() -> None:
            with suppress(KafkaError):
                await self.context.homes.catch_up()

        if not self._reading_homes or self._reading_homes.done():
            self._reading_homes = self._tasks.create_task(read())
        return self._reading_homes


@asynccontextmanager
async def open_session(
    settings: WorkerSettings, group: str, metrics: WorkerMetrics, status: Status, thread: Executor
) -> AsyncIterator[Session]:
    """Failures come as an ExceptionGroup."""
    connection, topics = settings.connection, settings.connection.topics
    partition_count = await prepare_worker_topics(connection)
    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        context = Context(
            settings,
            metrics,
            status,
            group,
            outputs=Sender(await enter(connection.started(connection.producer()))),
            homes=Homes(topics.homes, await enter(open_reader(connection, topics.homes))),
            telemetry=await enter(open_reader(connection, topics.telemetry, group)),
            state=await enter(open_reader(connection, topics.state)),
            state_log=await enter(open_reader(connection, topics.state, isolation_level="read_uncommitted")),
            health=await enter(open_reader(connection, topics.supervisor)),
            lookout_telemetry=await enter(open_reader(connection, topics.telemetry, **PACKED)),
            lookout_state=await enter(open_reader(connection, topics.state, max_partition_fetch_bytes=ONE_BATCH_BYTES)),
            thread=thread,
            battery_count=lambda: session.battery_count(),
            partition_count=partition_count,
        )
        status.note_broker_answers(connection.broker)
        status.stall, status.waiting = None, "looking at the input"
        readers = (context.telemetry, context.state, context.state_log, context.health)
        await asyncio.gather(*map(Reader.partition_count, (*readers, context.lookout_telemetry, context.lookout_state)))
        await context.homes.catch_up()
        await settle_start(context.homes, context.telemetry, partition_count, settings.start_from, context.outputs)
        await survey_backlog(context)
        status.waiting = "joining the group"
        async with asyncio.TaskGroup() as tasks:
            session = Session(context, tasks)
            yield session
