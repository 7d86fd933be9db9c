"""Compressing a snapshot's three parts, which are its heading, its layout and its numbers, and sealing the result.

Each is a zstd frame, and any reader takes frames end to end for one stream. The layout is two fifths of the bytes and
the same in every snapshot, so it is compressed once, and known by sight when it is read.
"""

import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

import cramjam
import numpy as np

from sensor_core.sensor.bank import bytes_of

NUMBERS_LEVEL = -3  # level 1 takes twice as long for 4 % fewer bytes, and lower ones pass the 32 kB of a snapshot
HEADING_LEVEL, LAYOUT_LEVEL = 1, 9
PREFIX = struct.Struct("<4sHI")  # a mark, a format version, and the checksum of the rest


class SnapshotError(Exception):
    """The bytes are not a snapshot that this release can open."""


def sealed(mark: bytes, version: int, frame: bytes) -> bytes:
    return PREFIX.pack(mark, version, zlib.crc32(frame)) + frame


def unsealed(stored: bytes, mark: bytes, latest_version: int) -> tuple[int, bytes]:
    """The format version and the frame."""
    if len(stored) < PREFIX.size or not stored.startswith(mark):
        raise SnapshotError("it is not a softcell snapshot")
    _, version, checksum = PREFIX.unpack_from(stored)
    if version > latest_version:
        raise SnapshotError(f"it has format {version}, from a later softcell; this one reads {latest_version}")
    frame = stored[PREFIX.size :]
    if zlib.crc32(frame) != checksum:
        raise SnapshotError("it is damaged: its checksum is wrong")
    return version, frame


@contextmanager
def damage_reported() -> Iterator[None]:
    try:
        yield
    except (
        cramjam.DecompressionError,
        struct.error,
        ValueError,
        LookupError,
        TypeError,
        OverflowError,
        SyntaxError,
        RecursionError,
        MemoryError,
    ) as error:
        raise SnapshotError(f"it is damaged: {error}") from None


def shuffled(records: np.ndarray) -> bytes:
    """The same byte of every record goes together, which is what lets floating-point numbers compress."""
    return bytes_of(records).reshape(len(records), records.itemsize).T.tobytes()


def unshuffled(numbers: bytes | memoryview, dtype: np.dtype) -> np.ndarray:
    return np.frombuffer(np.frombuffer(numbers, np.uint8).reshape(dtype.itemsize, -1).T.tobytes(), dtype)


def compress(heading: bytes, layout: bytes, numbers: bytes) -> bytes:
    lines = _line_frame(heading, HEADING_LEVEL), _line_frame(layout, LAYOUT_LEVEL)
    return b"".join([*lines, cramjam.zstd.compress(numbers, level=NUMBERS_LEVEL)])


def decompress(frames: bytes, usual_layout: bytes) -> tuple[bytes, bytes, bytes]:
    usual = _line_frame(usual_layout, LAYOUT_LEVEL)
    start = frames.find(usual[:16])  # a search for all of it would take longer than decompressing it
    if start > 0 and frames.startswith(usual, start):
        numbers = bytes(cramjam.zstd.decompress(memoryview(frames)[start + len(usual) :]))
        return _line_in(frames[:start]), usual_layout, numbers
    heading, layout, numbers = bytes(cramjam.zstd.decompress(frames)).split(b"\n", 2)
    return heading, layout, numbers


@lru_cache(maxsize=256)
def _line_frame(line: bytes, level: int) -> bytes:
    return bytes(cramjam.zstd.compress(line + b"\n", level=level))


@lru_cache(maxsize=256)
def _line_in(frame: bytes) -> bytes:
    return bytes(cramjam.zstd.decompress(frame)).removesuffix(b"\n")
