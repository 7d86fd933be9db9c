"""The short cuts through Kafka's batches and plain JSON give what the libraries give, or give up."""

import json

import numpy as np
import pytest
from aiokafka.record.default_records import DefaultRecordBatch, DefaultRecordBatchBuilder
from hypothesis import given, settings
from hypothesis import strategies as st

from schemas.mapping import Mapping
from services.ingest.messages import MessageDecoder
from services.ingest.samples.plain import NUMBERS, parse_plain
from services.packed_messages import ATTRIBUTES, HEADER_BYTES, LOG_APPEND_TIME, from_batches, without_value

SEEDED = settings(deadline=None, derandomize=True, database=None, max_examples=300)
USUAL = b'{"battery_id":"van-1","timestamp":1618523087.5,"current_a":-3.7,"voltage_v":359,"bms_soc":null}'
BYTES = st.none() | st.binary(max_size=200)
RECORDS = st.lists(
    st.tuples(st.integers(0, 2**45), BYTES, BYTES, st.lists(st.tuples(st.text(max_size=4), BYTES), max_size=2)),
    min_size=1,
    max_size=5,
)


def batch_of(records, base_offset=0, appended=False):
    builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, 0, 2**24)
    for index, record in enumerate(records):
        builder.append(3 * index, *record)
    batch = builder.build()
    batch[:8] = base_offset.to_bytes(8)
    batch[ATTRIBUTES + 1] |= LOG_APPEND_TIME * appended
    return bytes(batch)


def packed(values):
    return from_batches([batch_of([(1_700_000_000_000, b"key", value, []) for value in values])])


@SEEDED
@given(st.lists(st.builds(batch_of, RECORDS, st.integers(0, 2**62), st.booleans()), max_size=3))
def test_packed_messages_are_those_that_aiokafka_reads(batches):
    records = [one for batch in batches for one in DefaultRecordBatch(batch)]
    expected = [(one.offset, one.timestamp, one.key, one.value, one.headers or ()) for one in records]

    messages = from_batches(batches)

    assert list(messages) == [messages[index] for index in range(len(messages))] == expected
    assert list(zip(messages.keys, messages.values, strict=True)) == [one[2:4] for one in expected]
    assert (list(messages[1:]), without_value(messages)) == (expected[1:], without_value(records))


def test_a_batch_that_is_cut_short_or_has_more_than_its_records_is_refused():
    batch = batch_of([(0, b"key", USUAL, [])] * 2)
    for spoilt in [batch + b"\0", *(batch[:end] for end in range(HEADER_BYTES, len(batch)))]:
        with pytest.raises(ValueError, match="do not fit"):
            from_batches([spoilt])


def outcome(messages):
    decoded = MessageDecoder(Mapping(), keeps_mistimed=True).read(messages)[1]
    batch = decoded.batch
    arrays = [each.tobytes() for each in (batch.samples, batch.owners, batch.arrived_s)]
    return batch.battery_ids, batch.battery_types, arrays, batch.cells is None, decoded.message_of, decoded.failures


def takes_short_cut(*values):
    """Either way, the outcome is checked."""
    messages = packed(values)
    assert outcome(messages) == outcome(list(messages)), values
    return parse_plain(messages.values, 2**20) is not None


@pytest.mark.parametrize(
    "value",
    [
        USUAL,
        json.dumps(json.loads(USUAL)).encode() + b"\n",
        b'{"timestamp":1618523087123,"current_a":-0,"voltage_v":-0.0,"battery_type":"bus"}',
        json.dumps({name: index for index, name in reversed(list(enumerate(NUMBERS)))}).encode(),
    ],
)
def test_usual_messages_take_the_short_cut(value):
    assert takes_short_cut(value)
    assert takes_short_cut(USUAL, value, USUAL)


@pytest.mark.parametrize(
    "value",
    [
        *(None, b"", b"{}", USUAL * 2, b'{"battery_id":"a"}', b'{"timestamp":null}', b'{"timestamp":1,"timestamp":2}'),
        *(b'{"timestamp":1,"other":2}', b'{"timestamp":[1]}', b'{"timestamp":1,"battery_type":""}'),
        *(b'{"timestamp":%s}' % each for each in (b"1e3", b"01", b"1.", b".5", b"-", b"NaN", b"9007199254740993")),
        b'{"timestamp":0.%s1}' % (b"0" * 22),
    ],
)
def test_any_other_message_is_left_to_the_usual_way(value):
    assert not takes_short_cut(USUAL, value)


def test_no_change_of_one_byte_makes_the_two_ways_differ():
    taken = [
        takes_short_cut(USUAL[:place] + new + USUAL[place + dropped :])
        for place in range(len(USUAL) + 1)
        for new in (b"", *(bytes([byte]) for byte in b'"\\{}[:,-+.09e \n\t\0\x7f\xc3'))
        for dropped in (0, 1)
    ]
    assert 0.05 < np.mean(taken) < 0.5


def test_numbers_are_rounded_to_the_same_bits():
    random = np.random.default_rng(0)
    digits, decimals = (
        random.integers(0, 2**53, 20_000) >> random.integers(0, 50, 20_000),
        random.integers(1, 23, 20_000),
    )
    numbers = (f"{d // 10**n}.{d % 10**n:0{n}d}" for d, n in zip(digits.tolist(), decimals.tolist(), strict=True))
    assert takes_short_cut(*(f'{{"timestamp":1,"current_a":-{number}}}'.encode() for number in numbers))
