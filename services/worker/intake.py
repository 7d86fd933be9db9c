"""From one partition's messages to their records: decode, admit, process, send."""

from collections.abc import Sequence
from dataclasses import replace

from services.ingest.messages import Decoded, key_text
from services.kafka.alerts import BACKLOG_HEADER
from services.kafka.forgetting import FORGET_HEADER
from services.kafka.notes import Place, covers, now_ms
from services.packed_messages import Message, without_value
from services.processing.batch import Outputs
from services.worker import defaults
from services.worker.admission import Admission, place_of, split_refusal
from services.worker.batteries import Batteries
from services.worker.context import Context
from services.worker.early import EarlyRecords
from services.worker.rejecting import Rejections

OVERTAKEN = split_refusal("later samples of the battery came on another partition")


def is_forget_request(context: Context, message: Message) -> bool:
    """On a topic that others share, it could be meant for another deployment."""
    return message.value is None and context.settings.connection.owns_input and FORGET_HEADER in (message.headers or ())


class Intake:
    def __init__(self, context: Context, partition: int, batteries: Batteries) -> None:
        self.admission = Admission(context, partition, batteries)
        self.rejections = Rejections(context, partition)
        self.early = EarlyRecords()
        self.sent_alerts: list[bytes] | None = None  # set it to a list to have them kept
        self._context = context
        self._topics = context.settings.connection.topics
        self._partition = partition
        self._batteries = batteries

    async def take(self, messages: Sequence[Message]) -> None:
        start = 0
        for index in without_value(messages):
            if is_forget_request(self._context, messages[index]):
                await self._take(messages[start:index])
                await self._pass_on(messages[index])
                start = index + 1
        await self._take(messages[start:])

    async def take_put_off(self, messages: Sequence[Message], battery_ids: set[str]) -> None:
        """Go over messages again for batteries that were waiting when they came."""
        for part, is_backlog in self.by_age(messages):
            part, decoded = await self._context.decode(part)
            decoded = self.admission.screen_put_off(part, decoded, battery_ids)
            outputs = await self._context.compute(self._batteries.processor.process, decoded.batch)
            outputs.refusals = [
                replace(each, reason=OVERTAKEN[0], detail=OVERTAKEN[1]) if each.reason == "late" else each
                for each in outputs.refusals
            ]
            await self._send(part, decoded, outputs, is_backlog)
            self._context.metrics.observe(0, len(decoded.batch), outputs)

    async def _take(self, messages: Sequence[Message]) -> None:
        context = self._context
        for part, is_backlog in self.by_age(messages):
            selected, decoded = await context.decode(part)
            decoded = await self.admission.screen(selected, decoded)
            outputs = await context.compute(self._batteries.processor.process_by_battery, decoded.batch)
            await self._send(selected, decoded, outputs, is_backlog)
            context.metrics.observe(len(part), len(decoded.batch), outputs)
            if others := len(part) - len(selected) + decoded.others:
                context.metrics.skipped.labels("not_selected").inc(others)

    async def _pass_on(self, request: Message) -> None:
        """Turn a request in the telemetry into the note that `softcell forget` writes."""
        homes, battery_id = self._context.homes, key_text(request.key)
        await homes.catch_up()
        if homes.home(battery_id) == self._partition and not self.admission.why_spent(battery_id, request):
            cut = {self._partition: Place(request.offset + 1, max(request.timestamp, now_ms()))}
            await homes.write([homes.forgets.record(battery_id, cut)], self._context.outputs)

    def by_age(self, messages: Sequence[Message]) -> list[tuple[Sequence[Message], bool]]:
        """The backlog, then the news. From the first message that is news on, all count as news."""
        homes, number = self._context.homes, self._partition
        cuts = [homes.starts["input"].backlog, {number: homes.losses.get(str(number), Place(0, 0))}]
        stale_ms = now_ms() - defaults.BACKLOG_AFTER_S * 1000

        def is_backlog(message: Message) -> bool:
            return 0 < message.timestamp < stale_ms or any(covers(cut, number, place_of(message)) for cut in cuts)

        if messages and is_backlog(messages[0]) and is_backlog(messages[-1]):
            return [(messages, True)]
        news = next((index for index, message in enumerate(messages) if not is_backlog(message)), 0)
        return [(part, flag) for part, flag in ((messages[:news], True), (messages[news:], False)) if part]

    async def _send(self, messages: Sequence[Message], decoded: Decoded, outputs: Outputs, is_backlog: bool) -> None:
        alerts, health = map(self.early.still_to_send, (outputs.alerts, outputs.health))
        await self._queue(Outputs(outputs.estimates, health, alerts), is_backlog)
        if self.sent_alerts is not None:
            self.sent_alerts += [record for _, record in outputs.alerts]
        await self.rejections.report(messages, decoded, outputs.refusals)

    async def send_early(self, outputs: Outputs, is_backlog: bool) -> None:
        """A lookout's alerts. Health goes with them, since it is where others learn what is firing."""
        alerts, health = map(self.early.unsent, (outputs.alerts, outputs.health))
        await self._queue(Outputs(health=health, alerts=alerts), is_backlog)
        self.early.note_sent_early(alerts + health)
        self._context.metrics.early_alerts.inc(len(alerts))

    async def _queue(self, outputs: Outputs, is_backlog: bool) -> None:
        for topic, records, headers in (
            (self._topics.alerts, outputs.alerts, [BACKLOG_HEADER] if is_backlog else []),
            (self._topics.estimates, outputs.estimates, []),
            (self._topics.supervisor, outputs.health, []),
        ):
            if records:
                await self._context.outputs.send(topic, records, headers)
