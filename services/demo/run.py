"""Sets the demo up, runs it, and takes it down."""

import asyncio
import logging
import secrets
import socket
from collections.abc import Callable, Coroutine
from contextlib import ExitStack, suppress
from typing import Any

from prometheus_client import CollectorRegistry
from rich.console import Console

from services.demo import pipelines, terminal
from services.demo.scenario import Scenario
from services.kafka.connection import Connection, run_client
from services.kafka.local_broker import NoBrokerError, local_broker
from services.kafka.security import Security
from services.page.app import create_app
from services.processing.compiling import compile_kernels
from services.supervisor.fleet import Fleet
from services.supervisor.metrics import FleetMetrics
from services.supervisor.server import address_of, serve
from services.worker.metrics import WorkerMetrics


def run_demo(
    listener: socket.socket,
    broker: str | None,
    in_process: bool,
    duration_s: float | None,
    stop_if_asked: Callable[[], None],
) -> None:
    console, scenario = Console(highlight=False, markup=False), Scenario()
    fleet, registry = Fleet(), CollectorRegistry()
    registry.register(FleetMetrics(fleet))
    metrics = WorkerMetrics(registry)
    # On new topics the client logs errors that it then gets past; one that it doesn't is raised.
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        connection = None if in_process else _given_kafka(broker) if broker else _own_kafka(stack, console)
        if connection:
            console.print(
                f"Through Apache Kafka at {connection.broker}, on topics {connection.topic_prefix}.*", soft_wrap=True
            )
        else:
            console.print("Running in process, without Kafka.")
        console.print("Fitting each vehicle type's profile. A first run also compiles for a minute.")
        compile_kernels()
        profiles = scenario.fit_profiles()
        stop_if_asked()
        for battery in scenario.batteries:
            if battery.fault:
                console.print(
                    f"Planted in {battery.battery_id}: {battery.fault.kind}, from day {battery.fault.onset_day}"
                )
        address = address_of(listener)
        console.print(f"Fleet page: {address}  Metrics: {address}metrics")
        ends = (scenario.telemetry(), profiles, fleet, metrics)
        pipeline = pipelines.through_kafka(*ends, connection) if connection else pipelines.in_process(*ends)
        watched = _watched(pipeline, terminal.show(console, scenario, fleet, address), duration_s)
        asyncio.run(serve(create_app(fleet, registry, title="Simulated fleet"), listener, watched))
        console.print(terminal.fleet_table(scenario, fleet))


def _own_kafka(stack: ExitStack, console: Console) -> Connection | None:
    console.print("Starting Apache Kafka on loopback.")
    try:
        return Connection(stack.enter_context(local_broker()), security=Security.model_construct())
    except NoBrokerError as error:
        console.print(f"No Kafka: {error}.", soft_wrap=True)
        return None


def _given_kafka(broker: str) -> Connection:
    """Topics of its own, so that the demo never meets a real fleet's data or workers."""
    connection = Connection(broker, f"softcell-demo-{secrets.token_hex(4)}")

    async def reach() -> None:
        async with connection.started(connection.admin()):
            pass

    run_client(reach())
    return connection


async def _watched(
    pipeline: Coroutine[Any, Any, None], display: Coroutine[Any, Any, None], duration_s: float | None
) -> None:
    showing = asyncio.create_task(display)
    try:
        with suppress(TimeoutError):
            async with asyncio.timeout(duration_s):
                await pipeline
    finally:
        showing.cancel()
        with suppress(asyncio.CancelledError):
            await showing
