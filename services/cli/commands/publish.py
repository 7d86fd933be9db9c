"""`softcell publish`."""

from typing import Annotated, Literal

import typer

from services.cli import options
from services.cli.kafka_options import DEFAULT_TOPIC_PREFIX, Broker, TopicPrefix

MAX_SAMPLES_PER_MESSAGE = 4000  # with every field at full precision, still under a broker's 1 MB


def run(
    files: options.Files,
    broker: Broker,
    mapping: options.Mapping = None,
    topic_prefix: TopicPrefix = DEFAULT_TOPIC_PREFIX,
    samples_per_message: Annotated[
        int, typer.Option(help="How many of a battery's samples share a message.", min=1, max=MAX_SAMPLES_PER_MESSAGE)
    ] = 60,
    compression: Annotated[
        Literal["lz4", "gzip", "zstd", "snappy", "none"], typer.Option(help="Some services take only gzip, or none.")
    ] = "lz4",
    partitions: Annotated[
        int | None, typer.Option(help="Of the telemetry topic, if it has to be created; 12 if not given.", min=1)
    ] = None,
) -> None:
    """Send files to the telemetry topic, in softcell's own format and keyed by battery id."""
    from rich.console import Console

    from services.cli.publishing import publish
    from services.ingest.files import read_files
    from services.ingest.mapping import load_mapping
    from services.ingest.tally import Tally
    from services.kafka.connection import Connection, run_client

    connection, tally = Connection(broker, topic_prefix), Tally()
    chunks = read_files(files, load_mapping(mapping))
    with Console(stderr=True).status("Publishing") as status:

        def show_progress() -> None:
            status.update(f"{tally.rows:,} rows sent")

        codec = None if compression == "none" else compression
        run_client(publish(connection, chunks, samples_per_message, tally, show_progress, codec, partitions))
    print(f"{connection.topics.telemetry}: {tally.summary()}")
    tally.check()
