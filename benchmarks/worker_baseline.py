"""What the worker is measured beside. Each prints its CPU seconds for one message of a topic that is already full.

python -m benchmarks.worker_baselines bare|faust_table BROKER TOPIC MESSAGES
"""

import asyncio
import os
import sys
import tempfile
import time

import msgspec
from aiokafka import AIOKafkaConsumer


class Sample(msgspec.Struct):
    battery_id: str
    timestamp: float
    current_a: float
    voltage_v: float
    temperature_c: float
    ambient_c: float
    cell_min_v: float
    cell_max_v: float


async def bare(broker: str, topic: str, messages: int) -> float:
    """Only fetch and decode, with the fastest JSON decoder that the worker could use."""
    decode, count = msgspec.json.Decoder(Sample).decode, 0
    async with AIOKafkaConsumer(topic, bootstrap_servers=broker, auto_offset_reset="earliest") as consumer:
        began_s = time.process_time()
        while count < messages:
            for records in (await consumer.getmany(timeout_ms=100, max_records=500)).values():
                for record in records:
                    decode(record.value)
                count += len(records)
        return (time.process_time() - began_s) / count


async def faust_table(broker: str, topic: str, messages: int, folder: str) -> float:
    """Faust as its tutorial has it: each event updates its battery's row of a table. It runs no sensor."""
    import faust

    app = faust.App(
        f"{topic}.table", broker=f"kafka://{broker}", topic_partitions=12, web_enabled=False, datadir=folder
    )
    charges = app.Table("charges", default=float)
    result = asyncio.get_running_loop().create_future()

    @app.agent(app.topic(topic, key_type=str, key_serializer="raw"))
    async def count_charge(stream: faust.Stream) -> None:
        async for count, sample in stream.enumerate():
            charges[sample["battery_id"]] += sample["current_a"] / 3600
            if count == 0:
                began_s = time.process_time()
            elif count == messages:
                result.set_result((time.process_time() - began_s) / count)

    await app.start()
    return await result


if __name__ == "__main__":
    name, broker, topic, messages = sys.argv[1:]
    with tempfile.TemporaryDirectory() as scratch:
        work = (
            bare(broker, topic, int(messages)) if name == "bare" else faust_table(broker, topic, int(messages), scratch)
        )
        print(asyncio.new_event_loop().run_until_complete(work), flush=True)
    os._exit(0)  # Faust would first work through its queues
