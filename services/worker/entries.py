"""The records of the state topic. Each is headed by how far into the input it reaches.

A battery is stored as a pair: under its id a difference, and under `base_key` the snapshot that this is taken from.
One that is moving, or was last saved by an earlier release, has a whole snapshot under its id. Pairs have a version of
their own, so that a release which knows nothing of them refuses the battery, and never takes a base for its state.
"""

import struct
import zlib
from functools import lru_cache
from typing import NamedTuple

from services.ingest.messages import key_text
from services.processing.snapshots import SnapshotError

MAGIC = b"SCSR"
WHOLE_VERSION, PAIRED_VERSION = 1, 2
HEAD = struct.Struct(">4sHIqI")  # magic, version, then a Mark
PAIRED_START = MAGIC + PAIRED_VERSION.to_bytes(2)
# No UTF-8 has this byte, so a base's key is never a battery's id. As text it is the byte's surrogate escape.
BASE_BYTE = b"\xff"
BASE_PREFIX = BASE_BYTE.decode(errors="surrogateescape")


class Mark(NamedTuple):
    """A message of a telemetry partition. Later messages have greater marks."""

    epoch: int  # rises when the topic is found to have been made anew, and its offsets to have started again
    offset: int
    checksum: int  # of the value, to tell whether that offset still holds this message


NO_MESSAGE = Mark(epoch=0, offset=-1, checksum=0)


def checksum(value: bytes | None) -> int:
    return zlib.crc32(value or b"")


def base_key(battery_id: str) -> str:
    return BASE_PREFIX + battery_id


def is_base_key(key: str) -> bool:
    return key.startswith(BASE_PREFIX)


def battery_of(key: str) -> str:
    return key.removeprefix(BASE_PREFIX)


def state_key(key: bytes | None) -> str:
    return base_key(key_text(key[1:])) if key and key.startswith(BASE_BYTE) else key_text(key)


class Entry(NamedTuple):
    mark: Mark  # the state holds this message and all before it, and no later one
    body: bytes  # a snapshot or a difference; empty for a battery that an earlier release was forgetting
    paired: bool = False


def pack(entry: Entry) -> bytes:
    return HEAD.pack(MAGIC, PAIRED_VERSION if entry.paired else WHOLE_VERSION, *entry.mark) + entry.body


def is_paired(value: bytes | None) -> bool:
    return value is not None and value.startswith(PAIRED_START)


def read_mark(value: bytes) -> Mark:
    if len(value) < HEAD.size or not value.startswith(MAGIC):
        raise SnapshotError("it is not a softcell state record")
    return _mark_in(value[: HEAD.size])


@lru_cache(maxsize=1024)  # batteries that were saved together then share one in memory
def _mark_in(head: bytes) -> Mark:
    _, version, *mark = HEAD.unpack(head)
    if version not in (WHOLE_VERSION, PAIRED_VERSION):
        raise SnapshotError(f"its format version is {version}, and this release reads up to {PAIRED_VERSION}")
    return Mark(*mark)


def unpack(value: bytes) -> Entry:
    return Entry(read_mark(value), value[HEAD.size :], is_paired(value))
