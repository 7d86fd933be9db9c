"""`softcell supervisor`."""

import logging
from typing import Annotated

import typer

from services.cli.kafka_options import DEFAULT_TOPIC_PREFIX, Broker, TopicPrefix
from services.errors import InputError
from services.supervisor import defaults

log = logging.getLogger(__name__)

# A request waits this long for a busy thread whenever it needs the interpreter, which is often. The default is 5 ms.
SWITCH_INTERVAL_S = 0.001


def run(
    broker: Broker,
    port: Annotated[int, typer.Option(help="For the page, the API and /metrics.", min=0, max=65535)] = defaults.PORT,
    host: Annotated[str, typer.Option(help="The address to listen on; 0.0.0.0 for all.")] = "127.0.0.1",
    token: Annotated[
        str | None, typer.Option(help="Require this bearer token. Use the variable: a command line is not secret.")
    ] = None,
    silent_after_h: Annotated[
        float, typer.Option(help="A battery with no data for this long is silent.")
    ] = defaults.SILENT_AFTER_H,
    detailed_batteries: Annotated[
        int, typer.Option(help="How many of the worst batteries have metrics of their own.", min=0)
    ] = defaults.DETAILED_BATTERIES,
    watch: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="A battery that always has its own metrics; repeat for more.")
    ] = None,
    topic_prefix: TopicPrefix = DEFAULT_TOPIC_PREFIX,
) -> None:
    """Serve the fleet's state: a page, a JSON API and Prometheus metrics."""
    import asyncio
    import sys

    from prometheus_client import CollectorRegistry

    from services.kafka.connection import Connection
    from services.kafka.throttle import throttle_client_logs
    from services.page.app import create_app
    from services.supervisor.fleet import Fleet
    from services.supervisor.follower import follow
    from services.supervisor.metrics import FleetMetrics
    from services.supervisor.server import address_of, listen, serve

    if not silent_after_h > 0:
        raise InputError(f"--silent-after-h must be above 0, not {silent_after_h:g}")
    if token is not None:
        token = token.strip()  # a secret made from a file often ends in a newline
        if not (token and all("!" <= character <= "~" for character in token)):
            raise InputError("--token takes visible ASCII characters, with no spaces")
    connection = Connection(broker, topic_prefix)
    fleet, registry = Fleet(silent_after_h), CollectorRegistry()
    registry.register(FleetMetrics(fleet, detailed_batteries, watch or ()))
    throttle_client_logs()
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    with listen(host, port) as listener:
        log.info("the fleet page is at %s", address_of(listener))
        if not token and not listener.getsockname()[0].startswith(("127.", "::1")):
            log.warning("anyone who can reach this port can read the fleet's data; set SOFTCELL_TOKEN")
        asyncio.run(serve(create_app(fleet, registry, token), listener, follow(connection, fleet)))
