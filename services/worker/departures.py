"""A battery's history follows its messages to another partition. This is the old home's side.

1. The new partition puts the battery's messages off, and asks for it.
2. Its home reads on to its own end, stores its snapshot, and writes the new partition's claim with where that is.
3. The new partition takes the snapshot up, works through what it put off, and stores the result.
4. The old home erases its record.

Steps 2 and 3 each end in one transaction of a partition's present owner, so a crash repeats a step but never half.
"""

import time
from collections import defaultdict

from msgspec.structs import replace

from services.kafka.notes import Move, Parcel, Place, covers, now_ms
from services.kafka.reprocessing import request_name
from services.kafka.sender import Record
from services.worker.admission import MOST_MOVES
from services.worker.partition import CHUNK_BATTERIES, Partition

STRAGGLERS_S = 1.0  # the old producer's last message may reach Kafka a moment after the new one's first


class Departures:
    def __init__(self, partition: Partition) -> None:
        self._partition = partition
        self._homes = partition.context.homes
        self._asked_s: dict[str, float] = {}
        self._ends: dict[str, int] = {}  # the offset to reach before each may go

    async def hand_over(self) -> None:
        partition, asks, now_s = self._partition, self._earliest_asks(), time.monotonic()
        self._asked_s = {name: self._asked_s.get(name, now_s) for name in asks}
        self._ends = {name: end for name, end in self._ends.items() if name in asks}
        if ripe := [name for name in asks if name not in self._ends and now_s - self._asked_s[name] >= STRAGGLERS_S]:
            self._ends |= dict.fromkeys(ripe, await partition.context.telemetry.end(partition.number))
        due = [name for name, end in self._ends.items() if end <= partition.position]
        for start in range(0, len(due), CHUNK_BATTERIES):
            if partition.revoked.is_set() or partition.batteries.replaying:
                return
            async with partition.held_still():
                await self._send({name: asks[name] for name in due[start : start + CHUNK_BATTERIES]})

    async def erase_departed(self) -> None:
        partition, homes = self._partition, self._homes

        def is_awaited(name: str) -> bool:
            parcel = homes.moves[name].parcel if name in homes.moves else None
            return parcel is not None and partition.number in (parcel.partition, homes.home(name))

        if gone := [name for name in partition.departed if not is_awaited(name)]:
            async with partition.held_still():
                partition.departed.difference_update(gone)
                await partition.store.write([(name, None) for name in gone if name not in partition.batteries])

    def _earliest_asks(self) -> dict[str, tuple[Place, int]]:
        """For each battery that is settled here, the earliest of its messages that wait elsewhere, and where."""
        homes, number, asks = self._homes, self._partition.number, defaultdict(list)
        for key, place in homes.asks.items():
            target, _, name = key.partition("/")
            if homes.home(name) == number and target != str(number) and self._is_settled(name):
                asks[name].append((place, int(target)))
        return {name: min(each, key=lambda ask: ask[0].timestamp_ms) for name, each in asks.items()}

    def _is_settled(self, name: str) -> bool:
        homes = self._homes
        return not (name in homes.arriving or name in homes.forgets or name in self._partition.batteries.waiting)

    async def _send(self, asks: dict[str, tuple[Place, int]]) -> None:
        partition, homes = self._partition, self._homes
        context, batteries = partition.context, partition.batteries
        in_flux = partition.intake.admission.in_flux
        asks = {name: ask for name, ask in asks.items() if self._is_settled(name) and name not in in_flux}
        entries = await context.compute(batteries.save_to_move, asks)
        await context.outputs.delivered()
        parcel = await partition.store.write(entries)
        notes: list[Record] = []
        for name, (first, target) in asks.items():
            if name in batteries or name in homes.moves:
                move = self._move(name, first, target, parcel if name in batteries else None)
                notes += [*homes.handing(name, target, move), homes.asks.record(f"{target}/{name}", None)]
            else:
                notes += homes.releasing(name)  # with no history it is simply new there
        notes += self._reprocessing_passed_on({name: target for name, (_, target) in asks.items()})
        for name in asks:
            if name in batteries:
                partition.departed.add(name)
            batteries.drop(name)
        partition.intake.admission.admitted.difference_update(asks)
        await partition.change(asks, [], notes)

    def _move(self, name: str, first: Place, target: int, parcel: Parcel | None) -> Move:
        partition, earlier = self._partition, self._homes.moves.get(name, Move({}))
        used = earlier.used | {partition.number: partition.edge(partition.position)}
        if not covers(used, target, first):
            used[target] = Place(first.offset, max(first.timestamp_ms, now_ms()))
        return Move(used, (*earlier.times_ms, first.timestamp_ms)[-MOST_MOVES:], parcel)

    def _reprocessing_passed_on(self, targets: dict[str, int]) -> list[Record]:
        """The new home may have done its share already."""
        requests, notes = self._homes.reprocessings, []
        for request in requests.of(self._partition.number).values():
            for target in set(targets.values()):
                if names := frozenset(name for name in targets if targets[name] == target and request.names(name)):
                    notes.append(requests.record(f"{target}/{request_name()}", replace(request, battery_ids=names)))
        return notes
