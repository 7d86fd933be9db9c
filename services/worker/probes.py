"""`/metrics`, `/healthz` and `/readyz`, served from a thread so that they answer even when the worker is stuck."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import ThreadingHTTPServer
from typing import Any

from prometheus_client import CollectorRegistry, MetricsHandler

from services.errors import InputError

log = logging.getLogger(__name__)

STUCK_AFTER_S = 120
MOST_DROPS = 2  # one is a fault that passed; more in a row, and the moments of work between them count for nothing


@dataclass(slots=True)
class Status:
    """Each of the two questions is answered by a reason against it, or by None. Times are on the monotonic clock."""

    pulse_s: float | None = None  # when the event loop and the sensor's thread last both ran; None while starting
    broker_trouble: str | None = None
    registry_trouble: str | None = None
    waiting: str | None = "starting"
    stall: str | None = None  # why partitions that are held get no further
    useless: str | None = None  # why all the work comes to nothing, which a restart would not mend
    useful_s: float | None = None  # when it last served, or got further with restoring or saving; None while starting
    unsaved_since_s: float | None = None
    dropped_since_s: float | None = None  # of unsaved work that went with a failed session, until some is saved again
    drops: int = 0  # how often that has happened since

    def note_progress(self) -> None:
        if self.drops < MOST_DROPS:
            self.useful_s = time.monotonic()

    def note_failure(self) -> None:
        self.waiting = "starting again"
        if self.unsaved_since_s:
            self.dropped_since_s, self.unsaved_since_s = self.dropped_since_s or self.unsaved_since_s, None
            self.drops += 1

    def note_saved(self) -> None:
        self.dropped_since_s, self.drops = None, 0

    def note_broker_answers(self, broker: str) -> None:
        if self.broker_trouble:
            log.info("Kafka at %s answers again", broker)
        self.broker_trouble = None

    def not_serving(self) -> str | None:
        failing = "its work fails again and again before it is saved" if self.drops >= MOST_DROPS else None
        return self.broker_trouble or self.registry_trouble or self.waiting or self.stall or failing

    def unhealthy(self) -> str | None:
        now_s = time.monotonic()
        if self.pulse_s is not None and (silent_s := now_s - self.pulse_s) > STUCK_AFTER_S:
            return f"stuck for {silent_s:.0f} s"
        reason = self.not_serving()
        if reason and self.useful_s is not None and (idle_s := now_s - self.useful_s) > STUCK_AFTER_S:
            return f"has not served for {idle_s:.0f} s: {reason}"
        return None

    def unready(self) -> str | None:
        return self.unhealthy() or self.not_serving() or self.useless

    def unsaved_age_s(self) -> float:
        now_s = time.monotonic()
        return now_s - min(self.unsaved_since_s or now_s, self.dropped_since_s or now_s)


@contextmanager
def serve_probes(host: str, port: int, registry: CollectorRegistry, status: Status) -> Iterator[None]:
    probes = {"/healthz": status.unhealthy, "/readyz": status.unready}

    class Handler(MetricsHandler):
        timeout = 10

        def do_GET(self) -> None:
            path = self.path.partition("?")[0]
            if path == "/metrics":
                super().do_GET()
            elif path in probes:
                reason = probes[path]()
                self.send_response(503 if reason else 200)
                self.send_header("Content-Type", "text/plain; charset=utf-8")
                self.end_headers()
                self.wfile.write(f"{reason or 'ok'}\n".encode())
            else:
                self.send_error(404)

        def log_message(self, format: str, *arguments: Any) -> None:
            pass

    Handler.registry = registry
    try:
        server = ThreadingHTTPServer((host, port), Handler)
    except OSError as error:
        raise InputError(f"cannot serve metrics on {host}:{port}: {error.strerror}") from None
    with server:
        threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
        try:
            yield
        finally:
            server.shutdown()
