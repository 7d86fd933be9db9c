"""The worker's speed and size on a real broker: `python -m benchmarks.worker_speed [--only NAME...]`.

Costs are the worker process's CPU time. Every battery starts with a full history, and learning is on. The parts `car`
and `restore` use a real car from $SOFTCELL_DATA where it is present; the others use a simulated van at 1 Hz.
"""

import argparse
import asyncio
import functools
import logging
import math
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.kafka_rig import GENERIC_VAN, Rig, WorkerProcess
from benchmarks.worker_delay import alert_delays_s, overheating, takeover_delay_s
from benchmarks.worker_load import Drained, Fleet, drain, send_rounds
from benchmarks.worker_originals import Original, car, van
from services.kafka.connection import Connection
from services.kafka.local_broker import java_broker
from services.kafka.sender import key_hash
from services.kafka.topics import DEFAULT_PARTITIONS
from services.processing.compiling import compile_kernels
from services.worker.defaults import CHECKPOINT_INTERVAL_S
from services.worker.entries import NO_MESSAGE, read_mark

FLEET, LARGE_FLEET = 10_000, 100_000
# The workers are held while a topic fills, and take their checkpoint when they are stopped.
PATIENT = ("--session-timeout-s", "600", "--checkpoint-interval-s", "3600")
MEMORY, CPU = "process_resident_memory_bytes", "process_cpu_seconds_total"

Rows = Iterator[tuple[str, str]]


class Costs(NamedTuple):
    """For each message, in microseconds of CPU time."""

    work: Drained
    checkpoints_us: float
    bare_us: float | None
    saved_bytes: float  # this and the next are of one battery's save
    base_share: float

    @property
    def total_us(self) -> float:
        return self.work.cost_us + self.checkpoints_us


