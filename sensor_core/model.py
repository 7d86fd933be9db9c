"""The semiphysical model of one cell in series, stepped by implicit Euler. docs/model.md derives it.

Current is a C-rate of the nameplate capacity, positive when charging, so "resistances" are volts per C. Equation
numbers are those of the semiphysical soft-sensor paper. With no kinetics, hysteresis or diffusion this is its model.
"""

import math
from typing import NamedTuple

from sensor_core.fuzzy import fire, infer, infer_with_slope
from sensor_core.jit import clamp, inlined, no_alloc
from sensor_core.parameters import CHARGING, DISCHARGING, SOC_SETS, TEMPERATURE_SETS_C, Dynamics, Model

KELVIN = 273.15
REFERENCE_C = 25.0  # as on data sheets
HALF_SOC = 0.5  # where resistances are quoted, and what is assumed of an unknown SoC
HOUR_S = 3600.0
DAY_S = 86400.0
CHARGE_EFFICIENCY = 0.999  # typical of lithium-ion cells
# A cell's temperature can't move faster than this, so one wild reading hardly disturbs its resistance.
TEMPERATURE_STEP_K, TEMPERATURE_RATE_K_PER_S = 0.5, 0.02
RESUMED_SHARE = 0.7  # until a logger's own is learnt
# Less than the first is no load, and more than the second can't have lasted.
FLOWING_C_RATE, SUSTAINED_C_RATE = (0.1, 2.0)
END_REGION_SOC, END_RAMP_PER_SOC = 0.1, 20.0  # this near full a battery has been charging, and near empty the reverse
STEEPEST_SLOPE_V = 2.0  # a knee's slope holds over too little SoC to turn a whole lead into volts
# Above this SoC the cathode shapes the curve, and its particles have a pace of their own.
TOP_SOC = 0.88


class Lags(NamedTuple):
    """The states that follow the current with a time constant."""

    overpotential_v: float
    diffusion_lead: float
    skin_lead: float


@inlined
def relax(value: float, target: float, tau_s: float, dt_s: float) -> float:
    """One implicit-Euler step of tau d(value)/dt = target - value; stable for any dt_s."""
    return (tau_s * value + dt_s * target) / (tau_s + dt_s)


@inlined
def decay(value: float, target: float, tau_s: float, gap_s: float) -> float:
    """The same equation solved exactly, for a gap: one implicit step that long would leave too much behind."""
    return target + (value - target) * math.exp(-gap_s / tau_s)


@inlined
def current_before(model: Model, current_c_rate: float) -> float:
    """What is taken to have been flowing before logging resumed. Some loggers wake with the load, and some amid it."""
    return (
        model.resumed_share * clamp(current_c_rate, -SUSTAINED_C_RATE, SUSTAINED_C_RATE)
        if abs(current_c_rate) > FLOWING_C_RATE
        else 0.0
    )


@inlined
def stored_c_rate(current_c_rate: float) -> float:
    """The part of the current that changes the state of charge."""
    return current_c_rate * CHARGE_EFFICIENCY if current_c_rate > 0 else current_c_rate


@inlined
def soc_moved(model: Model, current_c_rate: float, dt_s: float) -> float:
    """Equation 1."""
    return stored_c_rate(current_c_rate) * dt_s / HOUR_S / model.capacity


@inlined
def open_circuit(model: Model, soc: float) -> tuple[float, float]:
    """F1 and its slope."""
    return infer_with_slope(model.ocv_soc, model.ocv_v, soc)


@inlined
def surface_socs(model: Model, soc: float, lead: float) -> tuple[float, float]:
    """Where the part of F1 below TOP_SOC is read, and where the part above it."""
    return min(soc + lead, TOP_SOC), max(soc + lead * model.top_lead_share, TOP_SOC)


@inlined
def surface_voltage(model: Model, soc: float, lead: float) -> tuple[float, float]:
    """F1 at the particles' surface, and its slope."""
    lower, upper = surface_socs(model, soc, lead)
    if upper == TOP_SOC or lower == TOP_SOC:
        return open_circuit(model, lower if upper == TOP_SOC else upper)
    lower_v, lower_slope_v = open_circuit(model, lower)
    upper_v, upper_slope_v = open_circuit(model, upper)
    return lower_v + upper_v - open_circuit(model, TOP_SOC)[0], lower_slope_v + upper_slope_v


