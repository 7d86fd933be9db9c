"""Copies of a few batteries that are taken through a partition's input ahead of the rest.

Each starts from its stored state and gets every message since, so its records are those that the partition will make.
"""

from collections.abc import Collection, Sequence

from aiokafka import ConsumerRecord

from services.ingest.messages import Decoded, key_text
from services.kafka.homes import Standing
from services.kafka.starting import first_offset
from services.packed_messages import without_value
from services.processing.processor import Processor
from services.worker.admission import Admission
from services.worker.batteries import Batteries
from services.worker.entries import base_key, battery_of, is_paired
from services.worker.intake import is_forget_request
from services.worker.losses import is_lost
from services.worker.partition import Partition, is_same_input
from services.worker.state_index import Fetch, StateFinder
from services.worker.store import Receipt


class Forerunners:
    def __init__(self, partition: Partition, fetch_state: Fetch) -> None:
        self._partition, self._context, self._homes = partition, partition.context, partition.context.homes
        settings = self._context.settings
        self._batteries = Batteries(Processor(settings.profiles, settings.sensor))
        self._admission = Admission(self._context, partition.number, self._batteries)
        self._finder = StateFinder(self._homes.indexes.get(str(partition.number)), fetch_state)
        self._standings: dict[str, Standing] = {}  # as each stood when its state was fetched

    async def restore(self, names: Collection[str]) -> tuple[set[str], int]:
        """Gives those whose past is certain, and the offset from which they need the input."""
        context, homes, number = self._context, self._homes, self._partition.number
        standings = {name: homes.standing(name) for name in names if self._is_undisturbed(name)}
        # The offset is asked for first: a state that is newer than it skips what it holds.
        committed, receipt = await context.telemetry.commit_of(number)
        keys = {*standings, *map(base_key, standings)}
        records = await self._finder.find(keys, lambda: context.lookout_state.end(number))
        found = {name: records[name] for name in standings.keys() & records.keys()}
        found = {name: value for name, value in found.items() if base_key(name) in records or not is_paired(value)}
        mark, first = self._finder.furthest, await first_offset(homes, context.telemetry, number)
        stored = Receipt(self._finder.most_batteries, mark.epoch, mark.offset)
        if committed is not None and is_lost(stored, Receipt.parse(receipt), homes, number):
            return set(), first
        offset = first if committed is None else max(committed, await context.telemetry.start(number))
        if not await is_same_input(context.lookout_telemetry, number, offset, mark):
            return set(), first
        await context.compute(
            self._batteries.restore, [each for each in records.items() if battery_of(each[0]) in found]
        )
        self._batteries.mark = mark
        new = [name for name, value in found.items() if value is None and homes.home(name) is None]
        if new and context.battery_count() + len(new) <= context.settings.max_batteries:
            await homes.claim(new, number, context.outputs)
            standings |= {name: (number, *standings[name][1:]) for name in new}
        self._standings |= standings
        unusable = self._batteries.unreadable.keys() | self._batteries.half_forgotten.keys()
        usable = {name for name in found.keys() - unusable if homes.home(name) == number}
        return {name for name in usable if not self._admission.lacks_history(name)}, offset

    async def take(self, records: Sequence[ConsumerRecord], names: set[str]) -> None:
        """Work on these batteries' messages and send their alerts. One whose future is in doubt leaves `names`."""
        context, intake = self._context, self._partition.intake
        empty = (records[index] for index in without_value(records))
        names -= {key_text(each.key) for each in empty if is_forget_request(context, each)}
        for part, is_backlog in intake.by_age(records):
            part, decoded = await context.decode_or_fail(part)
            if not names.isdisjoint(decoded.batch.battery_ids):
                async with context.working:
                    batch = self._own(part, decoded, names).batch
                    await intake.send_early(await context.compute(self._batteries.processor.process, batch), is_backlog)

    def _own(self, messages: Sequence[ConsumerRecord], decoded: Decoded, names: set[str]) -> Decoded:
        ids, why_spent = decoded.batch.battery_ids, self._admission.why_spent
        for name in names.intersection(ids):
            if self._standings[name] != self._homes.standing(name) or not self._is_undisturbed(name):
                names.remove(name)
        own = [owner for owner, name in enumerate(ids) if name in names]
        return decoded.only([owner for owner in own if not why_spent(ids[owner], messages[decoded.message_of[owner]])])

    def _is_undisturbed(self, name: str) -> bool:
        homes, number = self._homes, self._partition.number
        if homes.home(name) not in (None, number) or name in homes.arriving or name in homes.forgets:
            return False
        return not any(request.names(name) for request in homes.reprocessings.of(number).values())
