"""Which of a partition's messages the sensor gets now, which later, and which never."""

from collections.abc import Sequence

from services.ingest.messages import Decoded, Failure
from services.kafka.notes import Place
from services.packed_messages import Message
from services.worker.batteries import Batteries
from services.worker.context import Context

# A change of producers moves a battery once, or a few times while old and new overlap. More is a producer's fault.
MOST_MOVES, MOVES_WINDOW_S = 4, 300

Refusal = tuple[str, str]  # a reason and a detail


def place_of(message: Message) -> Place:
    return Place(message.offset, message.timestamp)


class Admission:
    def __init__(self, context: Context, partition: int, batteries: Batteries) -> None:
        self.admitted: set[str] = set()  # known to have their home and their history here
        self.in_flux: set[str] = set()  # this partition has changed their claims, and has yet to read that back
        self.beyond_recall: set[str] = set()  # the input was searched for their histories in vain
        self._context = context
        self._partition = partition
        self._batteries = batteries

    async def screen(self, messages: Sequence[Message], decoded: Decoded) -> Decoded:
        """Leave out the messages that are spent or must wait, and fail those of batteries that are refused."""
        ids, batteries = decoded.batch.battery_ids, self._batteries
        self.admitted.difference_update(self._context.homes.forgets)
        if not batteries.replaying and self.admitted.issuperset(ids):
            return decoded
        fresh, first = [], {}
        for owner, (name, index) in enumerate(zip(ids, decoded.message_of, strict=True)):
            if spent := self.why_spent(name, message := messages[index]):
                self._context.metrics.skipped.labels(spent).inc()
                continue
            fresh.append(owner)
            if name not in self.admitted and name not in batteries.waiting and name not in first:
                first[name] = place_of(message)
        refused = await self._admit(first) if first else {}
        decoded.failures += [
            Failure(decoded.message_of[owner], ids[owner], *refused[ids[owner]])
            for owner in fresh
            if ids[owner] in refused
        ]
        return decoded.only([owner for owner in fresh if ids[owner] in self.admitted])

    def screen_put_off(self, messages: Sequence[Message], decoded: Decoded, battery_ids: set[str]) -> Decoded:
        """Keep only the messages that waited for these batteries. All the others were dealt with the first time."""
        waiting, kept, failures = self._batteries.waiting, [], []
        for owner, (name, index) in enumerate(zip(decoded.batch.battery_ids, decoded.message_of, strict=True)):
            message = messages[index]
            if name not in battery_ids or message.offset < waiting[name].offset or self.why_spent(name, message):
                continue
            if refusal := self._unreadable(name):
                failures.append(Failure(index, name, *refusal))
            else:
                kept.append(owner)
        decoded.failures = failures
        return decoded.only(kept)

    def why_spent(self, battery_id: str, message: Message) -> str | None:
        homes = self._context.homes
        if self._batteries.holds(battery_id, message.offset):
            return "already_used"
        if homes.is_used(battery_id, self._partition, place_of(message)):
            return "already_used"
        return "forgotten" if homes.is_void(battery_id, self._partition, place_of(message)) else None

    def lacks_history(self, battery_id: str) -> bool:
        """Whether part of it is known to be elsewhere: on its way here, or only in other partitions of the input."""
        homes = self._context.homes
        if battery_id not in homes.moves or battery_id in self._batteries:
            return False
        return battery_id in homes.arriving or battery_id not in self.beyond_recall

    async def _admit(self, first: dict[str, Place]) -> dict[str, Refusal]:
        """Admit each battery, or put its messages off from the first on, or give the reason to refuse them."""
        context, batteries, homes = self._context, self._batteries, self._context.homes
        await homes.catch_up()
        refused = {}
        room = context.settings.max_batteries - context.battery_count()
        for name in first:
            if name not in batteries and name not in homes.moves and homes.home(name) in (None, self._partition):
                room -= 1
                if room < 0:
                    refused[name] = ("too_many_batteries", f"--max-batteries is {context.settings.max_batteries:,}")
        candidates = [name for name in first if name not in refused]
        await homes.claim(candidates, self._partition, context.outputs)
        if any((homes.home(name) or 0) >= context.partition_count for name in candidates):
            context.partition_count = await context.telemetry.partition_count()
        for name in candidates:
            if name in homes.forgets or (name in self.in_flux and name not in batteries):
                batteries.waiting[name] = first[name]
            elif refusal := self._unreadable(name) or self._unmovable(name, first[name]):
                refused[name] = refusal
            elif homes.home(name) != self._partition or self.lacks_history(name):
                batteries.waiting[name] = first[name]
            else:
                self.admitted.add(name)
        return refused

    def _unreadable(self, battery_id: str) -> Refusal | None:
        cause = self._batteries.unreadable.get(battery_id)
        return ("state_unreadable", f"its stored state is not used: {cause}") if cause else None

    def _unmovable(self, battery_id: str, first: Place) -> Refusal | None:
        homes = self._context.homes
        if (home := homes.home(battery_id)) in (None, self._partition):
            return None
        if home is not None and home >= self._context.partition_count:
            return "wrong_partition", f"the battery belongs to partition {home}, which the input no longer has"
        times_ms = homes.moves[battery_id].times_ms if battery_id in homes.moves else ()
        if len(times_ms) < MOST_MOVES or abs(first.timestamp_ms - times_ms[0]) > MOVES_WINDOW_S * 1000:
            return None
        return split_refusal(
            f"the battery belongs to partition {home}, and has moved {MOST_MOVES} times in {MOVES_WINDOW_S} s"
        )


def split_refusal(finding: str) -> Refusal:
    return "wrong_partition", f"{finding}; key its messages by its id, and have every producer hash keys alike"
