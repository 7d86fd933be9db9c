"""One telemetry partition: restoring it, working through it, and its checkpoints."""

import asyncio
import logging
import time
from bisect import bisect_left
from collections.abc import AsyncIterator, Callable, Collection, Iterator, Sequence
from contextlib import asynccontextmanager
from operator import attrgetter, length_hint

from services.kafka.notes import Place, now_ms
from services.kafka.reader import Reader
from services.kafka.sender import Record
from services.kafka.starting import first_offset
from services.packed_messages import Message
from services.processing.processor import Processor
from services.worker.batteries import Batteries
from services.worker.context import Context
from services.worker.entries import Mark, checksum
from services.worker.intake import Intake
from services.worker.losses import resume_offset
from services.worker.store import StateReplacedError, StateStore

log = logging.getLogger(__name__)

# Messages wait while a chunk's records are made, and one transaction holds one chunk.
CHUNK_BATTERIES = 128  # that move: at most 4 MB
CHUNK_BYTES = 2_000_000  # of a checkpoint: about 400 differences, or 70 snapshots
# A routine checkpoint pauses between chunks. Otherwise it takes half the worker, and alerts queue behind it.
PAUSE_FACTOR, LONGEST_PAUSE_S = 3.0, 0.25
# After a crash amid a checkpoint, a lookout reads at most this for each battery to find one: a quarter of the state.
UNINDEXED_BYTES = 8000


async def is_same_input(telemetry: Reader, number: int, position: int, mark: Mark) -> bool:
    """Whether the partition is the log that this position and this mark were counted in."""
    start, end = await telemetry.start(number), await telemetry.end(number)
    if position > end or mark.offset >= end:
        return False
    if mark.offset < start:
        return True
    found, _ = await telemetry.read(number, mark.offset, mark.offset + 1)
    return [checksum(message.value) for message in found] == [mark.checksum]


