"""Reporting what one partition could not use, and keeping count of the batteries from which it can use nothing."""

import logging
import time
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from services.ingest.messages import Decoded
from services.ingest.rejections import rejected_record
from services.kafka.sender import Record
from services.kafka.throttle import Throttle
from services.packed_messages import Message
from services.processing.batch import Refusal
from services.worker.context import Context

log = logging.getLogger(__name__)
log.addFilter(Throttle(__name__))

REMEMBERED_S = 600  # so one bad message before a vehicle parks does not count for long
MOST_REMEMBERED = 10_000


class Rejections:
    def __init__(self, context: Context, partition: int) -> None:
        self._context = context
        self._topics = context.settings.connection.topics
        self._place = f"{self._topics.telemetry}/{partition}"
        self._shut_out_s: dict[str, float] = {}  # by battery, its latest rejection, if nothing of it was used since

    def shut_out(self) -> Collection[str]:
        """The batteries that have lately had all their messages rejected."""
        oldest_s = time.monotonic() - REMEMBERED_S
        self._shut_out_s = {name: at_s for name, at_s in self._shut_out_s.items() if at_s > oldest_s}
        return self._shut_out_s.keys()

    async def report(self, messages: Sequence[Message], decoded: Decoded, refusals: list[Refusal]) -> None:
        if decoded.failures or refusals:
            records = await self._context.compute(self._records, messages, decoded, refusals)
            await self._context.outputs.send(self._topics.rejected, records)
        if decoded.failures or refusals or self._shut_out_s:
            self._note_shut_out(decoded, refusals)

    def _note_shut_out(self, decoded: Decoded, refusals: list[Refusal]) -> None:
        batch, used = decoded.batch, Counter[str]()
        for name, count in zip(batch.battery_ids, np.bincount(batch.owners).tolist(), strict=False):
            used[name] += count
        # A duplicate says nothing against a battery.
        refused = [each.battery_id for each in refusals if each.reason != "duplicate"]
        used.subtract(refused)
        for rejected in {*refused, *(failure.battery_id for failure in decoded.failures)}:
            if rejected and (rejected in self._shut_out_s or len(self._shut_out_s) < MOST_REMEMBERED):
                self._shut_out_s[rejected] = time.monotonic()
        for name in +used:
            self._shut_out_s.pop(name, None)

    def _records(self, messages: Sequence[Message], decoded: Decoded, refusals: list[Refusal]) -> list[Record]:
        records = []
        for failure in decoded.failures:
            message = messages[failure.index]
            source = f"{self._place}/{message.offset}"
            records.append(
                rejected_record(message.value or b"", source, failure.battery_id, failure.reason, failure.detail)
            )
            self._context.metrics.rejected.labels(failure.reason).inc()
        for refusal in refusals:
            source = self._place
            if refusal.position is not None:
                source += f"/{messages[decoded.message_of[decoded.batch.owners[refusal.position]]].offset}"
            records.append(
                rejected_record(refusal.sample_json, source, refusal.battery_id, refusal.reason, refusal.detail)
            )
        for reason, record in {record.reason: record for record in records if record.reason != "duplicate"}.items():
            log.warning(f"rejecting messages as {reason}, such as %s: %s", record.source, record.detail)
        return [(record.battery_id, record.model_dump_json().encode()) for record in records]
