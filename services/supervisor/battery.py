"""All that the supervisor keeps of one battery. Records may come twice, and the three topics in any order."""

import math
import struct
from collections.abc import Collection, Mapping

import cramjam
import numpy as np

from schemas.records import FAULTY_HINDRANCES, Alert, Health, Hindrance, Status
from services.supervisor.views import SocHistory

SEVERITIES = ("info", "warning", "critical")
RESOLVED_KEPT = 10
# Two days of logging, in 2.3 kB a battery.
SOC_SPACING_S, SOC_POINTS = 600, 288
SOC_POINT = struct.Struct("<IHH")  # Unix time; SoC and its deviation in ten-thousandths
SOC_SCALE, NOT_KNOWN = 10_000, 0xFFFF
NO_ALERTS: Mapping[str, Alert] = {}


class Battery:
    __slots__ = (
        *("_health_json", "_health_s", "_soc_points", "_soc_s", "alerts", "battery_id", "battery_type", "last_seen_s"),
        *(
            "resistance_ohm",
            "resistance_ratio",
            "soc",
            "soc_std",
            "soh",
            "soh_std",
            "hindrance",
            "_clock_jumps",
            "_estimate_s",
        ),
    )

    def __init__(self, battery_id: str) -> None:
        self.battery_id, self.battery_type = battery_id, ""
        self.last_seen_s = self._soc_s = self._health_s = self._estimate_s = -math.inf
        self.soc: float | None = None
        self.soc_std: float | None = None
        self.soh: float | None = None
        self.soh_std: float | None = None
        self.resistance_ohm: float | None = None
        self.resistance_ratio: float | None = None
        self.hindrance: Hindrance | None = None
        self._clock_jumps = 0
        self.alerts: Mapping[str, Alert] = (
            NO_ALERTS  # each one's latest change; replaced whole, as other threads read it
        )
        self._health_json = b""  # compressed: it is most of a large fleet's memory, and is seldom read
        self._soc_points = bytearray()

    def see_type(self, time_s: float, battery_type: str) -> None:
        if time_s >= self.last_seen_s:
            self.last_seen_s = time_s
            if battery_type != self.battery_type:  # which the table of alerts has too
                self.battery_type, self.alerts = battery_type, self.alerts and dict(self.alerts)

    def see_estimate(self, time_s: float, soc: float | None, soc_std: float | None) -> None:
        # The health record that tells of a jump may be read before the estimates with the wrong time.
        if self._clock_jumps and time_s < self._estimate_s:
            self._turn_back(time_s)
        self._estimate_s = time_s
        self.see_soc(time_s, soc, soc_std)
        self.chart_soc(time_s, soc, soc_std)

    def see_soc(self, time_s: float, soc: float | None, soc_std: float | None) -> None:
        if time_s >= self._soc_s:
            self._soc_s, self.soc, self.soc_std = time_s, soc, soc_std

    def chart_soc(self, time_s: float, soc: float | None, soc_std: float | None) -> None:
        points = self._soc_points
        last_s = SOC_POINT.unpack_from(points, -SOC_POINT.size)[0] if points else -SOC_SPACING_S
        if soc is not None and last_s // SOC_SPACING_S < time_s // SOC_SPACING_S and time_s < 2**32:
            deviation = NOT_KNOWN if soc_std is None else round(min(abs(soc_std), 1) * SOC_SCALE)
            points += SOC_POINT.pack(int(time_s), round(soc * SOC_SCALE), deviation)
            del points[: -SOC_POINTS * SOC_POINT.size]

    def see_health(self, health: Health, as_json: bytes) -> None:
        time_s = health.timestamp.timestamp()
        jumps = health.telemetry.clock_jumps if health.telemetry else 0
        if jumps > self._clock_jumps:
            self._turn_back(time_s)
            self.alerts = {name: alert for name, alert in self.alerts.items() if alert.timestamp <= health.timestamp}
        elif time_s < self._health_s:
            return
        self._clock_jumps, self.hindrance = jumps, health.hindrance
        self._health_s, self._health_json = time_s, bytes(cramjam.zstd.compress(as_json, level=1))
        self.see_soc(time_s, health.soc, health.soc_std)
        self.soh, self.soh_std = health.soh, health.soh_std
        self.resistance_ohm, self.resistance_ratio = health.resistance_ohm, health.resistance_ratio
        # The record lists all that was firing then, so any other alert from before it has ended.
        active = {alert.alert_id for alert in health.active_alerts}
        self._drop({one.alert_id for one in self.active_alerts() if one.timestamp < health.timestamp} - active)
        for alert in health.active_alerts:
            self._keep_if_later(alert)

    def _turn_back(self, time_s: float) -> None:
        """Its clock has jumped, so what is dated later than this is not newer."""
        self.last_seen_s, self._soc_s = min(self.last_seen_s, time_s), min(self._soc_s, time_s)
        points = self._soc_points
        while points and SOC_POINT.unpack_from(points, -SOC_POINT.size)[0] > time_s:
            del points[-SOC_POINT.size :]

    def see_alert(self, alert: Alert) -> None:
        if alert.state == "resolved" or alert.timestamp.timestamp() >= self._health_s:
            self._keep_if_later(alert)
            self._drop({old.alert_id for old in self.resolved_alerts()[RESOLVED_KEPT:]})

    def _drop(self, alert_ids: Collection[str]) -> None:
        if alert_ids:
            self.alerts = {name: alert for name, alert in self.alerts.items() if name not in alert_ids}

    def _keep_if_later(self, alert: Alert) -> None:
        kept = self.alerts.get(alert.alert_id, alert)
        later = max(alert, kept, key=lambda change: (change.state == "resolved", change.timestamp, weight(change)))
        self.alerts = {**self.alerts, alert.alert_id: later}

    def active_alerts(self) -> list[Alert]:
        return firing(self.alerts)

    def resolved_alerts(self) -> list[Alert]:
        resolved = (alert for alert in self.alerts.values() if alert.state == "resolved")
        return sorted(resolved, key=lambda alert: alert.timestamp, reverse=True)

    @property
    def alerting(self) -> bool:
        return bool(self.alerts) and any(alert.state == "firing" for alert in self.alerts.values())

    @property
    def not_learning(self) -> str | None:
        return self.hindrance.reason if self.hindrance else None

    @property
    def stalled(self) -> bool:
        return self.not_learning in FAULTY_HINDRANCES

    @property
    def status(self) -> Status:
        """As in a health record, but it also counts the alerts that have come since."""
        if self.alerts and (active := self.active_alerts()) and (worst := active[0].severity) != "info":
            return worst
        return "learning" if self.soh is None or self.stalled else "healthy"

    def health(self) -> Health | None:
        if not self._health_json:
            return None
        return Health.model_validate_json(bytes(cramjam.zstd.decompress(self._health_json)))

    def soc_history(self) -> SocHistory:
        points = bytes(self._soc_points)  # a copy, since a buffer that is being read cannot grow
        time_s, soc, std = np.array(list(SOC_POINT.iter_unpack(points))).reshape(-1, 3).T.tolist()
        return SocHistory(
            time_s=time_s,
            soc=[value / SOC_SCALE for value in soc],
            soc_std=[None if value == NOT_KNOWN else value / SOC_SCALE for value in std],
        )


def weight(alert: Alert) -> int:
    return SEVERITIES.index(alert.severity)


def firing(alerts: Mapping[str, Alert]) -> list[Alert]:
    """The worst first, and among equals the earliest, which is more often the cause of the others."""
    found = (alert for alert in alerts.values() if alert.state == "firing")
    return sorted(found, key=lambda alert: (-weight(alert), alert.started_at, alert.alert_id))
