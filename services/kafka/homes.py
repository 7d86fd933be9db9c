"""Which partition of the input each battery belongs to, and the notes that go with that.

Producers choose partitions, and they do not all hash alike. So a partition claims a battery before it keeps any state
for it, in a topic of one partition that every worker reads. The first claim wins, and all workers see the same order.
From then on only the battery's home can give it to another partition, which it does by writing that one's claim.
"""

import asyncio
from collections.abc import AsyncIterator, Collection, Iterable
from contextlib import asynccontextmanager

import msgspec

from services.errors import InputError
from services.kafka.connection import Connection
from services.kafka.notes import Cut, Move, Notes, Place, Reprocessing, Start, StateIndex, covers
from services.kafka.reader import Reader, open_reader
from services.kafka.sender import Record, Sender
from services.kafka.topics import partition_counts

CLAIMED = b"1"  # the key says it all, and the value is its format's version

Standing = tuple[int | None, Cut | None, tuple[int, ...]]


def claim_key(battery_id: str, partition: int) -> str:
    # With the id alone as the key, compaction would keep the last claim instead of the first.
    return f"{partition}/{battery_id}"


def releases(battery_ids: Collection[str], partition: int) -> list[Record]:
    return [(claim_key(battery_id, partition), None) for battery_id in battery_ids]


class Homes:
    def __init__(self, topic: str, reader: Reader) -> None:
        self.position = 0  # all before it has been read
        self.moves = Notes[Move]("move", Move)  # by battery; stored as the values of claims
        self.arriving: set[str] = set()  # whose moves still have a parcel
        self.asks = Notes[Place]("ask", Place)  # PARTITION/BATTERY: the first message that waits there for the battery
        self.forgets = Notes[Cut]("forget", Cut)  # by battery: requests that its home has still to carry out
        self.voids = Notes[Cut]("void", Cut)  # by battery: messages from before it was forgotten
        self.reprocessings = Notes[Reprocessing]("reprocess", Reprocessing)  # PARTITION/REQUEST
        self.starts = Notes[Start]("start", Start)  # one, named "input"
        self.losses = Notes[Place]("loss", Place)  # by partition: the input's end when its state was found lost
        self.doubts = Notes[list[dict]]("doubt", list[dict])  # PARTITION/BATTERY: the alerts that were firing then
        self.indexes = Notes[StateIndex]("index", StateIndex)  # by partition
        self._notes = {notes.kind: notes for notes in vars(self).values() if isinstance(notes, Notes)}
        self._topic = topic
        self._reader = reader
        self._claims: dict[str, tuple[int, ...]] = {}
        self._turn = asyncio.Lock()

    @property
    def is_empty(self) -> bool:
        return not self._claims

    def claims(self, battery_id: str) -> tuple[int, ...]:
        """The partitions that have claimed a battery. The first is its home."""
        return self._claims.get(battery_id, ())

    def home(self, battery_id: str) -> int | None:
        return next(iter(self.claims(battery_id)), None)

    def living_in(self, partition: int) -> set[str]:
        return {name for name, claims in self._claims.items() if claims[0] == partition}

    def standing(self, battery_id: str) -> Standing:
        """It changes when the battery moves or is forgotten."""
        return self.home(battery_id), self.voids.get(battery_id), self.moves.get(battery_id, Move({})).times_ms

    def is_void(self, battery_id: str, partition: int, place: Place) -> bool:
        """Whether the message is from before the battery was forgotten."""
        return any(covers(cuts.get(battery_id, {}), partition, place) for cuts in (self.forgets, self.voids))

    def is_used(self, battery_id: str, partition: int, place: Place) -> bool:
        """Whether the message went into the battery's state before that moved."""
        return battery_id in self.moves and covers(self.moves[battery_id].used, partition, place)

    def handing(self, battery_id: str, partition: int, move: Move) -> list[Record]:
        """The records that make a partition the battery's home. It is never without one in between."""
        others = [(key, None) for key, _ in self.releasing(battery_id) if key != claim_key(battery_id, partition)]
        return [(claim_key(battery_id, partition), msgspec.json.encode(move)), *others]

    def releasing(self, battery_id: str) -> list[Record]:
        return [record for claim in reversed(self.claims(battery_id)) for record in releases([battery_id], claim)]

    async def claim(self, battery_ids: Collection[str], partition: int, sender: Sender) -> None:
        """Afterwards each of the batteries has a home, though another partition may have won it."""
        while homeless := [name for name in battery_ids if not self.claims(name)]:
            await self.write([(claim_key(name, partition), CLAIMED) for name in homeless], sender)

    async def write(self, records: Iterable[Record], sender: Sender) -> None:
        """Send records outside any transaction, and read them back."""
        await sender.send_to(self._topic, 0, records)
        await sender.delivered()
        await self.catch_up(sender.ends.get(self._topic, 0))

    async def catch_up_fully(self, sender: Sender) -> None:
        """The end that a reader is told stops at the first open transaction, though later ones may be complete."""
        await self.write([("ping/", None)], sender)

    async def catch_up(self, end: int | None = None) -> None:
        """Read up to an offset, by default the topic's end."""
        end = await self._reader.end(0) if end is None else end
        while self.position < end:
            async with self._turn:
                if self.position < end:
                    records, position = await self._reader.read(0, self.position, end)
                    for record in records:
                        self._apply((record.key or b"").decode(errors="replace"), record.value)
                    self.position = max(self.position, position)

    def _apply(self, key: str, value: bytes | None) -> None:
        kind, _, name = key.partition("/")
        if kind in self._notes:
            self._notes[kind].apply(name, value)
        elif kind.isascii() and kind.isdigit():
            self._apply_claim(name, int(kind), value)

    def _apply_claim(self, battery_id: str, partition: int, value: bytes | None) -> None:
        claims = self.claims(battery_id)
        others = tuple(claim for claim in claims if claim != partition)
        if value == CLAIMED:
            self._claims[battery_id] = claims if partition in claims else (*claims, partition)
            return
        if value is not None or claims[:1] == (partition,):
            self.moves.apply(battery_id, value)
            is_arriving = battery_id in self.moves and self.moves[battery_id].parcel
            (self.arriving.add if is_arriving else self.arriving.discard)(battery_id)
        self._claims[battery_id] = others if value is None else (partition, *others)
        if not self._claims[battery_id]:
            del self._claims[battery_id]


@asynccontextmanager
async def running_deployment(
    connection: Connection, battery_ids: Collection[str]
) -> AsyncIterator[tuple[Homes, str, int]]:
    """For commands to the workers: their homes, their input and its partition count. The batteries must be known."""
    topics = connection.topics
    async with connection.started(connection.admin()) as admin:
        counts = await partition_counts(admin)
    if topics.homes not in counts:
        raise InputError(f"no worker has run on {topics.telemetry}; check --topic-prefix")
    async with open_reader(connection, topics.homes) as reader:
        homes = Homes(topics.homes, reader)
        await homes.catch_up()
        topic = homes.starts["input"].topic if homes.starts else topics.telemetry
        if not connection.owns_input and topic != topics.telemetry:
            raise InputError(f"the workers of {connection.topic_prefix} read {topic}, not {topics.telemetry}")
        if topic not in counts:
            raise InputError(f"cannot see the workers' input, {topic}; check this user's right to describe it")
        for battery_id in battery_ids:
            if (home := homes.home(battery_id)) is None:
                raise InputError(f"no worker knows battery {battery_id!r}")
            if home >= counts[topic]:
                raise InputError(f"{topic} has lost the partition of battery {battery_id!r}; add partitions to it")
        yield homes, topic, counts[topic]
