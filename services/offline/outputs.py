"""The files of a replay. They take the place of an earlier run's only once they are whole."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from services.errors import InputError
from services.page.report import write_report
from services.page.soc_log import SocLog

STREAMS = ("estimates", "health", "alerts", "rejected")
UNFINISHED = ".softcell-unfinished-"
UNREAD = "unread"  # the rows that were rejected in reading, which come before those that the sensor refused


class RecordFiles:
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self.folder = folder
        self.paths = {name: folder / f"{name}.jsonl" for name in (*STREAMS, UNREAD)}
        self.files = {name: stack.enter_context(path.open("w+b", 2**20)) for name, path in self.paths.items()}
        self._aside = stack.enter_context((folder / "socs").open("w+b"))
        self.socs = SocLog(self._aside)

    def write(self, stream: str, lines: Iterable[bytes]) -> None:
        self.files[stream].writelines(lines)

    def start_over(self) -> None:
        for file in (*(self.files[stream] for stream in STREAMS), self._aside):
            file.seek(0)
            file.truncate()
        self.socs = SocLog(self._aside)

    def finish(self, out: Path, as_parquet: bool) -> None:
        self.files["rejected"].seek(0)
        shutil.copyfileobj(self.files["rejected"], self.files[UNREAD])
        for file in self.files.values():
            file.close()
        self.paths[UNREAD].replace(self.paths["rejected"])
        report, paths = self.folder / "report.html", [self.paths[stream] for stream in STREAMS]
        write_report(report, self.socs, self.paths["health"], self.paths["alerts"])
        if as_parquet:
            from services.offline.frames import write_parquet

            paths = [write_parquet(stream, self.paths[stream]) for stream in STREAMS]
        for path in (*paths, report):
            path.replace(out / path.name)


@contextmanager
def record_files(out: Path) -> Iterator[RecordFiles]:
    try:
        out.mkdir(parents=True, exist_ok=True)
        for left in out.glob(f"{UNFINISHED}*"):  # by a run that was killed
            shutil.rmtree(left, ignore_errors=True)
        with TemporaryDirectory(prefix=UNFINISHED, dir=out) as folder, ExitStack() as stack:
            yield RecordFiles(Path(folder), stack)
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from None
