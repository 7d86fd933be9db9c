"""The electrodes and the tracker, on made-up curves and readings."""

import numpy as np
import pytest

from sensor_core.ageing import tracker
from sensor_core.ageing.balance import Ends, fit_balance
from sensor_core.ageing.electrodes import worn_curve
from sensor_core.ageing.words import cause_in_words
from sensor_core.battery_type import set_electrodes
from sensor_core.chemistry import CHEMISTRIES
from sensor_core.forecast import has_clearly_fallen
from services.simulator import SimulatedBattery, true_ocv
from tests.sensor_core import paper_cell

UNKNOWN = np.nan


@pytest.fixture(scope="module")
def kind():
    kind = paper_cell.generic()
    set_electrodes(kind, None)
    return kind


def after(kind, *losses):
    ocv_v = np.empty(len(kind["model"]["ocv_soc"]))
    return worn_curve(kind["electrodes"], np.array(losses, float), kind["model"]["ocv_soc"], ocv_v), ocv_v


@pytest.mark.parametrize("loss", [0, 0.3])
def test_equal_losses_leave_the_types_curve_and_shrink_its_capacity(kind, loss):
    capacity, ocv_v = after(kind, loss, loss, loss)
    assert capacity == pytest.approx(1 - loss, abs=0.002)
    assert ocv_v[3:] == pytest.approx(kind["model"]["ocv_v"][3:], abs=0.003)


def test_lost_lithium_costs_capacity_at_once_and_the_anodes_margin_hides_its_own_loss(kind):
    assert after(kind, 0.1, 0, 0)[0] == pytest.approx(0.89, abs=0.03)
    assert after(kind, 0, 0.05, 0)[0] == pytest.approx(1, abs=0.01)
    assert after(kind, 0, 0.4, 0)[0] < 0.85


@pytest.mark.parametrize("chemistry", ["nmc", "lco"])
def test_the_electrodes_find_empty_from_a_curve_that_stops_short_of_it(chemistry):
    battery, soc = SimulatedBattery("any", chemistry), np.linspace(0.15, 1, 25)
    stretched = 1 - (1 - soc) / 0.85  # as a fit would have it, had it taken its lowest point for empty
    ends = Ends((battery.v_min, battery.v_max - 0.01), soc_std=(np.inf, 0.002))
    found = fit_balance(stretched, true_ocv(battery, 0, soc), CHEMISTRIES[chemistry], ends)
    assert found.ends_soc[0] == pytest.approx(1 - 1 / 0.85, abs=0.07)


def tracked(true_losses, noise=0.02):
    """The lithium loss after each reading, one a cycle."""
    track, rng, found = tracker.Track.blank(), np.random.default_rng(0), []
    tracker.start_track(track, 0.0)
    for loss in true_losses:
        health = np.append(loss * tracker.USUAL_MIX, 0)
        tracker.predict(track, 1.0)
        readings = health / noise + rng.normal(size=4)
        tracker.update_by_refit(track, tracker.RefitEvidence(np.eye(4) / noise, readings, np.eye(4), 0.1), 1.0)
        found.append(tracker.summary(track)[0][0])
    return np.array(found)


def test_a_steady_battery_holds_far_stiller_than_its_readings():
    assert np.ptp(tracked(np.zeros(200))[50:]) < 0.012


def test_a_fall_is_clear_only_when_the_intervals_part():
    soh = np.array([np.nan, 1.0, 0.97, 0.95, np.nan])
    assert [has_clearly_fallen(soh, np.full(5, std)) for std in (0.01, 0.02)] == [True, False]


def test_a_knee_is_followed():
    knee = 0.003 * np.maximum(np.arange(200) - 100, 0)
    assert np.abs(tracked(knee) - knee)[150:].max() < 0.03


def test_one_wild_reading_is_forgotten_but_another_pack_is_followed():
    cycles = np.arange(110)
    assert abs(tracked(0.25 * (cycles == 100))[-1]) < 0.03
    assert tracked(0.25 * (cycles >= 100))[-1] == pytest.approx(0.25, abs=0.04)


@pytest.mark.parametrize(
    ("losses", "words"),
    [
        ((0.2, 0.08, 0.05), "mostly losing lithium"),
        ((0.03, 0.2, UNKNOWN), "anode is losing material"),
        ((0.05, 0.0, 0.15), "cathode is losing material"),
        ((UNKNOWN, UNKNOWN, UNKNOWN), "can't yet tell"),
    ],
)
def test_the_cause_of_ageing_is_named(losses, words):
    said = cause_in_words(np.array(losses), np.full(3, 0.02))
    assert words in said
    assert said.count(".") == 1
