import numpy as np
import pytest

from sensor_core.health import limits
from sensor_core.health.alarm import CRITICAL, WARNING
from tests.sensor_core.health.rig import Watch, values


def at(watch, times=1, c_rate=0.0, voltage=3.7, temperature=25.0):
    both = values(voltage=voltage, temperature=temperature)
    return watch(c_rate, both, both, 60.0, times=times)


@pytest.mark.parametrize(
    ("reading", "raised"),
    [
        ({"voltage": 4.21}, {}),
        ({"voltage": 4.28}, {"over_voltage": WARNING}),
        ({"voltage": 4.6}, {"over_voltage": CRITICAL}),
        ({"voltage": 2.7}, {}),
        ({"voltage": 1.5}, {"under_voltage": CRITICAL}),
        ({"temperature": 90.0}, {"over_temperature": CRITICAL}),
        ({"voltage": np.nan, "temperature": np.nan}, {}),
    ],
)
def test_a_confirmed_reading_is_judged_at_once(reading, raised):
    assert at(Watch(limits), **reading) == raised


def test_it_resolves_only_after_ten_calm_minutes():
    watch = Watch(limits)
    at(watch, voltage=4.6)
    assert at(watch, 9) == {"over_voltage": CRITICAL}
    assert at(watch) == {}


def test_charging_below_freezing_fires_but_braking_does_not():
    watch = Watch(limits)
    assert at(watch, 2, c_rate=1.0, temperature=-10.0) == {}
    assert at(watch, 3, c_rate=1.0, temperature=-10.0) == {"cold_charging": WARNING}
