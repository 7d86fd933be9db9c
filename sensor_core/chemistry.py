"""Generic starting points for each chemistry: round textbook figures, taken from no one cell."""

from dataclasses import dataclass

import numpy as np

from sensor_core.fuzzy import pack_centres
from sensor_core.model import RESUMED_SHARE
from sensor_core.parameters import OCV_RULES, Model

# The tables run past a 4.2 V (LFP: 3.6 V) full charge, for cells that are charged higher.
TABLE_SOC = np.array([0, 0.005, 0.015, 0.03, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96, 0.985, 1, 1.25])


@dataclass(frozen=True)
class Chemistry:
    ocv_v: tuple[float, ...]
    v_min: float
    v_max: float
    settle_v: float  # how far the voltage falls in the rest after a full charge
    hysteresis_v: float
    ocv_spread_v: float  # how far real cells of this chemistry lie from the table
    cathodes: dict[str, float]  # the usual blend of sensor_core.ageing.materials
    silicon: float  # the usual share of silicon-bearing materials in the anode
    float_v: float = np.inf  # held above this with no current it is full, even far below v_max


# fmt: off
CHEMISTRIES = {
    "lfp": Chemistry(
        (2.0, 2.5, 2.8, 2.97, 3.09, 3.19, 3.24, 3.27, 3.285, 3.29, 3.3, 3.315, 3.33, 3.335, 3.345, 3.38, 3.56, 8.0),
        v_min=2.5, v_max=3.65, settle_v=0.06, hysteresis_v=0.015, ocv_spread_v=0.015,
        cathodes={"lfp": 0.96, "uneven_lfp": 0.04}, silicon=0.02, float_v=3.44,
    ),
    "nmc": Chemistry(
        (2.5, 2.85, 3.1, 3.27, 3.38, 3.46, 3.55, 3.61, 3.65, 3.7, 3.78, 3.87, 3.96, 4.07, 4.14, 4.17, 4.19, 4.5),
        v_min=2.8, v_max=4.2, settle_v=0.01, hysteresis_v=0.004, ocv_spread_v=0.06,
        cathodes={"nmc532": 0.4, "nmc811": 0.2, "nca": 0.15, "nickel_rich_nca": 0.1, "lmo": 0.1, "lco": 0.05},
        silicon=0.3,
    ),
    "nca": Chemistry(
        (2.5, 2.8, 3.0, 3.15, 3.26, 3.37, 3.48, 3.56, 3.63, 3.71, 3.8, 3.88, 3.97, 4.07, 4.12, 4.16, 4.19, 4.55),
        v_min=2.5, v_max=4.2, settle_v=0.01, hysteresis_v=0.004, ocv_spread_v=0.06,
        cathodes={"nickel_rich_nca": 0.4, "nca": 0.3, "nmc811": 0.15, "nmc532": 0.1, "lco": 0.05}, silicon=0.4,
    ),
    "lco": Chemistry(
        (2.5, 3.0, 3.3, 3.5, 3.63, 3.69, 3.74, 3.77, 3.8, 3.83, 3.88, 3.94, 4.01, 4.09, 4.15, 4.175, 4.19, 4.45),
        v_min=3.0, v_max=4.2, settle_v=0.01, hysteresis_v=0.004, ocv_spread_v=0.04,
        cathodes={"lco": 0.85, "nmc532": 0.1, "lmo": 0.05}, silicon=0.05,
    ),
}
# fmt: on


def generic_curve(chemistry: Chemistry, v_min: float, v_max: float) -> tuple[np.ndarray, np.ndarray]:
    """The chemistry's OCV on a fine grid, with SoC 0 and 1 at the given limits."""
    from scipy.interpolate import PchipInterpolator

    low, high = np.interp([v_min, v_max - chemistry.settle_v], chemistry.ocv_v, TABLE_SOC)
    soc = (1 - np.cos(np.linspace(0, np.pi, 201))) / 2
    return soc, PchipInterpolator(TABLE_SOC, chemistry.ocv_v)(low + soc * (high - low))


def generic_model(chemistry: Chemistry, v_min: float, v_max: float) -> Model:
    soc, ocv_v = generic_curve(chemistry, v_min, v_max)
    model = Model.blank()
    model.ocv_soc = pack_centres(soc, ocv_v, OCV_RULES)
    model.ocv_v = np.interp(model.ocv_soc, soc, ocv_v)
    model.overpotential_v_per_c_rate[:] = 0.03
    model.ohmic_v_per_c_rate = 0.04
    model.kinetic_v[:] = 0.04
    model.hysteresis_v[:] = chemistry.hysteresis_v
    model.capacity = 1.0
    model.tau_s = 40.0
    model.exchange_c_rate = 2.0
    model.hysteresis_rate = 30.0
    model.diffusion_soc_per_c_rate = 0.03
    model.skin_soc_per_c_rate = 0.01
    model.diffusion_tau_s = 600.0
    model.top_lead_share = 0.7
    model.resumed_share = RESUMED_SHARE
    model.activation_k = 3000.0
    model.ohmic_activation_k = 1500.0
    model.thermal_tau_s = 3000.0
    model.warming_k_ah_per_j = 0.04  # about 25 g of cell for each Ah, at 1 J/(g K)
    return model
