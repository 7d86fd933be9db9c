"""A battery's state as bytes that every later release can open.

A snapshot is a four-byte mark, a format version, and a zstd stream with its checksum before it. The stream holds two
lines of JSON, then the state, then the history's rows, then any single cells, then any late samples that wait. The
JSON lists each stored field's name, type, shape and place, so a release with another layout copies fields by name and
gives new ones their starting values.
"""

import json
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from functools import lru_cache

import cramjam
import numpy as np

from sensor_core.cells.frames import MOST_CELLS
from sensor_core.cells.store import PARTS
from sensor_core.learning.trace import ROW
from sensor_core.samples import SAMPLE, blank_samples
from sensor_core.sensor.history import ROWS
from sensor_core.sensor.revision import mark_history_good
from sensor_core.sensor.state import STATE, State
from services.processing.snapshot_counters import check_counters
from services.processing.snapshot_packing import compress, decompress
from services.processing.stored_names import stored_name

MARK, FORMAT_VERSION = b"SCST", 2
PREFIX = struct.Struct("<4sHI")


class SnapshotError(Exception):
    """The bytes are not a snapshot that this release can open."""


@dataclass(frozen=True)
class Origin:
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


def shuffled(records: np.ndarray) -> bytes:
    """The same byte of every record goes together, which is what lets floating-point numbers compress."""
    return records.view(np.uint8).reshape(len(records), records.itemsize).T.tobytes()


def unshuffled(numbers: bytes, dtype: np.dtype) -> np.ndarray:
    return np.frombuffer(np.frombuffer(numbers, np.uint8).reshape(dtype.itemsize, -1).T.tobytes(), dtype)


def write_snapshot(
    state: State,
    history: np.ndarray,
    origin: Origin,
    backlog: np.ndarray | None = None,
    cells: dict[str, np.ndarray] | None = None,
) -> bytes:
    state = state.copy()
    # What depends on the process, or is left over from before, would make equal states differ.
    state.type_index, state.changed = 0, False
    belief = state.belief
    belief.scratch[:] = 0
    for name in ("log_weight", "mean", "covariance"):
        belief[name][belief.count :] = 0
    rows = history[: min(int(state.recorder.closed) + 1, ROWS)]
    named, numbers = dict(vars(origin)), state.tobytes() + shuffled(rows)
    for name, records in (cells or {}).items():
        named[name] = {"count": len(records), **PART_LAYOUTS[name]}
        numbers += shuffled(records)
    if backlog is not None and len(backlog):
        named["backlog"] = {"count": len(backlog), **describe(SAMPLE)}
        numbers += shuffled(backlog)
    frame = compress(json.dumps(named).encode(), LAYOUT, numbers)
    return PREFIX.pack(MARK, FORMAT_VERSION, zlib.crc32(frame)) + frame


@dataclass(frozen=True)
class Snapshot:
    version: int
    origin: Origin
    state: np.ndarray  # one element, in the stored layout
    rows: np.ndarray
    backlog: np.ndarray = field(default_factory=lambda: blank_samples(0))
    cells: dict[str, np.ndarray] = field(default_factory=dict)  # its parts of the CellStore, in the stored layouts

    def copy_into(self, state: np.ndarray, history: np.ndarray) -> None:
        """`state` is one element that already holds starting values."""
        state_dtype, row_dtype = dtypes_of(LAYOUT)
        copy_fields(self.state, state.view(state_dtype))
        copy_fields(self.rows, history[: len(self.rows)].view(row_dtype))
        if "sound.rows" not in (self.state.dtype.names or ()):
            mark_history_good(state[0])
        if "health.imbalance.band_usual_v" not in (self.state.dtype.names or ()):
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
        target.view(np.uint8)[:] = source.view(np.uint8)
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
    if "model.ocv_soc" not in (stored[0].names or ()):
        raise ValueError("it has no model")
    for source, target in zip(stored, dtypes_of(LAYOUT), strict=True):
        for name in copying_plan(source, target)[2] if source is not target else ():
            if source[name].shape not in ((), target[name].shape):
                raise ValueError(f"its {name} has another shape")


def read_snapshot(snapshot: bytes) -> Snapshot:
    if len(snapshot) < PREFIX.size or not snapshot.startswith(MARK):
        raise SnapshotError("it is not a softcell snapshot")
    _, version, checksum = PREFIX.unpack_from(snapshot)
    if version > FORMAT_VERSION:
        raise SnapshotError(f"it has format {version}, from a later softcell; this one reads {FORMAT_VERSION}")
    frame = snapshot[PREFIX.size :]
    if zlib.crc32(frame) != checksum:
        raise SnapshotError("it is damaged: its checksum is wrong")
    try:
        origin, layout, numbers = decompress(frame, LAYOUT)
        state_dtype, row_dtype = dtypes_of(layout)
        named, backlog = json.loads(origin), blank_samples(0)
        if "backlog" in named:
            late_dtype, backlog = flat(named["backlog"]), blank_samples(named["backlog"]["count"])
            end = len(numbers) - len(backlog) * late_dtype.itemsize
            copy_fields(unshuffled(numbers[end:], late_dtype), backlog)
            numbers = numbers[:end]
        cells = {}
        for name in reversed(PARTS) if "pack" in named else ():
            dtype, count = flat(named[name]), named[name]["count"]
            if not (count == 1 if name == "pack" else 0 <= count <= MOST_CELLS):
                raise ValueError(f"it has {count} of its {name}")
            end = len(numbers) - count * dtype.itemsize
            cells[name], numbers = unshuffled(numbers[end:], dtype), numbers[:end]
        rows = unshuffled(numbers[state_dtype.itemsize :], row_dtype)
        if len(rows) > ROWS:
            raise ValueError("its history is too long")
        profile = Origin(*(named[each.name] for each in fields(Origin)))
        check_usable(profile, state_dtype, row_dtype)
        state = np.frombuffer(numbers, state_dtype, 1)
        check_counters(state, dtypes_of(LAYOUT)[0], cells)
        return Snapshot(version, profile, state, rows, backlog, cells)
    except (
        cramjam.DecompressionError,
        ValueError,
        KeyError,
        TypeError,
        OverflowError,
        SyntaxError,
        RecursionError,
        MemoryError,
    ) as error:
        raise SnapshotError(f"it is damaged: {error}") from None
