"""Getting the worker's own kernels ready, beside the sensor's."""

import numpy as np

from sensor_core.learning.trace import ROW
from sensor_core.sensor.state import STATE
from services.ingest.samples.plain import parse_plain
from services.packed_messages import Spans, from_batches
from services.processing.snapshot_blocks import block_hashes, changed_blocks


def compile_worker_kernels() -> None:
    from_batches([])
    parse_plain(Spans(b"{}", np.array([0]), np.array([2])), most_bytes=2)
    states, histories, zero = np.zeros(1, STATE), np.zeros((1, 1), ROW), np.array([0])
    changed_blocks(states, histories, zero, zero, [block_hashes(states, histories[0])])
