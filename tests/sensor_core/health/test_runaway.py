import itertools

import numpy as np

from sensor_core.health import runaway
from sensor_core.health.alarm import CRITICAL
from tests.sensor_core.health.rig import Watch, values


def levels(temperatures_c, cells_v=None, dt_s=10.0):
    watch, cells_v = Watch(runaway), cells_v or [3.7] * len(temperatures_c)
    samples = [values(temperature=t, cell_min=v, current=0) for t, v in zip(temperatures_c, cells_v, strict=True)]
    return [watch(latest, earlier, dt_s).get("rapid_rise", 0) for earlier, latest in itertools.pairwise(samples)]


def test_a_sudden_rise_fires_at_its_second_reading_and_resolves_once_cool():
    assert levels([30, 30, 80, 90, 30, 30]) == [0, 0, CRITICAL, CRITICAL, 0]


def test_one_hot_reading_is_believed_only_if_a_cell_collapses_with_it():
    assert levels([30, 30, 80, 30]) == [0, 0, 0]
    assert levels([30, 30, 80], [3.7, 3.7, 2.0]) == [0, CRITICAL]


def test_slow_warming_is_no_runaway():
    assert not any(levels(np.arange(30, 60, 0.2)))


def test_a_rise_is_found_in_samples_that_come_newest_first():
    assert CRITICAL in levels([90, 90, 30, 30], dt_s=-10.0)
