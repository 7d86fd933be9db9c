"""Running the model along a trace."""

import math

import numpy as np

from sensor_core.jit import inlined, kernel
from sensor_core.learning.trace import Row
from sensor_core.model import (
    FLOWING_C_RATE,
    follow_temperature,
    hysteresis_voltage,
    load_voltage,
    move_hysteresis,
    polarisation_of,
    relax,
    resume,
    step_dynamics,
    surface_voltage,
    terminal_voltage,
)
from sensor_core.parameters import DYNAMICS, MODEL, Dynamics, Model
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
