"""Noticing that a state partition was lost or put back from a backup, and going back in the input to make up for it."""

import logging

from services.kafka.homes import Homes
from services.kafka.notes import Place, now_ms
from services.kafka.starting import first_offset
from services.worker.context import Context
from services.worker.resolving import FiringAlerts
from services.worker.store import Receipt, StateStore

log = logging.getLogger(__name__)


def is_lost(found: Receipt, receipt: Receipt | None, homes: Homes, partition: int) -> bool:
    """An earlier release leaves no receipt, and nor does a tool that resets offsets."""
    return found.falls_short_of(receipt) if receipt else not found.batteries and bool(homes.living_in(partition))


async def resume_offset(context: Context, partition: int, store: StateStore) -> int:
    """Where to read on from, once the store has been read."""
    homes, topics = context.homes, context.settings.connection.topics
    committed, text = await context.telemetry.commit_of(partition)
    receipt, found = Receipt.parse(text), store.receipt
    if committed is None:
        store.resume_offset = await first_offset(homes, context.telemetry, partition)
        return store.resume_offset
    store.resume_offset = committed
    if not is_lost(found, receipt, homes, partition):
        if not receipt and committed <= found.offset:
            log.warning(
                "%s/%d is read again from offset %d, but batteries skip what they already hold; "
                "to build them again, run `softcell reprocess`",
                *(topics.telemetry, partition, committed),
            )
        return committed
    first = await first_offset(homes, context.telemetry, partition)
    log.error(
        "%s/%d was lost or put back: it holds %d batteries up to offset %d of the input, whose checkpoint is at %d. "
        "Reading the input again from offset %d; what it no longer holds is missing from their histories",
        *(topics.state, partition, found.batteries, found.offset, committed, first),
    )
    firing = await FiringAlerts(context, homes.living_in(partition)).read()
    notes = [homes.doubts.record(f"{partition}/{name}", alerts) for name, alerts in firing.items() if alerts]
    notes.append(homes.losses.record(str(partition), Place(await context.telemetry.end(partition), now_ms())))
    await store.write([], first, notes)
    await homes.catch_up(store.homes_end)
    return first
