"""The frames of rows that are kept aside. They stay on disk, where they were written, however the rows are sorted."""

from tempfile import TemporaryFile
from typing import IO

import numpy as np

from sensor_core.cells.frames import CELL_COUNT, HEADER, NO_FRAME, PROBE_COUNT, CellFrames


class CellSpool:
    def __init__(self) -> None:
        self.file: IO[bytes] | None = None
        self.length = 0

    def keep(self, frames: CellFrames | None, rows: int) -> np.ndarray:
        """Gives where each row's frame is now."""
        if frames is None or not len(frames.values):
            return np.full(rows, NO_FRAME, np.int64)
        self.file = self.file or TemporaryFile()  # noqa: SIM115
        self.file.write(frames.values.data)
        offset, self.length = self.length, self.length + len(frames.values)
        return np.where(frames.starts == NO_FRAME, NO_FRAME, frames.starts + offset)

    def frames(self, starts: np.ndarray) -> CellFrames | None:
        """They stay good after the spool has been closed."""
        if self.file is None or (starts == NO_FRAME).all():
            return None
        self.file.flush()
        return CellFrames(starts, np.asarray(np.memmap(self.file, np.float32, "r+", shape=self.length)))

    def close(self) -> None:
        if self.file:
            self.file.close()


def compacted(frames: CellFrames) -> CellFrames:
    """With only their own values, to be sent elsewhere."""
    sent = frames.starts != NO_FRAME
    starts, values = frames.starts[sent], frames.values
    lengths = HEADER + (values[starts + CELL_COUNT] + values[starts + PROBE_COUNT]).astype(np.int64)
    moved = frames.starts.copy()
    moved[sent] = np.cumsum(lengths) - lengths
    pieces = [values[start : start + length] for start, length in zip(starts.tolist(), lengths.tolist(), strict=True)]
    return CellFrames(moved, np.concatenate([values[:0], *pieces]))
