"""A cell's OCV as its cathode's potential less its anode's, and what losing lithium or material does to it."""

import numpy as np

from sensor_core.ageing.materials import (
    ANODE_GRID_V,
    ANODE_LITHIATION,
    ANODES,
    CATHODE_GRID_V,
    CATHODE_LITHIATION,
    CATHODES,
)
from sensor_core.jit import inlined, kernel, no_alloc
from sensor_core.record import Record, typed

MODES = ("lithium_loss", "anode_loss", "cathode_loss")
LITHIUM, ANODE, CATHODE = range(len(MODES))


class Balance(Record):
    """What a type's electrodes are made of and how they are paired. Charge is in units of the type's own capacity."""

    anode_blend: np.ndarray = typed("f8", len(ANODES))
    cathode_blend: np.ndarray = typed("f8", len(CATHODES))
    anode_capacity: float
    cathode_capacity: float
    lithium: float  # in both electrodes together
    anode_empty_soc: float  # where the anode would hold none


LITHIATION = np.linspace(0, 1, 801)  # fine enough for graphite's steps


class Electrodes(Record):
    balance: Balance
    anode_v: np.ndarray = typed("f8", len(LITHIATION))  # these two also hold what the materials leave unexplained of F1
    cathode_v: np.ndarray = typed("f8", len(LITHIATION))
    cathode_is_flat: float
    limits_v: np.ndarray = typed("f8", 2)
    # SoC 0 and 1, as shares of the charge between those limits; a BMS keeps a margin.
    window: np.ndarray = typed("f8", 2)


BEYOND_SLOPE_V = 60.0  # an electrode that is full or empty takes no more
UNEVENNESS = 0.05  # parts of a real anode are this much fuller or emptier than the whole, which rounds its steps
# A knee that the materials miss is the anode's at the bottom, the cathode's on top.
KNEE_SLOPE_V, KNEE_WIDTH_SOC = (0.5, 0.06)
BISECTIONS = 26  # to far below the finite differences that are taken of the result
CHARGE_RANGE, LEAST_CHARGE = (-0.5, 2.5), 0.01  # in the type's capacities: wider than any losses can give


@inlined
def potential(table_v: np.ndarray, lithiation: float) -> float:
    if not 0 < lithiation < 1:
        end = 0 if lithiation <= 0 else 1
        return table_v[-end] - BEYOND_SLOPE_V * (lithiation - end)
    position = lithiation * (len(table_v) - 1)
    below = int(position)
    return table_v[below] + (position - below) * (table_v[below + 1] - table_v[below])


@inlined
def cell_voltage(electrodes: Electrodes, losses: np.ndarray, charge: float) -> float:
    """The OCV with this much lithium in the anode."""
    balance = electrodes.balance
    in_cathode = balance.lithium * (1 - losses[LITHIUM]) - charge
    # No voltage shows how much of a flat cathode is left. A fit that is free to choose would blame it for any misfit.
    cathode_loss = losses[LITHIUM if electrodes.cathode_is_flat else CATHODE]
    cathode_v = potential(electrodes.cathode_v, in_cathode / (balance.cathode_capacity * (1 - cathode_loss)))
    return cathode_v - potential(electrodes.anode_v, charge / (balance.anode_capacity * (1 - losses[ANODE])))


@no_alloc
def charge_at(electrodes: Electrodes, losses: np.ndarray, voltage_v: float) -> float:
    low, high = CHARGE_RANGE
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        if cell_voltage(electrodes, losses, middle) > voltage_v:
            high = middle
        else:
            low = middle
    return (low + high) / 2


@no_alloc
def worn_curve(electrodes: Electrodes, losses: np.ndarray, soc: np.ndarray, ocv_v: np.ndarray) -> float:
    """Fill in the OCV at each SoC after these losses. Gives the capacity, as a share of the type's."""
    lowest = charge_at(electrodes, losses, electrodes.limits_v[0])
    span = max(charge_at(electrodes, losses, electrodes.limits_v[1]) - lowest, LEAST_CHARGE)
    empty, capacity = lowest + span * electrodes.window[0], span * (electrodes.window[1] - electrodes.window[0])
    for index in range(len(soc)):
        ocv_v[index] = cell_voltage(electrodes, losses, empty + capacity * soc[index])
    return capacity


