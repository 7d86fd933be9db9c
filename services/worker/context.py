"""What the partitions of one session share."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, TypeVar

from services.ingest.encodings.loading import schema_id
from services.ingest.encodings.registry import RegistryUnavailableError
from services.ingest.messages import Decoded, Read
from services.kafka.homes import Homes
from services.kafka.reader import Reader
from services.kafka.sender import Sender
from services.kafka.throttle import Throttle
from services.packed_messages import Message
from services.worker.metrics import WorkerMetrics
from services.worker.probes import Status
from services.worker.settings import WorkerSettings

log = logging.getLogger(__name__)
log.addFilter(Throttle(__name__))

REGISTRY_RETRY_S = 1.0

Result = TypeVar("Result")


@dataclass(slots=True)
class Context:
    settings: WorkerSettings
    metrics: WorkerMetrics
    status: Status
    group: str
    outputs: Sender
    homes: Homes
    telemetry: Reader
    state: Reader
    state_log: Reader  # whose ends count open transactions too
    health: Reader
    lookout_telemetry: Reader  # a reader keeps one place, so lookouts have their own
    lookout_state: Reader
    thread: Executor
    battery_count: Callable[[], int]
    partition_count: int  # of the input, when it was last looked at
    # Held from decoding a batch until its records are queued, so that a snapshot never falls between the two.
    working: asyncio.Lock = field(default_factory=asyncio.Lock)
    # Partitions are restored in turn, so that the first is served without waiting for the last.
    restoring: asyncio.Lock = field(default_factory=asyncio.Lock)
    # Held by a lookout on the trail of a dangerous sample, and by one that does what can wait.
    urgent: asyncio.Lock = field(default_factory=asyncio.Lock)
    leisure: asyncio.Lock = field(default_factory=asyncio.Lock)

    async def give_way(self) -> None:
        """To the urgent work that is under way or waiting."""
        async with self.urgent:
            pass

    async def compute(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Run off the event loop, which must stay free for heartbeats."""
        return await asyncio.get_running_loop().run_in_executor(self.thread, function, *arguments)

    async def decode(self, messages: Sequence[Read]) -> tuple[Sequence[Read], Decoded]:
        while True:
            try:
                return await self.compute(self.settings.decoder.read, messages)
            except RegistryUnavailableError:
                await asyncio.sleep(REGISTRY_RETRY_S)
                await self.wait_for_schemas(messages, all_keys=True)

    async def decode_or_fail(self, messages: Sequence[Read]) -> tuple[Sequence[Read], Decoded]:
        """For work that must not wait for the schema registry. Raises RegistryUnavailableError."""
        if self.settings.decoder.load.registry:
            await asyncio.to_thread(self.settings.decoder.load.fetch_schemas, [each.value for each in messages])
        return await self.compute(self.settings.decoder.read, messages)

    async def wait_for_schemas(self, messages: Sequence[Message], all_keys: bool = False) -> None:
        """For as long as the schema registry is away. Call it without the `working` lock where that can be done."""
        # A plain key may start with a zero by chance, so beside a plain value it is looked up only when it is needed.
        keys = [each.key for each in messages if all_keys or schema_id(each.value) is not None]
        encoded = [each.value for each in messages] + keys
        try:
            while True:
                try:
                    return await asyncio.to_thread(self.settings.decoder.load.fetch_schemas, encoded)
                except RegistryUnavailableError as error:
                    log.warning("%s; holding messages back and trying again", error)
                    self.status.registry_trouble = str(error)
                await asyncio.sleep(REGISTRY_RETRY_S)
        finally:
            self.status.registry_trouble = None
