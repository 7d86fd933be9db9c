"""What earlier workers left on the topics is taken over."""

import asyncio
import json

from aiokafka import TopicPartition

from benchmarks.kafka_fleet import states, undisturbed
from services.kafka.homes import Homes
from services.kafka.notes import Parcel, Place
from services.kafka.topics import create_missing_topics
from services.worker.entries import Entry, Mark, checksum, pack
from tests.needs import ROOT
from tests.services.worker.telemetry import of


def test_the_first_releases_claims_offsets_and_half_done_forgetting_are_taken_over(rig, start, calm, caplog):
    van, forgotten = of(calm, "van-0"), of(calm, "visitor-0")
    read = [*van[:100], *forgotten]
    mark = Mark(0, len(read) - 1, checksum(read[-1][1]))
    asyncio.run(create_missing_topics(rig.connection, partitions=2))
    rig.send(read, partition=0)
    rig.send([("0/van-0", b"1"), ("1/van-0", b"1"), ("0/visitor-0", b"1")], topic=rig.topics.homes)
    entries = {"van-0": undisturbed(van[:100])["state"]["van-0"], "visitor-0": b""}
    rig.send([(name, pack(Entry(mark, snapshot))) for name, snapshot in entries.items()], 0, rig.topics.state)

    async def commit():
        async with rig.connection.started(rig.connection.consumer(group_id=rig.group)) as consumer:
            consumer.assign([TopicPartition(rig.topics.telemetry, 0)])
            await consumer.commit({TopicPartition(rig.topics.telemetry, 0): 50})

    asyncio.run(commit())
    rig.send(van[100:], partition=1)

    worker = start()

    rig.wait_until(lambda: states(rig) == undisturbed(van)["state"])
    assert rig.rejections() == []
    assert "visitor-0" not in rig.distinct(rig.topics.estimates)
    assert worker.metric("state_lost_timestamp_seconds") == 0


def test_stored_notes_open():
    homes = Homes("softcell.homes", None)

    for key, value in json.loads((ROOT / "tests/stored/homes-notes-v1.json").read_text()):
        homes._apply(key, value.encode())

    assert (homes.home("van-0"), homes.home("van-1"), homes.arriving) == (0, 3, {"van-1"})
    assert homes.moves["van-1"].parcel == Parcel(2, 10, 12)
    assert [homes.is_used("van-1", 2, Place(offset, 1750000000000)) for offset in (69, 70)] == [True, False]
    assert [homes.is_void(name, 0, Place(70, 1750000000000)) for name in ("van-2", "van/3")] == [True, False]
    assert homes.starts["input"].first == {0: Place(40, 1750000000000)}
    assert homes.asks.of(1) == {"van-0": Place(8, 1750000003000)}
    assert [request.names("van-0") for request in homes.reprocessings.of(0).values()] == [True]
    assert (homes.losses["0"].offset, list(homes.doubts.of(0))) == (99, ["van-0"])
