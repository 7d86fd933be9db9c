"""Plays the vehicles in docs/tutorial.md: `python examples/send_export.py FILE HOST:PORT TOPIC`.

It creates the topic, and sends each row of the export as a JSON object with the export's own names and units.
"""

import asyncio
import csv
import json
import sys
from pathlib import Path

from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic


async def send(path: str, broker: str, topic: str) -> None:
    admin = AIOKafkaAdminClient(bootstrap_servers=broker)
    await admin.start()
    try:
        if topic in await admin.list_topics():
            sys.exit(f"{topic} exists already; name a new topic, so that made-up vehicles never mix with real ones")
        await admin.create_topics([NewTopic(topic, num_partitions=3, replication_factor=1)])
    finally:
        await admin.close()
    with Path(path).open(newline="") as file:
        rows = list(csv.DictReader(file))
    async with AIOKafkaProducer(bootstrap_servers=broker, enable_idempotence=True, linger_ms=20) as producer:
        for row in rows:
            await producer.send(topic, json.dumps(row).encode(), key=row["Vehicle"].encode())
    print(f"Sent {len(rows):,} messages to {topic}")


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    asyncio.run(send(*sys.argv[1:]))
