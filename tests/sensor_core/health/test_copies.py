from sensor_core.health import copies
from sensor_core.health.alarm import WARNING
from sensor_core.model import DAY_S
from sensor_core.screening.repeats import Repeats
from tests.sensor_core.health.rig import Watch


def at(watch, count, days):
    repeats = Repeats.blank()
    repeats.count = count
    return watch(repeats, days * DAY_S)


def test_it_takes_both_days_and_many_copies_and_one_fresh_sample_resolves():
    watch = Watch(copies)
    assert at(watch, 5000, 1.0) == at(watch, 5, 10.0) == {}
    assert at(watch, 100, 3.0) == {"stale_values": WARNING}
    assert at(watch, 0, 0.0) == {}
