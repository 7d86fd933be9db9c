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
from services.processing.processor import Processor

# A forked process has everything imported and loaded already. It must not use Polars, whose threads it lacks.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"

Parcel = tuple[Path, list[logging.LogRecord]]  # where a result is, and what was logged in making it


class Flag:
    """Set once. Unlike an Event, it cannot hang when a process that waits for it is killed."""

    def __init__(self) -> None:
        self.reader, self._writer = multiprocessing.Pipe(duplex=False)

    def set(self) -> None:
        self._writer.send(None)


class Job:
    """The parent's side."""

    def __init__(self, new_processor: Callable[[], Processor]) -> None:
        context, self._ended = multiprocessing.get_context(START_METHOD), Flag()
        self._pool = ProcessPoolExecutor(1, context, Child.start, (new_processor, self._ended))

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
    def start(cls, new_processor: Callable[[], Processor], ended: Flag) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to act on
        threading.Thread(target=exit_when, args=(ended,), daemon=True).start()
        logging.getLogger().handlers = [QueueHandler(cls.logged)]
        cls.processor = new_processor()
        threadpool_limits(1, "blas")  # which a process that was not forked has not inherited

    @classmethod
    def work(cls, path: Path) -> Parcel:
        save(path, process_chunk(cls.processor, loaded(path)))
        return path, [cls.logged.get() for _ in range(cls.logged.qsize())]


def exit_when(ended: Flag) -> None:
    """The parent says so, or has died."""
    if parent := multiprocessing.parent_process():
        wait([ended.reader, parent.sentinel])
        os._exit(0)


def save(path: Path, value: FileChunk | Processed) -> None:
    """Over what was there: a new file's pages cost the system several times as much."""
    path.touch()
    with path.open("r+b") as file:
        pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)


def loaded(path: Path) -> Any:
    """Only this run writes these files, in a folder that is its user's alone."""
    with path.open("rb") as file:
        return pickle.load(file)


def opened(parcel: Parcel) -> Processed:
    path, logged = parcel
    for record in logged:
        logging.getLogger(record.name).handle(record)
    result: Processed = loaded(path)
    return result
