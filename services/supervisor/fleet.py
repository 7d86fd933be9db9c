"""The fleet's state: records go in, and tables come out. One thread feeds it, and any may read it."""

import asyncio
import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from datetime import UTC
from typing import Literal

import polars as pl
from pydantic import ValidationError

from schemas.records import Alert, Estimate, Health, Record
from services.supervisor.battery import Battery
from services.supervisor.defaults import SILENT_AFTER_H
from services.supervisor.tables import Revision, Tables

log = logging.getLogger(__name__)

Stream = Literal["estimates", "supervisor", "alerts"]
MODELS: dict[Stream, type[Record]] = {"estimates": Estimate, "supervisor": Health, "alerts": Alert}
SMALL_FLEET = 5000  # its tables take a moment, so they are revised for each question
ROWS_AT_ONCE = 1000  # records wait meanwhile
SHORTEST_PAUSE_S, PAUSE_FACTOR = 1.0, 3.0  # between revisions, which so take at most a quarter of the time


class Fleet:
    def __init__(self, silent_after_h: float = SILENT_AFTER_H, clock: Callable[[], float] = time.time) -> None:
        self.batteries: dict[str, Battery] = {}
        self.rebuilt = True
        self.lag_records: int | None = 0  # None while Kafka does not answer
        self.unreadable: Counter[Stream] = Counter()
        self._silent_after_s, self._clock = 3600 * silent_after_h, clock
        self._tables, self._is_kept_fresh = Tables(), False
        self._changed: set[str] = set()
        self._changing, self._revising = threading.Lock(), threading.Lock()

    @property
    def up_to_date(self) -> bool:
        return self.rebuilt and self.lag_records is not None

    def take(self, stream: Stream, value: bytes, known_only: bool = False) -> None:
        """One record from a topic. With `known_only`, it adds no battery to the fleet."""
        try:
            record = MODELS[stream].model_validate_json(value)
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
            if isinstance(record, Estimate):
                battery.see_estimate(time_s, record.soc, record.soc_std)
            elif isinstance(record, Health):
                battery.see_health(record, value)
            elif isinstance(record, Alert):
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
        # Measured from the newest data, so that a replay of last year is not all silent; but one clock
        # that runs ahead must not silence the rest.
        now_s = pl.min_horizontal(pl.col("last_seen_s").max(), self._clock())
        return self.tables().batteries.with_columns(silent=pl.col("last_seen_s") < now_s - self._silent_after_s)

    async def keep_fresh(self) -> None:
        """Revise the tables in a thread, until it is cancelled."""
        self._is_kept_fresh = True
        try:
            while True:
                began_s = time.monotonic()
                await asyncio.to_thread(self.revise)
                await asyncio.sleep(max(SHORTEST_PAUSE_S, PAUSE_FACTOR * (time.monotonic() - began_s)))
        finally:
            self._is_kept_fresh = False

    def revise(self) -> None:
        with self._revising:
            with self._changing:
                changed, self._changed = list(self._changed), set()
            if changed:
                revision = Revision(self._tables)
                for start in range(0, len(changed), ROWS_AT_ONCE):
                    with self._changing:
                        revision.add({name: self.batteries.get(name) for name in changed[start : start + ROWS_AT_ONCE]})
                self._tables = revision.tables()
