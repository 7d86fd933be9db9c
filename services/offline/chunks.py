"""One chunk of a replay through a processor, and the lines that come of it."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from schemas.rejected import REASONS
from services.ingest.files import FileChunk
from services.ingest.rejections import rejected_record
from services.processing.batch import Refusal
from services.processing.processor import Processor


@dataclass(frozen=True, slots=True)
class Processed:
    lines: dict[str, dict[str, bytes]]  # by stream and battery
    written: Counter[str]  # by stream
    rejected: Counter[str]  # by reason
    unknown_readings: Counter[str]
    waiting: int  # this and the next are how many more the processor has than before
    batteries: int


def process_chunk(processor: Processor, chunk: FileChunk) -> Processed:
    waiting, batteries = processor.waiting(), len(processor)
    outputs = processor.process(chunk.batch)
    # A sample without a time is a stray that has been rejected already, and came only to be checked for danger.
    refusals = [refusal for refusal in outputs.refusals if refusal.reason != "bad_timestamp"]
    rejected = [(refusal.battery_id, rejected_json(chunk, refusal)) for refusal in refusals]
    records = {"estimates": outputs.estimates, "health": outputs.health, "alerts": outputs.alerts, "rejected": rejected}
    return Processed(
        {stream: by_battery(own) for stream, own in records.items()},
        Counter({stream: len(own) for stream, own in records.items()}),
        Counter(map(reason_of, refusals)),
        outputs.unknown_readings,
        processor.waiting() - waiting,
        len(processor) - batteries,
    )


def by_battery(records: Iterable[tuple[str, bytes]]) -> dict[str, bytes]:
    grouped = defaultdict(list)
    for battery_id, record in records:
        grouped[battery_id].append(record)
    return {battery_id: b"\n".join([*own, b""]) for battery_id, own in grouped.items()}


def reason_of(refusal: Refusal) -> str:
    return "stray_timestamp" if refusal.reason == "future_timestamp" else refusal.reason  # a file has no present


def rejected_json(chunk: FileChunk, refusal: Refusal) -> bytes:
    source, reason = (
        "an earlier row" if refusal.position is None else chunk.source_of(refusal.position),
        reason_of(refusal),
    )
    record = rejected_record(refusal.sample_json, source, refusal.battery_id, reason, REASONS[reason])
    return record.model_dump_json().encode()
