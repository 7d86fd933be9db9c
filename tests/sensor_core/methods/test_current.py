import numpy as np
import pytest
from scipy import signal

from sensor_core.battery_type import generic_type
from sensor_core.methods.arx import Thevenin, fit_arx, fit_thevenin
from sensor_core.methods.inversion import inverted_current
from sensor_core.methods.recording import Recording, rms
from sensor_core.model import resume, step_dynamics, terminal_voltage
from sensor_core.parameters import Dynamics

CIRCUIT = Thevenin(r0_ohm=0.05, rd_ohm=0.02, cd_f=1500.0, c_f=12000.0)
IMPEDANCE = [0.05 * 0.02 * 1500 * 12000, 0.02 * 12000 + 0.05 * 12000 + 0.02 * 1500, 1], [0.02 * 1500 * 12000, 12000, 0]


def varied_load(seed):
    return np.append(np.zeros(5), -np.random.default_rng(seed).uniform(0, 3, 40).repeat(30))


def recording(current_a, voltage_v):
    unknown = np.full(len(current_a), np.nan)
    return Recording(np.arange(len(current_a), dtype=float), current_a, voltage_v, unknown, unknown)


def through_circuit(current_a):
    return recording(current_a, 4.1 + signal.lsim(IMPEDANCE, current_a, np.arange(len(current_a), dtype=float))[1])


def test_equation_14_is_the_bilinear_transform_of_the_circuits_admittance():
    b, a = signal.bilinear(*IMPEDANCE[::-1], fs=1 / 2.0)
    arx = CIRCUIT.arx(interval_s=2.0)
    assert arx.b == pytest.approx(b)
    assert arx.a == pytest.approx(a[1:])


def test_the_circuit_is_recovered_from_its_own_voltage():
    found = fit_thevenin([through_circuit(varied_load(0))])
    assert vars(found) == pytest.approx(vars(CIRCUIT), rel=0.02)


def test_run_freely_thevenin_gives_the_current_and_simple_rc_misses_it():
    training, test = through_circuit(varied_load(0)), through_circuit(varied_load(1))
    errors_a = [rms(fit_arx([training], order).current(test.voltage_v) - test.current_a) for order in (2, 1)]
    assert errors_a[0] < 1e-4
    assert errors_a[1] > 0.1


def test_no_current_flows_at_a_steady_voltage():
    assert fit_arx([through_circuit(varied_load(0))], 2).current(np.full(500, 3.7)) == pytest.approx(0, abs=1e-8)


def test_the_inverted_model_finds_its_start_and_gives_back_the_current():
    kind, dynamics, soc = generic_type("nmc", 2.0, 1, 2.8, 4.2), Dynamics.blank(), 0.8
    current_a, voltage_v = varied_load(2), []
    resume(kind["model"], dynamics, soc, 0.0, 25.0, np.inf)
    for current_c in current_a / 2:
        soc += current_c / 3600
        step_dynamics(kind["model"], dynamics, soc, current_c, current_c, 1.0)
        voltage_v.append(terminal_voltage(kind["model"], dynamics, soc, current_c))
    assert rms(inverted_current(kind, recording(current_a, np.array(voltage_v))) - current_a) < 0.005
