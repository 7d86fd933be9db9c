"""What is believed before the data. OCV and overpotential trade against each other, so these decide the result."""

from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.fuzzy import correlation
from sensor_core.learning.path import LOSS_STD
from sensor_core.learning.simulation import CONSEQUENTS, span_of
from sensor_core.learning.wear import Wear, no_wear
from sensor_core.parameters import CHARGING, MIDDLE_SET, ROOM_SET, SOC_SETS, TEMPERATURE_SETS_C, Model
from sensor_core.record import Record


@dataclass(frozen=True)
class Gene:
    """A constant on which the model depends non-linearly. It is searched as a logarithm."""

    name: str
    low: float
    high: float
    log_std: float
    of_logger: bool = False  # then its type says nothing about it


# Wide enough for any lithium-ion cell.
GENES = (
    Gene("tau_s", 3, 3000, 0.7),
    Gene("exchange_c_rate", 0.1, 20, 0.7),
    Gene("hysteresis_rate", 5, 300, 0.5),
    Gene("diffusion_soc_per_c_rate", 0.001, 0.4, 0.7),
    Gene("skin_soc_per_c_rate", 0.0005, 0.3, 0.7),
    Gene("diffusion_tau_s", 100, 5000, 0.5),
    Gene("top_lead_share", 0.01, 3, 1.0),
    Gene("activation_k", 500, 9000, 0.25),
    Gene("ohmic_activation_k", 200, 7000, 0.35),
    Gene("resumed_share", 0.05, 1.2, 0.7, of_logger=True),
)
THERMAL_GENE = Gene("thermal_tau_s", 60, 200_000, 1.5)  # from a small cell in moving air to an insulated pack

SHRINKAGE_OBSERVATIONS = 15.0  # beyond about this many, the model's errors repeat
END_SOC = 0.04  # within this of an end, the curve is held to it
FULL_STD_V = 0.01  # how far the rest after a full charge may be from the chemistry's
SMOOTH_SOC, DETAIL_SOC, WARP_SOC, SMOOTH_K = 0.3, 0.06, 0.1, 20.0  # correlation lengths of the parts of PriorStd
END_FREEDOM, STEEPEST_WARP_V = 0.03, 30.0  # the share of the warp that is left at an end; a knee's slope, capped
OWN_WARP_SHARE, OWN_OCV_STD_V, OWN_RESISTANCE_STD = 0.1, 0.0002, 0.01  # each rule's own, so that these invert
LEAST_RESISTANCE_V_PER_C_RATE, LEAST_PARTS, LEAST_HYSTERESIS_V = 0.005, 5, 0.003  # floors of the typical sizes


@dataclass(frozen=True)
class PriorStd:
    """How far the truth may lie from the expected model, as standard deviations."""

    ocv_level_v: float  # over a third of the SoC range
    ocv_detail_v: float  # over a few points of SoC
    ocv_warp: float  # how far a feature of the curve may move along SoC
    resistance: float  # of all resistances together, as a share; the next three likewise
    resistance_by_soc: float
    resistance_by_sign: float  # small: this is what tells OCV from overpotential
    resistance_by_temperature: float
    hysteresis: float
    late_charge: float  # multiplies LATE_CHARGE_V_PER_C_RATE
    genes: float  # multiplies each gene's own log_std


def unknown_battery(ocv_spread_v: float, observations: float) -> PriorStd:
    """More cycles repeat the model's own errors, so they must not wear down what tells OCV from overpotential."""
    shrinkage = (1 + observations / SHRINKAGE_OBSERVATIONS) ** -0.5
    return PriorStd(
        ocv_level_v=ocv_spread_v,
        ocv_detail_v=0.0035 + 0.07 * ocv_spread_v,
        ocv_warp=0.03,
        resistance=0.7,
        resistance_by_soc=0.8 * shrinkage,
        resistance_by_sign=0.15 * shrinkage,
        resistance_by_temperature=0.2,
        hysteresis=0.7 * shrinkage,
        late_charge=1.0,
        genes=shrinkage,
    )


