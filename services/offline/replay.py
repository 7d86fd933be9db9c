"""The processor over files."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path

import msgspec

from services.errors import InputError
from services.ingest.files import FileChunk
from services.ingest.tally import Tally
from services.offline.jobs import Finished, Jobs
from services.offline.outputs import STREAMS, UNREAD, RecordFiles, record_files
from services.processing.processor import Processor


@dataclass
class Result:
    tally: Tally = field(default_factory=Tally)
    written: Counter[str] = field(default_factory=Counter)
    batteries: int = 0
    mistaken: dict[str, str] = field(default_factory=dict)  # batteries that can't be their profile's, and why

    def summary(self) -> str:
        written = self.written
        return (
            f"Wrote {written['estimates']:,} estimates, {written['health']:,} health reports and "
            f"{written['alerts']:,} alerts for {self.batteries:,} {'battery' if self.batteries == 1 else 'batteries'}."
        )

    def check(self) -> None:
        self.tally.check()
        if 2 * len(self.mistaken) > self.batteries:
            raise InputError(f"the data can't be the battery in the profile: {next(iter(self.mistaken.values()))}")

    def note_alert(self, battery_id: str, record: bytes) -> None:
        alert = msgspec.json.decode(record)
        if alert["cause"] in ("wrong_voltage_scale", "wrong_current_scale"):
            self.mistaken[battery_id] = alert["message"]
            if alert["state"] == "resolved":
                del self.mistaken[battery_id]

    def take(self, finished: Finished, files: RecordFiles) -> None:
        """A chunk's records are written a battery at a time, so that the bytes don't depend on who made them."""
        battery_ids, rows_read, parts = finished
        for stream in STREAMS:
            lines = {battery_id: own for part in parts for battery_id, own in part.lines[stream].items()}
            present = [battery_id for battery_id in battery_ids if battery_id in lines]
            files.write(stream, map(lines.__getitem__, present))
            for battery_id in present if stream == "alerts" else ():
                for record in lines[battery_id].splitlines():
                    self.note_alert(battery_id, record)
        self.tally.read(rows_read)
        for part in parts:
            files.socs.add(part.socs, part.lines["estimates"])
            self.written.update(part.written)
            self.tally.rejected.update(part.rejected)
            self.tally.unknown_readings.update(part.unknown_readings)
            self.tally.waiting += part.waiting
            self.batteries += part.batteries


def replay(
    read: Callable[[Callable[[], bool]], Iterable[FileChunk]],
    new_processor: Callable[[], Processor],
    out: Path,
    progress: Callable[[int], None],
    jobs: int = 1,
    as_parquet: bool = False,
) -> Result:
    """`read` gives the chunks, and is handed a way to ask whether one is wanted before all has been read."""
    result, unread = Result(), Counter[str]()
    with record_files(out) as files:
        with Jobs(new_processor, jobs, files.folder) as running:
            for chunk in read(running.are_hungry):
                files.write(UNREAD, (record.model_dump_json().encode() + b"\n" for record in chunk.rejected))
                unread.update(record.reason for record in chunk.rejected)
                if chunk.starts_over:
                    running.clear()
                    files.start_over()
                    result = Result()
                for finished in running.take(chunk) if len(chunk.batch) else ():
                    result.take(finished, files)
                    progress(result.tally.rows)
            for finished in running.rest():
                result.take(finished, files)
                progress(result.tally.rows)
        result.tally.read(unread.total())
        result.tally.rejected.update(unread)
        files.finish(out, as_parquet)
    return result
