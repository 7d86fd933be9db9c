"""Text whose encoding had to be guessed is refused or marked, and never read in silence."""

import os

import pytest

from services.errors import InputError
from services.ingest.tables import opening
from services.text import read_text
from tests.services.ingest.fleet import inspected_file
from tests.services.ingest.reading import read, saved


def table(*labels, column="battery_id"):
    rows = [f"{label},{second},-1,3.7" for label in labels for second in range(30)]
    return "\n".join([f"{column},time_s,current_a,voltage_v", *rows, ""])


@pytest.mark.parametrize("column", ["battery_id", "battery_type"])
@pytest.mark.parametrize(
    ("label", "encoding"),
    [("车1", "gbk"), ("京A123", "gbk"), ("차-1", "cp949"), ("車1", "big5"), ("号1", "cp932"), ("Я1", "cp1251")],
)
def test_a_label_in_another_code_page_is_refused_or_marked(tmp_path, caplog, label, encoding, column):
    path = saved(tmp_path, table(label, column=column).encode(encoding))
    try:
        read(path)
        said = caplog.text
    except InputError as error:
        said = str(error)
    assert "file.encoding" in said
    assert "[file]\n# CHECK" in inspected_file(path)
    caplog.clear()
    found = read(path, mapping=f"file.encoding = '{encoding}'")
    assert (set(found.ids if column == "battery_id" else found.types), caplog.text) == ({label}, "")


def test_a_garbled_id_is_found_however_far_down_it_is(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "BLOCK_BYTES", 200)
    with pytest.raises(InputError, match="unknown code page"):
        read(saved(tmp_path, table("a", "b", "车1").encode("gbk")))


def test_a_western_id_is_read_and_marked_as_a_guess(tmp_path, caplog):
    path = saved(tmp_path, table("Größe").encode("cp1252"))
    assert set(read(path).ids) == {"Größe"}
    assert "'Größe' is guessed as Windows-1252" in caplog.text
    assert set(read(path, mapping=inspected_file(path)).ids) == {"Größe"}


def test_utf_8_is_no_guess_even_beside_a_damaged_line(tmp_path, caplog):
    found = read(saved(tmp_path, table("车1", "ÅÄÖ").encode() + b"\xff\xfe torn\n"))
    assert (set(found.ids), caplog.text) == ({"车1", "ÅÄÖ"}, "")


def test_files_whose_names_are_in_a_code_page_stay_apart(tmp_path):
    text = "time_s,current_a,voltage_v\n0,1,3.7\n"
    paths = [saved(tmp_path, text, os.fsdecode(name.encode("gbk"))) for name in ("车.csv", "京.csv")]
    assert read(*paths).ids == [r"\xb3\xb5", r"\xbe\xa9"]


def test_a_short_value_of_a_mapping_is_refused_or_marked_too(tmp_path, caplog):
    with pytest.raises(InputError, match="save the file as UTF-8"):
        read_text(saved(tmp_path, "a = '车1'".encode("gbk")))
    assert read_text(saved(tmp_path, "a = 'Köln'".encode("cp1252"))) == "a = 'Köln'"
    assert "read as Windows-1252" in caplog.text
