"""One chunk of a replay through a processor, and the lines that come of it."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from schemas.rejected import REASONS
from services.ingest.files import FileChunk
from services.ingest.rejections import rejected_record
from services.page.soc_log import POINT, Socs
from services.processing.batch import Outputs, Refusal
from services.processing.processor import Processor


@dataclass(frozen=True, slots=True)
class Processed:
    lines: dict[str, dict[str, bytes]]  # by stream and battery
    socs: Socs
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
        socs_of(outputs),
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


def socs_of(outputs: Outputs) -> Socs:
    slots, time_s, soc, soc_std = (
        np.concatenate([each[name] for each in outputs.estimate_arrays])
        for name in ("slot", "time_s", "soc", "soc_std")
    )
    _, firsts, owners = np.unique(slots, return_index=True, return_inverse=True)
    points = np.rec.fromarrays([owners, time_s, soc, soc_std], dtype=POINT)
    return Socs([outputs.estimates[first][0] for first in firsts.tolist()], np.asarray(points)[~np.isnan(soc)])


def reason_of(refusal: Refusal) -> str:
    return "stray_timestamp" if refusal.reason == "future_timestamp" else refusal.reason  # a file has no present


def rejected_json(chunk: FileChunk, refusal: Refusal) -> bytes:
    source, reason = (
        "an earlier row" if refusal.position is None else chunk.source_of(refusal.position),
        reason_of(refusal),
    )
    record = rejected_record(refusal.sample_json, source, refusal.battery_id, reason, REASONS[reason])
    return record.model_dump_json().encode()
