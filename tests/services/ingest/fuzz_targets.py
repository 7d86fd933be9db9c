"""What `benchmarks.fuzz` runs. Each takes any bytes, and returns unless its parser crashed or broke a promise."""

import zlib
from contextlib import suppress
from functools import cache

import cramjam
import numpy as np

from benchmarks.kafka_fleet import batch_of, van_processor, van_samples
from schemas.mapping import Mapping
from schemas.rejected import REASONS
from services.errors import InputError
from services.ingest.mapping import load_mapping
from services.ingest.messages import MessageDecoder
from services.ingest.tables.opening import open_table
from services.processing import snapshots
from services.processing.profiles import read_profile
from tests.needs import ROOT
from tests.services.ingest import test_files, test_presets, test_shapes, test_testers
from tests.services.ingest.fleet import as_values, inspected_file, inspected_topic
from tests.services.ingest.reading import mapping_of, read, saved

STORED = ROOT / "tests" / "stored"


def file(content, folder):
    with suppress(InputError):
        found = read(saved(folder, content))
        assert np.isfinite(found.samples["time_s"]).all()
        assert found.rows == len(found.samples) + len(found.rejected)


def table(content, folder):
    """From bytes to rows alone, which is many times quicker than choosing columns and reading times too."""
    with suppress(InputError), open_table(saved(folder, content), Mapping()) as found:
        columns = {str(at): [heading.name] for at, heading in enumerate(found.headings[:6])}
        assert all(len(block.frame) == len(block.lines) for block in (found.blocks(columns) if columns else ()))


def inspect(content, folder):
    with suppress(InputError):
        read(path := saved(folder, content), mapping=inspected_file(path))


@cache
def decoders():
    texts = ["", "tesla", "gbt32960", *(inspected_topic(each[:20]) for each in list(test_shapes.SHAPES.values())[::2])]
    return [MessageDecoder(mapping_of(text), keeps_mistimed=True) for text in texts]


def message(content, _):
    """The first byte chooses the mapping."""
    decoder = decoders()[sum(content[:1]) % len(decoders())]
    decoded = decoder.decode([content[1:]], [b"key"], [1_711_281_600_000])
    assert decoded.message_of or decoded.failures or decoded.others
    assert all(failure.reason in REASONS for failure in decoded.failures)
    assert all(name.encode() for name in decoded.batch.battery_ids)


def mapping(content, folder):
    with suppress(InputError):
        decoder = MessageDecoder(load_mapping(str(saved(folder, content))))
        decoder.decode(as_values([test_presets.GBT, test_presets.TESLA_JSON]), [b"key"] * 2, [0] * 2)


def profile(content, folder):
    with suppress(InputError):
        read_profile(saved(folder, content))


processor = cache(van_processor)


def snapshot(content, _):
    """The bytes are the frame's content, since a checksum would hide the reader from any change to them."""
    frame = bytes(cramjam.zstd.compress(content, level=1))
    for version in (1, snapshots.FORMAT_VERSION):
        with suppress(snapshots.SnapshotError):
            processor().restore("van", snapshots.PREFIX.pack(snapshots.MARK, version, zlib.crc32(frame)) + frame)
            assert "van" in processor()
            continue
        processor().forget("van")


TARGETS = {each.__name__: each for each in (file, table, inspect, message, mapping, profile, snapshot)}


def seeds(target):
    documents = [as_values(each[:12]) for each in test_shapes.SHAPES.values()]
    if target in ("file", "table", "inspect"):
        tables = [*test_files.ORDINARY.values(), *(each[:800] for each in test_testers.EXPORTS.values())]
        return [each if isinstance(each, bytes) else each.encode() for each in tables] + [
            b"\n".join(each)[:1000] for each in documents
        ]
    if target == "message":
        values = [each[0] for each in documents] + as_values([test_presets.GBT, test_presets.tesla_protobuf()])
        return [bytes([choice]) + value for choice in range(len(decoders())) for value in values]
    if target == "snapshot":
        processor().process(batch_of({"van": van_samples(0, 0.01)}))
        whole = [processor().snapshot("van"), (STORED / "snapshot_v1.bin").read_bytes()]
        return [bytes(cramjam.zstd.decompress(each[snapshots.PREFIX.size :])) for each in whole]
    presets = (ROOT / "services" / "ingest" / "presets").glob("*.toml") if target == "mapping" else ()
    return [path.read_bytes() for path in (*STORED.glob(f"{target}_v*"), *presets)]
