"""Compressing a snapshot's three parts: its heading, its layout and its numbers.

Each is a zstd frame, and any reader takes frames end to end for one stream. The layout is two fifths of the bytes and
the same in every snapshot, so it is compressed once, and known by sight when it is read.
"""

from functools import lru_cache

import cramjam

NUMBERS_LEVEL = -3  # level 1 takes twice as long for 4 % fewer bytes, and lower ones pass the 32 kB of a snapshot
HEADING_LEVEL, LAYOUT_LEVEL = 1, 9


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
