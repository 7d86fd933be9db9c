"""Reprocessing: batteries are built again beside the live ones, which serve until the new ones have caught up."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence

from aiokafka import ConsumerRecord
from msgspec.structs import replace

from services.ingest.messages import key_text
from services.kafka.alerts import BACKLOG_HEADER
from services.kafka.homes import Standing
from services.kafka.merging import in_time_order
from services.kafka.notes import Cut, Move, Reprocessing, cut_at
from services.kafka.sender import Record
from services.processing.processor import Processor
from services.worker.admission import place_of
from services.worker.context import Context
from services.worker.intake import is_forget_request
from services.worker.partition import Partition
from services.worker.resolving import FiringAlerts, close_accounts, firing_in, resolutions

log = logging.getLogger(__name__)

MOST_BATTERIES = 10_000  # in one pass over the input, which bounds the memory that reprocessing takes
INTERVAL_S = 0.2


class RevokedError(Exception):
    """A rebalance has ended the work. The request stays, so the partitions' next owners begin it again."""


async def keep_reprocessing(context: Context, serving: Mapping[int, Partition]) -> None:
    """One request at a time, for all the partitions at once: any battery's history may be in any part of the input."""
    while True:
        await asyncio.sleep(INTERVAL_S)
        requests = {number: context.homes.reprocessings.of(number) for number in serving}
        context.metrics.reprocessing.set(sum(map(bool, requests.values())))
        if context.status.waiting or not all(partition.sees_own_notes for partition in serving.values()):
            continue
        if name := min((name for each in requests.values() for name in each), default=None):
            partitions = {number: serving[number] for number in requests if name in requests[number]}
            try:
                await reprocess(context, partitions, name, requests[min(partitions)][name])
            except RevokedError:
                log.info("reprocessing begins again after the rebalance")


async def reprocess(context: Context, partitions: dict[int, Partition], name: str, request: Reprocessing) -> None:
    log.info(
        "reprocessing %s of partitions %s",
        "all batteries" if request.battery_ids is None else "some batteries",
        sorted(partitions),
    )
    revocations, done = [partition.revoked for partition in partitions.values()], set[str]()
    while True:
        rebuild = Rebuild(context, partitions, revocations, request, done)
        await rebuild.run()
        if not rebuild.left_some:
            break
    for number, partition in partitions.items():
        async with partition.tending, partition.held_still():
            rebuild.check_owner()
            admission = partition.intake.admission
            admission.beyond_recall.update(filter(admission.lacks_history, request.battery_ids or ()))
            await partition.change((), [], [context.homes.reprocessings.record(f"{number}/{name}", None)])
    log.info("reprocessed %d batteries", len(done))


