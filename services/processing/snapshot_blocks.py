"""A battery's state and history cut into blocks, and hashes that tell which have changed without a copy being kept.

The state's bytes come first, and from the next block on the rows'. What they leave of a block is zero.
"""

import secrets
from typing import NamedTuple

import numpy as np

from sensor_core.jit import inlined, kernel
from sensor_core.learning.trace import ROW
from sensor_core.sensor.bank import bytes_of
from sensor_core.sensor.history import ROWS
from sensor_core.sensor.state import STATE

# Sixteen rows, and part of the stored format. Half this saves 6 % of a difference, for twice the hashes in memory.
BLOCK_BYTES = 832
BLOCK_NUMBER = np.dtype("<u2")
# Hashes are never stored, so each process has its own keys, and no telemetry can be made to collide.
KEYS = np.frombuffer(secrets.token_bytes(BLOCK_BYTES), np.uint64)
# The finaliser of SplitMix64 (Steele, Lea and Flood, 2014), which is one-to-one.
SHIFTS = np.uint64(30), np.uint64(27), np.uint64(31)
MULTIPLIERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


def blocks_for(size_bytes: int) -> int:
    return -(-size_bytes // BLOCK_BYTES)


BLOCKS = blocks_for(STATE.itemsize) + blocks_for(ROWS * ROW.itemsize)


class Changes(NamedTuple):
    """Of one battery."""

    content: memoryview  # the numbers of the blocks that have changed, and then those blocks
    block_count: int
    history_count: int  # how many of them are the history's


def changed_blocks(
    states: np.ndarray, histories: np.ndarray, slots: np.ndarray, row_counts: np.ndarray, hashes: list[bytes]
) -> list[Changes]:
    """For each state and the rows of its slot: the blocks that no longer have their hashes.

    A change of one number always shows, and any other but for once in 2**64.
    """
    content = np.empty((len(states), BLOCKS * (BLOCK_NUMBER.itemsize + BLOCK_BYTES)), np.uint8)
    earlier = np.frombuffer(b"".join(hashes), np.uint64).reshape(-1, BLOCKS)
    state_bytes, history_bytes = (bytes_of(each).reshape(len(each), -1) for each in (states, histories))
    counts = _compare(state_bytes, history_bytes, slots, row_counts * ROW.itemsize, earlier, KEYS, content)
    return [
        Changes(own.data[: count * (BLOCK_NUMBER.itemsize + BLOCK_BYTES)], count, history_count)
        for own, (count, history_count) in zip(content, counts.tolist(), strict=True)
    ]


def block_hashes(state: np.ndarray, rows: np.ndarray) -> bytes:
    state_bytes, row_bytes = bytes_of(state), bytes_of(rows)
    state_bytes.flags.writeable = row_bytes.flags.writeable = False  # or each kind of array would be compiled for
    return _hashes(state_bytes, row_bytes, BLOCKS, KEYS).tobytes()


@kernel
def _compare(
    states: np.ndarray,
    histories: np.ndarray,
    slots: np.ndarray,
    rows_bytes: np.ndarray,
    earlier: np.ndarray,
    keys: np.ndarray,
    content: np.ndarray,
) -> np.ndarray:
    counts = np.empty((len(states), 2), np.int64)
    for index in range(len(states)):
        state, rows, own = states[index], histories[slots[index], : rows_bytes[index]], content[index]
        numbers = np.flatnonzero(_hashes(state, rows, earlier.shape[1], keys) != earlier[index])
        for place, number in enumerate(numbers):
            own[2 * place], own[2 * place + 1] = number & 0xFF, number >> 8
            start = 2 * len(numbers) + place * BLOCK_BYTES
            _fill(own[start : start + BLOCK_BYTES], state, rows, int(number))
        counts[index, 0], counts[index, 1] = len(numbers), np.sum(numbers * BLOCK_BYTES >= len(state))
    return counts


@kernel
def _hashes(state: np.ndarray, rows: np.ndarray, count: int, keys: np.ndarray) -> np.ndarray:
    hashes, block = np.empty(count, np.uint64), np.empty(BLOCK_BYTES, np.uint8)
    words = block.view(np.uint64)
    for number in range(count):
        _fill(block, state, rows, number)
        hashes[number] = _hash(words, keys)
    return hashes


@inlined
def _fill(block: np.ndarray, state: np.ndarray, rows: np.ndarray, number: int) -> None:
    row_number = number - (len(state) + BLOCK_BYTES - 1) // BLOCK_BYTES
    source, start = (state, number * BLOCK_BYTES) if row_number < 0 else (rows, row_number * BLOCK_BYTES)
    content = source[start : start + BLOCK_BYTES]
    for index in range(len(content)):
        block[index] = content[index]
    block[len(content) :] = 0


@inlined
def _hash(words: np.ndarray, keys: np.ndarray) -> np.uint64:
    total = np.uint64(0)
    for index in range(len(words)):
        word = words[index] ^ keys[index]
        word = (word ^ (word >> SHIFTS[0])) * MULTIPLIERS[0]
        word = (word ^ (word >> SHIFTS[1])) * MULTIPLIERS[1]
        total += word ^ (word >> SHIFTS[2])
    return total
