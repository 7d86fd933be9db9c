"""Changes to aiokafka 0.14, for which it has no setting."""

from contextvars import ContextVar
from typing import Any

import aiokafka.client
import aiokafka.consumer.fetcher
from aiokafka.conn import OAuthAuthenticator
from aiokafka.consumer.fetcher import FetchResult, PartitionRecords
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord

from services.kafka.packed_fetches import FetchedBytes, getall
from services.kafka.tokens import Tokens

# Most brokers create any topic that a client asks about. A deleted state topic would come back with one partition and
# no compaction, and a deleted input would come back at all. Tasks inherit this, so an app's other clients keep theirs.
may_create_topics = ContextVar("may_create_topics", default=True)
_oauth_step = OAuthAuthenticator.step


def fix_client() -> None:
    PartitionRecords._contains_abort_marker = _is_abort
    aiokafka.consumer.fetcher.MemoryRecords, FetchResult.getall = FetchedBytes, getall
    aiokafka.client.MetadataRequest = _metadata_request
    OAuthAuthenticator.step = _heed_refusal


def _is_abort(_: PartitionRecords, batch: Any) -> bool:
    """Compaction removes an old transaction marker's record but keeps its batch, at which aiokafka would raise."""
    marker = next(batch, None)
    return marker is not None and ControlRecord.parse(marker.key) == ABORT_MARKER


async def _heed_refusal(authenticator: OAuthAuthenticator, answer: bytes | None) -> Any:
    """A broker answers a good token with nothing. aiokafka takes any answer as a welcome."""
    if answer and isinstance(tokens := authenticator._sasl_oauth_token_provider, Tokens):
        raise tokens.refused(answer.decode(errors="replace"))
    return await _oauth_step(authenticator, answer)


def _metadata_request(topics: list[str] | None) -> MetadataRequest:
    return MetadataRequest(topics, allow_auto_topic_creation=may_create_topics.get())
