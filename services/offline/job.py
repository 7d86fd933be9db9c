"""One process of a replay, with a processor of its own."""

import logging
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from logging.handlers import QueueHandler
from multiprocessing.connection import wait
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from threadpoolctl import threadpool_limits

from services.ingest.files import FileChunk
from services.offline.chunks import Processed, process_chunk
from services.processing.compiling import compile_kernels
from services.processing.processor import Processor

# A forked process has everything imported already. It must not use Polars, whose threads it lacks.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"

Parcel = tuple[Path, list[logging.LogRecord]]  # where a result is, and what was logged in making it


class Flag:
    """Set once. Unlike an Event, it cannot hang when a process that waits for it is killed."""

    def __init__(self) -> None:
        self.reader, self._writer = multiprocessing.Pipe(duplex=False)

    def set(self) -> None:
        self._writer.send(None)


class Job:
    """The parent's side. The first job compiles any kernels that are not cached, so that the others need not."""

    def __init__(self, new_processor: Callable[[], Processor], first: "Job | None") -> None:
        context = multiprocessing.get_context(START_METHOD)
        self._compiled: Flag = first._compiled if first else Flag()
        self._ended = Flag()
        arguments = (new_processor, self._compiled, first is None, self._ended)
        self._pool = ProcessPoolExecutor(1, context, Child.start, arguments)

    def begin(self, chunk: FileChunk, path: Path) -> Future[Parcel]:
        save(path, chunk)
        return self._pool.submit(Child.work, path)

    def end(self) -> None:
        """At once, whatever it is doing."""
        self._ended.set()
        self._pool.shutdown()


class Child:
    """The process's own side."""

    processor: Processor
    logged: SimpleQueue[logging.LogRecord] = SimpleQueue()

    @classmethod
    def start(cls, new_processor: Callable[[], Processor], compiled: Flag, compiles: bool, ended: Flag) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to act on
        threading.Thread(target=exit_when, args=(ended,), daemon=True).start()
        logging.getLogger().handlers = [QueueHandler(cls.logged)]
        if compiles:
            compile_kernels()
            compiled.set()
        wait([compiled.reader])
        cls.processor = new_processor()
        threadpool_limits(1, "blas")  # which a process that was not forked has not inherited

    @classmethod
    def work(cls, path: Path) -> Parcel:
        save(path, process_chunk(cls.processor, taken(path)))
        return path, [cls.logged.get() for _ in range(cls.logged.qsize())]


def exit_when(ended: Flag) -> None:
    """The parent says so, or has died."""
    if parent := multiprocessing.parent_process():
        wait([ended.reader, parent.sentinel])
        os._exit(0)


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
    result: Processed = taken(path)
    return result