@inlined
def arrhenius(activation_k: float, temperature_c: float) -> float:
    """A resistance at this temperature, over the same at REFERENCE_C."""
    return math.exp(activation_k * (1 / (temperature_c + KELVIN) - 1 / (REFERENCE_C + KELVIN)))


@inlined
def set_temperature(model: Model, dynamics: Dynamics, temperature_c: float) -> None:
    dynamics.temperature_c = temperature_c
    dynamics.arrhenius_factor = arrhenius(model.activation_k, temperature_c)
    dynamics.ohmic_arrhenius_factor = arrhenius(model.ohmic_activation_k, temperature_c)


@inlined
def follow_temperature(model: Model, dynamics: Dynamics, reading_c: float, dt_s: float) -> None:
    if math.isfinite(reading_c) and reading_c != dynamics.temperature_c:
        most_k = TEMPERATURE_STEP_K + TEMPERATURE_RATE_K_PER_S * dt_s
        set_temperature(
            model, dynamics, clamp(reading_c, dynamics.temperature_c - most_k, dynamics.temperature_c + most_k)
        )


@inlined
def overpotential_resistance(model: Model, dynamics: Dynamics, soc: float, current_c_rate: float) -> float:
    """F2(SoC, T, sign I). Each rule's consequent follows Arrhenius' law, which carries it into unseen seasons."""
    sign = CHARGING if current_c_rate > 0 else DISCHARGING
    cool, warmer = fire(TEMPERATURE_SETS_C, dynamics.temperature_c)
    low, fuller = fire(SOC_SETS, soc)
    rules = model.overpotential_v_per_c_rate
    cool_v = (1 - fuller) * rules[sign, cool, low] + fuller * rules[sign, cool, low + 1]
    warm_v = (1 - fuller) * rules[sign, cool + 1, low] + fuller * rules[sign, cool + 1, low + 1]
    return ((1 - warmer) * cool_v + warmer * warm_v) * dynamics.arrhenius_factor


@inlined
def kinetic_drive(model: Model, dynamics: Dynamics, current_c_rate: float) -> float:
    """The Butler-Volmer law, solved for overpotential."""
    ratio = abs(current_c_rate) * dynamics.arrhenius_factor / model.exchange_c_rate
    return math.copysign(math.log(ratio + math.sqrt(ratio**2 + 1)), current_c_rate)  # asinh, in a third of the time


@inlined
def instant_voltage(model: Model, dynamics: Dynamics, soc: float, current_c_rate: float) -> float:
    """What follows the current at once: k I, and charge transfer."""
    ohmic_v = model.ohmic_v_per_c_rate * dynamics.ohmic_arrhenius_factor * current_c_rate
    return ohmic_v + infer(SOC_SETS, model.kinetic_v, soc) * kinetic_drive(model, dynamics, current_c_rate)


@inlined
def load_voltage(model: Model, dynamics: Dynamics, soc: float, current_c_rate: float) -> float:
    return dynamics.overpotential_v + instant_voltage(model, dynamics, soc, current_c_rate)


@inlined
def polarisation_of(dynamics: Dynamics, slope_v: float) -> float:
    """The size of the voltage that would fade in a rest, where F1 has this slope."""
    return abs(dynamics.overpotential_v) + abs(dynamics.surface_lead) * min(slope_v, STEEPEST_SLOPE_V)


@inlined
def hysteresis_voltage(model: Model, dynamics: Dynamics, soc: float) -> float:
    return infer(SOC_SETS, model.hysteresis_v, soc) * dynamics.hysteresis


@inlined
def terminal_voltage(model: Model, dynamics: Dynamics, soc: float, current_c_rate: float) -> float:
    surface_v, _ = surface_voltage(model, soc, dynamics.surface_lead)
    return voltage_from(model, dynamics, soc, current_c_rate, surface_v, dynamics.overpotential_v)


