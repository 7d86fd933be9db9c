"""The cells and probes of many batteries, end to end in arrays that one kernel call can reach."""

from collections import defaultdict

import numpy as np

from sensor_core.cells.frames import MOST_CELLS
from sensor_core.cells.memory import Cell, Pack, Probe, new_pack
from sensor_core.record import Record, typed

PARTS = {"pack": Pack.layout, "cells": Cell.layout, "probes": Probe.layout}


class PartsPlace(Record):
    """For each battery: where each part of it starts, and how many it has."""

    pack_start: int = typed("i4")
    pack_count: int = typed("i4")
    cells_start: int = typed("i4")
    cells_count: int = typed("i4")
    probes_start: int = typed("i4")
    probes_count: int = typed("i4")


BLOCK = 8  # room is given in multiples of this, so that what one battery leaves fits another


class Pool:
    def __init__(self, dtype: np.dtype, block: int) -> None:
        self.records, self.used, self.block = np.zeros(0, dtype), 0, block
        self.free: defaultdict[int, list[int]] = defaultdict(list)  # starts, by size

    def size_for(self, count: int) -> int:
        return -(-count // self.block) * self.block

    def take(self, count: int) -> int:
        size = self.size_for(count)
        if self.free[size]:
            return self.free[size].pop()
        start, self.used = self.used, self.used + size
        if self.used > len(self.records):
            self.records.resize(self.used + self.used // 8, refcheck=False)
        return start

    def give_back(self, start: int, count: int) -> None:
        if count:
            self.records[start : start + count].view(np.uint8)[:] = 0
            self.free[self.size_for(count)].append(start)


class CellStore:
    """Views of its arrays are good only until it next makes room."""

    def __init__(self) -> None:
        self.places = np.zeros(0, PartsPlace.layout)  # by slot
        self.pools = {name: Pool(dtype, 1 if name == "pack" else BLOCK) for name, dtype in PARTS.items()}
        self.scratch = np.zeros((3, MOST_CELLS))

    def arrays(self) -> tuple[np.ndarray, ...]:
        return self.places, *(pool.records for pool in self.pools.values()), self.scratch

    def parts(self, slot: int) -> dict[str, np.ndarray]:
        """Empty for a battery that has sent neither cells nor probes."""
        place = self.places[slot].item()
        if not place[1]:
            return {}
        spans = zip(self.pools.items(), place[::2], place[1::2], strict=True)
        return {name: pool.records[start : start + count] for (name, pool), start, count in spans}

    def allocate(self, slot: int, cells: int, probes: int) -> None:
        place, is_new = self.places[slot], not self.parts(slot)
        for (name, pool), count in zip(self.pools.items(), (1, cells, probes), strict=True):
            start, had = int(place[f"{name}_start"]), int(place[f"{name}_count"])
            if pool.size_for(count) > pool.size_for(had):
                new = place[f"{name}_start"] = pool.take(count)
                pool.records[new : new + had].view(np.uint8)[:] = pool.records[start : start + had].view(np.uint8)
                pool.give_back(start, had)
            place[f"{name}_count"] = max(count, had)
            if name == "probes":
                self.parts(slot)[name]["heard_s"][had:] = np.nan
        if is_new:
            self.parts(slot)["pack"].view(np.uint8)[:] = new_pack().as_array().view(np.uint8)

    def remove(self, slot: int) -> None:
        for name, pool in self.pools.items():
            pool.give_back(int(self.places[slot][f"{name}_start"]), int(self.places[slot][f"{name}_count"]))
        self.places[slot] = 0
