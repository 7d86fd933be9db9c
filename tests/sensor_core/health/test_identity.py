from sensor_core.health import identity
from sensor_core.health.alarm import WARNING
from sensor_core.samples import blank_samples
from sensor_core.screening.validity import Validation
from tests.sensor_core.health.rig import Watch, values


def read(watch, voltage_v=3.7, current_a=-1.0, count=60):
    validation, sample = Validation.unknown(), blank_samples(1)[0]
    for step in range(count):
        sample["voltage_v"], sample["current_a"] = voltage_v + step / 1e4, current_a
        validation.pack_v = sample["voltage_v"]
        watch(validation, sample, 10.0 * step, values())
    return watch.raised


def test_another_batterys_voltage_or_current_is_named():
    assert read(Watch(identity)) == {}
    assert read(Watch(identity), voltage_v=7.4) == {"wrong_voltage_scale": WARNING}
    assert read(Watch(identity), current_a=-2000.0) == {"wrong_current_scale": WARNING}


def test_a_battery_that_has_fitted_and_is_then_overcharged_is_not_taken_for_another():
    watch = Watch(identity)
    read(watch)
    assert read(watch, voltage_v=4.7) == {}


def test_it_resolves_once_the_voltage_fits():
    watch = Watch(identity)
    read(watch, voltage_v=7.4)
    assert read(watch, count=300) == {}
