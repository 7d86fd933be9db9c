"""A cell with every part of the model in docs/model.md, solved by scipy and not by the code under test."""

import numpy as np
from scipy.integrate import solve_ivp

from sensor_core.parameters import SOC_SETS
from sensor_core.samples import blank_samples
from tests.sensor_core import paper_cell
from tests.sensor_core.paper_cell import CAPACITY, NAMEPLATE_AH

CONSTANTS = {
    "ohmic_v_per_c_rate": 0.03,
    "tau_s": 60.0,
    "exchange_c_rate": 0.6,
    "hysteresis_rate": 20.0,
    "diffusion_soc_per_c_rate": 0.045,
    "diffusion_tau_s": 450.0,
    "skin_soc_per_c_rate": 0.008,
    "top_lead_share": 0.5,
    "activation_k": 3800.0,
    "ohmic_activation_k": 1100.0,
    "thermal_tau_s": 900.0,
    "warming_k_ah_per_j": 0.05,
}
KINETIC_V, HYSTERESIS_V, HEAT_V_PER_C_RATE_K = 0.02, 0.007, (3e-5, -1e-5)
CHARGING_RESISTANCE = 1.1  # over that of discharge


def true_model():
    model = paper_cell.true_model()
    for name, value in CONSTANTS.items():
        model[name] = value
    model.kinetic_v[:], model.hysteresis_v[:] = KINETIC_V, HYSTERESIS_V
    model.overpotential_v_per_c_rate[1] = CHARGING_RESISTANCE * paper_cell.overpotential_v_per_c(SOC_SETS)
    model.heat_v_per_c_rate_k[:] = np.array(HEAT_V_PER_C_RATE_K)[:, None]
    return model


def coldness(name, temperature_c):
    return np.exp(CONSTANTS[name] * (1 / (temperature_c + 273.15) - 1 / 298.15))


def voltages(state, current, ocv_v):
    """Beyond the OCV: what lags, and what follows the current at once."""
    soc, overpotential_v, diffusion, skin, hysteresis, temperature_c = state
    lead = diffusion + skin
    surface_v = ocv_v(np.minimum(soc + lead, 0.88)) - ocv_v(0.88)
    surface_v += ocv_v(np.maximum(soc + CONSTANTS["top_lead_share"] * lead, 0.88))
    instant_v = CONSTANTS["ohmic_v_per_c_rate"] * coldness("ohmic_activation_k", temperature_c) * current
    instant_v += KINETIC_V * np.arcsinh(
        current * coldness("activation_k", temperature_c) / CONSTANTS["exchange_c_rate"]
    )
    return surface_v - ocv_v(soc) + overpotential_v + HYSTERESIS_V * np.clip(hysteresis, -1, 1), instant_v


def solve(steps, interval_s, ambient_c, ocv_v=paper_cell.ocv_v):
    """Samples from rest when full, with the SoC beside them."""

    def rates(_, state, current):
        soc, overpotential_v, diffusion, skin, _, temperature_c = state
        pushed, (slow_v, instant_v) = current * coldness("activation_k", temperature_c), voltages(state, current, ocv_v)
        resistance = paper_cell.overpotential_v_per_c(soc) * (CHARGING_RESISTANCE if current > 0 else 1)
        heat = abs(current * slow_v) + current * instant_v
        heat += current**2 * (temperature_c + 273.15) * HEAT_V_PER_C_RATE_K[int(current > 0)]
        return (
            current * (0.999 if current > 0 else 1) / 3600 / CAPACITY,
            (pushed * resistance - overpotential_v) / CONSTANTS["tau_s"],
            (pushed * CONSTANTS["diffusion_soc_per_c_rate"] - diffusion) / CONSTANTS["diffusion_tau_s"],
            (pushed * CONSTANTS["skin_soc_per_c_rate"] - skin) / CONSTANTS["tau_s"],
            CONSTANTS["hysteresis_rate"] * current / 3600,
            CONSTANTS["warming_k_ah_per_j"] * heat - (temperature_c - ambient_c) / CONSTANTS["thermal_tau_s"],
        )

    states, currents = [np.array([[1.0], [0], [0], [0], [1], [ambient_c]])], [0.0]
    for duration_s, current in steps:
        times, start = np.arange(1, round(duration_s / interval_s) + 1) * interval_s, states[-1][:, -1].copy()
        start[4] = np.clip(start[4], -1, 1)  # within a step it moves one way, so it can be held to its ends afterwards
        states.append(solve_ivp(rates, (0, times[-1]), start, t_eval=times, args=(current,), rtol=1e-8, atol=1e-10).y)
        currents += [current] * len(times)
    state, currents = np.hstack(states), np.array(currents)
    samples = blank_samples(len(currents))
    samples["time_s"], samples["current_a"] = interval_s * np.arange(len(currents)), NAMEPLATE_AH * currents
    samples["voltage_v"] = ocv_v(state[0]) + sum(voltages(state, currents, ocv_v))
    samples["temperature_c"], samples["ambient_c"] = state[5], ambient_c
    return samples, state[0]
