"""The time from sending a dangerous sample to receiving its alert: under a set load, and at a takeover."""

import asyncio
import itertools
import json
import time

from benchmarks.kafka_rig import DEADLINE_S, Rig, WorkerProcess
from benchmarks.worker_load import Fleet
from benchmarks.worker_originals import LONGEST
from services.kafka.connection import Connection
from services.kafka.sender import Sender

TICK_S = 0.04  # each tick sends its share of the load and one dangerous message
PATIENCE_S = 60


def overheating(message: bytes) -> bytes:
    """Two readings just after the message's own, since one alone is taken for a glitch."""
    sample = json.loads(message)
    doubled = {name: [value] * 2 for name, value in sample.items() if name != "battery_id"}
    hot = {"timestamp": [sample["timestamp"] + 0.3, sample["timestamp"] + 0.6], "temperature_c": [85.0] * 2}
    return json.dumps(sample | doubled | hot).encode()


async def alert_delays_s(connection: Connection, fleet: Fleet, messages_per_s: float, duration_s: float) -> list[float]:
    topics, ticks = connection.topics, round(duration_s / TICK_S)
    load = itertools.chain.from_iterable(fleet.rounds(LONGEST))
    sent_s: dict[str, float] = {}
    delays_s: dict[str, float] = {}
    consumer, producer = connection.consumer(topics.alerts), connection.producer()

    async def listen() -> None:
        async for record in consumer:
            alert = json.loads(record.value)
            if alert["cause"] == "over_temperature":
                delays_s.setdefault(alert["battery_id"], time.monotonic() - sent_s[alert["battery_id"]])
                if len(delays_s) == ticks:
                    return

    async with connection.started(consumer), connection.started(producer):
        sender, listening, began_s = Sender(producer), asyncio.create_task(listen()), time.monotonic()
        for tick in range(ticks):
            due_s = began_s + tick * TICK_S
            await asyncio.sleep(due_s - time.monotonic())
            messages = list(itertools.islice(load, round(messages_per_s * TICK_S)))
            battery_id, value = next(message for message in messages if message[0] not in sent_s)
            sent_s[battery_id] = due_s  # so that a sender that falls behind adds to the delay
            await sender.send(topics.telemetry, [*messages, (battery_id, overheating(value))])
        await asyncio.wait_for(listening, PATIENCE_S)
    return list(delays_s.values())


def takeover_delay_s(rig: Rig, worker: WorkerProcess, battery_id: str) -> float:
    """From when a worker that is starting takes its partitions until a battery's alert of overheating arrives."""

    async def wait() -> float:
        async with rig.connection.started(rig.connection.consumer(rig.topics.alerts)) as consumer:
            while "taking partitions" not in worker.log:
                await asyncio.sleep(0.01)
            taken_s = time.monotonic()
            while True:
                alert = json.loads((await consumer.getone()).value)
                if (alert["battery_id"], alert["cause"]) == (battery_id, "over_temperature"):
                    return time.monotonic() - taken_s

    return asyncio.run(asyncio.wait_for(wait(), DEADLINE_S))
