"""Snapshots whose checksum is right, and whose counters would send a kernel outside its arrays."""

import zlib

import cramjam
import numpy as np
import pytest

from benchmarks.kafka_fleet import batch_of, van_processor, van_samples
from services.processing import snapshots


@pytest.fixture(scope="module")
def snapshot():
    processor = van_processor()
    processor.process(batch_of({"van": van_samples(seed=0, days=0.1)}))
    return processor.snapshot("van")


def rewritten(snapshot, **counters):
    """As one zstd frame, which is how earlier releases wrote and read it."""
    heading, layout, numbers = bytes(cramjam.zstd.decompress(snapshot[snapshots.PREFIX.size :])).split(b"\n", 2)
    numbers = bytearray(numbers)
    for name, value in counters.items():
        np.frombuffer(numbers, snapshots.dtypes_of(layout)[0], 1)[name] = value
    frame = bytes(cramjam.zstd.compress(b"\n".join([heading, layout, numbers])))
    return snapshots.PREFIX.pack(snapshots.MARK, snapshots.FORMAT_VERSION, zlib.crc32(frame)) + frame


def test_a_snapshot_is_one_stream_whether_it_is_written_as_one_frame_or_three(snapshot):
    processor = van_processor()
    processor.restore("van", rewritten(snapshot))
    assert processor.snapshot("van") == snapshot


@pytest.mark.parametrize(
    "name", ["belief.count", "queue.first", "queue.count", "coverage.marks", "alignment.lag", "ledger.closed"]
)
@pytest.mark.parametrize("value", [-1000, 2**63 - 1])
def test_a_counter_out_of_range_is_refused_by_name(snapshot, name, value):
    processor = van_processor()
    with pytest.raises(snapshots.SnapshotError, match=f"its {name} is {value}"):
        processor.restore("van", rewritten(snapshot, **{name: value}))
    assert "van" not in processor