class Rebuild:
    """One pass over the input."""

    def __init__(
        self,
        context: Context,
        partitions: dict[int, Partition],
        revocations: list[asyncio.Event],
        request: Reprocessing,
        done: set[str],
    ) -> None:
        self.left_some = False
        self._context, self._homes = context, context.homes
        self._partitions, self._revocations, self._request, self._done = partitions, revocations, request, done
        self._processor = Processor(context.settings.profiles, context.settings.sensor)
        self._chosen: dict[str, Standing] = {}  # with how each stood then
        self._passed_over = set(done)
        self._sources: dict[str, set[int]] = defaultdict(set)  # the partitions that had messages of each
        self._alerts: dict[str, list[Record]] = defaultdict(list)
        self._health: dict[str, bytes] = {}

    def check_owner(self) -> None:
        if any(revoked.is_set() for revoked in self._revocations):
            raise RevokedError

    async def run(self) -> None:
        telemetry = self._context.telemetry
        ends = await telemetry.ends(range(await telemetry.partition_count()))
        # A new state takes the place of the live one, so it must not be ahead of it.
        while any(partition.position < ends.get(number, 0) for number, partition in self._partitions.items()):
            self.check_owner()
            await asyncio.sleep(INTERVAL_S)
        stretches = {
            number: range(await telemetry.offset_at(number, self._request.from_ms), end) for number, end in ends.items()
        }
        async for messages in in_time_order(telemetry, stretches):
            await self._take(messages)
        for number, partition in self._partitions.items():
            if names := {name for name, (home, *_) in self._chosen.items() if home == number}:
                await self._catch_up_and_swap(partition, names, cut_at(ends))
                self.check_owner()
                await partition.checkpoint(gently=True)

    async def _take(self, messages: Sequence[ConsumerRecord], names: set[str] | None = None) -> None:
        """For `names`, or else for the batteries that are chosen as they turn up."""
        self.check_owner()
        context, start = self._context, 0
        for index, message in enumerate(messages):
            if is_forget_request(context, message):
                await self._process(messages[start:index], names)
                self._processor.forget(key_text(message.key))
                self._alerts.pop(key_text(message.key), None)
                start = index + 1
        await self._process(messages[start:], names)

    async def _process(self, records: Sequence[ConsumerRecord], names: set[str] | None) -> None:
        context, kept = self._context, []
        messages, decoded = await context.decode(records)
        ids, strangers = decoded.batch.battery_ids, dict[str, int]()
        for owner, index in enumerate(decoded.message_of):
            name, message = ids[owner], messages[index]
            if name in self._passed_over or not self._request.names(name):
                continue
            if not self._homes.is_void(name, message.partition, place_of(message)):
                kept.append(owner)
                self._sources[name].add(message.partition)
                if name not in self._chosen:
                    strangers.setdefault(name, message.partition)
        if names is None:
            await self._choose(strangers)
        wanted = self._chosen if names is None else names
        batch = decoded.only([owner for owner in kept if ids[owner] in wanted]).batch
        outputs = await context.compute(self._processor.process, batch)
        for record in outputs.alerts:
            self._alerts[record[0]].append(record)
        self._health.update(outputs.health)
        await context.outputs.delivered()
        await context.outputs.send(context.settings.connection.topics.estimates, outputs.estimates)

    async def _choose(self, strangers: dict[str, int]) -> None:
        """Decide once about each battery, at its first message. One that was always rejected gets a home there."""
        context, homes = self._context, self._homes
        room = max(0, context.settings.max_batteries - context.battery_count() - len(self._chosen))
        homeless = [name for name in strangers if homes.home(name) is None][:room]
        for number in {strangers[name] for name in homeless}:
            await homes.claim([name for name in homeless if strangers[name] == number], number, context.outputs)
        for name in strangers:
            if homes.home(name) in self._partitions and len(self._chosen) < MOST_BATTERIES:
                self._chosen[name] = homes.standing(name)
            else:
                self._passed_over.add(name)
                self.left_some |= homes.home(name) in self._partitions

    async def _catch_up_and_swap(self, partition: Partition, names: set[str], ends: Cut) -> None:
        offset, firing = ends[partition.number].offset, FiringAlerts(self._context, names)
        await firing.read()
        while True:
            async with partition.tending, partition.held_still():
                self.check_owner()
                if offset < partition.position:
                    messages, offset = await self._context.telemetry.read(partition.number, offset, partition.position)
                    await self._take(messages, names)
                if offset >= partition.position and partition.sees_own_notes:
                    await self._swap(partition, self._undisturbed(partition, names), firing, ends)
                    return
            await asyncio.sleep(0 if partition.sees_own_notes else INTERVAL_S)

    def _undisturbed(self, partition: Partition, names: set[str]) -> list[str]:
        homes = self._homes
        same = (
            {name for name in names if self._chosen[name] == homes.standing(name)}
            - homes.arriving
            - homes.forgets.keys()
        )
        self.left_some |= any(homes.home(name) == partition.number for name in names - same)
        self._done |= same
        return sorted(same)

    async def _swap(self, partition: Partition, names: list[str], firing: FiringAlerts, ends: Cut) -> None:
        context, homes = self._context, self._homes
        topics, was_firing = context.settings.connection.topics, await firing.read()
        names = [name for name in names if name in self._processor]
        resolved, notes = list[Record](), list[Record]()
        for name in names:
            known = {alert["alert_id"] for alert in firing_in(self._health.get(name))}
            ended = [alert for alert in was_firing.get(name, ()) if alert["alert_id"] not in known]
            resolved += resolutions(ended, "The battery's telemetry was reprocessed, and this alert no longer holds.")
            if elsewhere := {number: ends[number] for number in self._sources[name] - {partition.number}}:
                move = homes.moves.get(name, Move({}))
                notes += homes.handing(name, partition.number, replace(move, used=move.used | elsewhere))
        await context.outputs.send(
            topics.alerts, [one for name in names for one in self._alerts[name]], [BACKLOG_HEADER]
        )
        # The tombstone tells a supervisor to drop what it has, which may look newer than the new health record.
        await close_accounts(context, resolved, names)
        await context.outputs.send(
            topics.supervisor, [(name, self._health[name]) for name in names if name in self._health]
        )
        await context.compute(self._replace, partition, names)
        partition.note_unsaved()
        if notes:
            await partition.change(names, [], notes)
        context.metrics.reprocessed.inc(len(names))

    def _replace(self, partition: Partition, names: list[str]) -> None:
        for name in names:
            partition.batteries.replace(name, self._processor.snapshot(name))
            self._processor.forget(name)