# For a battery of a fitted type: as it left the factory, and for each tenth of its capacity that it has lost.
SIBLING = PriorStd(0.002, 0.002, 0.003, 0.3, 0.05, 0.02, 0.15, 0.15, 0.1, 0.3)
WORN = PriorStd(0.002, 0.001, 0.004, 0.3, 0.15, 0.04, 0.0, 0.15, 0.1, 0.15)  # added to the one before


def known_battery(lost: float) -> PriorStd:
    return PriorStd(*(new + 10 * lost * more for new, more in zip(astuple(SIBLING), astuple(WORN), strict=True)))


class SearchedGene(Record):
    place: int  # in a model's vector
    low: float
    high: float
    precision: float


class Prior(NamedTuple):
    values: np.ndarray  # the expected model, as one vector
    precision: np.ndarray  # of the consequents
    genes: np.ndarray
    gene_std_factor: float
    constants: np.ndarray  # the path's
    constant_precision: np.ndarray
    ceiling_v: float  # of the OCV
    wear: Wear

    @property
    def model(self) -> Model:
        return Model.over(self.values)


def genes_of(genes: tuple[Gene, ...], prior_std: float) -> np.ndarray:
    stds = [gene.log_std * (1 if gene.of_logger else prior_std) for gene in genes]
    fields = [(span_of(gene.name).start, gene.low, gene.high, std**-2) for gene, std in zip(genes, stds, strict=True)]
    return np.array(fields, SearchedGene.layout)


def ocv_covariance(model: Model, prior_std: PriorStd, pinned: bool) -> np.ndarray:
    soc, ocv_v = model.ocv_soc, model.ocv_v
    slope_v = np.gradient(ocv_v, soc)
    # On the cell's own scale the ends define SoC 0 and 1, so they can't move along it.
    freedom = np.minimum(1, np.minimum(soc, 1 - soc) / END_SOC + END_FREEDOM) if pinned else np.ones(len(soc))
    warp_v = prior_std.ocv_warp * freedom * np.minimum(slope_v, STEEPEST_WARP_V)
    covariance = prior_std.ocv_level_v**2 * correlation(soc, SMOOTH_SOC) + prior_std.ocv_detail_v**2 * correlation(
        soc, DETAIL_SOC
    )
    covariance += np.outer(warp_v, warp_v) * correlation(soc, WARP_SOC)
    covariance += np.diag((OWN_WARP_SHARE * warp_v) ** 2 + OWN_OCV_STD_V**2)
    if pinned:  # SoC 1 is by definition where a full charge comes to rest
        covariance -= np.outer(covariance[-1], covariance[-1]) / (covariance[-1, -1] + FULL_STD_V**2 + warp_v[-1] ** 2)
    return covariance


SOC_CORRELATION = correlation(SOC_SETS, SMOOTH_SOC)  # resistances change smoothly with SoC
# Near empty and full, resistance climbs and the two directions part.
END_VARIANCE = np.diag(np.array([3.3, 1.6, 0.55, 0.1, 0.05, 0.05, 0.2, 0.8]) ** 2)
# Likewise, for the difference between charge and discharge.
SIGN_VARIANCE = np.diag(np.array([13.0, 7.0, 2.2, 0.45, 0.2, 0.2, 3.0, 4.0]) ** 2)
# LFP grows hard to charge well before it is full, with nothing like it on the way down.
LATE_CHARGE_V_PER_C_RATE = np.array([0, 0, 0, 0, 0, 0, 0, 0.3])


def soc_covariance(common: float, by_soc: float) -> np.ndarray:
    return common**2 + by_soc**2 * (SOC_CORRELATION + END_VARIANCE)


def overpotential_covariance(prior_std: PriorStd) -> np.ndarray:
    signs, temperatures = np.ones((2, 2)), np.ones((len(TEMPERATURE_SETS_C),) * 2)
    shared = soc_covariance(prior_std.resistance, prior_std.resistance_by_soc)
    by_sign = prior_std.resistance_by_sign**2 * (SOC_CORRELATION + SIGN_VARIANCE)
    by_temperature = soc_covariance(prior_std.resistance_by_temperature, prior_std.resistance_by_temperature / 2)
    return (
        np.kron(signs, np.kron(temperatures, shared))
        + np.kron(np.eye(2), np.kron(temperatures, by_sign))
        + np.kron(signs, np.kron(correlation(TEMPERATURE_SETS_C, SMOOTH_K), by_temperature))
        + OWN_RESISTANCE_STD**2 * np.eye(2 * temperatures.shape[0] * len(SOC_SETS))
    )