@inlined
def voltage_from(
    model: Model, dynamics: Dynamics, soc: float, current_c_rate: float, surface_v: float, overpotential_v: float
) -> float:
    """Equation 2."""
    load_v = overpotential_v + instant_voltage(model, dynamics, soc, current_c_rate)
    return surface_v + hysteresis_voltage(model, dynamics, soc) + load_v


@inlined
def settled_lags(model: Model, dynamics: Dynamics, soc: float, mean_c_rate: float, drive_c_rate: float) -> Lags:
    """Where a steady current would take them. The two currents differ only in a summarised history."""
    return Lags(
        drive_c_rate * overpotential_resistance(model, dynamics, soc, drive_c_rate),
        mean_c_rate * model.diffusion_soc_per_c_rate * dynamics.arrhenius_factor,
        drive_c_rate * model.skin_soc_per_c_rate * dynamics.arrhenius_factor,
    )


@inlined
def stepped_lags(
    model: Model, dynamics: Dynamics, soc: float, mean_c_rate: float, drive_c_rate: float, dt_s: float
) -> Lags:
    """Equation 3, and the same for diffusion."""
    settled = settled_lags(model, dynamics, soc, mean_c_rate, drive_c_rate)
    return Lags(
        relax(dynamics.overpotential_v, settled.overpotential_v, model.tau_s, dt_s),
        relax(dynamics.diffusion_lead, settled.diffusion_lead, model.diffusion_tau_s, dt_s),
        relax(dynamics.skin_lead, settled.skin_lead, model.tau_s, dt_s),
    )


@inlined
def set_lags(dynamics: Dynamics, lags: Lags) -> None:
    dynamics.overpotential_v, dynamics.diffusion_lead, dynamics.skin_lead = lags
    dynamics.surface_lead = lags.diffusion_lead + lags.skin_lead


@inlined
def step_dynamics(
    model: Model, dynamics: Dynamics, soc: float, mean_c_rate: float, drive_c_rate: float, dt_s: float
) -> None:
    set_lags(dynamics, stepped_lags(model, dynamics, soc, mean_c_rate, drive_c_rate, dt_s))
    move_hysteresis(model, dynamics, mean_c_rate * dt_s / HOUR_S)


@inlined
def first_hysteresis(soc: float) -> float:
    charged = clamp(END_RAMP_PER_SOC * (soc - (1 - END_REGION_SOC)), 0.0, 1.0)
    return charged - clamp(END_RAMP_PER_SOC * (END_REGION_SOC - soc), 0.0, 1.0)


@inlined
def move_hysteresis(model: Model, dynamics: Dynamics, moved: float) -> None:
    """A play operator: braking for a moment undoes only as much as it charges, as in a real cell's minor loops."""
    dynamics.hysteresis = clamp(dynamics.hysteresis + model.hysteresis_rate * moved, -1.0, 1.0)


@no_alloc
def resume(
    model: Model, dynamics: Dynamics, soc: float, current_c_rate: float, temperature_c: float, gap_s: float
) -> None:
    """Carry the dynamics over time that was not logged; an infinite gap starts them."""
    if math.isinf(gap_s):
        dynamics.overpotential_v = dynamics.diffusion_lead = dynamics.skin_lead = 0.0
        dynamics.hysteresis = first_hysteresis(soc)
        dynamics.temperature_c = REFERENCE_C
    set_temperature(model, dynamics, temperature_c if math.isfinite(temperature_c) else dynamics.temperature_c)
    earlier_c_rate = current_before(model, current_c_rate)
    settled = settled_lags(model, dynamics, soc, earlier_c_rate, earlier_c_rate)
    lags = Lags(
        decay(dynamics.overpotential_v, settled.overpotential_v, model.tau_s, gap_s),
        decay(dynamics.diffusion_lead, settled.diffusion_lead, model.diffusion_tau_s, gap_s),
        decay(dynamics.skin_lead, settled.skin_lead, model.tau_s, gap_s),
    )
    set_lags(dynamics, lags)
