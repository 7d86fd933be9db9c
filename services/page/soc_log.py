"""A replay's SoCs, kept aside for its report. Which batteries need a chart is known only after every record."""

from collections.abc import Iterator, Mapping
from typing import IO, NamedTuple

import numpy as np

from services.supervisor.views import SocHistory

POINT = np.dtype([("battery", "i8"), ("time_s", "f8"), ("soc", "f8"), ("soc_std", "f8")])
POINTS_AT_ONCE = 500_000
DECIMALS = {"time_s": 3, "soc": 6, "soc_std": 6}


class Socs(NamedTuple):
    """Those that are known, each battery's in order."""

    battery_ids: list[str]
    points: np.ndarray  # whose `battery` is a place in battery_ids


class SocLog:
    """Its memory grows with the batteries, and not with their records."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._numbers: dict[str, int] = {}
        self.latest: dict[str, bytes] = {}  # each battery's last estimate record

    def add(self, socs: Socs, lines: Mapping[str, bytes]) -> None:
        """`lines` are the records that they are from, by battery."""
        numbers = [self._numbers.setdefault(battery_id, len(self._numbers)) for battery_id in socs.battery_ids]
        points = socs.points.copy()
        points["battery"] = np.array(numbers, int)[points["battery"]]
        self._file.write(points.data)
        self.latest |= {battery_id: own[own.rfind(b"\n", 0, -1) + 1 :] for battery_id, own in lines.items()}

    def histories(self, battery_ids: list[str], stretches: int) -> dict[str, SocHistory]:
        """Each stretch keeps its lowest and highest points: taking every nth would hide cycles, or invent slow ones."""
        wanted = [battery_id for battery_id in battery_ids if battery_id in self._numbers]
        counts, seen = np.zeros((2, len(wanted)), int)
        for points in self._points_of(wanted):
            counts += np.bincount(points["battery"], minlength=len(wanted))
        kept, ranks = np.zeros(0, POINT), np.zeros(0, int)
        for points in self._points_of(wanted):
            owners = points["battery"]
            ranks = np.append(ranks, seen[owners] + np.arange(len(owners)) - owners.searchsorted(owners))
            seen += np.bincount(owners, minlength=len(wanted))
            kept = np.concatenate([kept, points])
            chosen = extremes(kept["soc"], kept["battery"] * stretches + ranks * stretches // counts[kept["battery"]])
            kept, ranks = kept[chosen], ranks[chosen]
        return {wanted[owner]: history_of(kept[kept["battery"] == owner]) for owner in np.flatnonzero(counts).tolist()}

    def _points_of(self, wanted: list[str]) -> Iterator[np.ndarray]:
        """In runs, each sorted by `battery`, which is now a place in `wanted`."""
        places = np.full(len(self._numbers), -1, np.int16)  # so narrow that they sort by radix
        places[[self._numbers[battery_id] for battery_id in wanted]] = np.arange(len(wanted))
        self._file.seek(0)
        while len(points := np.frombuffer(self._file.read(POINTS_AT_ONCE * POINT.itemsize), POINT)):
            owners = places[points["battery"]]
            order = owners.argsort(kind="stable")[np.count_nonzero(owners < 0) :]
            points = points.take(order)
            points["battery"] = owners[order]
            yield points


def extremes(soc: np.ndarray, stretches: np.ndarray) -> np.ndarray:
    """Where each stretch first has its lowest and its highest, rising."""
    order = stretches.argsort(kind="stable")
    soc, firsts, found = soc[order], np.flatnonzero(np.diff(stretches[order], prepend=-1)), []
    for extreme in (np.minimum, np.maximum):
        places = np.flatnonzero(soc == np.repeat(extreme.reduceat(soc, firsts), np.diff(firsts, append=len(soc))))
        found.append(order[places[places.searchsorted(firsts)]])
    return np.union1d(*found)


def history_of(points: np.ndarray) -> SocHistory:
    return SocHistory(**{name: points[name].round(decimals).tolist() for name, decimals in DECIMALS.items()})