def consequent_precision(model: Model, prior_std: PriorStd, battery_type: BatteryType) -> np.ndarray:
    # Standard deviations are shares of a typical size, so that a part which came out near zero can still grow.
    sizes = np.array(
        [
            model.overpotential_v_per_c_rate[:, :, MIDDLE_SET].mean(),
            model.ohmic_v_per_c_rate,
            model.kinetic_v[MIDDLE_SET] / model.exchange_c_rate,
        ]
    )
    overpotential, ohmic, kinetic = np.maximum(sizes, max(sizes.sum(), LEAST_RESISTANCE_V_PER_C_RATE) / LEAST_PARTS)
    hysteresis_v = max(model.hysteresis_v[MIDDLE_SET], LEAST_HYSTERESIS_V)
    pinned, late_charge = not battery_type.bms_scale, np.zeros((2, len(TEMPERATURE_SETS_C), len(SOC_SETS)))
    if np.isfinite(battery_type.float_v):
        known = model.overpotential_v_per_c_rate[CHARGING, ROOM_SET] * (LATE_CHARGE_V_PER_C_RATE > 0)
        late_charge[CHARGING] = np.hypot(prior_std.late_charge * LATE_CHARGE_V_PER_C_RATE, prior_std.resistance * known)
    same_set = np.tile(np.eye(len(SOC_SETS)), (2 * len(TEMPERATURE_SETS_C),) * 2)
    covariances = {
        "ocv_v": ocv_covariance(model, prior_std, pinned),
        "overpotential_v_per_c_rate": overpotential**2 * overpotential_covariance(prior_std)
        + np.outer(late_charge, late_charge) * same_set,
        "ohmic_v_per_c_rate": np.array([[(ohmic * prior_std.resistance) ** 2]]),
        "kinetic_v": (kinetic * model.exchange_c_rate) ** 2
        * soc_covariance(prior_std.resistance, prior_std.resistance_by_soc),
        "hysteresis_v": hysteresis_v**2 * soc_covariance(prior_std.hysteresis, prior_std.hysteresis / 2),
    }
    precision = np.zeros((CONSEQUENTS, CONSEQUENTS))
    for name, covariance in covariances.items():
        precision[span_of(name), span_of(name)] = np.linalg.inv(covariance)
    return precision


def prior_around(model: Model, prior_std: PriorStd, battery_type: BatteryType, capacity_std: float) -> Prior:
    capacity = float(model.capacity)
    return Prior(
        values=model.as_floats(),
        precision=consequent_precision(model, prior_std, battery_type),
        genes=genes_of(GENES, prior_std.genes),
        gene_std_factor=prior_std.genes,
        constants=np.array([1 / capacity, 0, 0]),
        constant_precision=np.array([capacity_std / capacity**2, *LOSS_STD]) ** -2,
        ceiling_v=float(battery_type.v_max),
        wear=no_wear(battery_type),
    )


def paper_prior(model: Model, battery_type: BatteryType, capacity_std: float) -> Prior:
    """The paper's exact model: one time constant, F2 free for each sign, and none of our additions."""
    std_v = battery_type.ocv_spread_v
    free = PriorStd(std_v, 0.005 + std_v / 10, 0.03, 2.0, 1.0, 1.0, 0.5, 0.5, 0.0, 3.0)
    prior = prior_around(model, free, battery_type, capacity_std)
    for name in ("kinetic_v", "hysteresis_v"):
        prior.precision[span_of(name), span_of(name)] = 1e16 * np.eye(len(SOC_SETS))
        prior.model[name] = 0
    for name in ("skin_soc_per_c_rate", "diffusion_soc_per_c_rate", "activation_k", "ohmic_activation_k"):
        prior.model[name] = 0
    return prior._replace(genes=prior.genes[:1])
