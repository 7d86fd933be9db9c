from sensor_core.health import refusals
from sensor_core.health.alarm import WARNING
from tests.sensor_core.health.rig import Watch


def test_a_feed_that_is_all_refused_fires_and_resolves():
    watch = Watch(refusals)
    assert watch(True, times=300) == {"samples_rejected": WARNING}
    assert watch(False, times=300) == {}


def test_a_feed_that_sends_everything_twice_does_not():
    watch = Watch(refusals)
    assert not any(watch(bool(index % 2)) for index in range(2000))
