"""Taking in batteries whose messages were put off: steps 1 and 3 of a move, which `departures` describes."""

import logging
from collections import defaultdict
from contextlib import suppress
from itertools import islice

from msgspec.structs import replace

from services.kafka.notes import Parcel, Reprocessing
from services.kafka.reprocessing import request_name
from services.kafka.sender import Record
from services.processing.snapshots import SnapshotError
from services.worker.entries import NO_MESSAGE, Mark, base_key, battery_of, is_paired, pack, state_key, unpack
from services.worker.partition import CHUNK_BATTERIES, Partition

log = logging.getLogger(__name__)

MOST_ARRIVALS = 20_000  # in one pass over the messages that were put off
MOST_NAMED = 2000  # in one note, which must fit in a Kafka message


class Arrivals:
    def __init__(self, partition: Partition) -> None:
        self._partition = partition
        self._homes = partition.context.homes
        self._waiting = partition.batteries.waiting

    async def ask(self) -> None:
        """For the batteries that wait here and live elsewhere, and for the histories that only the input still has."""
        partition, homes, number = self._partition, self._homes, self._partition.number
        asked, requests = homes.asks.of(number), homes.reprocessings.of(number).values()
        notes = [homes.asks.record(f"{number}/{name}", None) for name in asked if homes.home(name) == number]
        orphans = set()
        for name, first in self._waiting.items():
            if name in homes.forgets or name in homes.arriving:
                continue
            if homes.home(name) not in (None, number) and name not in asked:
                notes.append(homes.asks.record(f"{number}/{name}", first))
            elif self._is_orphan(name) and not any(request.names(name) for request in requests):
                orphans.add(name)
        if orphans:
            request = Reprocessing(frozenset(islice(orphans, MOST_NAMED)))
            notes.append(homes.reprocessings.record(f"{number}/{request_name()}", request))
        if notes:
            await partition.store.write([], notes=notes)

    async def take_in(self) -> None:
        """Batteries whose history has come, or that turn out to have none, get the messages that were put off."""
        partition, homes, number = self._partition, self._homes, self._partition.number
        for name in homes.arriving:
            if homes.home(name) == number:
                self._waiting.setdefault(name, homes.moves[name].used[number])
        candidates = list(islice(filter(self._may_go_on, self._waiting), MOST_ARRIVALS))
        if not candidates:
            return
        await homes.claim(candidates, number, partition.context.outputs)
        names, epoch = set(filter(self._may_go_on, candidates)), partition.batteries.mark.epoch
        unreadable = await self._unpack_parcels(names)
        offset = min((self._waiting[name].offset for name in names & self._waiting.keys()), default=partition.position)
        while not partition.revoked.is_set():
            async with partition.held_still():
                if epoch != partition.batteries.mark.epoch:
                    return
                if offset < partition.position:
                    messages, offset = await partition.context.telemetry.read(number, offset, partition.position)
                    await partition.intake.take_put_off(messages, names)
                if offset >= partition.position:
                    await self._settle(sorted(names), unreadable)
                    return

    def _is_orphan(self, name: str) -> bool:
        here = self._homes.home(name) == self._partition.number
        return here and name not in self._homes.arriving and self._partition.intake.admission.lacks_history(name)

    def _may_go_on(self, name: str) -> bool:
        homes, partition = self._homes, self._partition
        if name in homes.forgets or name in partition.intake.admission.in_flux:
            return False
        return homes.home(name) in (None, partition.number) and not self._is_orphan(name)

    async def _unpack_parcels(self, names: set[str]) -> dict[str, bytes]:
        """Restore the snapshots, and give those that this release cannot open, which are stored as they are."""
        context, batteries = self._partition.context, self._partition.batteries
        parcels, unreadable = defaultdict(set), dict[str, bytes]()
        for name in names & self._homes.arriving:
            if parcel := self._homes.moves[name].parcel:
                parcels[parcel].add(name)
        for parcel, wanted in parcels.items():
            found = await self._read(parcel, wanted)
            for name in wanted - found.keys():
                log.error("the state of %r was lost while it moved; its history starts again", name)
            entries = [(key, remarked(value, NO_MESSAGE)) for key, value in found.items()]
            async with context.working:
                await context.compute(batteries.restore, entries)
                batteries.reach(self._partition.position)
            unreadable |= {key: value for key, value in entries if battery_of(key) in batteries.unreadable}
        return unreadable

    async def _read(self, parcel: Parcel, wanted: set[str]) -> dict[str, bytes]:
        """Unreadable records stay where they were, outside the parcel; and in a restored topic all have new offsets."""
        reader, found = self._partition.context.state, dict[str, bytes]()
        end = await reader.end(parcel.partition)
        for start, stop in ((parcel.start, min(parcel.end, end)), (0, end)):
            missing = wanted - {name for name, value in found.items() if not is_paired(value)}
            async for records in reader.stretch(parcel.partition, start, stop if missing else start):
                values = ((state_key(one.key), one.value) for one in records if one.value)
                found |= {key: value for key, value in values if battery_of(key) in missing}
        return found

    async def _settle(self, names: list[str], unreadable: dict[str, bytes]) -> None:
        """Store them, which lets the old homes erase theirs. The partition is held still."""
        partition, homes, batteries = self._partition, self._homes, self._partition.batteries
        for start in range(0, len(names), CHUNK_BATTERIES):
            chunk, notes = names[start : start + CHUNK_BATTERIES], list[Record]()
            for name in chunk:
                del self._waiting[name]
                if name in homes.arriving:
                    notes += homes.handing(name, partition.number, replace(homes.moves[name], parcel=None))
                    partition.context.metrics.moves.inc()
                elif name not in batteries:
                    notes += homes.releasing(name)
            entries = await partition.context.compute(batteries.save, chunk, partition.latest)
            kept = (key for name in chunk for key in (base_key(name), name) if key in unreadable)
            entries += [(key, remarked(unreadable[key], partition.latest)) for key in kept]
            partition.intake.admission.admitted.update(name for name in chunk if name in batteries.processor)
            await partition.change(chunk, entries, notes)
        partition.note_unsaved()  # the offset that they held back
        if moved := len([name for name in names if name in homes.moves]):
            log.info("%d batteries have moved to partition %d with their histories", moved, partition.number)


def remarked(value: bytes, mark: Mark) -> bytes:
    """A mark means nothing outside its own partition."""
    with suppress(SnapshotError):
        return pack(unpack(value)._replace(mark=mark))
    return value
