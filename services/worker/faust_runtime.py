"""The Faust runtime. Faust joins the group and delivers messages; state, checkpoints and records are the session's.

Faust's tables and acknowledgements are not used, because they count messages twice or lose them in a rebalance.
"""

import asyncio
import tempfile
import time
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import Any

import faust
import faust.auth
from aiokafka.consumer.fetcher import READ_COMMITTED
from prometheus_client import REGISTRY, CollectorRegistry

from schemas.settings import SensorSettings
from services.ingest.mapping import load_mapping
from services.ingest.messages import MessageDecoder
from services.kafka.connection import METADATA_AGE_S, Connection
from services.kafka.starting import parse_start
from services.packed_messages import Message
from services.processing.compiling import compile_kernels
from services.processing.profiles import choose_profiles
from services.worker import defaults
from services.worker.compiling import compile_worker_kernels
from services.worker.metrics import WorkerMetrics
from services.worker.session import Session
from services.worker.settings import WorkerSettings
from services.worker.worker import Worker

BUFFER_MESSAGES = 4096
GATHER_S = 0.05  # small batches cost more for each message
QUIET_S = 2.0  # after this long without a message, a partition's last ones may have been dropped


def mount(
    app: faust.App,
    profile: str | Path,
    *,
    topic_prefix: str = "softcell",
    mapping: str | None = None,
    registry: CollectorRegistry = REGISTRY,
    input_topic: str | None = None,
    start_from: str = "earliest",
) -> None:
    """Add softcell's agent to a team's own app, before it starts."""
    broker = ",".join(f"{url.host}:{url.port or 9092}" for url in app.conf.broker)
    connection = Connection(broker, topic_prefix, input_topic=input_topic)
    fields = load_mapping(mapping)
    sensor = SensorSettings(**fields.sensor_settings() | SensorSettings().model_dump(exclude_unset=True))
    profiles = choose_profiles(Path(profile), None, None, None, None, None)
    decoder = MessageDecoder(fields, keeps_mistimed=True)
    settings = WorkerSettings(connection, decoder, profiles, sensor, start_from=parse_start(start_from))
    compile_kernels(profiles)
    compile_worker_kernels()
    bridge = Bridge(app, Worker(settings, WorkerMetrics(registry)))

    @app.task
    async def softcell_worker() -> None:
        working = asyncio.create_task(bridge.work())

        # Faust sends this signal while its consumer is still in the group.
        @app.on_before_shutdown.connect
        async def take_last_checkpoint(*_: Any, **__: Any) -> None:
            bridge.worker.stopping.set()
            await asyncio.wait([working])

        await working


def run(worker: Worker) -> bool:
    async def main(folder: str) -> bool:
        worker.stop_on_signals()
        app = own_app(worker.settings, folder)
        bridge = Bridge(app, worker)

        async def run_app() -> None:
            await bridge.connected.wait()  # Faust gives up on a missing broker, and would create topics its own way
            try:
                await app.start()
                await app.wait_until_stopped()
            finally:
                worker.stopping.set()

        running = asyncio.create_task(run_app())
        try:
            saved = await bridge.work()
            if running.done():
                running.result()
                raise app.crash_reason or RuntimeError("Faust stopped by itself")
            return saved
        finally:
            running.cancel()
            await asyncio.wait([asyncio.create_task(app.stop())], timeout=10)

    with tempfile.TemporaryDirectory(prefix="softcell-faust-") as folder:
        return asyncio.run(main(folder))


def own_app(settings: WorkerSettings, folder: str) -> faust.App:
    connection, security = settings.connection, settings.connection.security_options
    credentials = security.get("ssl_context")
    if "sasl_oauth_token_provider" in security:
        credentials = faust.auth.OAuthCredentials(
            oauth_cb=security["sasl_oauth_token_provider"], ssl_context=credentials
        )
    elif "sasl_mechanism" in security:
        credentials = faust.SASLCredentials(
            username=security["sasl_plain_username"],
            password=security["sasl_plain_password"],
            mechanism=security["sasl_mechanism"],
            ssl_context=credentials,
        )
    return faust.App(
        connection.worker_group,
        broker=[f"kafka://{address}" for address in connection.addresses],
        broker_credentials=credentials,
        broker_session_timeout=settings.session_timeout_s,
        broker_request_timeout=max(connection.tuning.request_timeout_s, settings.session_timeout_s),
        broker_heartbeat_interval=settings.heartbeat_s,
        broker_rebalance_timeout=defaults.REBALANCE_TIMEOUT_S,
        consumer_metadata_max_age_ms=METADATA_AGE_S * 1000,
        datadir=folder,
        table_standby_replicas=0,
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
    )


