import numpy as np
import pytest

from sensor_core import model as m
from sensor_core.capability import current_for, energy_left, pulse_power, usable_capacity, voltage_after
from sensor_core.fuzzy import infer, pack_centres
from sensor_core.learning.design import fill_design
from sensor_core.learning.simulation import CONSEQUENTS, simulate_voltage
from sensor_core.learning.trace import trace_of
from sensor_core.parameters import OCV_RULES, Dynamics
from sensor_core.thermal_model import heat_w_per_ah, step_temperature
from tests.sensor_core import paper_cell


def rested(model, temperature_c=25.0):
    dynamics = Dynamics.blank()
    m.resume(model, dynamics, 0.5, 0.0, temperature_c, np.inf)
    return dynamics


def stepping_errors(dt_s):
    samples, true_soc = paper_cell.solve(paper_cell.steps_of_current()[:30], dt_s)
    model, soc, temperature_c, worst_v, worst_k = paper_cell.true_model(), 1.0, paper_cell.AMBIENT_C, 0, 0
    dynamics = rested(model)
    for sample, exact_soc in zip(samples[1:], true_soc[1:], strict=True):
        current_c = sample["current_a"] / paper_cell.NAMEPLATE_AH
        soc += m.stored_c_rate(current_c) * dt_s / m.HOUR_S / model["capacity"]
        m.step_dynamics(model, dynamics, soc, current_c, current_c, dt_s)
        loss = heat_w_per_ah(model, dynamics, soc, current_c, abs(current_c))
        temperature_c = step_temperature(model, temperature_c, paper_cell.AMBIENT_C, soc, current_c, loss, dt_s)
        load_v = m.terminal_voltage(model, dynamics, soc, current_c) - m.open_circuit(model, soc)[0]
        worst_v = max(worst_v, abs(load_v + paper_cell.ocv_v(soc) - sample["voltage_v"]))
        worst_k = max(worst_k, abs(temperature_c - sample["temperature_c"]))
        assert soc == pytest.approx(exact_soc, abs=1e-7)
    return worst_v, worst_k


def test_the_stepper_converges_on_an_independent_ode_solution_at_first_order():
    (coarse_v, coarse_k), (fine_v, fine_k) = stepping_errors(10.0), stepping_errors(1.0)
    assert fine_v < 0.0002
    assert fine_k < 0.005
    assert 7 < coarse_v / fine_v < 12
    assert 7 < coarse_k / fine_k < 12


def test_a_step_of_any_length_lands_between_the_start_and_the_steady_state():
    model = paper_cell.true_model()
    for dt_s in (0.001, 90.0, 1e9):
        dynamics = rested(model)
        m.step_dynamics(model, dynamics, 0.5, -1.0, -1.0, dt_s)
        assert -0.04 - 1e-12 <= dynamics["overpotential_v"] < 0
    assert dynamics["overpotential_v"] == pytest.approx(-0.04)


def test_rest_relaxes_to_open_circuit_voltage_less_hysteresis():
    model = paper_cell.generic()["model"]
    dynamics = rested(model)
    m.step_dynamics(model, dynamics, 0.5, -1.0, -1.0, 600.0)
    for _ in range(100):
        m.step_dynamics(model, dynamics, 0.5, 0.0, 0.0, 600.0)
    assert m.terminal_voltage(model, dynamics, 0.5, 0.0) == pytest.approx(m.open_circuit(model, 0.5)[0] - 0.004)


def test_charging_raises_the_voltage_and_cold_raises_it_further():
    model = paper_cell.generic()["model"]
    warm_v, cold_v = (voltage_after(model, rested(model, celsius), 0.5, 1.0, 10.0) for celsius in (25.0, -10.0))
    assert m.open_circuit(model, 0.5)[0] < warm_v < cold_v


def test_voltage_is_linear_in_the_consequents_across_gaps():
    samples, soc = paper_cell.solve(paper_cell.steps_of_current(), 10.0)
    samples["time_s"][400:] += 500
    kind = paper_cell.generic()
    rows, numbers = trace_of(samples, kind, paper_cell.settings()), np.frombuffer(kind["model"].tobytes()).copy()
    rows["weight"] = 1
    model, consequents = numbers.view(kind["model"].dtype)[0], numbers[:CONSEQUENTS]
    consequents[OCV_RULES:] *= np.random.default_rng(0).uniform(0.5, 2, CONSEQUENTS - OCV_RULES)
    design, voltage_v = np.zeros((len(rows), CONSEQUENTS)), np.empty(len(rows))
    fill_design(model, rows, soc, design, np.empty(len(rows)))
    simulate_voltage(model, rows, soc, voltage_v)
    assert design @ consequents == pytest.approx(voltage_v, abs=1e-7)


def test_the_inverted_model_gives_back_the_current():
    model = paper_cell.generic()["model"]
    voltage_v = voltage_after(model, rested(model), 0.5, -1.7, 10.0)
    assert current_for(model, rested(model), 0.5, voltage_v, 10.0, -5.0) == pytest.approx(-1.7, abs=0.005)


def test_power_is_held_by_the_current_limit_in_the_middle_and_by_the_voltage_limit_near_full():
    model = paper_cell.true_model()
    resistance = paper_cell.OHMIC_V_PER_C + 0.04 * 10 / 100
    assert pulse_power(model, rested(model), 0.5, 2.8, -3.0) == pytest.approx(
        3 * (paper_cell.ocv_v(0.491) - 3 * resistance), rel=0.002
    )
    assert 0 < pulse_power(model, rested(model), 0.98, 4.2, 2.0) < 4.2 * 0.7


def test_usable_capacity_and_energy_are_those_of_a_discharge_to_the_lower_limit():
    kind, model = paper_cell.generic(), paper_cell.true_model()
    kind["v_min"], soc = 3.2, np.linspace(0, 1, 10001)
    loaded_v = paper_cell.ocv_v(soc) - paper_cell.OHMIC_V_PER_C - paper_cell.overpotential_v_per_c(soc)
    usable = loaded_v > 3.2
    assert usable_capacity(kind, model) == pytest.approx(paper_cell.CAPACITY * usable.mean(), abs=0.003)
    assert energy_left(kind, model, rested(model), 1.0) == pytest.approx(
        paper_cell.CAPACITY * (loaded_v * usable).mean(), rel=0.03
    )


def test_rules_packed_at_the_bends_beat_evenly_spaced_ones():
    soc = np.linspace(0, 1, 401)
    curve_v = paper_cell.ocv_v(soc)
    packed_v, even_v = (
        max(abs(infer(centres, paper_cell.ocv_v(centres), x) - y) for x, y in zip(soc, curve_v, strict=True))
        for centres in (pack_centres(soc, curve_v, 16), np.linspace(0, 1, 16))
    )
    assert packed_v < even_v / 4
