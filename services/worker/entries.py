"""A record of the state topic: a battery's snapshot, headed by how far into the input it reaches."""

import struct
import zlib
from functools import lru_cache
from typing import NamedTuple

from services.processing.snapshots import SnapshotError

MAGIC = b"SCSR"
VERSION = 1
HEAD = struct.Struct(">4sHIqI")  # magic, version, then a Mark


class Mark(NamedTuple):
    """A message of a telemetry partition. Later messages have greater marks."""

    epoch: int  # rises when the topic is found to have been made anew, and its offsets to have started again
    offset: int
    checksum: int  # of the value, to tell whether that offset still holds this message


NO_MESSAGE = Mark(epoch=0, offset=-1, checksum=0)


def checksum(value: bytes | None) -> int:
    return zlib.crc32(value or b"")


class Entry(NamedTuple):
    mark: Mark  # the snapshot holds this message and all before it, and no later one
    snapshot: bytes  # empty for a battery that an earlier release was forgetting


def pack(entry: Entry) -> bytes:
    return HEAD.pack(MAGIC, VERSION, *entry.mark) + entry.snapshot


def read_mark(value: bytes) -> Mark:
    if len(value) < HEAD.size or not value.startswith(MAGIC):
        raise SnapshotError("it is not a softcell state record")
    return _mark_in(value[: HEAD.size])


@lru_cache(maxsize=1024)  # batteries that were saved together then share one in memory
def _mark_in(head: bytes) -> Mark:
    _, version, *mark = HEAD.unpack(head)
    if version != VERSION:
        raise SnapshotError(f"its format version is {version}, and this release reads {VERSION}")
    return Mark(*mark)


def unpack(value: bytes) -> Entry:
    return Entry(read_mark(value), value[HEAD.size :])
