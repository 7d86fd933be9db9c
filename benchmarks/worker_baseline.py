"""What the worker is measured beside. It prints its CPU seconds for one message of a topic that is already full.

python -m benchmarks.worker_baseline BROKER TOPIC MESSAGES
"""

import asyncio
import sys
import time

import msgspec
from aiokafka import AIOKafkaConsumer


class Sample(msgspec.Struct):
    battery_id: str
    timestamp: float
    current_a: float
    voltage_v: float
    temperature_c: float
    cell_min_v: float
    cell_max_v: float
    ambient_c: float | None = None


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


if __name__ == "__main__":
    broker, topic, messages = sys.argv[1:]
    print(asyncio.run(bare(broker, topic, int(messages))))
