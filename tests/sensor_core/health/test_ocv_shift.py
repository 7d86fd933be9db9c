import numpy as np

from sensor_core.health import ocv_shift
from sensor_core.health.alarm import WARNING
from sensor_core.health.findings import Curve
from tests.sensor_core.health.rig import MODEL, Watch


def curve(change_v=0.0):
    each = Curve.blank()
    each.ocv_soc, each.ocv_v, each.ocv_std_v[:] = MODEL.ocv_soc, MODEL.ocv_v + change_v, 0.001
    each.soc_range[:], each.capacity_ah, each.temperature_c = (0, 1), 10.0, 25.0
    return each


RIPPLED = {"curve": curve(0.03 * np.sin(20 * MODEL.ocv_soc)), "early_curve": curve()}


def test_a_changed_shape_fires_after_several_fits_and_resolves():
    watch = Watch(ocv_shift)
    assert watch.refit(3, **RIPPLED) == {}
    assert watch.refit(**RIPPLED) == {"curve_changed": WARNING}
    assert watch.refit(curve=curve(), early_curve=curve()) == {}


def test_a_change_of_level_is_no_change_of_shape():
    assert Watch(ocv_shift).refit(6, curve=curve(0.05), early_curve=curve()) == {}


def test_ordinary_loss_of_lithium_is_left_to_the_fade_rule():
    assert Watch(ocv_shift).refit(6, losses=(0.15, 0.03, 0.02), losses_std=0.01, **RIPPLED) == {}
