"""A battery's state as bytes that every later release can open.

A snapshot is a four-byte mark, a format version, and a zstd stream with its checksum before it. The stream holds two
lines of JSON, then the state, then the history's rows, then any single cells, then any late samples that wait. The
JSON lists each stored field's name, type, shape and place, so a release with another layout copies fields by name and
gives new ones their starting values.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sensor_core.cells.frames import MOST_CELLS
from sensor_core.cells.store import PARTS
from sensor_core.learning.trace import ROW
from sensor_core.samples import SAMPLE, blank_samples
from sensor_core.sensor.bank import bytes_of
from sensor_core.sensor.history import ROWS
from sensor_core.sensor.revision import mark_history_good
from sensor_core.sensor.state import STATE
from services.processing.snapshot_counters import check_counters
from services.processing.snapshot_packing import (
    PREFIX,
    SnapshotError,
    compress,
    damage_reported,
    decompress,
    sealed,
    shuffled,
    unsealed,
    unshuffled,
)
from services.processing.stored_names import stored_name

__all__ = ["PREFIX", "Held", "Origin", "Snapshot", "SnapshotError", "read_snapshot", "write_snapshot"]

MARK, FORMAT_VERSION = b"SCST", 2


class Origin(NamedTuple):
    """The profile under which a state was made."""

    battery_type: str
    nameplate_ah: float
    series: float
    bms_scale: bool


def leaves(dtype: np.dtype, prefix: str = "", start: int = 0) -> Iterator[tuple[str, str, tuple[int, ...], int]]:
    for own_name, (part, offset, *_) in (dtype.fields or {}).items():
        name = stored_name(own_name)
        if part.names:
            yield from leaves(part, f"{prefix}{name}.", start + offset)
        elif part.base.names:
            for index in range(part.shape[0]):
                yield from leaves(part.base, f"{prefix}{name}.{index}.", start + offset + index * part.base.itemsize)
        else:
            yield prefix + name, part.base.str, part.shape, start + offset


def describe(dtype: np.dtype) -> dict[str, object]:
    return {"size": dtype.itemsize, "fields": list(leaves(dtype))}


def flat(description: dict) -> np.dtype:
    names, types, shapes, offsets = zip(*description["fields"], strict=True)
    formats = [(np.dtype(kind), tuple(shape)) for kind, shape in zip(types, shapes, strict=True)]
    if any(kind.kind not in "fiub" for kind, _ in formats):
        raise ValueError("a field is not a number")
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": description["size"]})


LAYOUT = json.dumps({"state": describe(STATE), "row": describe(ROW)}, separators=(",", ":")).encode()
PART_LAYOUTS = {name: describe(dtype) for name, dtype in PARTS.items()}
FLAT_PARTS = {name: flat(layout) for name, layout in PART_LAYOUTS.items()}


@lru_cache(maxsize=8)
def dtypes_of(layout: bytes) -> tuple[np.dtype, np.dtype]:
    described = json.loads(layout)
    return flat(described["state"]), flat(described["row"])


class Held(NamedTuple):
    """Views of all that a processor holds of one battery."""

    state: np.ndarray  # one element
    rows: np.ndarray  # those of its history that are in use
    origin: Origin
    backlog: np.ndarray | None
    cells: dict[str, np.ndarray]


def settled(states: np.ndarray, slots: Sequence[int] = (0,)) -> np.ndarray:
    """Copies without what depends on the process, or is left over from before, and would make equal states differ."""
    states = np.frombuffer(bytes_of(states).reshape(len(states), -1).take(slots, 0), STATE)
    beliefs = states["belief"]
    states["type_index"], states["changed"], beliefs["scratch"] = 0, False, 0
    for count in set(beliefs["count"].tolist()):
        (same,) = (beliefs["count"] == count).nonzero()
        for name in ("log_weight", "mean", "covariance"):
            beliefs[name][same, count:] = 0
    return states


def heading(origin: Origin, cells: dict[str, np.ndarray], backlog: np.ndarray | None) -> bytes:
    return _heading(origin, tuple(map(len, cells.values())), 0 if backlog is None else len(backlog))


@lru_cache(maxsize=1024)
def _heading(origin: Origin, part_counts: tuple[int, ...], late_count: int) -> bytes:
    named = origin._asdict()
    for name, count in zip(PARTS, part_counts, strict=False):
        named[name] = {"count": count, **PART_LAYOUTS[name]}
    if late_count:
        named["backlog"] = {"count": late_count, **describe(SAMPLE)}
    return json.dumps(named).encode()


def write_snapshot(held: Held) -> bytes:
    late = () if held.backlog is None else (held.backlog,)
    numbers = b"".join([bytes_of(settled(held.state)).data, *map(shuffled, (held.rows, *held.cells.values(), *late))])
    return sealed(MARK, FORMAT_VERSION, compress(heading(held.origin, held.cells, held.backlog), LAYOUT, numbers))


@dataclass(frozen=True)
class Snapshot:
    version: int
    origin: Origin
    state: np.ndarray  # one element, in the stored layout
    rows: np.ndarray
    backlog: np.ndarray = field(default_factory=lambda: blank_samples(0))
    cells: dict[str, np.ndarray] = field(default_factory=dict)  # its parts of the CellStore, in the stored layouts

    @property
    def has_present_layout(self) -> bool:
        same_cells = all(records.dtype == FLAT_PARTS[name] for name, records in self.cells.items())
        return (
            same_cells and self.version == FORMAT_VERSION and (self.state.dtype, self.rows.dtype) == dtypes_of(LAYOUT)
        )

    def copy_into(self, state: np.ndarray, history: np.ndarray) -> None:
        """`state` is one element that already holds starting values."""
        state_dtype, row_dtype = dtypes_of(LAYOUT)
        copy_fields(self.state, np.frombuffer(state, state_dtype))
        copy_fields(self.rows, np.frombuffer(history, row_dtype, len(self.rows)))
        stored = self.state.dtype.fields or ()
        if "sound.rows" not in stored:
            mark_history_good(state[0])
        if "health.imbalance.band_usual_v" not in stored:
            for name in ("spread_v", "usual_v", "judged_s"):
                state[0]["health"]["imbalance"][f"band_{name}"] = state[0]["health"]["imbalance"][name]
        if self.version == 1:  # its cut is in its curve, and the next refit starts a track from its capacity
            findings = state[0]["findings"]
            if np.isfinite(findings.usable_ah):
                findings.usable_s = findings.fit_s
                findings.capacity_ah = state[0]["model"]["capacity"] * self.origin.nameplate_ah

    def copy_cells_into(self, parts: dict[str, np.ndarray]) -> None:
        for name, records in parts.items():
            copy_fields(self.cells[name], records.view(FLAT_PARTS[name]))


@lru_cache(maxsize=32)
def copying_plan(source: np.dtype, target: np.dtype) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Where the bytes of the fields that have only moved are, where they go, and the fields that need converting."""
    old, new = dict(source.fields or ()), dict(target.fields or ())
    moved = [name for name in old if name in new and old[name][0] == new[name][0]]
    before, after = (
        np.array([places[name][1] + byte for name in moved for byte in range(places[name][0].itemsize)], int)
        for places in (old, new)
    )
    return before, after, list((old.keys() & new.keys()) - set(moved))


