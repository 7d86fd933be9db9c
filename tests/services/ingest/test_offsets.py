"""Samples timed by an offset from a base time."""

import pytest

from services.errors import InputError
from tests.services.ingest.fleet import as_values, inspected_file
from tests.services.ingest.reading import START_S, decode, read, saved

BASE = {"battery_id": "a", "t0": "2024-03-24T12:00:00Z"}
ITEMS = [{"i": -1, "u": 3.7}, {"dt": 500, "i": -2, "u": 3.6}, {"dt": 1500, "i": -3, "u": 3.5}]  # as Protobuf omits a 0
SHAPES = {
    "samples[*].": BASE | {"samples": ITEMS},
    "": BASE | {"dt": [0, 500, 1500], "i": [-1, -2, -3], "u": [3.7, 3.6, 3.5]},
}
TIMES_S = [START_S, START_S + 0.5, START_S + 1.5]


def mapping(start):
    time = f"[timestamp]\nfrom = 't0'\nplus = '{start}dt'\nplus_unit = 'ms'"
    return f"current_a = '{start}i'\nvoltage_v = '{start}u'\n{time}"


@pytest.mark.parametrize("start", SHAPES)
def test_offsets_are_added_on_a_topic_and_in_a_file(tmp_path, start):
    samples = decode(SHAPES[start], mapping=mapping(start)).batch.samples
    found = read(saved(tmp_path, as_values([SHAPES[start]])[0]), mapping=mapping(start))
    assert samples["time_s"].tolist() == found["time_s"] == TIMES_S
    assert samples["current_a"].tolist() == found["current_a"] == [-1, -2, -3]


def test_an_offset_that_is_no_number_costs_its_own_row(tmp_path):
    rows = "".join(f"{START_S},{dt},-1,3.7\n" for dt in (0, 500, "soon", 1500))
    found = read(saved(tmp_path, "t0,DT,i,u\n" + rows), mapping=mapping(""))
    assert (found["time_s"], found.reasons) == (TIMES_S, [("bad_timestamp", 4)])


def test_inspect_names_the_keys_for_offsets(tmp_path):
    items = [{"t": 10 * step, "current": -step, "voltage": 3.7 - step / 100} for step in range(6)]
    lines = as_values({"vin": "a", "time": START_S + 60 * minute, "samples": items} for minute in range(9))
    with pytest.raises(InputError, match=r"timestamp\.plus"):
        inspected_file(saved(tmp_path, b"\n".join(lines)))
