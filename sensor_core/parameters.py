"""What the model's equations read: the sets of its rule bases, its parameters, and its fast states."""

import numpy as np

from sensor_core.record import Record, typed

OCV_RULES = 32  # enough for graphite's steps and both knees
# Sets lie closest at the ends, where resistance changes fastest.
SOC_SETS = np.array([0.0, 0.05, 0.12, 0.25, 0.5, 0.75, 0.92, 1.0])
TEMPERATURE_SETS_C = np.array([0.0, 20.0, 40.0])
DISCHARGING, CHARGING = 0, 1
MIDDLE_SET, ROOM_SET = 4, 1  # the places of half charge and of 20 C


class Model(Record):
    ocv_v: np.ndarray = typed("f8", OCV_RULES)  # F1
    # F2, before the Arrhenius factor.
    overpotential_v_per_c_rate: np.ndarray = typed("f8", 2, len(TEMPERATURE_SETS_C), len(SOC_SETS))
    ohmic_v_per_c_rate: float  # k
    kinetic_v: np.ndarray = typed("f8", len(SOC_SETS))
    hysteresis_v: np.ndarray = typed("f8", len(SOC_SETS))
    ocv_soc: np.ndarray = typed("f8", OCV_RULES)
    capacity: float  # as a share of the nameplate's
    tau_s: float
    exchange_c_rate: float  # where the kinetics stop being linear
    hysteresis_rate: float  # per unit of SoC moved
    diffusion_soc_per_c_rate: float  # how far the particles' surface runs ahead of their bulk
    diffusion_tau_s: float
    skin_soc_per_c_rate: float  # a further lead, which comes and goes with the overpotential
    top_lead_share: float  # of the lead, for the top of the curve
    activation_k: float  # activation energy over the gas constant
    ohmic_activation_k: float
    thermal_tau_s: float  # c / rho
    warming_k_ah_per_j: float  # 1 / c, for each nameplate Ah
    heat_v_per_c_rate_k: np.ndarray = typed("f8", 2, len(SOC_SETS))  # F3
    resumed_share: float  # of the current when logging resumes, that was flowing before


MODEL = Model.layout
LEADS = ("diffusion_soc_per_c_rate", "skin_soc_per_c_rate")


class Dynamics(Record):
    overpotential_v: float
    surface_lead: float  # surface SoC less bulk SoC: the sum of the next two
    diffusion_lead: float
    skin_lead: float
    hysteresis: float  # -1 after discharging, 1 after charging
    temperature_c: float
    arrhenius_factor: float
    ohmic_arrhenius_factor: float


DYNAMICS = Dynamics.layout
