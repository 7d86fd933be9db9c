import pytest

from sensor_core.health import imbalance
from sensor_core.health.alarm import WARNING
from sensor_core.model import DAY_S, open_circuit
from sensor_core.readings import no_readings
from tests.sensor_core.health.rig import MODEL, Watch, values


def at(watch, spread_v, minutes, soc=0.6, load_v=0.0, day=0):
    readings = no_readings()
    readings.time_s, readings.voltage_v = day * DAY_S, open_circuit(MODEL, soc)[0] + load_v
    readings.value = values(cell_min=readings.voltage_v - spread_v, cell_max=readings.voltage_v)
    return watch(MODEL, readings, soc, load_v, 60.0, times=minutes)


def test_a_spread_that_grows_fires_and_resolves_after_a_calm_week():
    watch = Watch(imbalance)
    assert at(watch, 0.01, 20) == {}
    assert at(watch, 0.09, 30) == {"cell_spread": WARNING}
    assert at(watch, 0.01, 30, day=1) == {"cell_spread": WARNING}
    assert at(watch, 0.01, 1, day=9) == {}


@pytest.mark.parametrize("excuse", [{"minutes": 1}, {"minutes": 60, "load_v": -0.1}, {"minutes": 60, "soc": 0.05}])
def test_one_reading_a_load_or_the_knee_widens_it_harmlessly(excuse):
    watch = Watch(imbalance)
    at(watch, 0.01, 20)
    assert at(watch, 0.4, **excuse) == {}