@kernel
def fill_potentials(electrodes: Electrodes) -> None:
    """From the materials alone."""
    balance = electrodes.balance
    in_anode, in_cathode = np.zeros(len(ANODE_GRID_V)), np.zeros(len(CATHODE_GRID_V))
    for material in range(len(ANODE_LITHIATION)):
        for point in range(len(in_anode)):
            in_anode[point] += balance.anode_blend[material] * ANODE_LITHIATION[material, point]
    for material in range(len(CATHODE_LITHIATION)):
        for point in range(len(in_cathode)):
            in_cathode[point] += balance.cathode_blend[material] * CATHODE_LITHIATION[material, point]
    for index in range(len(LITHIATION)):
        electrodes.anode_v[index] = electrodes.cathode_v[index] = 0.0
    add_inverse(electrodes.cathode_v, in_cathode, CATHODE_GRID_V, 0.0, 1.0)
    for unevenness in (-UNEVENNESS, 0.0, UNEVENNESS):
        add_inverse(electrodes.anode_v, in_anode, ANODE_GRID_V, unevenness, 1 / 3)


@no_alloc
def add_inverse(table_v: np.ndarray, held: np.ndarray, grid_v: np.ndarray, unevenness: float, share: float) -> None:
    point = 1
    for index in range(len(LITHIATION)):
        mean = LITHIATION[index]
        wanted = held[0] + (held[-1] - held[0]) * (mean + 2 * unevenness * mean * (1 - mean))
        while point < len(held) - 1 and held[point] < wanted:
            point += 1
        upper = (wanted - held[point - 1]) / max(held[point] - held[point - 1], 1e-12)
        table_v[index] += share * (grid_v[point - 1] + min(upper, 1.0) * (grid_v[point] - grid_v[point - 1]))


def bare_electrodes(balance: Balance, limits_v: tuple[float, float]) -> Electrodes:
    """The materials alone, with SoC running from one limit to the other."""
    electrodes = Electrodes.blank()
    electrodes.balance, electrodes.limits_v[:], electrodes.window[:] = balance, limits_v, (0, 1)
    electrodes.cathode_is_flat = balance.cathode_blend[list(CATHODES).index("lfp")] > 0.5
    fill_potentials(electrodes)
    return electrodes


def lithiations(balance: Balance, soc: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The anode's and the cathode's."""
    charge = soc - balance.anode_empty_soc
    return charge / balance.anode_capacity, (balance.lithium - charge) / balance.cathode_capacity


def potentials_v(electrodes: Electrodes, soc: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The anode's and the cathode's."""
    in_anode, in_cathode = lithiations(electrodes.balance, soc)
    return (
        np.interp(in_anode, LITHIATION, electrodes.anode_v),
        np.interp(in_cathode, LITHIATION, electrodes.cathode_v),
    )


def electrodes_for(balance: Balance, soc: np.ndarray, ocv_v: np.ndarray, limits_v: tuple[float, float]) -> Electrodes:
    """Electrodes that give this curve. Each takes the part of the misfit that lies where it shapes the curve."""
    electrodes = bare_electrodes(balance, (min(limits_v[0], ocv_v[0]), max(limits_v[1], ocv_v[-1])))
    anode_v, cathode_v = potentials_v(electrodes, soc)
    misfit_v, middles = ocv_v - (cathode_v - anode_v), (soc[1:] + soc[:-1]) / 2
    by_anode = -np.diff(anode_v) + KNEE_SLOPE_V * np.exp(-middles / KNEE_WIDTH_SOC) * np.diff(soc)
    by_cathode = np.diff(cathode_v) + KNEE_SLOPE_V * np.exp((middles - 1) / KNEE_WIDTH_SOC) * np.diff(soc)
    anode_misfit_v = np.append(0, np.cumsum(np.diff(misfit_v) * by_anode / (by_anode + by_cathode)))
    in_anode, in_cathode = lithiations(balance, soc)
    electrodes.anode_v -= np.interp(LITHIATION, in_anode, anode_misfit_v)
    electrodes.cathode_v += np.interp(LITHIATION, in_cathode[::-1], (misfit_v - anode_misfit_v)[::-1])
    lowest, highest = (charge_at(electrodes, np.zeros(len(MODES)), limit_v) for limit_v in electrodes.limits_v)
    electrodes.window = (np.array([0, 1]) - balance.anode_empty_soc - lowest) / (highest - lowest)
    return electrodes
