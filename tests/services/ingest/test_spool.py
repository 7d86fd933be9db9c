import numpy as np

from services.ingest.order import spool
from services.ingest.order.spool import Spool, blank_rows


def rows(count, **fields):
    made = blank_rows(count)
    for name, values in fields.items():
        made.samples[name] = values
    return made


def test_a_field_that_is_never_sent_takes_no_room():
    with Spool() as kept:
        kept.write(0, rows(100, time_s=np.arange(100), voltage_v=3.7))
        assert sum(column.file.tell() for column in kept.columns) == 100 * 16


def test_a_field_that_comes_late_or_stops_is_absent_elsewhere(monkeypatch):
    monkeypatch.setattr(spool, "IN_MEMORY_ROWS", 2)
    with Spool() as kept:
        for part in (rows(5), rows(2, ambient_c=[20, np.inf]), rows(3)):
            kept.write(kept.length, part)
        np.testing.assert_array_equal(kept.read(3, 99).samples["ambient_c"], [np.nan] * 2 + [20, np.inf] + [np.nan] * 3)


def test_blanks_replace_what_was_there():
    with Spool() as kept:
        kept.write(0, rows(3, current_a=1.0))
        kept.write(1, rows(1))
        np.testing.assert_array_equal(kept.read(0, 3).samples["current_a"], [1, np.nan, 1])
