"""Sending telemetry to Kafka."""

from collections.abc import Callable, Iterable

from services.ingest.files import FileChunk
from services.ingest.messages import encode_messages
from services.ingest.tally import Tally
from services.kafka.connection import Connection
from services.kafka.sender import PATIENCE_S, Sender
from services.kafka.topics import DEFAULT_PARTITIONS, create_missing_topics


async def publish(
    connection: Connection,
    chunks: Iterable[FileChunk],
    samples_per_message: int,
    tally: Tally,
    on_chunk: Callable[[], None],
    compression: str | None = "lz4",
    partitions: int | None = None,
) -> None:
    """Rows that could not be read go to the rejected topic. `tally` counts only what the broker has taken."""
    topics = connection.topics
    await create_missing_topics(connection, [topics.telemetry], partitions or DEFAULT_PARTITIONS)
    async with connection.started(connection.producer(compression_type=compression)) as producer:
        sender = Sender(producer, PATIENCE_S)
        for chunk in chunks:
            await sender.send(topics.telemetry, encode_messages(chunk.batch, samples_per_message))
            if chunk.rejected:
                await create_missing_topics(connection, [topics.rejected])
                await sender.send(
                    topics.rejected, [(row.battery_id, row.model_dump_json().encode()) for row in chunk.rejected]
                )
            await sender.delivered()
            tally.read(chunk.rows_read)
            for row in chunk.rejected:
                tally.reject(row.reason)
            on_chunk()
