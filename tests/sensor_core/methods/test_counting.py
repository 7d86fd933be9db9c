import numpy as np
import pytest

from sensor_core.battery_type import generic_type
from sensor_core.learning.trace import ROW
from sensor_core.methods.counting import counted_soc

KIND = generic_type("nmc", 1.0, 1, 2.8, 4.2)


def discharge(first_v):
    """Ten rows that each take a twentieth of the capacity, after a row at rest."""
    rows = np.zeros(11, ROW)
    rows["dt_s"][1:], rows["anchor_soc"] = 180, np.nan
    rows["mean_c_rate"][1:] = rows["current_c_rate"][1:] = -1
    rows["voltage_v"] = first_v - 0.05 * np.arange(11)
    return rows


def test_a_file_that_starts_near_full_is_counted_from_there():
    assert counted_soc(discharge(4.17), KIND) == pytest.approx(np.linspace(1, 0.5, 11))


def test_a_file_that_never_comes_near_full_has_no_soc():
    assert np.isnan(counted_soc(discharge(3.8), KIND)).all()


def test_a_known_soc_is_counted_from_in_both_directions():
    rows = discharge(3.8)
    rows["anchor_soc"][4] = 0.4
    assert counted_soc(rows, KIND) == pytest.approx(np.linspace(0.6, 0.1, 11))


def test_the_count_does_not_cross_a_gap_that_may_hide_use():
    rows = discharge(4.17)
    rows["gap_s"][6] = 7200
    assert np.isfinite(counted_soc(rows, KIND)).tolist() == [True] * 6 + [False] * 5
