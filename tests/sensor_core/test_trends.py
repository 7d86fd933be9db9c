import numpy as np
import pytest

from sensor_core.curves import CURVE_SOC, curves_of, track_peaks
from sensor_core.forecast import forecast
from sensor_core.model import DAY_S

DAYS_S = DAY_S * np.arange(0, 200, 4.0)
NOISE = np.random.default_rng(0).normal(0, 0.003, len(DAYS_S))


def test_a_steady_fade_is_forecast_within_its_range():
    ahead = forecast(DAYS_S, 1 - 0.0004 * DAYS_S / DAY_S + NOISE, 0.8)
    assert ahead.expected_s / DAY_S == pytest.approx(500, rel=0.1)
    assert DAYS_S[-1] < ahead.earliest_s < 500 * DAY_S < ahead.latest_s


@pytest.mark.parametrize(
    "soh", [0.95 + NOISE, 0.9 + 0.0002 * DAYS_S / DAY_S, 0.85 - 0.0004 * DAYS_S / DAY_S, np.nan * NOISE]
)
def test_there_is_no_forecast_without_a_fall_towards_the_threshold(soh):
    assert forecast(DAYS_S, soh, 0.8) is None


def plateau_curves(centre, depth):
    soc = np.linspace(0, 1, 32)
    return curves_of(soc, 3.3 + 0.8 * soc - depth * np.tanh((soc - centre) / 0.1), 50.0)


def test_ica_integrates_to_the_charge_between_its_ends():
    curves = plateau_curves(0.5, 0.05)
    assert np.trapezoid(curves.dq_dv_ah_per_v, curves.voltage_v) == pytest.approx(
        50 * (CURVE_SOC[-1] - CURVE_SOC[0]), rel=0.01
    )


def test_a_peak_that_moves_and_fades_is_tracked():
    (peak,) = track_peaks(plateau_curves(0.5, 0.05), plateau_curves(0.55, 0.03), np.array([0, 1]))
    assert peak.early_voltage_v == pytest.approx(3.7, abs=0.003)
    assert peak.shift_v == pytest.approx(0.04, abs=0.005)
    assert peak.height_ratio == pytest.approx(0.3 / 0.5, abs=0.08)