class Partition:
    def __init__(self, context: Context, number: int) -> None:
        self.number = number
        self.context = context
        self.batteries = Batteries(Processor(context.settings.profiles, context.settings.sensor))
        self.intake = Intake(context, number, self.batteries)
        self.store = StateStore(context, number)
        self.position = 0  # the next offset to work on
        self.latest = self.batteries.mark  # the message worked on last
        self.unsaved_since_s: float | None = None  # on the monotonic clock
        self.departed: set[str] = set()  # live elsewhere or are forgotten, but still have a record here
        self.revoked = asyncio.Event()
        self.tending = asyncio.Lock()  # for a job that changes claims, from reading the notes to writing them
        self._changed_s = 0.0
        self._name = f"{context.settings.connection.topics.telemetry}/{number}"
        self._newest_ms = 0  # of the messages' Kafka timestamps
        self._saving = asyncio.Lock()  # for a whole checkpoint
        self._writing = asyncio.Lock()  # from taking snapshots until they are stored, so none overwrites a later one

    @asynccontextmanager
    async def owned(self, on_taken: Callable[[], None]) -> AsyncIterator[None]:
        """Take the partition over. After a rebalance that gives it back, only what others wrote meanwhile is read."""
        context, epoch = self.context, self.batteries.mark.epoch
        async with self.store.owned():
            await context.homes.catch_up_fully(context.outputs)
            self.intake.early.begin()
            on_taken()
            async with context.restoring:
                async for records in self.store.news():
                    await context.give_way()
                    if records:
                        await context.compute(self.batteries.restore, records)
                    context.status.note_progress()
            await self._agree_with_homes()
            held_to = self.position if epoch == self.batteries.mark.epoch else 0
            self.position = max(held_to, await resume_offset(context, self.number, self.store))
            self.intake.sent_alerts = [] if context.homes.doubts.of(self.number) else None
            await self.check_input()
            await self.store.publish_index()
            yield

    async def _agree_with_homes(self) -> None:
        homes, stored = self.context.homes, list(self.store.stored)
        self.intake.admission.admitted.clear()
        self.intake.admission.in_flux.clear()
        self.departed = {
            name
            for name in {*stored, *self.store.bases}  # an earlier release erases only one record of a pair
            if name in homes.arriving
            or (homes.home(name) != self.number and (name in homes.moves or name in homes.voids))
        }
        for name in self.departed:
            self.batteries.drop(name)
        # If the homes topic was lost, no other partition may take these for new.
        await homes.claim([name for name in stored if name not in self.departed], self.number, self.context.outputs)

    async def check_input(self) -> None:
        """Start from the input's beginning if it is not the log that the offsets were counted in."""
        telemetry = self.context.telemetry
        if not await is_same_input(telemetry, self.number, self.position, self.batteries.mark):
            log.warning("%s was recreated or cut short; reading it from its start, with the histories kept", self._name)
            self.batteries.start_epoch()
            self.position = await first_offset(self.context.homes, telemetry, self.number)
            # The old offset must be gone before any snapshot of the new epoch makes the input look familiar.
            await self.store.write([], self.position)
        elif self.position < (start := await telemetry.start(self.number)):
            if self.position:
                log.warning("%s: offsets %d to %d were deleted before they were read", self._name, self.position, start)
            self.position = start
        self._reach(self.position)

    async def consume(self, messages: Sequence[Message], position: int) -> None:
        """Work on messages, then stand at `position`. The caller holds the context's `working` lock."""
        messages = messages[bisect_left(messages, self.position, key=attrgetter("offset")) :]
        if messages:
            await self.intake.take(messages)
            # Only now: a checkpoint that ended during the batch has cleared it.
            self.note_unsaved()
            self.latest = Mark(self.batteries.mark.epoch, messages[-1].offset, checksum(messages[-1].value))
            self.batteries.mark = max(self.batteries.mark, self.latest)
            self._newest_ms = max(self._newest_ms, messages[-1].timestamp)
        self._reach(max(self.position, position))

    def _reach(self, position: int) -> None:
        self.position = position
        self.batteries.reach(position)
        if not self.batteries.replaying:
            self.latest = self.batteries.mark  # which an earlier owner may have worked on

    def note_unsaved(self) -> None:
        self._changed_s = time.monotonic()
        self.unsaved_since_s = self.unsaved_since_s or self._changed_s
        status = self.context.status  # which is otherwise a moment behind, and must know if the session fails
        status.unsaved_since_s = status.unsaved_since_s or self._changed_s

    def edge(self, offset: int) -> Place:
        """For a cut: a place after all the messages before an offset, even from a producer whose clock is fast."""
        return Place(offset, max(self._newest_ms, now_ms()))

    @asynccontextmanager
    async def held_still(self) -> AsyncIterator[None]:
        """No message is worked on and no snapshot is stored meanwhile."""
        async with self._writing, self.context.working:
            yield

    async def change(self, battery_ids: Collection[str], entries: Sequence[Record], notes: Sequence[Record]) -> None:
        """Store entries together with changes to these batteries' claims. Call it while the partition is held still."""
        self.intake.admission.in_flux.update(battery_ids)
        await self.context.outputs.delivered()
        await self.store.write(entries, notes=notes)

    @property
    def sees_own_notes(self) -> bool:
        return self.context.homes.position >= self.store.homes_end

    @property
    def checkpoint_is_due(self) -> bool:
        # After a failure, a prompt checkpoint shows whether it has passed.
        interval_s = 0 if self.context.status.drops else self.context.settings.checkpoint_interval_s
        return self.unsaved_since_s is not None and time.monotonic() - self.unsaved_since_s >= interval_s

    async def checkpoint(self, gently: bool = False) -> None:
        """Save every battery that has changed, then commit the offset at which that began. Messages flow meanwhile."""
        context, batteries = self.context, self.batteries
        async with self._saving:
            if await self.store.is_replaced():
                await self._save_from_memory_again()
            async with context.working:
                began_s, position, epoch = (
                    time.monotonic(),
                    batteries.resume_offset(self.position),
                    batteries.mark.epoch,
                )
                due = await context.compute(batteries.unsaved)
            if not (due or self.unsaved_since_s):
                return
            left = iter(due)
            while length_hint(left):
                chunk_began_s = time.monotonic()
                await self._save(left)
                await self.store.publish_index(UNINDEXED_BYTES)
                if gently and length_hint(left) and not self.revoked.is_set():
                    await asyncio.sleep(min(PAUSE_FACTOR * (time.monotonic() - chunk_began_s), LONGEST_PAUSE_S))
            await self.store.publish_index()
            await context.outputs.delivered()
            if epoch == batteries.mark.epoch:
                await self.store.write([], batteries.resume_offset(position))
            self.unsaved_since_s = began_s if self._changed_s >= began_s else None
            context.status.note_saved()
            context.metrics.checkpoints.inc()

    async def _save_from_memory_again(self) -> None:
        """Memory may be the only copy now. If this checkpoint fails too, the old receipt shows the loss."""
        context, state = self.context, self.context.state.topic
        if self.batteries.replaying:
            raise StateReplacedError(f"{state}/{self.number} has been deleted, replaced or cut short")
        log.error("%s/%d has been deleted, replaced or cut short; saving it again from memory", state, self.number)
        async with self.held_still():
            await self.store.start_over()
            self.batteries.unsave_all()
            self.note_unsaved()
            await self.store.write([], notes=[context.homes.losses.record(str(self.number), Place(0, now_ms()))])

    async def _save(self, battery_ids: Iterator[str]) -> None:
        """The next chunk of them."""
        context = self.context
        async with self._writing:
            async with context.working:
                entries = await context.compute(self.batteries.save, battery_ids, self.latest, CHUNK_BYTES)
            # A battery restored from these entries will not repeat its records, so they must be safe first.
            await context.outputs.delivered()
            await self.store.write(entries)
        context.status.note_progress()
        context.metrics.checkpoint_bytes.inc(sum(len(value or b"") for _, value in entries))
