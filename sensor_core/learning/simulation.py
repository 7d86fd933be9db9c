"""Running the model along a trace."""

import math

import numpy as np

from sensor_core.fuzzy import fire, locate
from sensor_core.jit import inlined, kernel
from sensor_core.learning.trace import Row
from sensor_core.model import (
    FLOWING_C_RATE,
    TOP_SOC,
    current_before,
    decay,
    follow_temperature,
    hysteresis_voltage,
    kinetic_drive,
    load_voltage,
    move_hysteresis,
    overpotential_resistance,
    polarisation_of,
    relax,
    resume,
    step_dynamics,
    surface_socs,
    surface_voltage,
    terminal_voltage,
)
from sensor_core.parameters import CHARGING, DISCHARGING, DYNAMICS, MODEL, SOC_SETS, TEMPERATURE_SETS_C, Dynamics, Model
from sensor_core.record import Record
from sensor_core.thermal_model import heat_w_per_ah


def span_of(name: str) -> slice:
    """Where a field lies when a model is viewed as one vector."""
    start = Model.offset_of(name)
    return slice(start // 8, (start + MODEL[name].itemsize) // 8)


# Voltage is linear in these fields, which lead the record.
CONSEQUENTS = span_of("hysteresis_v").stop
OVERPOTENTIAL, OHMIC, KINETIC, HYSTERESIS = (
    span_of(name).start for name in ("overpotential_v_per_c_rate", "ohmic_v_per_c_rate", "kinetic_v", "hysteresis_v")
)


class Condition(Record):
    voltage_v: float
    load_v: float
    hysteresis_v: float
    slope_v: float
    unsettled_v: float  # polarisation that was only guessed, after a gap
    lead: float


CONDITION = Condition.layout
FADED_C_RATE = 1e-7  # a rule's share that is worth under a microvolt; dropping it keeps the design sparse
SOC_DELTA = 0.002  # the chord over twice this smooths the rule bases' corners


@inlined
def step_row(model: Model, dynamics: Dynamics, rows: np.ndarray, soc: np.ndarray, index: int) -> None:
    row: Row = rows[index]
    if index == 0 or row.gap_s > 0:
        gap_s = float(row.gap_s) if index > 0 else np.inf
        resume(model, dynamics, soc[index], float(row.current_c_rate), float(row.temperature_c), gap_s)
        if math.isfinite(gap_s):
            move_hysteresis(model, dynamics, soc[index] - soc[index - 1])
    else:
        follow_temperature(model, dynamics, float(row.temperature_c), float(row.dt_s))
        step_dynamics(model, dynamics, soc[index], float(row.mean_c_rate), float(row.drive_c_rate), float(row.dt_s))


@kernel
def simulate_voltage(model: Model, rows: np.ndarray, soc: np.ndarray, voltage_v: np.ndarray) -> None:
    """Fill in the voltage of each row that has weight."""
    states, scored = np.zeros(1, DYNAMICS), 0
    for index in range(len(rows)):
        step_row(model, states[0], rows, soc, index)
        if rows[index].weight > 0:
            voltage_v[scored] = terminal_voltage(model, states[0], soc[index], float(rows[index].current_c_rate))
            scored += 1


@kernel
def simulate_conditions(model: Model, rows: np.ndarray, soc: np.ndarray, conditions: np.ndarray) -> None:
    """Fill in each weighted row's voltage, its parts, and what makes it hard to predict."""
    states, scored, unsettled_v = np.zeros(1, DYNAMICS), 0, 0.0
    for index, row in enumerate(rows):
        dynamics = states[0]
        step_row(model, dynamics, rows, soc, index)
        unsettled_v *= relax(1.0, 0.0, model.diffusion_tau_s, row.dt_s)
        if not (row.weight > 0 or index == 0 or row.gap_s > 0):
            continue
        surface_v, slope_v = surface_voltage(model, soc[index], dynamics.surface_lead)
        if index == 0 or row.gap_s > 0:
            guessed_v = polarisation_of(dynamics, slope_v)
            unsettled_v = guessed_v if abs(row.current_c_rate) > FLOWING_C_RATE or index == 0 else 0.0
        if row.weight > 0:
            condition, scored = conditions[scored], scored + 1
            condition.load_v = load_voltage(model, dynamics, soc[index], float(row.current_c_rate))
            condition.hysteresis_v = hysteresis_voltage(model, dynamics, soc[index])
            condition.voltage_v = surface_v + condition.hysteresis_v + condition.load_v
            condition.slope_v, condition.unsettled_v, condition.lead = slope_v, unsettled_v, dynamics.surface_lead


@kernel
def simulate_heat(model: Model, rows: np.ndarray, soc: np.ndarray) -> np.ndarray:
    """Every row's heat."""
    states, heat_w = np.zeros(1, DYNAMICS), np.empty(len(rows))
    for index, row in enumerate(rows):
        step_row(model, states[0], rows, soc, index)
        heat_w[index] = heat_w_per_ah(model, states[0], soc[index], float(row.mean_c_rate), float(row.rms_c_rate))
    return heat_w


@kernel
def fill_design(model: Model, rows: np.ndarray, soc: np.ndarray, design: np.ndarray, dv_dsoc: np.ndarray) -> None:
    """Fill in each weighted row's share of each consequent, so that design @ consequents is its voltage.

    `dv_dsoc` is how that voltage moves when the whole path does.
    """
    states, scored, overpotential_slope_v = np.zeros(1, DYNAMICS), 0, 0.0
    shares = np.zeros(OHMIC - OVERPOTENTIAL)  # of the overpotential, for each rule of F2
    for index, row in enumerate(rows):
        dynamics, above, below = states[0], soc[index] + SOC_DELTA, soc[index] - SOC_DELTA
        step_row(model, dynamics, rows, soc, index)
        # The step is linear, so stepping a unit from rest gives the share that it keeps.
        if index == 0 or row.gap_s > 0:
            kept = decay(1.0, 0.0, model.tau_s, row.gap_s) if index > 0 else 0.0
            drive_c_rate = current_before(model, float(row.current_c_rate))
        else:
            kept, drive_c_rate = relax(1.0, 0.0, model.tau_s, row.dt_s), row.drive_c_rate
        for rule in range(OHMIC - OVERPOTENTIAL):
            shares[rule] = shares[rule] * kept if abs(shares[rule] * kept) > FADED_C_RATE else 0.0
        low, fuller = fire(SOC_SETS, soc[index])
        cool, warmer = fire(TEMPERATURE_SETS_C, dynamics.temperature_c)
        first = ((CHARGING if drive_c_rate > 0 else DISCHARGING) * len(TEMPERATURE_SETS_C) + cool) * len(SOC_SETS) + low
        forcing = (1 - kept) * drive_c_rate * dynamics.arrhenius_factor
        blend(shares, first, fuller, forcing * (1 - warmer))
        blend(shares, first + len(SOC_SETS), fuller, forcing * warmer)
        rise = overpotential_resistance(model, dynamics, above, drive_c_rate)
        rise -= overpotential_resistance(model, dynamics, below, drive_c_rate)
        overpotential_slope_v = kept * overpotential_slope_v + (1 - kept) * drive_c_rate * rise / (2 * SOC_DELTA)
        if row.weight > 0:
            derivatives, current_c_rate = design[scored], float(row.current_c_rate)
            lower_soc, upper_soc = surface_socs(model, soc[index], dynamics.surface_lead)
            for where, amount in ((lower_soc, 1.0), (upper_soc, 1.0), (TOP_SOC, -1.0)):
                rule, upper = locate(model.ocv_soc, where)
                blend(derivatives, rule, upper, amount)
            for rule in range(len(shares)):
                derivatives[OVERPOTENTIAL + rule] = shares[rule]
            derivatives[OHMIC] = current_c_rate * dynamics.ohmic_arrhenius_factor
            blend(derivatives, KINETIC + low, fuller, kinetic_drive(model, dynamics, current_c_rate))
            blend(derivatives, HYSTERESIS + low, fuller, dynamics.hysteresis)
            rise_v = terminal_voltage(model, dynamics, above, current_c_rate) - terminal_voltage(
                model, dynamics, below, current_c_rate
            )
            dv_dsoc[scored] = rise_v / (2 * SOC_DELTA) + overpotential_slope_v
            scored += 1


@inlined
def blend(shares: np.ndarray, rule: int, upper: float, amount: float) -> None:
    shares[rule] += (1 - upper) * amount
    shares[rule + 1] += upper * amount