def copy_fields(source: np.ndarray, target: np.ndarray) -> None:
    if source.dtype is target.dtype:
        bytes_of(target)[:] = bytes_of(source)
        return
    # After an upgrade every battery comes this way, and a state has too many fields to copy one at a time.
    before, after, converted = copying_plan(source.dtype, target.dtype)
    source_bytes, target_bytes = (each.view(np.uint8).reshape(len(each), each.itemsize) for each in (source, target))
    target_bytes[:, after] = source_bytes[:, before]
    for name in converted:
        target[name] = source[name]


def check_usable(origin: Origin, *stored: np.dtype) -> None:
    """Before any of it is copied, so that a battery is never left half restored."""
    if not (type(origin.battery_type) is str and origin.nameplate_ah > 0 and origin.series > 0):
        raise ValueError("its profile is impossible")
    if "model.ocv_soc" not in (stored[0].fields or ()):
        raise ValueError("it has no model")
    for source, target in zip(stored, dtypes_of(LAYOUT), strict=True):
        for name in copying_plan(source, target)[2] if source is not target else ():
            if source[name].shape not in ((), target[name].shape):
                raise ValueError(f"its {name} has another shape")


def read_snapshot(snapshot: bytes) -> Snapshot:
    version, frame = unsealed(snapshot, MARK, FORMAT_VERSION)
    with damage_reported():
        origin, layout, numbers = decompress(frame, LAYOUT)
        state_dtype, row_dtype = dtypes_of(layout)
        named, backlog = json.loads(origin), blank_samples(0)
        if "backlog" in named:
            late_dtype, backlog = flat(named["backlog"]), blank_samples(named["backlog"]["count"])
            end = len(numbers) - len(backlog) * late_dtype.itemsize
            copy_fields(unshuffled(numbers[end:], late_dtype), backlog)
            numbers = numbers[:end]
        cells: dict[str, np.ndarray] = {}
        for name in reversed(PARTS) if "pack" in named else ():
            dtype, count = flat(named[name]), named[name]["count"]
            if not (count == 1 if name == "pack" else 0 <= count <= MOST_CELLS):
                raise ValueError(f"it has {count} of its {name}")
            end = len(numbers) - count * dtype.itemsize
            cells, numbers = {name: unshuffled(numbers[end:], dtype), **cells}, numbers[:end]
        rows = unshuffled(numbers[state_dtype.itemsize :], row_dtype)
        if len(rows) > ROWS:
            raise ValueError("its history is too long")
        profile = Origin(*(named[name] for name in Origin._fields))
        check_usable(profile, state_dtype, row_dtype)
        state = np.frombuffer(numbers, state_dtype, 1)
        check_counters(state, dtypes_of(LAYOUT)[0], cells)
        return Snapshot(version, profile, state, rows, backlog, cells)
