import numpy as np
import pytest

from sensor_core.battery_type import ModelError
from sensor_core.health import response
from sensor_core.health.alarm import WARNING
from tests.sensor_core.health.rig import MODEL, Watch


def drive(watch, sign=1.0, resistance=0.07, current_answers=True):
    for c_rate in np.tile([-1.0, -0.2, -1.5, 0.0, -0.02], 15):
        reported = sign * c_rate if current_answers else -0.5
        watch(MODEL, ModelError.blank(), 0.5, reported, 3.7 + resistance * c_rate, 2.0, False, np.nan)
    return watch.raised


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"sign": -1.0}, "reversed_current"),
        ({"resistance": 0.0}, "stuck_voltage"),
        ({"current_answers": False}, "stuck_current"),
    ],
)
def test_each_fault_is_named_and_resolves_when_mended(fault, cause):
    watch = Watch(response)
    assert drive(watch) == {}
    assert drive(watch, **fault) == {cause: WARNING}
    assert drive(watch) == {}


def test_a_steady_discharge_down_the_knee_is_no_stuck_current_though_the_soc_lags():
    watch = Watch(response)
    for voltage_v in np.arange(3.3, 2.6, -0.02):
        assert watch(MODEL, ModelError.blank(), 0.2, -1.0, voltage_v, 2.0, False, np.nan) == {}
