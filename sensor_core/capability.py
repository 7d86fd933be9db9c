"""What a battery can do, by running its model: a capacity test, a pulse test, energy left and power."""

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.jit import clamp, no_alloc
from sensor_core.model import (
    HALF_SOC,
    HOUR_S,
    REFERENCE_C,
    instant_voltage,
    open_circuit,
    resume,
    set_temperature,
    settled_lags,
    step_dynamics,
    stepped_lags,
    surface_voltage,
    terminal_voltage,
    voltage_from,
)
from sensor_core.parameters import Dynamics, Model
from sensor_core.settings import Settings
from sensor_core.thermal_model import heat_w_per_ah, step_temperature

PULSE_S = 10.0  # as in the usual pulse test
TEST_STEP_SOC = 0.004  # fine enough for the knee, since the last step is interpolated
ENERGY_STEPS = 12  # few, since every estimate takes them
INVERSION_STEPS, INVERSION_TOLERANCE_V = 12, 1e-4  # below any logger's resolution
# A cell takes no charge at the first, the setting's rate at the second, and its full rate at the third.
NO_CHARGE_C, COLD_CHARGE_C, FULL_CHARGE_C = -20.0, 0.0, 20.0


def usable_capacity(battery_type: BatteryType, model: Model) -> float:
    """The share of the nameplate that the test behind SoH delivers: at 25 C and the reference rate."""
    return delivered_capacity(battery_type, model, float(battery_type.reference_c_rate), REFERENCE_C)


def delivered_capacity(battery_type: BatteryType, model: Model, c_rate: float, ambient_c: float) -> float:
    """From full to v_min or SoC 0, as a share of the nameplate."""
    return discharge(
        battery_type,
        model,
        Dynamics.blank(),
        float(c_rate),
        float(ambient_c) if np.isfinite(ambient_c) else REFERENCE_C,
    )


@no_alloc
def discharge(battery_type: BatteryType, model: Model, dynamics: Dynamics, c_rate: float, ambient_c: float) -> float:
    """The battery warms as it would in a test room, by its type's thermal constants, up to what the type has seen."""
    warmest_c = np.fmax(battery_type.temperature_range_c[1], ambient_c)
    resume(model, dynamics, 1.0, 0.0, ambient_c, np.inf)
    current_c_rate, dt_s = -c_rate, TEST_STEP_SOC * model.capacity * HOUR_S / c_rate
    soc, before_v = 1.0, terminal_voltage(model, dynamics, 1.0, 0.0)
    while soc > TEST_STEP_SOC / 2:
        soc -= TEST_STEP_SOC
        step_dynamics(model, dynamics, soc, current_c_rate, current_c_rate, dt_s)
        heat_w = heat_w_per_ah(model, dynamics, soc, current_c_rate, -current_c_rate)
        warmed_c = step_temperature(
            battery_type.model, dynamics.temperature_c, ambient_c, soc, current_c_rate, heat_w, dt_s
        )
        set_temperature(model, dynamics, clamp(warmed_c, ambient_c, warmest_c))
        voltage_v = terminal_voltage(model, dynamics, soc, current_c_rate)
        if voltage_v <= battery_type.v_min:
            soc += TEST_STEP_SOC * clamp((battery_type.v_min - voltage_v) / (before_v - voltage_v), 0.0, 1.0)
            break
        before_v = voltage_v
    return (1 - max(soc, 0.0)) * model.capacity


@no_alloc
def pulse_resistance(model: Model, dynamics: Dynamics, c_rate: float, temperature_c: float) -> float:
    """Volts per C after a 10 s discharge from rest at half charge, less the change in OCV."""
    resume(model, dynamics, HALF_SOC, 0.0, temperature_c, np.inf)
    for _ in range(int(PULSE_S)):
        step_dynamics(model, dynamics, HALF_SOC, -c_rate, -c_rate, 1.0)
    dynamics.hysteresis = 0.0
    return (open_circuit(model, HALF_SOC)[0] - terminal_voltage(model, dynamics, HALF_SOC, -c_rate)) / c_rate


@no_alloc
def energy_left(battery_type: BatteryType, model: Model, dynamics: Dynamics, soc: float) -> float:
    """Wh for each cell in series and nameplate Ah, in a steady discharge at the reference rate."""
    current_c_rate = -battery_type.reference_c_rate
    lags = settled_lags(model, dynamics, soc / 2, current_c_rate, current_c_rate)
    lead = lags.diffusion_lead + lags.skin_lead
    drop_v = instant_voltage(model, dynamics, soc / 2, current_c_rate) + lags.overpotential_v
    step, energy = soc / ENERGY_STEPS, 0.0
    before_v = surface_voltage(model, soc, lead)[0] + drop_v
    for done in range(1, ENERGY_STEPS + 1):
        voltage_v = surface_voltage(model, soc - done * step, lead)[0] + drop_v
        if voltage_v <= battery_type.v_min:
            share = clamp((before_v - battery_type.v_min) / max(before_v - voltage_v, 1e-9), 0.0, 1.0)
            return (energy + share * step * (before_v + battery_type.v_min) / 2) * model.capacity
        energy += step * (before_v + voltage_v) / 2
        before_v = voltage_v
    return energy * model.capacity


