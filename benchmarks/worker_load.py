"""Large fleets with full histories for the worker's benchmarks, and the measuring of a worker on them."""

import asyncio
import signal
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from benchmarks.kafka_fleet import Messages
from benchmarks.kafka_rig import Rig, WorkerProcess
from benchmarks.worker_originals import Original, message_forms
from services.kafka.sender import Sender, key_hash
from services.kafka.topics import DEFAULT_PARTITIONS, create_missing_topics
from services.worker.entries import base_key


class Fleet:
    """Copies of one battery, staggered."""

    def __init__(self, original: Original, size: int) -> None:
        self.original = original
        # With each id, which of the original's states it starts from.
        self.batteries = [(f"copy-{number:06d}", number % len(original.states)) for number in range(size)]
        self._sent = 0  # samples of each battery

    def store_histories(self, rig: Rig) -> None:
        asyncio.run(create_missing_topics(rig.connection))
        asyncio.run(self._store(rig))

    async def _store(self, rig: Rig) -> None:
        states, shares = self.original.states, defaultdict(list)
        for name, start in self.batteries:
            shares[key_hash(name) % DEFAULT_PARTITIONS].append((name, states[start]))
        async with rig.connection.started(rig.connection.producer()) as producer:
            sender = Sender(producer)
            for partition, share in shares.items():
                bases = [(base_key(name), pair.base) for name, pair in share]
                await sender.send_to(
                    rig.topics.state, partition, bases + [(name, pair.difference) for name, pair in share]
                )
            await sender.delivered()

    def rounds(self, count: int, samples_per_message: int = 1) -> Iterator[Messages]:
        """In each round every battery sends its next message."""
        forms, spacing = message_forms(self.original, samples_per_message), self.original.spacing
        for _ in range(count):
            sent, self._sent = self._sent, self._sent + samples_per_message
            yield [
                (name, forms[(start * spacing + sent) // samples_per_message] % name.encode())
                for name, start in self.batteries
            ]


def send_rounds(rig: Rig, rounds: Iterable[Messages]) -> int:
    """Gives the count of messages."""

    async def send() -> int:
        count = 0
        async with rig.connection.started(rig.connection.producer()) as producer:
            sender = Sender(producer)
            for messages in rounds:
                await sender.send(rig.topics.telemetry, messages)
                count += len(messages)
            await sender.delivered()
        return count

    return asyncio.run(send())


@dataclass(frozen=True)
class Drained:
    messages: int
    cpu_s: float
    fits: int
    fits_s: float  # by the clock

    @property
    def cost_us(self) -> float:
        return 1e6 * self.cpu_s / self.messages


def total(workers: list[WorkerProcess], metric: str) -> float:
    return sum(worker.metric(metric) for worker in workers)


def drain(rig: Rig, workers: list[WorkerProcess], rounds: Iterable[Messages]) -> Drained:
    """Hold the workers while the topic is filled, then measure them until they have emptied it."""
    names = (
        "softcell_messages_total",
        "process_cpu_seconds_total",
        "softcell_fits_total",
        "softcell_fit_duration_seconds_sum",
    )
    before = [total(workers, name) for name in names]
    for worker in workers:
        worker.process.send_signal(signal.SIGSTOP)
    count = send_rounds(rig, rounds)
    for worker in workers:
        worker.process.send_signal(signal.SIGCONT)
    rig.wait_until(lambda: total(workers, names[0]) >= before[0] + count, pause_s=0.25)
    _, cpu_s, fits, fits_s = (total(workers, name) - earlier for name, earlier in zip(names, before, strict=True))
    return Drained(count, cpu_s, int(fits), fits_s)
