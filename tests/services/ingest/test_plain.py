"""Reading straight from the bytes must give what reading by way of text does."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from services.errors import InputError
from services.ingest.files import read_files
from services.ingest.samples.convert import Converter
from services.ingest.tables import delimited, opening
from services.ingest.tables.plain import Kind, plain_columns
from tests.services.ingest.reading import START_S, mapping_of, read, saved


def column(kind, *cells, decimal="."):
    text = "".join(f"x;{cell}\n" for cell in cells).encode()
    return plain_columns(text, len(cells), ";", decimal, [Kind.TEXT, kind]).get(1)


@given(st.from_regex(r"-?[0-9]{1,9}(\.[0-9]{1,6})?", fullmatch=True))
@settings(deadline=None)
def test_a_number_is_the_nearest_float(text):
    assert column(Kind.NUMBER, text).to_numpy().tobytes() == np.float64(text).tobytes()


@pytest.mark.parametrize(
    "cell", ["1e3", " 1", "+1", "-", ".5", "1.2.3", "1,5", "nan", "3.7 V", "9007199254740993", "0." + "0" * 20 + "1"]
)
def test_one_value_that_is_not_plain_leaves_the_whole_column_as_text(cell):
    assert column(Kind.NUMBER, "1", "").to_list() == [1.0, None]
    assert column(Kind.NUMBER, "1", cell) is None


def test_a_point_is_not_plain_where_the_comma_marks_decimals():
    assert column(Kind.NUMBER, "1,5", decimal=",").to_list() == [1.5]
    assert column(Kind.NUMBER, "1.500", decimal=",") is None


@given(st.integers(0, 7_258_118_399), st.sampled_from(["", ".5", ".025", ".123456"]))
@settings(deadline=None)
def test_a_time_in_utc_is_the_one_that_polars_reads(second, fraction):
    text = f"{np.datetime64(second, 's')}{fraction}Z"
    assert column(Kind.TIME, text)[0] == pl.Series([text]).str.to_datetime("%+").dt.epoch("us")[0] / 1e6


@pytest.mark.parametrize(
    "cell",
    [
        *("2023-02-29T00:00:00Z", "2024-13-01T00:00:00Z", "2024-03-00T00:00:00Z", "2024-03-24T24:00:00Z"),
        *("2016-12-31T23:59:60Z", "1969-12-31T23:59:59Z", "2200-01-01T00:00:00Z", "2024-03-24T12:00:000Z"),
        *("2024-03-24T12:00:00", "2024-03-24T12:00:00+01:00", "2024-03-24T12:00:00.Z", "2024-03-24", "2024-"),
    ],
)
def test_any_other_time_is_left_as_text(cell):
    assert column(Kind.TIME, cell) is None


def test_labels_that_differ_stay_apart_however_many_there_are():
    labels = [f"Köln {number % 3000}"[: number % 11] for number in range(9000)]
    assert column(Kind.LABEL, *labels).to_list() == labels


@pytest.mark.parametrize("text", [b"a,1\nb\n", b"a,1,2\nb\n", b"a,1\n\n", b'"a",1\nb,2\n'])
def test_irregular_lines_are_not_read(text):
    assert plain_columns(text, 2, ",", ".", [Kind.LABEL, Kind.NUMBER]) is None


NUMBERS = st.sampled_from([*["3.7", "-0.0", "12", "4.", "0003.65", ""] * 12, "1e1", "n/a", "3,7", "x", '"3.6"', "1;2"])
TIMES = st.sampled_from([*["{unix}", "{unix}.25", "{unix}000", "{iso}Z", "{iso}.5Z"] * 9, "{iso}", "-5", "", "soon"])
LINES = st.lists(st.tuples(st.sampled_from(["a", "a ", "b", "é", ""]), TIMES, NUMBERS, NUMBERS, NUMBERS), max_size=30)
MAPPINGS = ["", "[timestamp]\nzone = 'Asia/Tokyo'", "[file]\ndecimal = ','", "[select]\nbattery_id = ['a', 'é']"]


def outcome(path, mapping):
    try:
        found = read(path, mapping=mapping)
        cells = [
            each.batch.cells.values.tobytes() for each in read_files([path], mapping_of(mapping)) if each.batch.cells
        ]
    except InputError as error:
        return str(error)
    rejected = [record.model_dump(exclude={"detail"}) for record in found.rejected]  # which shows a time as it was read
    return found.ids, found.samples.tobytes(), cells, found.sources, rejected


@given(LINES, st.sampled_from(",;"), st.sampled_from(MAPPINGS))
@settings(deadline=None, max_examples=150)
def test_a_file_gives_the_same_either_way(tmp_path_factory, lines, separator, mapping):
    rows = [("battery_id", "timestamp", "current_a", "voltage_v", "cell_v_1"), *[("a", "{unix}", "1", "4", "4")] * 3]
    texts = (
        separator.join(row).format(unix=START_S + at, iso=np.datetime64(START_S + at, "s")) + "\n"
        for at, row in enumerate([*rows, *lines])
    )
    path = saved(tmp_path_factory.mktemp("plain"), "".join(texts))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(opening, "BLOCK_BYTES", 110)
        plain = outcome(path, mapping)
        patch.setattr(Converter, "kinds", lambda *_: {})
        assert plain == outcome(path, mapping)


def test_only_a_files_first_block_is_read_as_text(tmp_path, monkeypatch):
    text = "battery_id,timestamp,current_a,voltage_v\n" + "".join(f"a,{START_S + at},1,4\n" for at in range(100))
    monkeypatch.setattr(opening, "BLOCK_BYTES", 200)
    as_text, read_csv = [], pl.read_csv
    monkeypatch.setattr(delimited.pl, "read_csv", lambda text, **how: as_text.append(text) or read_csv(text, **how))
    assert len(read(saved(tmp_path, text)).samples) == 100
    assert len(set(as_text)) == 1
