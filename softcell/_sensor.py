"""`softcell.Sensor`, for a stream engine of the user's own."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import msgspec
import numpy as np

from schemas.records import Alert, Estimate, Health
from schemas.rejected import Rejected
from schemas.telemetry import Telemetry
from services.errors import InputError
from services.ingest.messages import Message as Received
from services.ingest.messages import MessageDecoder
from services.ingest.rejections import rejected_record
from services.processing.processor import Processor
from services.processing.snapshots import SnapshotError
from softcell._arguments import MappingLike, Settings, as_the_command, reading
from softcell._profile import ProfileLike, fleet_of

Message = Mapping[str, Any] | Telemetry | bytes | str


@dataclass(frozen=True)
class Records:
    """What some messages gave rise to, each battery's in order."""

    estimates: list[Estimate]
    health: list[Health]
    alerts: list[Alert]
    rejected: list[Rejected]


class Sensor:
    """Follows any number of batteries, as a worker does but with no Kafka. Use it from one thread at a time.

    The same messages give the same records, however they are batched and wherever a save and restore falls.
    """

    def __init__(self, profile: ProfileLike, *, mapping: MappingLike = None, settings: Settings = None) -> None:
        with as_the_command():
            fields, sensor = reading(mapping, settings)
            self._decoder = MessageDecoder(fields, keeps_mistimed=True)
            self._processor = Processor(fleet_of(profile), sensor)

    def feed(self, *messages: Message, battery_id: str | None = None, received: datetime | None = None) -> Records:
        """Take messages as a topic would hold them. One that cannot be used is rejected, and the rest go on.

        `battery_id` stands in where a message has none. `received` is when they arrived: with it, the sensor can tell
        a wrong clock from a late upload.
        """
        key = battery_id.encode() if battery_id else None
        received_ms = int(1000 * received.replace(tzinfo=received.tzinfo or UTC).timestamp()) if received else 0
        given = [Received(at, received_ms, key, as_bytes(message), ()) for at, message in enumerate(messages)]
        selected, decoded = self._decoder.read(given)
        with as_the_command():
            outputs = self._processor.process(decoded.batch)
        rejected = [
            rejected_record(
                message.value or b"", f"message {message.offset + 1}", each.battery_id, each.reason, each.detail
            )
            for each in decoded.failures
            for message in [selected[each.index]]
        ]
        for refusal in outputs.refusals:
            source = "an earlier message"
            if refusal.position is not None:
                source = f"message {selected[decoded.message_of[decoded.batch.owners[refusal.position]]].offset + 1}"
            rejected.append(
                rejected_record(refusal.sample_json, source, refusal.battery_id, refusal.reason, refusal.detail)
            )
        return Records(
            [Estimate.model_validate_json(record) for _, record in outputs.estimates],
            [Health.model_validate_json(record) for _, record in outputs.health],
            [Alert.model_validate_json(record) for _, record in outputs.alerts],
            rejected,
        )

    @property
    def battery_ids(self) -> list[str]:
        return self._processor.battery_ids()

    def save(self, battery_id: str) -> bytes:
        """All that is known of one battery, as a snapshot that later releases open too."""
        if battery_id not in self._processor:
            raise InputError(f"the sensor has no battery {battery_id!r}")
        return self._processor.snapshot(battery_id)

    def restore(self, battery_id: str, snapshot: bytes) -> None:
        """Go on from what `save` gave. If that cannot be read, the sensor stays as it was."""
        try:
            with as_the_command():
                self._processor.restore(battery_id, snapshot)
        except SnapshotError as error:
            raise InputError(f"the snapshot of {battery_id!r} cannot be restored: {error}") from None

    def forget(self, battery_id: str) -> None:
        self._processor.forget(battery_id)


def as_bytes(message: Message) -> bytes:
    if isinstance(message, Telemetry):
        return message.model_dump_json(exclude_none=True).encode()
    if isinstance(message, str | bytes):
        return message.encode(errors="replace") if isinstance(message, str) else message
    return msgspec.json.encode(message, enc_hook=plain)


def plain(value: Any) -> Any:
    """NumPy's and pandas's values as Python's."""
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, np.ndarray | np.generic):
        return (np.datetime_as_string(np.asarray(value), "us") if value.dtype.kind == "M" else value).tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise InputError(f"a message cannot hold a {type(value).__name__}; give numbers, text, times and lists of them")
