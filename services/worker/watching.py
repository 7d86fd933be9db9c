"""Keeping the probes and the gauges true to what a session is doing."""

import asyncio
import logging
import time
from collections.abc import Mapping
from contextlib import suppress

from aiokafka.errors import KafkaError

from services.worker.context import Context
from services.worker.partition import Partition

log = logging.getLogger(__name__)

INTERVAL_S = 1.0
BROKER_SILENCE_S = 5.0
UNWRITTEN_S = 10.0  # longer than a leader's election takes
UNREAD_S = 60.0  # longer than the largest batch takes
USELESS_MESSAGES = 1000


class Watch:
    def __init__(self, context: Context, held: Mapping[int, Partition], serving: Mapping[int, Partition]) -> None:
        self.ends: dict[int, int] = {}  # of the partitions held, as of a moment ago
        self.messages_read = 0
        self._context = context
        self._held, self._serving = held, serving
        self._asked_s: float | None = None  # while a question to the broker is unanswered
        self._stood: dict[int, tuple[int, float]] = {}  # a position with messages after it, and since when

    async def keep_asking(self) -> None:
        """Ask where the input ends, for the lag. A slow answer is waited for: a new request would fare no better."""
        while True:
            self._asked_s = self._asked_s or time.monotonic()
            with suppress(KafkaError):
                self.ends = await self._context.telemetry.ends(list(self._held) or [0])
                self._asked_s = None
                self.measure()
            await asyncio.sleep(INTERVAL_S)

    async def keep_measuring(self) -> None:
        while True:
            self.measure()
            await asyncio.sleep(INTERVAL_S)

    def measure(self) -> None:
        context, held, serving = self._context, self._held.values(), self._serving.values()
        metrics, status = context.metrics, context.status
        lag = sum(max(0, self.ends.get(each.number, 0) - each.position) for each in serving)
        metrics.lag.set(lag)
        metrics.partitions.set(len(serving))
        metrics.batteries.set(context.battery_count())
        metrics.unreadable.set(sum(len(each.batteries.unreadable) for each in held))
        metrics.waiting.set(sum(len(each.batteries.waiting) for each in held))
        # A battery whose times are all unreadable has a state too, for the safety checks.
        refused = [name in each.batteries.processor for each in held for name in each.intake.rejections.shut_out()]
        metrics.refused.set(len(refused))
        metrics.state_lost.set(max((loss.timestamp_ms for loss in context.homes.losses.values()), default=0) / 1000)
        status.unsaved_since_s = min(filter(None, (each.unsaved_since_s for each in held)), default=None)
        self._judge_broker()
        status.stall = self._stall()
        is_useless = self.messages_read >= USELESS_MESSAGES and context.battery_count() <= sum(refused)
        is_useless = is_useless and bool(refused or context.homes.is_empty)  # or the batteries are on other partitions
        status.useless = "none of the messages read has been a battery's usable telemetry" if is_useless else None
        if not (status.waiting or lag or status.unsaved_since_s) and self.ends.keys() >= self._serving.keys():
            status.note_saved()  # any work that was dropped has fallen to another worker
        if not status.not_serving():
            status.note_progress()

    def _judge_broker(self) -> None:
        status, broker = self._context.status, self._context.settings.connection.broker
        if self._asked_s is None or time.monotonic() - self._asked_s <= BROKER_SILENCE_S:
            status.note_broker_answers(broker)
            return
        if not status.broker_trouble:
            log.warning("Kafka at %s does not answer; holding back and trying again", broker)
        status.broker_trouble = "Kafka does not answer"

    def _stall(self) -> str | None:
        now_s, stood = time.monotonic(), {}
        for number, partition in self._serving.items():
            if self.ends.get(number, 0) > partition.position:
                position, since_s = self._stood.get(number, (-1, now_s))
                stood[number] = (partition.position, since_s if position == partition.position else now_s)
        self._stood = stood
        if self._context.outputs.waiting_s > UNWRITTEN_S:
            return "Kafka does not take the worker's records"
        if any(partition.store.waiting_s > UNWRITTEN_S for partition in self._serving.values()):
            return "Kafka does not take the worker's checkpoints"
        if unread := [number for number, (_, since_s) in stood.items() if now_s - since_s > UNREAD_S]:
            return f"messages wait unread in partitions {sorted(unread)}"
        return None
