from sensor_core.battery_type import ModelError
from sensor_core.health import heat
from tests.sensor_core.health.rig import MODEL, Watch


def warming(k_per_minute, heat_w=0.0, heated=False):
    watch = Watch(heat)
    for minute in range(30):
        temperature_c = 25.0 + k_per_minute * minute
        watch(MODEL, ModelError.blank(), 0.5, -0.2, heat_w, temperature_c, 25.0, 60.0, 0.0, heated)
    return watch


def test_warming_without_a_load_fires_and_resolves_once_cooled():
    watch = warming(1.0)
    assert "excess_heat" in watch.raised
    assert watch(MODEL, ModelError.blank(), 0.5, 0.0, 0.0, 25.0, 25.0, 60.0, 0.0, False, times=10) == {}


def test_the_same_warming_is_excused_by_a_load_or_a_heater():
    assert warming(1.0, heat_w=0.5).raised == {}
    assert warming(1.0, heated=True).raised == {}
