"""Real workers on a real broker, driven from plain code. The tests and the benchmarks share it."""

import asyncio
import json
import os
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
import zlib
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from aiokafka import ConsumerRecord
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions
from prometheus_client.parser import text_string_to_metric_families

from services.kafka.connection import Connection
from services.kafka.local_broker import free_ports
from services.kafka.reader import open_reader
from services.kafka.sender import Headers, Record, key_hash
from services.kafka.topics import create_missing_topics, partition_counts

DEADLINE_S = 240  # generous: nothing is meant to take this long
GENERIC_VAN = ("--chemistry", "nmc", "--capacity-ah", "150", "--series", "96")


def librdkafka_hash(key: str | None) -> int:
    return zlib.crc32((key or "").encode())


class WorkerProcess:
    def __init__(self, command: list[str], log: Path, environment: Mapping[str, str], port_variable: str) -> None:
        (self.port,) = free_ports(1)
        self._log = log
        # A worker that is killed leaves its temporary files, so they go beside its log.
        environment = {**os.environ, port_variable: str(self.port), "TMPDIR": str(log.parent), **environment}
        with log.open("w") as output:
            self.process = subprocess.Popen(command, stdout=output, stderr=output, env=environment, cwd=log.parent)
        self.expected_to_run = True

    @property
    def log(self) -> str:
        return self._log.read_text()

    def get(self, path: str) -> tuple[int, str]:
        """The status is 0 while nothing listens."""
        try:
            with urllib.request.urlopen(f"http://127.0.0.1:{self.port}{path}", timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def is_ready(self) -> bool:
        return self.get("/readyz")[0] == 200

    def metric(self, name: str, **labels: str) -> float:
        """The sum of the series that have these labels."""
        families = text_string_to_metric_families(self.get("/metrics")[1])
        samples = (sample for family in families for sample in family.samples)
        return sum(one.value for one in samples if one.name == name and labels.items() <= one.labels.items())

    def end(self, number: signal.Signals = signal.SIGTERM) -> int:
        self.expected_to_run = False
        self.process.send_signal(number)
        return self.process.wait(DEADLINE_S)


class Rig:
    """One topic prefix and its workers. Leaving the block kills those that still run."""

    def __init__(self, connection: Connection, folder: Path, *options: str) -> None:
        self.connection = connection
        self.topics = connection.topics
        self.group = connection.worker_group
        self.folder = folder
        self.options = options
        self.workers: list[WorkerProcess] = []

    def __enter__(self) -> "Rig":
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self.workers:
            worker.end(signal.SIGKILL)

    def command(self, name: str, *arguments: str) -> list[str]:
        where = ["--broker", self.connection.broker, "--topic-prefix", self.connection.topic_prefix]
        return [sys.executable, "-m", "services.cli", name, *where, *arguments]

    def run(self, name: str, *arguments: str, **environment: str) -> subprocess.CompletedProcess[str]:
        command = self.command(name, *arguments)
        return subprocess.run(command, capture_output=True, text=True, env=os.environ | environment, timeout=DEADLINE_S)

    def start_worker(self, *options: str, **environment: str) -> WorkerProcess:
        return self.start(self.command("worker", *self.options, *options), **environment)

    def start(
        self, command: list[str], port_variable: str = "SOFTCELL_METRICS_PORT", **environment: str
    ) -> WorkerProcess:
        log = self.folder / f"{self.connection.topic_prefix}-{len(self.workers)}.log"
        self.workers.append(WorkerProcess(command, log, environment, port_variable))
        return self.workers[-1]

    def wait_until(self, condition: Callable[[], object], pause_s: float = 0.1) -> None:
        deadline_s = time.monotonic() + DEADLINE_S
        while not condition():
            died = any(worker.expected_to_run and worker.process.poll() is not None for worker in self.workers)
            if died or time.monotonic() > deadline_s:
                logs = "\n".join(f"--- worker {n}\n{worker.log[-4000:]}" for n, worker in enumerate(self.workers))
                raise AssertionError(f"{'a worker died' if died else 'gave up waiting'}\n{logs}")
            time.sleep(pause_s)

    def wait_until_saved(self) -> None:
        """Until checkpoints hold all the telemetry, and each battery in one place."""
        self.wait_until(lambda: asyncio.run(self._all_saved()) and self.has_settled(), pause_s=0.2)

    def admin(self, request: Callable[[AIOKafkaAdminClient], Awaitable[Any]]) -> Any:
        async def ask() -> Any:
            async with self.connection.started(self.connection.admin()) as admin:
                return await request(admin)

        return asyncio.run(ask())

    def create_telemetry(self, partitions: int) -> None:
        asyncio.run(create_missing_topics(self.connection, [self.topics.telemetry], partitions))

    def add_partitions(self, total: int) -> None:
        self.admin(lambda admin: admin.create_partitions({self.topics.telemetry: NewPartitions(total)}))
        self.wait_until(lambda: self.admin(partition_counts)[self.topics.telemetry] == total)

    def delete_topics(self, *names: str) -> None:
        self.admin(lambda admin: admin.delete_topics(list(names)))
        self.wait_until(lambda: not self.admin(partition_counts).keys() & set(names))

    def send(
        self,
        records: Iterable[Record],
        partition: int | None = None,
        topic: str | None = None,
        key_hash: Callable[[str | None], int] = key_hash,
        headers: Headers = (),
        timestamp_ms: int | None = None,
    ) -> None:
        """To the telemetry topic and each key's own partition, unless told otherwise."""

        async def send() -> None:
            async with self.connection.started(self.connection.producer(max_request_size=16 * 2**20)) as producer:
                name, deliveries = topic or self.topics.telemetry, []
                count = len(await producer.partitions_for(name))
                for key, value in records:
                    number = key_hash(key) % count if partition is None else partition
                    key_bytes = None if key is None else key.encode(errors="surrogateescape")
                    deliveries.append(await producer.send(name, value, key_bytes, number, timestamp_ms, list(headers)))
                await asyncio.gather(*deliveries)

        asyncio.run(send())

    def read(self, topic: str) -> list[ConsumerRecord]:
        """Every committed record, partition by partition."""

        async def read(count: int) -> list[ConsumerRecord]:
            records: list[ConsumerRecord] = []
            async with open_reader(self.connection, topic) as reader:
                for partition, end in sorted((await reader.ends(range(count))).items()):
                    async for more in reader.stretch(partition, 0, end):
                        records += more
            return records

        return asyncio.run(read(self.admin(partition_counts).get(topic, 0)))

    def latest(self, topic: str) -> dict[str, bytes]:
        """What compaction would leave. A key that is left in several partitions has the last one's value."""
        latest = {(record.partition, record.key): record.value for record in self.read(topic)}
        return {key.decode(errors="surrogateescape"): value for (_, key), value in latest.items() if value is not None}

    def has_settled(self) -> bool:
        """Whether no battery has a record in two partitions of the state topic, as one that is moving has."""
        left = {(record.partition, record.key): record.value is not None for record in self.read(self.topics.state)}
        keys = [key for (_, key), is_there in left.items() if is_there]
        return len(keys) == len(set(keys))

    def distinct(self, topic: str) -> dict[str, list[bytes]]:
        """Each battery's records, in order, without repeats."""
        return by_battery((record.key.decode(), record.value) for record in self.read(topic))

    def rejections(self) -> list[dict[str, Any]]:
        return [json.loads(value) for value in dict.fromkeys(each.value for each in self.read(self.topics.rejected))]

    async def _all_saved(self) -> bool:
        connection, topic = self.connection, self.topics.telemetry
        async with connection.started(connection.admin()) as admin:
            count = (await partition_counts(admin))[topic]
        async with open_reader(connection, topic, self.group) as reader:
            for partition in range(count):
                position, end = await reader.committed(partition) or 0, await reader.end(partition)
                while position < end:  # only transaction markers and aborted messages may be left
                    messages, position = await reader.read(partition, position, min(end, position + 100))
                    if messages:
                        return False
        return True


def by_battery(records: Iterable[tuple[str, bytes]]) -> dict[str, list[bytes]]:
    grouped: dict[str, dict[bytes, None]] = defaultdict(dict)
    for battery_id, value in records:
        grouped[battery_id][value] = None
    return {battery_id: list(values) for battery_id, values in grouped.items()}
