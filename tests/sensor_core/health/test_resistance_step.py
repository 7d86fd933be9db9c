import numpy as np

from sensor_core.health import resistance_step
from sensor_core.health.alarm import WARNING
from sensor_core.readings import no_readings
from tests.sensor_core.health.rig import Watch, rested, values


def drive(watch, v_per_c_rate, steps, temperature_c=25.0):
    readings, dynamics = no_readings(), rested()
    readings.dt_s, readings.value = 5.0, values(temperature=temperature_c)
    for c_rate in np.resize([-1.0, 0.0], steps):
        readings.current_c_rate, readings.voltage_v = c_rate, 3.7 + v_per_c_rate * c_rate
        watch(readings, dynamics, 0.5)
    return watch.raised


def test_doubled_steps_fire_and_resolve():
    watch = Watch(resistance_step)
    assert drive(watch, 0.06, 400) == {}
    assert drive(watch, 0.12, 200) == {"resistance_step": WARNING}
    assert drive(watch, 0.06, 200) == {}


def test_another_temperature_needs_a_larger_rise():
    watch = Watch(resistance_step)
    drive(watch, 0.06, 400)
    assert drive(watch, 0.12, 200, temperature_c=0.0) == {}
