"""A cell that obeys the paper's equation 5 and nothing else, solved by scipy and not by the code under test."""

import numpy as np
from scipy.integrate import solve_ivp

from schemas.settings import SensorSettings
from sensor_core.battery_type import generic_type
from sensor_core.parameters import SOC_SETS
from sensor_core.samples import blank_samples
from sensor_core.settings import settings_record

NAMEPLATE_AH, CAPACITY = 10.0, 0.93
OHMIC_V_PER_C, TAU_S, THERMAL_TAU_S, WARMING = 0.05, 90.0, 900.0, 0.05
HEAT_V_PER_C_K = 3e-5
AMBIENT_C = 22.0


def ocv_v(soc):
    return 3.42 + 0.5 * soc + 0.27 * soc**3 + 0.025 * np.sin(2 * np.pi * soc) - 0.62 * np.exp(-soc / 0.025)


def overpotential_v_per_c(soc):
    return 0.05 - 0.02 * soc


def steps_of_current(seed=0, lowest_soc=0.015):
    """(duration_s, current_c): a rest when full, a rough discharge to near empty, a rest, and a rough charge."""
    rng, steps, soc = np.random.default_rng(seed), [(600, 0.0)], 1.0
    for mean_c, end_soc in ((-0.6, lowest_soc), (0.5, 0.93)):
        while (end_soc - soc) * mean_c >= 0:
            step = (int(rng.integers(1, 8)) * 20, mean_c * rng.choice([0, 0.5, 1, 2]))
            step = (20, mean_c / 2) if soc < 0.08 else step
            soc += step[0] * step[1] / 3600 / CAPACITY
            steps.append(step)
        steps.append((900, 0.0))
    return steps


def solve(steps, interval_s):
    """Samples, with the SoC beside them."""

    def rates(_, state, current_c):
        soc, overpotential_v, temperature_c = state
        heat = abs(current_c * overpotential_v) + current_c**2 * (
            OHMIC_V_PER_C + (temperature_c + 273.15) * HEAT_V_PER_C_K
        )
        return (
            current_c * (0.999 if current_c > 0 else 1) / 3600 / CAPACITY,
            (current_c * overpotential_v_per_c(soc) - overpotential_v) / TAU_S,
            WARMING * heat - (temperature_c - AMBIENT_C) / THERMAL_TAU_S,
        )

    states, currents = [np.array([[1.0], [0.0], [AMBIENT_C]])], [0.0]
    for duration_s, current_c in steps:
        times = np.arange(1, round(duration_s / interval_s) + 1) * interval_s
        solution = solve_ivp(
            rates, (0, times[-1]), states[-1][:, -1], t_eval=times, args=(current_c,), rtol=1e-9, atol=1e-10
        )
        states.append(solution.y)
        currents += [current_c] * len(times)
    soc, overpotential_v, temperature_c = np.hstack(states)
    samples = blank_samples(len(soc))
    samples["time_s"], samples["current_a"] = interval_s * np.arange(len(soc)), NAMEPLATE_AH * np.array(currents)
    samples["voltage_v"] = ocv_v(soc) + overpotential_v + OHMIC_V_PER_C * np.array(currents)
    samples["temperature_c"], samples["ambient_c"] = temperature_c, AMBIENT_C
    return samples, soc


def generic():
    return generic_type("nmc", NAMEPLATE_AH, 1, 2.8, 4.2)


def true_model():
    model = generic()["model"]
    for name in (
        "kinetic_v",
        "hysteresis_v",
        "diffusion_soc_per_c_rate",
        "skin_soc_per_c_rate",
        "activation_k",
        "ohmic_activation_k",
    ):
        model[name] = 0
    model["ocv_v"], model["overpotential_v_per_c_rate"] = ocv_v(model["ocv_soc"]), overpotential_v_per_c(SOC_SETS)
    model["capacity"], model["ohmic_v_per_c_rate"], model["tau_s"] = CAPACITY, OHMIC_V_PER_C, TAU_S
    model["thermal_tau_s"], model["warming_k_ah_per_j"], model["heat_v_per_c_rate_k"] = (
        THERMAL_TAU_S,
        WARMING,
        HEAT_V_PER_C_K,
    )
    return model


def settings(**changes):
    return settings_record(SensorSettings(**changes).model_dump())