def discharge_voltage_v(battery_type: BatteryType, model: Model) -> float:
    """One cell's mean voltage in the test behind SoH."""
    dynamics = Dynamics.blank()
    resume(model, dynamics, 1.0, 0.0, REFERENCE_C, np.inf)
    mean_v = energy_left(battery_type, model, dynamics, 1.0) / max(usable_capacity(battery_type, model), 1e-6)
    return float(min(max(mean_v, battery_type.v_min), mean_ocv_v(model)))


def nameplate_wh(battery_type: BatteryType) -> float:
    """A nameplate's energy is its charge at the nominal voltage, for which the type's mean OCV stands."""
    return float(battery_type.nameplate_ah * battery_type.series * mean_ocv_v(battery_type.model))


def mean_ocv_v(model: Model) -> float:
    soc, ocv_v = model.ocv_soc, model.ocv_v
    return (soc[1:] - soc[:-1]) @ (ocv_v[1:] + ocv_v[:-1]) / 2


@no_alloc
def voltage_after(model: Model, dynamics: Dynamics, soc: float, current_c_rate: float, dt_s: float) -> float:
    """The voltage after one step at this current, leaving the dynamics as they are."""
    lags = stepped_lags(model, dynamics, soc, current_c_rate, current_c_rate, dt_s)
    later_soc = soc + current_c_rate * dt_s / HOUR_S / model.capacity
    surface_v, _ = surface_voltage(model, later_soc, lags.diffusion_lead + lags.skin_lead)
    return voltage_from(model, dynamics, soc, current_c_rate, surface_v, lags.overpotential_v)


@no_alloc
def current_for(
    model: Model, dynamics: Dynamics, soc: float, voltage_v: float, dt_s: float, most_c_rate: float
) -> float:
    """The model inverted: the current, from 0 to the most given, that comes nearest this voltage after dt_s."""
    far_c_rate, far_v = most_c_rate, voltage_after(model, dynamics, soc, most_c_rate, dt_s) - voltage_v
    if far_v * most_c_rate <= 0:
        return most_c_rate
    near_c_rate, near_v = 0.0, voltage_after(model, dynamics, soc, 0.0, dt_s) - voltage_v
    if near_v * most_c_rate >= 0:
        return 0.0
    current_c_rate = 0.0
    for _ in range(INVERSION_STEPS):  # false position, halving the end that stays so that both ends close in
        current_c_rate = (near_c_rate * far_v - far_c_rate * near_v) / (far_v - near_v)
        miss_v = voltage_after(model, dynamics, soc, current_c_rate, dt_s) - voltage_v
        if abs(miss_v) < INVERSION_TOLERANCE_V:
            break
        if miss_v * most_c_rate > 0:
            far_c_rate, far_v, near_v = current_c_rate, miss_v, near_v / 2
        else:
            near_c_rate, near_v, far_v = current_c_rate, miss_v, far_v / 2
    return current_c_rate


@no_alloc
def pulse_power(model: Model, dynamics: Dynamics, soc: float, limit_v: float, most_c_rate: float) -> float:
    """Watts for each cell in series and nameplate Ah that can flow for 10 s, in the direction of the last."""
    current_c_rate = current_for(model, dynamics, soc, limit_v, PULSE_S, most_c_rate)
    return abs(current_c_rate) * max(voltage_after(model, dynamics, soc, current_c_rate, PULSE_S), 0.0)


@no_alloc
def charge_limit_c_rate(battery_type: BatteryType, settings: Settings, temperature_c: float) -> float:
    """A cold anode plates lithium long before the voltage limit, so the current limit falls with temperature."""
    freezing_c_rate = min(settings.cold_charge_c_rate, battery_type.max_charge_c_rate)
    if temperature_c <= COLD_CHARGE_C:
        return freezing_c_rate * max(temperature_c - NO_CHARGE_C, 0.0) / (COLD_CHARGE_C - NO_CHARGE_C)
    warmth = min((temperature_c - COLD_CHARGE_C) / (FULL_CHARGE_C - COLD_CHARGE_C), 1.0)
    return freezing_c_rate * (battery_type.max_charge_c_rate / freezing_c_rate) ** warmth


def resistance_ohm(battery_type: BatteryType, model: Model, temperature_c: float = REFERENCE_C) -> float:
    """The pack's, in a 10 s pulse at the reference rate."""
    return float(
        pulse_resistance(model, Dynamics.blank(), battery_type.reference_c_rate, temperature_c)
        * battery_type.series
        / battery_type.nameplate_ah
    )
