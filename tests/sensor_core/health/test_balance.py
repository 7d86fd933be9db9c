from sensor_core.health import balance
from sensor_core.health.alarm import WARNING
from tests.sensor_core.health.rig import Watch

SOUND = dict.fromkeys(("logged_loss_c_rate", "parked_loss_c_rate", "resting_c_rate", "resting_hours"), 0.0)
SOUND |= {"logged_loss_std_c_rate": 2e-5, "parked_loss_std_c_rate": 2e-5}
LEAKING = SOUND | {"parked_loss_c_rate": 0.05 / 24}


def test_a_leak_fires_at_the_second_fit_and_resolves_when_it_stops():
    watch = Watch(balance)
    assert watch.refit(**LEAKING) == {}
    assert watch.refit(**LEAKING) == {"charge_missing": WARNING}
    assert watch.refit(**SOUND) == {}


def test_a_loss_within_its_uncertainty_is_no_leak():
    assert Watch(balance).refit(5, **LEAKING | {"parked_loss_std_c_rate": 0.02 / 24}) == {}


def test_charge_from_nowhere_is_blamed_on_the_sensor():
    assert Watch(balance).refit(2, **SOUND | {"logged_loss_c_rate": -0.03}) == {"current_offset": WARNING}
