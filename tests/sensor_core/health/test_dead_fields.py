from sensor_core.health import dead_fields
from sensor_core.health.alarm import WARNING
from sensor_core.samples import INVALID
from sensor_core.screening.validity import Validation
from tests.sensor_core.health.rig import Watch, values


def read(watch, minutes, **fields):
    return watch(Validation.unknown(), values(current=0.0, voltage=3.7, **fields), 60.0, times=minutes)


def test_two_hours_of_invalid_readings_fire_and_one_good_one_resolves():
    watch = Watch(dead_fields)
    assert read(watch, 119, temperature=INVALID) == {}
    assert read(watch, 1, temperature=INVALID) == {"dead_temperature": WARNING}
    assert read(watch, 1, temperature=20.0) == {}


def test_a_field_that_was_never_sent_is_not_dead():
    assert read(Watch(dead_fields), 1000) == {}
