from sensor_core.health import resistance
from sensor_core.health.alarm import CRITICAL, WARNING
from tests.sensor_core.health.rig import Watch


def at(watch, ohm, log_std=0.02):
    return watch.refit(resistance_ohm=ohm, early_resistance_ohm=0.01, resistance_log_std=log_std)


def test_a_sure_rise_fires_escalates_and_resolves():
    watch = Watch(resistance)
    levels = [at(watch, ohm).get("high_resistance") for ohm in (0.012, 0.017, 0.014, 0.04, 0.01)]
    assert levels == [None, WARNING, WARNING, CRITICAL, None]


def test_a_rise_within_its_uncertainty_raises_nothing():
    assert at(Watch(resistance), 0.017, log_std=0.2) == {}
