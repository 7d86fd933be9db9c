"""The SoC filter alone, on a cell whose model it has exactly."""

import numpy as np
import pytest

from sensor_core import model as m
from sensor_core.battery_type import ModelError, generic_type
from sensor_core.parameters import Dynamics
from sensor_core.soc_filter.belief import HYPOTHESES, JACOBIAN, SOC, STATES, Belief, innovation_variance, kalman_update
from sensor_core.soc_filter.hypotheses import add_hypotheses, merge, reduce_mixture
from sensor_core.soc_filter.tracking import anchor_at_full, correct, count_charge, cross_gap, predict

NMC, LFP = generic_type("nmc", 1, 1, 2.8, 4.2).model, generic_type("lfp", 1, 1, 2.5, 3.65).model
DT_S = 10.0


class Run:
    def __init__(self, model, soc):
        self.model, self.soc, self.belief, self.dynamics = model, soc, Belief.blank(), Dynamics.blank()
        m.resume(model, self.dynamics, 0.5, 0.0, 25.0, np.inf)
        add_hypotheses(self.belief, 2.0, 1.0, 0.005)

    def go(self, c_rate, steps, offset_c_rate=0.0, error_v=0.0):
        model, belief = self.model, self.belief
        for _ in range(steps):
            self.soc += m.soc_moved(model, c_rate, DT_S)
            m.step_dynamics(model, self.dynamics, self.soc, c_rate, c_rate, DT_S)
            voltage_v = m.terminal_voltage(model, self.dynamics, self.soc, c_rate) + error_v
            count_charge(belief, model, c_rate + offset_c_rate, DT_S, 0.0)
            predict(belief, model, 0.01)
            if np.isfinite(voltage_v):
                correct(belief, model, ModelError.blank(), self.dynamics, c_rate, voltage_v, 0.0)
            reduce_mixture(belief)
        return self

    @property
    def error(self):
        return abs(self.belief.soc - self.soc)

    @property
    def std(self):
        return self.belief.variance**0.5


@pytest.mark.parametrize("soc", [0.15, 0.5, 0.9])
def test_it_finds_an_unknown_start_on_a_sloping_curve(soc):
    run = Run(NMC, soc).go(-0.1, 60)
    assert run.error < min(0.01, 2 * run.std)
    assert run.std < 0.03
    assert run.belief.count <= 2


def test_on_a_plateau_it_stays_unsure_until_the_knee():
    run = Run(LFP, 0.55).go(-0.5, 30)
    assert run.std > 0.08
    assert run.error < 2 * run.std
    assert run.go(-0.5, 340).std < 0.02
    assert run.error < 0.01


def test_without_voltage_it_counts_charge_and_grows_less_sure():
    run = Run(NMC, 0.9).go(0.0, 60)
    soc, std = run.belief.soc, run.std
    run.go(-0.5, 360, error_v=np.nan)
    assert run.belief.soc == pytest.approx(soc - 0.5, abs=0.001)
    assert run.std > std


def test_it_learns_a_current_sensors_offset():
    run = Run(NMC, 0.7).go(0.0, 8640, offset_c_rate=0.003)
    assert run.belief.offset_c_rate == pytest.approx(0.003, abs=0.0005)
    assert run.error < 0.01


def test_one_wild_voltage_hardly_moves_it():
    run = Run(NMC, 0.5).go(0.0, 60)
    soc = run.belief.soc
    assert run.go(0.0, 1, error_v=0.8).belief.soc == pytest.approx(soc, abs=0.001)
    assert run.belief.outliers_in_a_row == 1


def test_a_full_charge_overrules_the_count():
    run = Run(LFP, 0.6).go(0.0, 60)
    anchor_at_full(run.belief)
    reduce_mixture(run.belief)
    assert run.belief.soc == pytest.approx(1, abs=0.005)
    assert run.std < 0.005


def test_use_during_a_gap_is_found_by_the_hypotheses_added_after_it():
    run = Run(NMC, 0.9).go(0.0, 60)
    cross_gap(run.belief, 7200.0, 1e-5, 0.005)
    add_hypotheses(run.belief, 1.0, 0.1, 0.005)
    run.soc = 0.4
    assert run.belief.count == HYPOTHESES
    assert run.go(0.0, 20).error < 0.015


def random_belief():
    belief, rng = Belief.blank(), np.random.default_rng(0)
    roots = rng.normal(0, 0.01, (2, STATES, STATES))
    belief.count, belief.log_weight[:2] = 2, np.log([0.7, 0.3])
    belief.mean[:2], belief.covariance[:2] = rng.uniform(0.3, 0.6, (2, STATES)), roots @ roots.transpose(0, 2, 1)
    return belief


def test_an_ordinary_reading_gives_the_textbook_kalman_update():
    belief, jacobian, noise, innovation = random_belief(), np.arange(1.0, STATES + 1), 0.01, 0.05
    mean, covariance = belief.mean[0].copy(), belief.covariance[0].copy()
    belief.scratch[JACOBIAN] = jacobian
    kalman_update(belief, 0, innovation, innovation_variance(belief, 0, noise))
    gain = covariance @ jacobian / (jacobian @ covariance @ jacobian + noise)
    assert belief.mean[0] == pytest.approx(mean + gain * innovation)
    assert belief.covariance[0] == pytest.approx(covariance - np.outer(gain, jacobian @ covariance))


def test_merging_keeps_the_mixtures_weight_mean_and_variance():
    belief = random_belief()
    weights, socs, variances = [0.7, 0.3], belief.mean[:2, SOC].copy(), belief.covariance[:2, SOC, SOC].copy()
    merge(belief, 0, 1)
    assert (belief.count, belief.log_weight[0]) == (1, pytest.approx(0))
    assert belief.mean[0, SOC] == pytest.approx(weights @ socs)
    assert belief.covariance[0, SOC, SOC] == pytest.approx(weights @ (variances + (socs - weights @ socs) ** 2))