class Bridge:
    """Hands what Faust is assigned and what it delivers to whichever session is running."""

    def __init__(self, app: faust.App, worker: Worker) -> None:
        self.worker = worker
        self.connected = asyncio.Event()
        self._app = app
        self._topic = worker.settings.connection.topics.telemetry
        self._session: Session | None = None
        self._assigned: list[int] | None = None
        self._buffer: asyncio.Queue[faust.types.Message] = asyncio.Queue(BUFFER_MESSAGES)
        raw = app.topic(self._topic, key_serializer="raw", value_serializer="raw", acks=False, allow_empty=True)

        @app.agent(raw, name="softcell")
        async def softcell(stream: faust.Stream) -> None:
            async for event in stream.events():
                await self._buffer.put(event.message)

        app.on_partitions_revoked.connect(self._on_revoked)
        app.on_partitions_assigned.connect(self._on_assigned)

    async def work(self) -> bool:
        return await self.worker.run(self._feed, self._app.conf.id)

    async def _on_revoked(self, app: faust.App, *_: Any, **__: Any) -> None:
        # Faust has no setting for this short of its exactly-once mode, and would deliver aborted transactions.
        # This signal comes before the first join too; at the assignment, a fetch may already be on its way.
        app.consumer._thread._consumer._fetcher._isolation_level = READ_COMMITTED
        self._assigned = None
        if self._session:
            await self._session.revoke()

    async def _on_assigned(self, app: faust.App, assigned: Collection[faust.types.TP], **_: Any) -> None:
        self.worker.settings.connection.roster.add(app.consumer._thread._consumer._client)
        self._assigned = [name.partition for name in assigned if name.topic == self._topic]
        if self._session:
            await self._session.assign(self._assigned)

    async def _feed(self, session: Session, stopping: asyncio.Event) -> None:
        self.connected.set()
        self._session = session
        try:
            if self._assigned is not None:
                await session.assign(self._assigned)
            await session.work_until(stopping, self._drain(session))
        finally:
            self._session = None

    async def _drain(self, session: Session) -> None:
        heard_s: dict[int, float] = {}
        while True:
            await asyncio.sleep(0 if self._buffer.full() else GATHER_S)
            if self._assigned is None or len(session.serving) < len(self._assigned):
                await asyncio.sleep(GATHER_S)  # still restoring; the full buffer holds Faust back
                continue
            delivered = defaultdict(list)
            while not self._buffer.empty():
                one = self._buffer.get_nowait()
                timestamp_ms = round((one.timestamp or 0) * 1000)
                delivered[one.partition].append(Message(one.offset, timestamp_ms, one.key, one.value, one.headers))
            for number in list(session.serving):
                if number in delivered or time.monotonic() - heard_s.setdefault(number, time.monotonic()) > QUIET_S:
                    await consume_without_gaps(session, number, delivered[number])
                    heard_s[number] = time.monotonic()


async def consume_without_gaps(session: Session, number: int, messages: list[Message]) -> None:
    """Around a rebalance Faust repeats some messages and drops others, so whatever is missing is read directly."""
    if not (partition := session.serving.get(number)):
        return
    fresh = [message for message in messages if message.offset >= partition.position]
    if fresh and all(message.offset == offset for offset, message in enumerate(fresh, partition.position)):
        await session.consume({number: (fresh, fresh[-1].offset + 1)})
    elif fresh or session.ends.get(number, partition.position) != partition.position:
        telemetry = session.context.telemetry
        end = await telemetry.end(number)
        if end < partition.position:
            await session.check_input(number)
        end = min(end, fresh[-1].offset + 1) if fresh else end
        while partition.position < end:
            fetched = await telemetry.read(number, partition.position, end)
            if session.serving.get(number) is not partition:
                return
            await session.consume({number: fetched})