class Benchmarks:
    NAMES = ("car", "restore", "startup", "single", "sixty", "delay", "faust", "moves")

    def __init__(self, broker: str, folder: Path, large_fleet: int) -> None:
        self._broker, self._folder, self._large_fleet = broker, folder, large_fleet

    def car(self) -> Rows:
        """Between them the copies send each of the car's messages equally often, so refits come at its own rate."""
        original = car()
        costs = self._costs(original, original.spacing)
        work, samples = costs.work, original.spacing * len(original.states)
        yield f"{FLEET:,} copies of {original.name}", f"{costs.total_us:.1f} us a message"
        yield (
            f"Of that, refits: one in {work.messages / work.fits:,.0f} messages "
            f"(the original has one in {samples / original.fits:,.0f})",
            f"{1e6 * work.fits_s / work.messages:.1f} us, by the clock",
        )
        yield (
            f"Of that, checkpoints: a save for each {original.samples_per_checkpoint:.0f} messages, "
            f"of {costs.saved_bytes / 1e3:.1f} kB on average, {costs.base_share:.1%} of them with a new base",
            f"{costs.checkpoints_us:.1f} us",
        )
        yield beside_bare(costs)

    def restore(self) -> Rows:
        original, size = car(), self._large_fleet
        what = f"{size:,} copies of {original.name}"
        with self._rig(Fleet(original, 0)) as rig:
            (worker,) = ready_workers(rig)
            empty, idle_cpu_s = worker.metric(MEMORY), worker.metric(CPU)
        with self._rig(fleet := Fleet(original, size)) as rig:
            (worker,) = ready_workers(rig)
            yield f"{what}: a first restore, of compacted state with no index", restore_time(worker, idle_cpu_s)
            drain(rig, [worker], fleet.rounds(2))
            yield "Memory for each", f"{(worker.metric(MEMORY) - empty) / size / 1e3:.1f} kB"
            drain(rig, [worker], fleet.rounds(math.ceil(original.samples_per_checkpoint) - 2))  # for bases to fall due
            began_s = time.monotonic()
            cpu_s = stop_cpu_s(worker)
            yield "A stop, with every battery to save", f"{time.monotonic() - began_s:.0f} s ({cpu_s:.0f} s of CPU)"
            # As after a stop, and then as after a crash just before a checkpoint was due.
            for rounds in (1, round(CHECKPOINT_INTERVAL_S / np.median(np.diff(original.samples["time_s"])))):
                backlog = send_rounds(rig, fleet.rounds(rounds - 1))
                name, value = (last := next(fleet.rounds(1)))[size // 2 + rounds]
                send_rounds(rig, [[*last, (name, overheating(value))]])
                worker = rig.start_worker()
                yield (
                    f"From taking the partitions to a dangerous sample's alert, behind {backlog + size:,} messages",
                    f"{takeover_delay_s(rig, worker, name):.1f} s",
                )
                if not backlog:
                    rig.wait_until(worker.is_ready)
                    yield "That restore, with a superseded record of each", restore_time(worker, idle_cpu_s)
                    worker.end()
        for what, records in zip(("Base", "Difference"), zip(*original.states, strict=True), strict=True):
            sizes_kb = [len(record) / 1e3 for record in records]
            yield f"{what} with a full history", f"mean {np.mean(sizes_kb):.1f} kB, largest {max(sizes_kb):.1f} kB"

    def startup(self) -> Rows:
        with self._rig(Fleet(car(), 0)) as rig:
            for what, options in (("a profile", rig.options), ("a generic curve", GENERIC_VAN)):
                rig.options, times_s = options, []
                for _ in range(5):
                    began_s = time.monotonic()
                    (worker,) = ready_workers(rig)
                    times_s.append((time.monotonic() - began_s, worker.metric(CPU)))
                    worker.end()
                ready_s, cpu_s = np.median(times_s, axis=0)
                yield f"Start-up until ready, with {what} and no state", f"{ready_s:.1f} s ({cpu_s:.1f} s of CPU)"

    def single(self) -> Rows:
        costs = self._single
        yield (
            f"{FLEET:,} simulated vans at 1 Hz, one sample a message",
            f"{costs.total_us:.1f} us a message, with checkpoints and {costs.work.fits} refits",
        )
        yield beside_bare(costs)
        yield "Batteries at 1 Hz that one core sustains, scaled from that", f"{1e6 / costs.total_us:,.0f}"

    def sixty(self) -> Rows:
        cost_us = self._costs(van(), round(CHECKPOINT_INTERVAL_S / 60), samples_per_message=60).total_us
        yield "60 samples a message", f"{cost_us:.0f} us a message; {60e6 / cost_us:,.0f} samples/s a core"

    def moves(self) -> Rows:
        with self._rig(fleet := Fleet(van(), FLEET)) as rig:
            (worker,) = ready_workers(rig)
            drain(rig, [worker], fleet.rounds(1))
            rig.add_partitions(more := DEFAULT_PARTITIONS + 4)
            moving = sum(key_hash(name) % more != key_hash(name) % DEFAULT_PARTITIONS for name, _ in fleet.batteries)
            rig.wait_until(lambda: worker.is_ready() and worker.metric("softcell_worker_partitions") == more)
            began_s = time.monotonic()
            drain(rig, [worker], fleet.rounds(1))
            rig.wait_until(lambda: worker.metric("softcell_battery_moves_total") == moving, pause_s=0.5)
        yield f"Moving {moving:,} batteries to other partitions, on one worker", f"{time.monotonic() - began_s:.0f} s"

    def delay(self) -> Rows:
        rate = 0.5e6 / self._single.total_us
        with self._rig(fleet := Fleet(van(), FLEET)) as rig:
            (worker,) = ready_workers(rig, "--checkpoint-interval-s", "12")
            drain(rig, [worker], fleet.rounds(1))
            delays_s = asyncio.run(alert_delays_s(rig.connection, fleet, rate, duration_s=20))
            fits, saved_mb = (
                worker.metric("softcell_fits_total"),
                worker.metric("softcell_checkpoint_bytes_total") / 1e6,
            )
        median_s, p99_s = np.percentile(delays_s, [50, 99])
        yield (
            f"Alert delay at half load ({rate:,.0f} messages/s, {fits:.0f} refits, {saved_mb:.0f} MB of checkpoints)",
            f"median {median_s:.2f} s, p99 {p99_s:.2f} s of {len(delays_s):,} alerts",
        )

    def faust(self) -> Rows:
        with self._rig(fleet := Fleet(van(), FLEET)) as rig:
            workers = ready_workers(rig, "--runtime", "faust")
            for what, rounds in (("60 samples", fleet.rounds(3, 60)), ("one sample", fleet.rounds(5))):
                work = drain(rig, workers, rounds)
                yield f"--runtime faust, {what} a message, before checkpoints", f"{work.cost_us:.0f} us a message"

    @functools.cached_property
    def _single(self) -> Costs:
        return self._costs(van(), round(CHECKPOINT_INTERVAL_S))

    def _costs(self, original: Original, rounds: int, samples_per_message: int = 1) -> Costs:
        """A stop saves every battery once, so a checkpoint costs what a stop does beyond an empty worker's.

        The rounds span a checkpoint's interval at least, so as many new bases fall due as in live use, or more.
        """
        with self._rig(Fleet(original, 0)) as rig:
            exit_s = stop_cpu_s(ready_workers(rig)[0])
        with self._rig(fleet := Fleet(original, FLEET)) as rig:
            (worker,) = ready_workers(rig)
            drain(rig, [worker], fleet.rounds(1, samples_per_message))  # each battery's first message admits it
            work = drain(rig, [worker], fleet.rounds(rounds, samples_per_message))
            sample_us = 1e6 * (stop_cpu_s(worker) - exit_s) / FLEET / original.samples_per_checkpoint
            bare_us = bare_loop_us(rig, work.messages) if samples_per_message == 1 else None
            saved = [each for each in rig.read(rig.topics.state) if read_mark(each.value) != NO_MESSAGE]
            saved_bytes, base_share = sum(len(each.value) for each in saved) / FLEET, len(saved) / FLEET - 1
            return Costs(work, sample_us * samples_per_message, bare_us, saved_bytes, base_share)

    @contextmanager
    def _rig(self, fleet: Fleet) -> Iterator[Rig]:
        profile = self._folder / "profile.json"
        profile.write_text(fleet.original.profile.model_dump_json())
        with Rig(Connection(self._broker, uuid.uuid4().hex), self._folder, "--profile", str(profile), *PATIENT) as rig:
            fleet.store_histories(rig)
            yield rig
        rig.delete_topics(*rig.topics)


def beside_bare(costs: Costs) -> tuple[str, str]:
    return (
        "Beside a bare aiokafka loop that only decodes",
        f"1/{costs.total_us / costs.bare_us:.1f} ({costs.bare_us:.1f} us)",
    )


def ready_workers(rig: Rig, *options: str, count: int = 1) -> list[WorkerProcess]:
    workers = [rig.start_worker(*options) for _ in range(count)]
    share = DEFAULT_PARTITIONS // count
    rig.wait_until(lambda: all(one.is_ready() and one.metric("softcell_worker_partitions") == share for one in workers))
    return workers


def bare_loop_us(rig: Rig, messages: int) -> float:
    arguments = ["benchmarks.worker_baseline", rig.connection.broker, rig.topics.telemetry, str(messages)]
    runs = (subprocess.check_output([sys.executable, "-m", *arguments], timeout=300) for _ in range(3))
    return 1e6 * statistics.median(map(float, runs))


def restore_time(worker: WorkerProcess, idle_cpu_s: float) -> str:
    return (
        f"{worker.metric('softcell_restore_duration_seconds'):.0f} s ({worker.metric(CPU) - idle_cpu_s:.0f} s of CPU)"
    )


def stop_cpu_s(worker: WorkerProcess) -> float:
    before_s = worker.metric(CPU) + children_cpu_s()
    worker.end()
    return children_cpu_s() - before_s


def children_cpu_s() -> float:
    """Of the child processes that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=Benchmarks.NAMES, default=Benchmarks.NAMES)
    parser.add_argument("--batteries", type=int, default=LARGE_FLEET, help="for `restore`")
    options = parser.parse_args()
    logging.getLogger("aiokafka").setLevel(logging.ERROR)  # it warns while a new topic has no leader
    compile_kernels()
    print("| Worker | Figure |\n|---|---|")
    with java_broker() as broker, tempfile.TemporaryDirectory() as folder:
        benchmarks = Benchmarks(broker.address, Path(folder), options.batteries)
        for name in options.only:
            for what, figure in getattr(benchmarks, name)():
                print(f"| {what} | {figure} |", flush=True)


if __name__ == "__main__":
    main()
