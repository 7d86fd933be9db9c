"""`softcell worker`."""

from contextlib import ExitStack
from typing import Annotated, Literal

import typer

from services.cli import options
from services.cli.kafka_options import DEFAULT_TOPIC_PREFIX, Broker, InputTopic, TopicPrefix
from services.errors import InputError
from services.worker import defaults


def run(
    context: typer.Context,
    broker: Broker,
    profile: options.Profile = None,
    mapping: options.Mapping = None,
    topic_prefix: TopicPrefix = DEFAULT_TOPIC_PREFIX,
    metrics_port: Annotated[
        int | None, typer.Option(help="Serve /metrics, /healthz and /readyz on this port.", min=1, max=65535)
    ] = None,
    host: Annotated[str, typer.Option(help="The address to serve them on.")] = "127.0.0.1",
    runtime: Annotated[
        Literal["aiokafka", "faust"], typer.Option(help="Faust is slower; see docs/faust.md.")
    ] = "aiokafka",
    checkpoint_interval_s: Annotated[
        float, typer.Option(help="How long work may wait to be saved; a crash repeats that much.")
    ] = defaults.CHECKPOINT_INTERVAL_S,
    session_timeout_s: Annotated[
        float, typer.Option(help="How long a worker may be silent before the others take its partitions.")
    ] = defaults.SESSION_TIMEOUT_S,
    max_batteries: Annotated[
        int, typer.Option(help="Messages of further batteries are rejected.", min=1)
    ] = defaults.MAX_BATTERIES,
    set: options.Set = None,
    chemistry: options.Chemistry = None,
    capacity_ah: options.CapacityAh = None,
    series: options.Series = None,
    v_min: options.VMin = None,
    v_max: options.VMax = None,
    input_topic: InputTopic = None,
    start_from: Annotated[
        str,
        typer.Option(
            metavar="earliest|latest|TIME", help="Where in the input to begin. Only the first start heeds it."
        ),
    ] = "earliest",
) -> None:
    """Run the sensor over Kafka. Start more workers to share the partitions."""
    import gc
    from collections.abc import Callable

    from prometheus_client import CollectorRegistry, ProcessCollector

    from services.ingest.mapping import load_mapping
    from services.ingest.messages import MessageDecoder
    from services.kafka.connection import Connection
    from services.kafka.starting import parse_start
    from services.kafka.throttle import throttle_client_logs
    from services.processing.compiling import compile_kernels
    from services.processing.profiles import choose_profiles
    from services.worker.compiling import compile_worker_kernels
    from services.worker.metrics import WorkerMetrics
    from services.worker.probes import serve_probes
    from services.worker.settings import WorkerSettings
    from services.worker.worker import Worker

    if not 0.01 <= checkpoint_interval_s <= 86_400:
        raise InputError("--checkpoint-interval-s must be between 0.01 and 86400")
    if not 1 <= session_timeout_s <= 1800:
        raise InputError("--session-timeout-s must be between 1 and 1800")
    fields = load_mapping(mapping)
    settings = WorkerSettings(
        Connection(broker, topic_prefix, input_topic=input_topic),
        MessageDecoder(fields, keeps_mistimed=True),
        choose_profiles(profile, chemistry, capacity_ah, series, v_min, v_max),
        options.sensor_settings(context, set, **fields.sensor_settings()),
        checkpoint_interval_s,
        max_batteries,
        session_timeout_s,
        parse_start(start_from),
    )
    run_worker: Callable[[Worker], bool]
    if runtime == "faust":
        try:
            from services.worker.faust_runtime import run as run_worker
        except ModuleNotFoundError as error:
            raise InputError(f"--runtime faust needs {error.name}: pip install 'softcell[faust]'") from None
    else:
        from services.worker.aiokafka_runtime import run as run_worker

    throttle_client_logs()
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    worker = Worker(settings, WorkerMetrics(registry))
    with ExitStack() as stack:
        if metrics_port:
            stack.enter_context(serve_probes(host, metrics_port, registry, worker.status))
        compile_kernels(settings.profiles)  # before joining the group, which would take a compiling worker for dead
        compile_worker_kernels()
        # A poll makes thousands of short-lived objects, and each collection that they set off would walk all modules.
        gc.freeze()
        gc.set_threshold(50_000)
        if not run_worker(worker):
            raise typer.Exit(1)
