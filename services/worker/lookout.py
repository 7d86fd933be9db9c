"""Prompt alerts from a partition that has just been taken, while it is restored and its backlog is worked through.

The lookout skims the newest telemetry for danger. For each suspect it fetches that one battery's state and takes a
copy through the messages since the checkpoint. Nothing that it does is saved.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from itertools import islice

from aiokafka import ConsumerRecord
from aiokafka.errors import KafkaError

from services.ingest.encodings.registry import RegistryUnavailableError
from services.kafka.notes import now_ms
from services.kafka.reader import Reader
from services.kafka.starting import first_offset
from services.worker import defaults
from services.worker.danger import Danger, suspects
from services.worker.forerunners import Forerunners
from services.worker.partition import Partition

log = logging.getLogger(__name__)

INTERVAL_S = 0.25
BLOCK_MESSAGES = 5000  # the backlog is skimmed newest first, about a fetch at a time
UNSERVED_S = 20.0  # beyond the session's timeout: the last owner may have seen no message that is newer
URGENT_S = 5.0  # work that takes longer than this no longer holds up all else
PAUSE_FACTOR = 3.0  # what is not urgent gets a quarter of the worker's time
ANSWER_S, LONGEST_HOLD_S = 10.0, 30.0  # a lookout that is stuck gives up, so that the restore goes on
LONGEST_S = 600.0  # after the restore; a worker that is behind for longer needs its time more than a lookout
SUSPECTS_AT_ONCE = 100
MOST_SUSPECTS = {Danger.POSSIBLE: 500, Danger.LIKELY: 1000}  # which bounds the copies' memory


class Lookout:
    def __init__(self, partition: Partition) -> None:
        self._partition, self._context, self._number = partition, partition.context, partition.number
        self._forerunners = Forerunners(partition, lambda *span: self._fetch(self._context.lookout_state, *span))
        self._head = 0  # the input has been skimmed up to here
        self._suspects: dict[str, Danger] = {}
        self._queues: dict[Danger, list[str]] = {danger: [] for danger in Danger}
        self._news = {danger: asyncio.Event() for danger in Danger}
        self._chased: dict[Danger, set[str]] = {danger: set() for danger in Danger}  # their copies are behind the head
        self._followed: set[str] = set()  # their copies are at the head
        self._advancing, self._restoring = asyncio.Lock(), asyncio.Lock()

    async def run(self) -> None:
        """Until the partition has caught up with it. Cancel it only under the context's `working` lock."""
        early, caught_up = self._partition.intake.early, False
        try:
            self._head = await self._context.telemetry.end(self._number)
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(each) for each in (self._look_back(), *map(self._chase, Danger))]
                caught_up = await self._watch()
                async with self._context.working:
                    for task in tasks:
                        task.cancel()
        except* (KafkaError, RegistryUnavailableError, TimeoutError) as errors:
            log.warning("partition %d has no early alerts after %r", self._number, errors.exceptions[0])
        finally:
            early.end(caught_up)

    async def _watch(self) -> bool:
        context, deadline_s = self._context, time.monotonic() + LONGEST_S
        while time.monotonic() < deadline_s:
            await asyncio.sleep(INTERVAL_S)
            if context.status.waiting:
                deadline_s = time.monotonic() + LONGEST_S
            elif self._partition.position >= self._head:
                return True
            if (end := await context.telemetry.end(self._number)) < self._head:
                return False  # the input was made anew
            while self._head < end:
                async with self._advancing:
                    records, position = await self._fetch(context.lookout_telemetry, self._head, end)
                    if self._followed:
                        await self._forerunners.take(records, self._followed)
                    self._head = position
                await self._skim(records)
        return False

    async def _look_back(self) -> None:
        context, number, stop = self._context, self._number, self._head
        urgent_ms = now_ms() - (context.settings.session_timeout_s + UNSERVED_S) * 1000
        stale_ms, reached_ms = now_ms() - defaults.BACKLOG_AFTER_S * 1000, now_ms()
        first = await first_offset(context.homes, context.telemetry, number)
        first, began_s = max(first, await context.telemetry.committed(number) or 0), time.monotonic()
        while stop > max(first, self._partition.position) and reached_ms > stale_ms:
            start = offset = max(first, stop - BLOCK_MESSAGES)
            while offset < stop:
                async with self._turn(urgent=reached_ms > urgent_ms and time.monotonic() - began_s < URGENT_S):
                    records, offset = await self._fetch(context.lookout_telemetry, offset, stop)
                    await self._skim(records)
                reached_ms = min([reached_ms, *(each.timestamp for each in records[:1] if each.timestamp > 0)])
            stop = start

    async def _skim(self, records: Sequence[ConsumerRecord]) -> None:
        settings, (_, decoded) = self._context.settings, await self._context.decode_or_fail(records)
        for name, danger in suspects(decoded.batch, settings.profiles, settings.sensor).items():
            is_graver = danger > self._suspects.get(name, 0) and name not in self._followed
            if is_graver and len(self._suspects) < MOST_SUSPECTS[danger]:
                self._suspects[name] = danger
                self._queues[danger].append(name)
                self._news[danger].set()

    async def _chase(self, danger: Danger) -> None:
        """Bring suspects' copies up to the head. Many share one reading of the backlog."""
        queue = self._queues[danger]
        while True:
            await self._news[danger].wait()
            urgent_s = time.monotonic() + (URGENT_S if danger is Danger.LIKELY else 0)
            async with self._turn(urgent=danger is Danger.LIKELY), self._restoring:
                names = {name for name in islice(queue, SUSPECTS_AT_ONCE) if self._suspects[name] is danger}
                del queue[:SUSPECTS_AT_ONCE]
                if not queue:
                    self._news[danger].clear()
                names -= self._followed
                self._chased[Danger.POSSIBLE] -= names  # one that has grown worse begins again, and goes first
                self._chased[danger], offset = await self._forerunners.restore(names)
            while self._chased[danger]:
                async with self._turn(urgent=time.monotonic() < urgent_s):
                    offset = await self._go_on(self._chased[danger], offset)
                    while self._chased[danger] and time.monotonic() < urgent_s:
                        offset = await self._go_on(self._chased[danger], offset)

    async def _go_on(self, names: set[str], offset: int) -> int:
        async with self._advancing:
            if offset < self._head:
                records, offset = await self._fetch(self._context.lookout_telemetry, offset, self._head)
                await self._forerunners.take(records, names)
            if offset == self._head:
                self._followed |= names
            if offset >= self._head:  # beyond it, the partition's own work has already been there
                names.clear()
        return offset

    @asynccontextmanager
    async def _turn(self, urgent: bool) -> AsyncIterator[None]:
        context = self._context
        if urgent:
            async with context.urgent, asyncio.timeout(LONGEST_HOLD_S):
                yield
            return
        async with context.leisure:
            await context.give_way()
            began_s = time.monotonic()
            yield
            await asyncio.sleep(PAUSE_FACTOR * (time.monotonic() - began_s))

    async def _fetch(self, reader: Reader, start: int, end: int) -> tuple[list[ConsumerRecord], int]:
        """With a limit, since other work may be waiting for this."""
        async with asyncio.timeout(ANSWER_S):
            return await reader.read(self._number, start, end)
