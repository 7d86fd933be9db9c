"""Shares a replay's batteries among processes. Refits hold the GIL, so threads would not do.

A battery stays with one process. Work and results wait on disk, so that a process never idles for want of memory
while another is busy with a battery that came earlier in the files.
"""

import logging
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from itertools import count
from logging.handlers import QueueHandler
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from services.errors import InputError
from services.ingest.files import FileChunk
from services.ingest.order.cell_spool import compacted
from services.offline.chunks import Processed, process_chunk
from services.processing.batch import SampleBatch
from services.processing.processor import Processor, compile_kernels

# A forked process has the kernels loaded already. It must not use Polars, whose threads it lacks.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"

Finished = tuple[list[str], int, list[Processed]]  # a chunk's batteries, its rows read, and its parts' results


class Jobs:
    """Gives results in the order of the chunks."""

    def __init__(self, new_processor: Callable[[], Processor], most: int, folder: Path) -> None:
        self.new_processor, self.most, self.folder = new_processor, most, folder
        self.here: Processor | None = None
        self.first: FileChunk | None = None  # held until a second shows that the input is worth sharing
        self.pools: list[ProcessPoolExecutor] = []  # each of one process, started when it has a battery
        self.loads: list[int] = []  # beside them, the samples given to each
        self.homes: dict[str, int] = {}
        self.pending: deque[tuple[list[str], int, list[Future[Parcel]]]] = deque()
        self.numbers = count()

    def take(self, chunk: FileChunk) -> Iterator[Finished]:
        """Begin on the chunk, and give whatever is finished by now."""
        if self.most == 1:
            yield self.done_here(chunk)
        elif not (self.pools or self.first):
            self.first = chunk
        else:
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
        homes, futures = self.homes_of(chunk.batch), []
        for home in np.unique(homes).tolist():
            path = self.folder / f"part-{next(self.numbers)}"
            save(path, part_of(chunk, homes == home))
            futures.append(self.pools[home].submit(Job.work, path))
        self.pending.append((chunk.batch.battery_ids, chunk.rows_read, futures))

    def finished(self, waits: bool) -> Iterator[Finished]:
        while self.pending and (waits or all(future.done() for future in self.pending[0][2])):
            ids, rows_read, futures = self.pending.popleft()
            yield ids, rows_read, [opened(future.result()) for future in futures]

    def homes_of(self, batch: SampleBatch) -> np.ndarray:
        """For each of the batch's batteries, its process. A new one goes to the process that has had least to do."""
        sizes = dict(zip(batch.battery_ids, np.bincount(batch.owners).tolist(), strict=True))
        for battery_id in sorted(sizes, key=lambda battery_id: battery_id not in self.homes):
            if battery_id not in self.homes:
                if len(self.pools) < self.most:
                    self.start_process()
                self.homes[battery_id] = self.loads.index(min(self.loads))
            self.loads[self.homes[battery_id]] += sizes[battery_id]
        return np.array([self.homes[battery_id] for battery_id in batch.battery_ids])

    def start_process(self) -> None:
        if not self.pools:
            compile_kernels()  # once, rather than in every process
        context = multiprocessing.get_context(START_METHOD)
        self.pools.append(ProcessPoolExecutor(1, context, Job.start, (self.new_processor,)))
        self.loads.append(0)

    def __enter__(self) -> "Jobs":
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.clear()
        if isinstance(error, BrokenProcessPool):
            raise InputError("a process of the replay was killed, perhaps for want of memory; try fewer --jobs")

    def clear(self) -> None:
        """End the processes, and forget every battery."""
        for _, _, futures in self.pending:
            for future in futures:
                future.cancel()
        for pool in self.pools:
            pool.shutdown()
        for path in self.folder.glob("part-*"):
            path.unlink()
        self.here = self.first = None
        self.pools, self.loads, self.homes, self.pending = [], [], {}, deque()


Parcel = tuple[Path, list[logging.LogRecord]]  # where a result is, and what was logged in making it


class Job:
    """The one that a process runs."""

    processor: Processor
    logged: SimpleQueue[logging.LogRecord] = SimpleQueue()

    @classmethod
    def start(cls, new_processor: Callable[[], Processor]) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to act on
        threading.Thread(target=end_with_parent, daemon=True).start()
        logging.getLogger().handlers = [QueueHandler(cls.logged)]
        cls.processor = new_processor()
        threadpool_limits(1, "blas")  # which a process that was not forked has not inherited

    @classmethod
    def work(cls, path: Path) -> Parcel:
        save(path, process_chunk(cls.processor, taken(path)))
        return path, [cls.logged.get() for _ in range(cls.logged.qsize())]


def end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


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


def save(path: Path, value: FileChunk | Processed) -> None:
    with path.open("wb") as file:
        pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)


def taken(path: Path) -> Any:
    """Only this run writes these files, in a folder that is its user's alone."""
    with path.open("rb") as file:
        value = pickle.load(file)
    path.unlink()
    return value


def opened(parcel: Parcel) -> Processed:
    path, logged = parcel
    for record in logged:
        logging.getLogger(record.name).handle(record)
    return taken(path)
