"""Consumers whose `getmany` gives PackedMessages, which have no topic or partition, in place of lists of records."""

import sys
from typing import Any

from aiokafka import codec
from aiokafka.consumer.fetcher import READ_COMMITTED, FetchResult, PartitionRecords
from aiokafka.errors import CorruptRecordException, UnsupportedCodecError
from aiokafka.record.memory_records import MemoryRecords

from services.packed_messages import HEADER_BYTES, LENGTH, MAGIC, PackedMessages, from_batches

BATCH_VERSION = b"\2"
DECOMPRESSORS = {1: codec.gzip_decode, 2: codec.snappy_decode, 3: codec.lz4_decode, 4: codec.zstd_decode}
_getall = FetchResult.getall


def as_it_is(value: bytes | None) -> bytes | None:
    return value


# A consumer's options. Its deserializer is all that it passes on to where a fetch is unpacked.
PACKED: dict[str, Any] = {"value_deserializer": as_it_is}


class FetchedBytes:
    """Stands in for MemoryRecords, which hides them."""

    def __init__(self, content: bytes) -> None:
        self.content, batches = content, MemoryRecords(content)
        self.has_next, self.next_batch, self.size_in_bytes = batches.has_next, batches.next_batch, batches.size_in_bytes


class _Unpacker:
    """Picks a fetch's batches as aiokafka does, but runs no line of Python for each message."""

    def __init__(self, original: PartitionRecords) -> None:
        self._original, self._fetched = original, original._records
        original._records_iterator = None  # it is never run, and would hold the fetch in a cycle
        self._position = 0  # of the next batch in the fetched bytes
        self._unpacked_to: int = original.next_fetch_offset
        self._unread: PackedMessages | list = []

    @property
    def is_spent(self) -> bool:
        return not (self._unread or self._has_batch())

    def take(self, most: int) -> tuple[PackedMessages | list, int]:
        """Also gives the offset at which to go on."""
        while not self._unread and self._has_batch():
            self._unread = self._unpack(most)
        taken, self._unread = self._unread[:most], self._unread[most:]
        return taken, self._unread[0].offset if self._unread else self._unpacked_to

    def _has_batch(self) -> bool:
        """One in an older format is left to the next fetch."""
        return self._fetched.has_next() and self._fetched.content.startswith(BATCH_VERSION, self._position + MAGIC)

    def _unpack(self, enough: int) -> PackedMessages:
        original, content, batches = self._original, memoryview(self._fetched.content), list[Any]()
        first = original.next_fetch_offset
        while enough > 0 and self._has_batch():
            batch, start = self._fetched.next_batch(), self._position
            self._position += LENGTH + 4 + int.from_bytes(content[start + LENGTH : start + LENGTH + 4])
            if original._check_crcs and not batch.validate_crc():
                raise CorruptRecordException(f"Invalid CRC - {original._tp}")
            if not (self._is_aborted(batch) or batch.is_control_batch):
                batches.append(_uncompressed(content[start : self._position], batch.compression_type))
                enough -= batch.last_offset_delta + 1
            self._unpacked_to = batch.next_offset
        try:
            messages = from_batches(batches)
        except ValueError as error:
            raise CorruptRecordException(f"{error} - {original._tp}") from None
        return messages[messages.places["offset"].searchsorted(first) :]  # a fetch begins with a whole batch

    def _is_aborted(self, batch: Any) -> bool:
        original = self._original
        if original._isolation_level != READ_COMMITTED or not batch.is_transactional:
            return False
        original._consume_aborted_up_to(batch.base_offset)
        if batch.is_control_batch and original._contains_abort_marker(batch):
            original._aborted_producers.discard(batch.producer_id)
        return batch.producer_id in original._aborted_producers


def _uncompressed(batch: memoryview, compression: int) -> bytes | memoryview:
    if not compression:
        return batch
    if compression not in DECOMPRESSORS:
        raise UnsupportedCodecError(f"a batch has the unknown compression {compression}")
    return bytes(batch[:HEADER_BYTES]) + DECOMPRESSORS[compression](bytes(batch[HEADER_BYTES:]))


def getall(fetch: FetchResult, max_records: int | None = None) -> Any:
    """Stands in for the method, which an app's other consumers still get."""
    original = fetch._partition_records
    is_packed = original and original._value_deserializer is as_it_is
    if not (is_packed and original._records.content.startswith(BATCH_VERSION, MAGIC)):
        return _getall(fetch, max_records)
    if not fetch.check_assignment(original._tp):
        return []
    unpacker = fetch.unpacker = getattr(fetch, "unpacker", None) or _Unpacker(original)
    messages, original.next_fetch_offset = unpacker.take(max_records or sys.maxsize)
    fetch._update_position()
    if unpacker.is_spent:
        fetch._partition_records = None
    return messages
