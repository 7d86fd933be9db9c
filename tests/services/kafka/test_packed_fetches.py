import asyncio

import pytest
from aiokafka import ConsumerRecord

from services.kafka.connection import Connection
from services.kafka.packed_fetches import PACKED
from services.kafka.reader import open_reader
from services.kafka.sender import Sender
from services.kafka.topics import create_missing_topics


@pytest.mark.parametrize("compression", [None, "gzip", "snappy", "lz4", "zstd"])
def test_packed_messages_are_those_that_aiokafka_gives_amid_aborted_transactions(broker, topic_prefix, compression):
    connection = Connection(broker, topic_prefix)
    topic = connection.topics.telemetry

    async def fill():
        await create_missing_topics(connection, [topic], partitions=1)
        first, second = (connection.producer(transactional_id=topic + n, compression_type=compression) for n in "12")
        async with connection.started(first), connection.started(second):
            for turn, (kept, aborted) in enumerate([(first, second), (second, first)]):
                for producer, value in ((aborted, b"aborted"), (kept, b"kept" * 50)):
                    await producer.begin_transaction()
                    await (sender := Sender(producer)).send(
                        topic, [("a", value), (None, value), ("b", None)], [("h", b"1")]
                    )
                    await sender.delivered()
                await (aborted.abort_transaction() if turn else kept.commit_transaction())
                await (kept.commit_transaction() if turn else aborted.abort_transaction())

    async def read(reader, start, end):
        found = [one async for records in reader.stretch(0, start, end) for one in records]
        assert all(isinstance(one, ConsumerRecord) is (reader is usual) for one in found)
        return [(one.offset, one.timestamp, one.key, one.value, list(one.headers)) for one in found]

    async def compare():
        nonlocal usual
        await fill()
        async with open_reader(connection, topic) as usual, open_reader(connection, topic, **PACKED) as packed:
            while await usual.end(0) < 16:
                await asyncio.sleep(0.05)
            expected = await read(usual, 0, 16)
            assert [value for *_, value, _ in expected] == [b"kept" * 50, b"kept" * 50, None] * 2
            for start in range(16):
                assert await read(packed, start, 16) == [one for one in expected if one[0] >= start]
            assert [one for start in range(16) for one in await read(packed, start, start + 1)] == expected

    usual = None
    asyncio.run(compare())
