"""`softcell.replay`."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Generic, TypeVar

from services.errors import InputError
from services.ingest.files import NamedFrame, read_files
from services.offline import replay as offline
from services.offline.frames import read_records
from services.offline.outputs import STREAMS
from services.processing.processor import Processor
from softcell._arguments import MappingLike, Settings, as_the_command, reading
from softcell._frames import as_polars, like
from softcell._profile import ProfileLike, fleet_of
from softcell._report import Report

Frame = TypeVar("Frame")  # a DataFrame of pandas or of Polars


@dataclass(frozen=True, repr=False, eq=False)
class Replay(Generic[Frame]):
    """The records, a row each and with the columns of docs/records.md. In a notebook it shows as its report."""

    estimates: Frame
    health: Frame
    alerts: Frame
    rejected: Frame
    report: Report
    summary: str
    """What became of the rows."""

    def __repr__(self) -> str:
        return f"<Replay: {self.summary}>"

    def _repr_html_(self) -> str:
        return self.report._repr_html_()


def replay(
    frame: Frame,
    profile: ProfileLike,
    *,
    battery_id: str = "battery",
    mapping: MappingLike = None,
    settings: Settings = None,
    jobs: int = 1,
) -> Replay[Frame]:
    """Run the sensor over a pandas or Polars frame, and give the records of `softcell replay` as frames of that kind.

    `battery_id` names the battery of a frame that has no id column. `jobs` processes share the batteries.
    Raises InputError, with the cause, where the command would fail.
    """
    with as_the_command(), TemporaryDirectory() as folder:
        if jobs < 1:
            raise InputError("jobs must be at least 1")
        fields, sensor = reading(mapping, settings)
        read = partial(read_files, [NamedFrame(battery_id, as_polars(frame))], fields, True)
        result = offline.replay(read, partial(Processor, fleet_of(profile), sensor), Path(folder), lambda _: None, jobs)
        result.check()
        return Replay(
            **{stream: like(frame, read_records(stream, Path(folder, f"{stream}.jsonl"))) for stream in STREAMS},
            report=Report(Path(folder, "report.html").read_text(encoding="utf-8")),
            summary=f"{result.tally.summary()} {result.summary()}",
        )
