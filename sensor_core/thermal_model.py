"""The model's heat and temperature: equation 4 of the semiphysical paper."""

from sensor_core.fuzzy import infer
from sensor_core.jit import inlined, no_alloc
from sensor_core.model import KELVIN, hysteresis_voltage, instant_voltage, open_circuit, surface_voltage
from sensor_core.parameters import CHARGING, DISCHARGING, SOC_SETS, Dynamics, Model

LEAST_DAMPING = 0.5  # of the implicit step in temperature, which a large F3 could otherwise make singular


@no_alloc
def heat_w_per_ah(model: Model, dynamics: Dynamics, soc: float, mean_c_rate: float, rms_c_rate: float) -> float:
    """|I OP| + I^2 k of equation 4, with the added overpotentials. The RMS exceeds the mean in a summarised row."""
    slow_v = surface_voltage(model, soc, dynamics.surface_lead)[0] - open_circuit(model, soc)[0]
    slow_v += dynamics.overpotential_v + hysteresis_voltage(model, dynamics, soc)
    return abs(mean_c_rate * slow_v) + rms_c_rate * instant_voltage(model, dynamics, soc, rms_c_rate)


@inlined
def rule_heat(heat_v_per_c_rate_k: float, current_c_rate: float, temperature_k: float) -> float:
    """I^2 T F3 of equation 4, in W for each Ah."""
    return current_c_rate**2 * temperature_k * heat_v_per_c_rate_k


@inlined
def step_temperature(
    model: Model, temperature_c: float, ambient_c: float, soc: float, current_c_rate: float, heat_w: float, dt_s: float
) -> float:
    """Implicit Euler on equation 4. (The paper's equation 6 prints the F3 term with the wrong sign.)"""
    heat = infer(SOC_SETS, model.heat_v_per_c_rate_k[CHARGING if current_c_rate > 0 else DISCHARGING], soc)
    warming = dt_s * model.warming_k_ah_per_j
    cooling = dt_s / model.thermal_tau_s
    gained_k = temperature_c + KELVIN + cooling * (ambient_c + KELVIN) + warming * heat_w
    return gained_k / max(1 + cooling - warming * rule_heat(heat, current_c_rate, 1.0), LEAST_DAMPING) - KELVIN
