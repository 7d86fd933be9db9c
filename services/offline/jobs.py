"""Shares a replay's batteries among processes. Refits hold the GIL, so threads would not do.

A battery stays with one process. Chunks are taken for as long as any process is short of work. Work and results
wait on disk, so that none idles for want of memory while another is busy with a battery that came earlier.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from services.errors import InputError
from services.ingest.files import FileChunk
from services.ingest.order.cell_spool import compacted
from services.offline.chunks import Processed, process_chunk
from services.offline.job import Job, Parcel, opened
from services.processing.batch import SampleBatch
from services.processing.compiling import compile_kernels
from services.processing.processor import Processor

Finished = tuple[list[str], int, list[Processed]]  # a chunk's batteries, its rows read, and its parts' results
PARTS_IN_HAND = 4  # for each process, so that it has work while the next rows are read


class Part(NamedTuple):
    """One process's share of a chunk."""

    home: int
    samples: int
    future: Future[Parcel]


class Jobs:
    """Gives results in the order of the chunks."""

    def __init__(self, new_processor: Callable[[], Processor], most: int, folder: Path) -> None:
        self.new_processor, self.most, self.folder = new_processor, most, folder
        self.here: Processor | None = None
        self.first: FileChunk | None = None  # held until a second shows that the input is worth sharing
        self.jobs: list[Job] = []  # each is started when it has a battery
        self.homes: dict[str, int] = {}
        self.pending: deque[tuple[list[str], int, list[Part]]] = deque()
        self.numbers = count()
        self.spare_paths: list[Path] = []

    def are_hungry(self) -> bool:
        """Whether another process could be working, or soon will have nothing to do."""
        in_hand = Counter(part.home for part in self.unfinished())
        return self.most > 1 and any(in_hand[home] < PARTS_IN_HAND for home in range(self.most))

    def take(self, chunk: FileChunk) -> Iterator[Finished]:
        """Begin on the chunk, and give whatever is finished by now."""
        if self.most == 1:
            yield self.done_here(chunk)
        elif not (self.jobs or self.first):
            self.first = chunk
        else:
            while not self.are_hungry():
                wait([part.future for part in self.unfinished()], return_when=FIRST_COMPLETED)
            for each in filter(None, (self.first, chunk)):
                self.share(each)
            self.first = None
            yield from self.finished(waits=False)

    def rest(self) -> Iterator[Finished]:
        yield from [self.done_here(self.first)] if self.first else self.finished(waits=True)

    def done_here(self, chunk: FileChunk) -> Finished:
        if self.here is None:
            self.here = self.new_processor()
        return chunk.batch.battery_ids, chunk.rows_read, [process_chunk(self.here, chunk)]

    def share(self, chunk: FileChunk) -> None:
        if not self.jobs:
            compile_kernels(self.new_processor().profiles)  # once, and not in every process
        homes, parts = self.homes_of(chunk.batch), []
        for home in np.unique(homes).tolist():
            path = self.spare_paths.pop() if self.spare_paths else self.folder / f"part-{next(self.numbers)}"
            own = part_of(chunk, homes == home)
            parts.append(Part(home, len(own.batch), self.jobs[home].begin(own, path)))
        self.pending.append((chunk.batch.battery_ids, chunk.rows_read, parts))

    def finished(self, waits: bool) -> Iterator[Finished]:
        while self.pending and (waits or all(part.future.done() for part in self.pending[0][2])):
            ids, rows_read, parts = self.pending.popleft()
            parcels = [part.future.result() for part in parts]
            results = [opened(parcel) for parcel in parcels]
            self.spare_paths += [path for path, _ in parcels]
            yield ids, rows_read, results

    def homes_of(self, batch: SampleBatch) -> np.ndarray:
        """For each of the batch's batteries, its process. A new one goes to the process with least left to do."""
        loads = [0] * self.most
        for part in self.unfinished():
            loads[part.home] += part.samples
        sizes = dict(zip(batch.battery_ids, np.bincount(batch.owners).tolist(), strict=True))
        for battery_id in sorted(sizes, key=lambda battery_id: battery_id not in self.homes):
            if battery_id not in self.homes:
                self.homes[battery_id] = len(self.jobs) if len(self.jobs) < self.most else loads.index(min(loads))
                if self.homes[battery_id] == len(self.jobs):
                    self.jobs.append(Job(self.new_processor))
            loads[self.homes[battery_id]] += sizes[battery_id]
        return np.array([self.homes[battery_id] for battery_id in batch.battery_ids])

    def unfinished(self) -> list[Part]:
        return [part for _, _, parts in self.pending for part in parts if not part.future.done()]

    def __enter__(self) -> "Jobs":
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.clear()
        if isinstance(error, BrokenProcessPool):
            raise InputError("a process of the replay was killed, perhaps for want of memory; try fewer --jobs")

    def clear(self) -> None:
        """End the processes, and forget every battery."""
        for job in self.jobs:
            job.end()
        for path in self.folder.glob("part-*"):
            path.unlink()
        self.here = self.first = None
        self.jobs, self.homes, self.pending = [], {}, deque()


def part_of(chunk: FileChunk, wanted: np.ndarray) -> FileChunk:
    """With only the batteries that are marked."""
    batch, owners = chunk.batch, np.flatnonzero(wanted).tolist()
    rows = np.flatnonzero(wanted[batch.owners])
    part = SampleBatch(
        [batch.battery_ids[owner] for owner in owners],
        [batch.battery_types[owner] for owner in owners],
        (np.cumsum(wanted) - 1)[batch.owners[rows]],
        batch.samples.take(rows),
        None if batch.arrived_s is None else batch.arrived_s[rows],
        batch.cells and compacted(batch.cells[rows]),
    )
    return replace(chunk, batch=part, places=chunk.places[rows])
