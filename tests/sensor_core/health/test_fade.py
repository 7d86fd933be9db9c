from sensor_core.health import fade
from sensor_core.health.alarm import CRITICAL, WARNING
from tests.sensor_core.health.rig import TYPE, Watch


def at(watch, soh):
    return watch.refit(usable_ah=soh * TYPE.as_new_ah)


def test_one_low_fit_is_not_enough():
    watch = Watch(fade)
    assert [at(watch, soh) for soh in (0.95, 0.75, 0.95)] == [{}, {}, {}]


def test_it_escalates_and_stays_through_a_small_recovery():
    watch = Watch(fade)
    levels = [at(watch, soh).get("low_soh") for soh in (0.79, 0.79, 0.82, 0.65, 0.65, 0.95)]
    assert levels == [None, WARNING, WARNING, WARNING, CRITICAL, None]


def test_an_unknown_soh_raises_nothing():
    assert Watch(fade).refit(3) == {}
