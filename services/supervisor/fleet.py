"""The fleet's state: records go in, and tables come out. One thread feeds it, and any may read it."""

import asyncio
import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from datetime import UTC
from typing import Any, Literal

import polars as pl
from pydantic import ValidationError

from schemas.records import Alert, Estimate
from services.supervisor.battery import Battery
from services.supervisor.defaults import SILENT_AFTER_H
from services.supervisor.health_reading import read_health
from services.supervisor.tables import Revision, Tables

log = logging.getLogger(__name__)

Stream = Literal["estimates", "supervisor", "alerts"]
READERS: dict[Stream, Callable[[bytes], Any]] = {
    "estimates": Estimate.model_validate_json,
    "supervisor": read_health,
    "alerts": Alert.model_validate_json,
}
SMALL_FLEET = 5000  # its tables take a moment, so they are revised for each question
ROWS_AT_ONCE = 2000  # records wait meanwhile
SHORTEST_PAUSE_S, PAUSE_FACTOR = 1.0, 3.0  # between revisions, which so take at most a quarter of the time
REBUILDING_PAUSE_FACTOR = 10.0  # the tables show only part of the fleet then


class Fleet:
    def __init__(self, silent_after_h: float = SILENT_AFTER_H, clock: Callable[[], float] = time.time) -> None:
        self.batteries: dict[str, Battery] = {}
        self.rebuilt = True
        self.lag_records: int | None = 0  # None while Kafka does not answer
        self.unreadable: Counter[Stream] = Counter()
        self._silent_after_s, self._clock = 3600 * silent_after_h, clock
        self._tables, self._is_kept_fresh = Tables.empty(), False
        self._revised_s = clock()
        self._changed: set[str] = set()
        self._changing, self._revising = threading.Lock(), threading.Lock()

    @property
    def up_to_date(self) -> bool:
        return self.rebuilt and self.lag_records is not None

    def take(self, stream: Stream, value: bytes, known_only: bool = False) -> None:
        """One record from a topic. With `known_only`, it adds no battery to the fleet."""
        try:
            record = READERS[stream](value)
            time_s = record.timestamp.astimezone(UTC).timestamp()
        except (ValidationError, OverflowError) as error:
            if not self.unreadable[stream]:
                cause = " ".join(str(error).split())[:300]
                log.warning("skipping %s records that cannot be read; the first: %s", stream, cause)
            self.unreadable[stream] += 1
            return
        if known_only and record.battery_id not in self.batteries:
            return
        with self._changing:
            battery = self.heard_from(record.battery_id, record.battery_type, time_s)
            if stream == "estimates":
                battery.see_estimate(time_s, record.soc, record.soc_std)
            elif stream == "supervisor":
                battery.see_health(record, value)
            else:
                battery.see_alert(record)

    def heard_from(self, battery_id: str, battery_type: str, time_s: float) -> Battery:
        battery = self.batteries.get(battery_id) or self.batteries.setdefault(battery_id, Battery(battery_id))
        battery.see_type(time_s, battery_type)
        self._changed.add(battery_id)
        return battery

    def forget(self, battery_id: str) -> None:
        with self._changing:
            self.batteries.pop(battery_id, None)
            self._changed.add(battery_id)

    def tables(self) -> Tables:
        """For a large fleet that is kept fresh, the latest that are ready: no question waits for a revision."""
        if not self._is_kept_fresh or max(len(self.batteries), len(self._tables.batteries)) <= SMALL_FLEET:
            self.revise()
        return self._tables

    def table(self) -> pl.DataFrame:
        """A row for each battery, those most in need of attention first."""
        return self.tables().batteries

    async def keep_fresh(self) -> None:
        """Revise the tables in a thread, until it is cancelled."""
        self._is_kept_fresh = True
        try:
            while True:
                began_s = time.monotonic()
                await asyncio.to_thread(self.revise)
                factor = PAUSE_FACTOR if self.rebuilt else REBUILDING_PAUSE_FACTOR
                await asyncio.sleep(max(SHORTEST_PAUSE_S, factor * (time.monotonic() - began_s)))
        finally:
            self._is_kept_fresh = False

    def revise(self) -> None:
        with self._revising:
            with self._changing:
                changed, self._changed = list(self._changed), set()
            now_s, last_seen = self._clock(), self._tables.summary.last_seen
            # While a battery's clock is ahead of ours, others fall silent with no record.
            if changed or (last_seen and last_seen.timestamp() > self._revised_s):
                revision = Revision(self._tables)
                for start in range(0, len(changed), ROWS_AT_ONCE):
                    revision.add(changed[start : start + ROWS_AT_ONCE], self.batteries, self._changing)
                self._tables, self._revised_s = revision.tables(now_s, self._silent_after_s), now_s
