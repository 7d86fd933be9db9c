"""The model with all its additions, against an independent solution of its equations."""

import numpy as np
import pytest

from sensor_core import model as m
from sensor_core.capability import pulse_resistance, usable_capacity
from sensor_core.learning.first_fit import fit_type
from sensor_core.learning.trace import trace_of
from sensor_core.parameters import MIDDLE_SET, Dynamics
from sensor_core.thermal_model import heat_w_per_ah, step_temperature
from tests.sensor_core import paper_cell, whole_cell

COLD_C = 5.0
SOC = np.linspace(0.15, 0.95, 81)


def stepping_errors(model, dt_s):
    """The worst in voltage and temperature, from full to below the top of the curve and back."""
    steps = [(200, 0.0), (600, -1.2), (300, 0.0), (200, -2.0), (100, 0.5), (200, -0.3), (600, 1.0), (300, 0.0)]
    truth = whole_cell.true_model()
    samples, _ = whole_cell.solve(steps, dt_s, COLD_C, lambda soc: np.interp(soc, truth.ocv_soc, truth.ocv_v))
    dynamics, soc, errors = Dynamics.blank(), 1.0, []
    m.resume(model, dynamics, soc, 0.0, COLD_C, np.inf)
    for sample in samples[1:]:
        c_rate = sample["current_a"] / paper_cell.NAMEPLATE_AH
        soc += m.soc_moved(model, c_rate, dt_s)
        m.step_dynamics(model, dynamics, soc, c_rate, c_rate, dt_s)
        heat_w = heat_w_per_ah(model, dynamics, soc, c_rate, abs(c_rate))
        warmed_c = step_temperature(model, dynamics.temperature_c, COLD_C, soc, c_rate, heat_w, dt_s)
        m.set_temperature(model, dynamics, warmed_c)
        voltage_v = m.terminal_voltage(model, dynamics, soc, c_rate)
        errors.append((voltage_v - sample["voltage_v"], warmed_c - sample["temperature_c"]))
    return np.abs(errors).max(axis=0)


def test_the_stepper_converges_on_an_independent_solution_at_first_order():
    coarse, fine = (stepping_errors(whole_cell.true_model(), dt_s) for dt_s in (10.0, 1.0))
    assert (fine < (0.001, 0.03)).all()
    assert coarse / fine == pytest.approx([10, 10], rel=0.2)


@pytest.mark.parametrize("name", [*whole_cell.CONSTANTS, "kinetic_v", "hysteresis_v", "heat_v_per_c_rate_k"])
def test_that_solution_depends_on_every_part_of_the_model(name):
    wrong = whole_cell.true_model()
    wrong[name] = 0.3 * wrong[name]
    assert (stepping_errors(wrong, 1.0) > (0.001, 0.03)).any()


@pytest.fixture(scope="module")
def fitted():
    """From a cycle at each of two temperatures, with noise."""
    generic, settings, rng, traces = paper_cell.generic(), paper_cell.settings(), np.random.default_rng(0), []
    for seed, ambient_c, lowest_soc in ((0, 30.0, 0.035), (1, COLD_C, 0.15)):
        steps = paper_cell.steps_of_current(seed, lowest_soc)
        samples, _ = whole_cell.solve(steps, 2.0, ambient_c)
        samples["voltage_v"] += rng.normal(0, 0.002, len(samples))
        samples["temperature_c"] += rng.normal(0, 0.05, len(samples))
        traces.append(trace_of(samples, generic, settings))
    return fit_type(np.concatenate(traces), generic, settings, 120).battery_type


def test_the_learner_recovers_the_curve_and_the_capacity(fitted):
    model = fitted.model
    assert np.abs(np.interp(SOC, model.ocv_soc, model.ocv_v) - paper_cell.ocv_v(SOC)).mean() < 0.005
    assert model.capacity == pytest.approx(paper_cell.CAPACITY, rel=0.02)
    assert usable_capacity(fitted, model) == pytest.approx(usable_capacity(fitted, whole_cell.true_model()), rel=0.02)


@pytest.mark.parametrize("c_rate", [0.2, 1.0])
@pytest.mark.parametrize("temperature_c", [COLD_C, 30.0])
def test_the_learner_recovers_resistance_at_each_rate_and_temperature(fitted, c_rate, temperature_c):
    found, true = (
        pulse_resistance(model, Dynamics.blank(), c_rate, temperature_c)
        for model in (fitted.model, whole_cell.true_model())
    )
    assert found == pytest.approx(true, rel=0.05)


def test_the_learner_recovers_each_addition(fitted):
    """The kinetics trade against the ohmic part, so only their sum is held, above."""
    model = fitted.model
    assert model.hysteresis_v[MIDDLE_SET] == pytest.approx(whole_cell.HYSTERESIS_V, abs=0.003)
    for name in set(whole_cell.CONSTANTS) - {"ohmic_v_per_c_rate", "exchange_c_rate", "hysteresis_rate"}:
        assert model[name] == pytest.approx(whole_cell.CONSTANTS[name], rel=0.3), name
