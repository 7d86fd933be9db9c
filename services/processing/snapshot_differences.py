"""Saving a battery as its difference from an earlier snapshot, its base. Most of a state is the same for hours.

Each difference holds all that has changed since the base, so only the latest is needed. It has a snapshot's prefix,
the base's checksum, the numbers of rows and of changed blocks, and then LZ4 of: the blocks' numbers, the blocks, and
any single cells, whole. It is in its base's layout, so every later release that opens the one opens the other.
"""

import struct

import cramjam
import msgspec
import numpy as np

from sensor_core.sensor.bank import bytes_of
from sensor_core.sensor.history import ROWS
from services.processing.processor import Processor
from services.processing.snapshot_blocks import BLOCK_BYTES, BLOCK_NUMBER, block_hashes, blocks_for, changed_blocks
from services.processing.snapshot_counters import check_counters
from services.processing.snapshot_packing import (
    PREFIX,
    SnapshotError,
    damage_reported,
    sealed,
    shuffled,
    unsealed,
    unshuffled,
)
from services.processing.snapshots import (
    LAYOUT,
    Held,
    Snapshot,
    dtypes_of,
    heading,
    read_snapshot,
    settled,
    write_snapshot,
)

MARK, FORMAT_VERSION = b"SCSD", 1
HEAD = struct.Struct("<IHH")
LZ4_ACCELERATION = 4  # a quarter less time than the default, for 6 % more bytes
# Of the history. Beyond this, carrying the new rows in every difference costs more than a new base.
MOST_CHANGED_BLOCKS = 5


class Base(msgspec.Struct, gc=False):
    """What is remembered of a stored snapshot."""

    checksum: int
    heading: bytes  # shared by the batteries of a type
    hashes: bytes


def checksum_of(snapshot: bytes) -> int:
    return PREFIX.unpack_from(snapshot)[2]


def write_base(held: Held) -> tuple[Base, bytes, bytes]:
    """What to remember, the snapshot, and a difference from it that changes nothing."""
    snapshot, hashes = write_snapshot(held), block_hashes(settled(held.state), held.rows)
    base = Base(checksum_of(snapshot), heading(held.origin, held.cells, held.backlog), hashes)
    return base, snapshot, _packed(base, len(held.rows), 0, b"")


def write_differences(processor: Processor, bases: dict[str, Base]) -> dict[str, bytes]:
    """Of these batteries, but for those that are due a new base. A few dozen at a time stay in the CPU's cache."""
    if not bases:
        return {}
    states, histories, slots = processor.held_together(list(bases))
    states, hashes, differences = settled(states, slots), [base.hashes for base in bases.values()], {}
    row_counts = np.minimum(states["recorder"]["closed"] + 1, ROWS)
    found = changed_blocks(states, histories, np.array(slots), row_counts, hashes)
    for (name, base), row_count, changes in zip(bases.items(), row_counts.tolist(), found, strict=True):
        origin, backlog, cells = processor.held_apart(name)
        is_like_base = backlog is None and heading(origin, cells, None) == base.heading
        if is_like_base and changes.history_count <= MOST_CHANGED_BLOCKS:
            content = b"".join([changes.content, *map(shuffled, cells.values())])
            differences[name] = _packed(base, row_count, changes.block_count, content)
    return differences


def _packed(base: Base, row_count: int, block_count: int, content: bytes) -> bytes:
    compressed = cramjam.lz4.compress_block(content, mode="fast", acceleration=LZ4_ACCELERATION)
    return sealed(MARK, FORMAT_VERSION, HEAD.pack(base.checksum, row_count, block_count) + compressed)


def read_difference(snapshot: bytes, difference: bytes) -> tuple[Snapshot, Base | None]:
    """The state that the two make, and the base, if further differences can be taken from it. Raises SnapshotError."""
    _, frame = unsealed(difference, MARK, FORMAT_VERSION)
    saved = read_snapshot(snapshot)
    with damage_reported():
        checksum, row_count, block_count = HEAD.unpack_from(frame)
        if checksum != checksum_of(snapshot):
            raise SnapshotError("it is a difference from another snapshot than the one that is stored")
        content = memoryview(cramjam.lz4.decompress_block(frame[HEAD.size :]))
        numbers = np.frombuffer(content, BLOCK_NUMBER, block_count)
        blocks = np.frombuffer(content, np.uint8, block_count * BLOCK_BYTES, numbers.nbytes)
        state, rows = _patched(saved, numbers, blocks, row_count)
        cells = _cells_in(content[numbers.nbytes + blocks.nbytes :], saved.cells)
        check_counters(state, dtypes_of(LAYOUT)[0], cells)
        merged = Snapshot(saved.version, saved.origin, state, rows, saved.backlog, cells)
        if not saved.has_present_layout:
            return merged, None
        hashes = block_hashes(saved.state, saved.rows)
        return merged, Base(checksum, heading(saved.origin, saved.cells, saved.backlog), hashes)


def _patched(saved: Snapshot, numbers: np.ndarray, blocks: np.ndarray, row_count: int) -> tuple[np.ndarray, np.ndarray]:
    if row_count > ROWS:
        raise ValueError("its history is too long")
    start = blocks_for(saved.state.nbytes) * BLOCK_BYTES
    whole = np.zeros(start + blocks_for(ROWS * saved.rows.itemsize) * BLOCK_BYTES, np.uint8)
    whole[: saved.state.nbytes], whole[start : start + saved.rows.nbytes] = bytes_of(saved.state), bytes_of(saved.rows)
    whole.reshape(-1, BLOCK_BYTES)[numbers] = blocks.reshape(-1, BLOCK_BYTES)
    return np.frombuffer(whole, saved.state.dtype, 1), np.frombuffer(whole, saved.rows.dtype, row_count, start)


def _cells_in(numbers: memoryview, earlier: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    if not numbers:
        return earlier
    if len(numbers) != sum(records.nbytes for records in earlier.values()):
        raise ValueError("its cells are not those of its base")
    cells = {}
    for name, records in earlier.items():
        cells[name], numbers = unshuffled(numbers[: records.nbytes], records.dtype), numbers[records.nbytes :]
    return cells
