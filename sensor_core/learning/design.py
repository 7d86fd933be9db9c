"""The design of least squares: each consequent's share in a row's voltage, so that design @ consequents gives it."""

import numpy as np

from sensor_core.fuzzy import blend, fire, locate
from sensor_core.jit import inlined, kernel
from sensor_core.learning.simulation import HYSTERESIS, KINETIC, OHMIC, OVERPOTENTIAL, step_row
from sensor_core.learning.trace import Row
from sensor_core.model import (
    TOP_SOC,
    current_before,
    decay,
    kinetic_drive,
    overpotential_resistance,
    relax,
    surface_socs,
    terminal_voltage,
)
from sensor_core.parameters import CHARGING, DISCHARGING, SOC_SETS, TEMPERATURE_SETS_C, Dynamics, Model
from sensor_core.record import Record, typed

FADED_C_RATE = 1e-7  # a rule's share that is worth under a microvolt; dropping it keeps the design sparse
SOC_DELTA = 0.002  # the chord over twice this smooths the rule bases' corners


class Carry(Record):
    """What passes from one row to the next."""

    dynamics: Dynamics
    shares: np.ndarray = typed("f8", OHMIC - OVERPOTENTIAL)  # of the overpotential, for each rule of F2
    overpotential_slope_v: float  # by SoC


CARRY = Carry.layout


@inlined
def step_design(model: Model, carry: Carry, rows: np.ndarray, soc: np.ndarray, index: int) -> None:
    row: Row = rows[index]
    dynamics, shares = carry.dynamics, carry.shares
    step_row(model, dynamics, rows, soc, index)
    # The step is linear, so stepping a unit from rest gives the share that it keeps.
    if index == 0 or row.gap_s > 0:
        kept = decay(1.0, 0.0, model.tau_s, row.gap_s) if index > 0 else 0.0
        drive_c_rate = current_before(model, float(row.current_c_rate))
    else:
        kept, drive_c_rate = relax(1.0, 0.0, model.tau_s, row.dt_s), row.drive_c_rate
    for rule in range(len(shares)):
        shares[rule] = shares[rule] * kept if abs(shares[rule] * kept) > FADED_C_RATE else 0.0
    low, fuller = fire(SOC_SETS, soc[index])
    cool, warmer = fire(TEMPERATURE_SETS_C, dynamics.temperature_c)
    first = ((CHARGING if drive_c_rate > 0 else DISCHARGING) * len(TEMPERATURE_SETS_C) + cool) * len(SOC_SETS) + low
    forcing = (1 - kept) * drive_c_rate * dynamics.arrhenius_factor
    blend(shares, first, fuller, forcing * (1 - warmer))
    blend(shares, first + len(SOC_SETS), fuller, forcing * warmer)
    rise = overpotential_resistance(model, dynamics, soc[index] + SOC_DELTA, drive_c_rate)
    rise -= overpotential_resistance(model, dynamics, soc[index] - SOC_DELTA, drive_c_rate)
    carry.overpotential_slope_v = kept * carry.overpotential_slope_v + (1 - kept) * drive_c_rate * rise / (
        2 * SOC_DELTA
    )


@inlined
def fill_shares(model: Model, carry: Carry, soc: float, current_c_rate: float, shares: np.ndarray) -> float:
    """Of the row just stepped, into zeros. Gives how its voltage moves when the whole path does."""
    dynamics = carry.dynamics
    (lower_soc, upper_soc), (low, fuller) = surface_socs(model, soc, dynamics.surface_lead), fire(SOC_SETS, soc)
    rule, upper = locate(model.ocv_soc, lower_soc)
    blend(shares, rule, upper, 1.0)
    if upper_soc != TOP_SOC:
        for where, amount in ((TOP_SOC, -1.0), (upper_soc, 1.0)):
            rule, upper = locate(model.ocv_soc, where)
            blend(shares, rule, upper, amount)
    for rule in range(len(carry.shares)):
        shares[OVERPOTENTIAL + rule] = carry.shares[rule]
    shares[OHMIC] = current_c_rate * dynamics.ohmic_arrhenius_factor
    blend(shares, KINETIC + low, fuller, kinetic_drive(model, dynamics, current_c_rate))
    blend(shares, HYSTERESIS + low, fuller, dynamics.hysteresis)
    rise_v = terminal_voltage(model, dynamics, soc + SOC_DELTA, current_c_rate)
    rise_v -= terminal_voltage(model, dynamics, soc - SOC_DELTA, current_c_rate)
    return rise_v / (2 * SOC_DELTA) + carry.overpotential_slope_v


@kernel
def fill_design(model: Model, rows: np.ndarray, soc: np.ndarray, design: np.ndarray, dv_dsoc: np.ndarray) -> None:
    """For the rows that have weight."""
    carried, scored = np.zeros(1, CARRY), 0
    for index, row in enumerate(rows):
        step_design(model, carried[0], rows, soc, index)
        if row.weight > 0:
            dv_dsoc[scored] = fill_shares(model, carried[0], soc[index], float(row.current_c_rate), design[scored])
            scored += 1
