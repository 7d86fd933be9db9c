"""Finding a type's electrodes from its OCV curve: which materials, how much of each, and where full and empty lie."""

from dataclasses import dataclass

import numpy as np

from sensor_core.ageing.electrodes import (
    MODES,
    Balance,
    Electrodes,
    bare_electrodes,
    cell_voltage,
    charge_at,
    fill_potentials,
)
from sensor_core.ageing.materials import ANODES, CATHODES
from sensor_core.chemistry import Chemistry
from sensor_core.fuzzy import correlation
from sensor_core.jit import kernel
from sensor_core.learning.genetic import crisp, evolve

BALANCE_POPULATION, BALANCE_GENERATIONS = 60, 120  # paid once for a type, so it can be thorough
# The genes before the blends: the SoC at which the anode is empty, the anode's and the cathode's lithiation at SoC 1,
# and the share of the cathode's lithium that formation and wear have spent.
EMPTY_GENE, ANODE_GENE, CATHODE_GENE, FORMATION_GENE = range(4)
BALANCE_BOUNDS = np.array([(-0.8, 0.4), (0.4, 0.98), (-0.4, 0.7), (-0.1, 0.45)])
FULL_ANODE, FULL_ANODE_STD = 0.82, 0.09  # makers leave this margin against plating
FORMATION_LOSS, FORMATION_LOSS_STD = 0.1, 0.04  # typical of a graphite cell's first cycles
BLEND_STD = 0.06  # of a material's share, and more for one that is usual
LEVEL_STD_V, DETAIL_STD_V, POSITION_STD = 0.012, 0.003, 0.006  # how far a real curve lies from its materials'
KNEE_BELOW_V, KNEE_SHARE = 0.4, 0.25  # down the knee a fitted curve is unsure by this share of its fall
TIED_COST = 4.0  # two standard deviations
LEVEL_LENGTH_SOC, DETAIL_LENGTH_SOC, POSITION_LENGTH_SOC = 0.3, 0.05, 0.03  # over which LEVEL_STD_V and the like hold
READING_STD_V = 0.001  # keeps the covariance invertible
CARBON_SHARE = 0.04  # of a usual anode is disordered; the rest is split evenly within graphite and within silicon
BLEND_SPREAD = 0.7  # of a binomial standard deviation, so that a main material's share is the least sure
LEAST_SPAN_SHARE = 0.05  # no real cell uses less of its cathode, or of the charge seen
FIRST_EMPTY_SOC, FIRST_EMPTY_STD, USUAL_EMPTY_SOC = -0.02, 0.08, -0.01  # most anodes empty just below SoC 0


@dataclass(frozen=True)
class Ends:
    """What is expected of the SoC at the two voltage limits, and of the charge between them."""

    limits_v: tuple[float, float]
    soc: tuple[float, float] = (0.0, 1.0)
    soc_std: tuple[float, float] = (np.inf, np.inf)
    span: float = 1.0
    span_std: tuple[float, float] = (np.inf, np.inf)  # below it and above it
    nameplate: float = 0.0  # a cell that holds less than this may be worn


@dataclass(frozen=True)
class BalanceFit:
    balance: Balance
    ends_soc: np.ndarray  # at the two voltage limits
    ends_std: np.ndarray
    cost: float


@kernel
def fill_curves(
    electrodes: Electrodes, balances: np.ndarray, soc: np.ndarray, ocv_v: np.ndarray, ends: np.ndarray
) -> None:
    new = np.zeros(len(MODES))
    for index in range(len(balances)):
        electrodes.balance = balances[index]
        fill_potentials(electrodes)
        for point in range(len(soc)):
            ocv_v[index, point] = cell_voltage(electrodes, new, soc[point] - balances[index].anode_empty_soc)
        for end in range(2):
            ends[index, end] = charge_at(electrodes, new, electrodes.limits_v[end]) + balances[index].anode_empty_soc


def usual_blends(chemistry: Chemistry) -> np.ndarray:
    graphite, silicon = (1 - CARBON_SHARE) / 2 * np.array([1 - chemistry.silicon, chemistry.silicon])
    cathodes = (chemistry.cathodes.get(name, 0.0) for name in CATHODES)
    return np.array([graphite, graphite, silicon, silicon, CARBON_SHARE, *cathodes])


def balances_of(genes: np.ndarray) -> np.ndarray:
    empty_soc, full_anode, full_cathode, formation_loss = genes[:, : len(BALANCE_BOUNDS)].T
    balances = np.zeros(len(genes), Balance.layout)
    for name, blend in zip(
        Balance.layout.names or (), np.hsplit(genes[:, len(BALANCE_BOUNDS) :], [len(ANODES)]), strict=False
    ):
        balances[name] = blend / blend.sum(axis=1, keepdims=True)
    balances["anode_empty_soc"], balances["anode_capacity"] = empty_soc, (1 - empty_soc) / full_anode
    balances["cathode_capacity"] = (1 - empty_soc) / np.maximum(1 - formation_loss - full_cathode, LEAST_SPAN_SHARE)
    balances["lithium"] = (1 - formation_loss) * balances["cathode_capacity"]
    return balances


def curves_of(balances: np.ndarray, soc: np.ndarray, limits_v: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """Each balance's OCV at these SoCs, and its SoC at the two limits."""
    ocv_v, ends = np.empty((len(balances), len(soc))), np.empty((len(balances), 2))
    fill_curves(bare_electrodes(balances[0], limits_v), balances, np.ascontiguousarray(soc), ocv_v, ends)
    return ocv_v, ends


def fit_balance(
    soc: np.ndarray, ocv_v: np.ndarray, chemistry: Chemistry, ends: Ends, searching: bool = True
) -> BalanceFit:
    """Search for the electrodes that give this stretch of a curve. Each step of graphite makes a valley of its own."""
    down_the_knee_v = np.maximum(np.median(chemistry.ocv_v) - KNEE_BELOW_V - ocv_v, 0)
    position_v = np.maximum(POSITION_STD * np.gradient(ocv_v, soc), KNEE_SHARE * down_the_knee_v)
    covariance = LEVEL_STD_V**2 * (1 + correlation(soc, LEVEL_LENGTH_SOC)) + DETAIL_STD_V**2 * correlation(
        soc, DETAIL_LENGTH_SOC
    )
    covariance += np.outer(position_v, position_v) * correlation(soc, POSITION_LENGTH_SOC) + np.diag(
        position_v**2 / 4 + READING_STD_V**2
    )
    whiten, usual = np.linalg.inv(np.linalg.cholesky(covariance)), usual_blends(chemistry)
    blend_std = BLEND_STD + np.sqrt(usual * (1 - usual)) * BLEND_SPREAD
    bounds = np.vstack([BALANCE_BOUNDS, np.column_stack([1e-9 * (usual > 0), 1.0 * (usual > 0)])])

    def evaluate(genes: np.ndarray) -> np.ndarray:
        balances = balances_of(genes)
        blends = genes[:, len(BALANCE_BOUNDS) :] = np.hstack([balances["anode_blend"], balances["cathode_blend"]])
        curves_v, ends_soc = curves_of(balances, soc, ends.limits_v)
        span, excess = np.diff(ends_soc)[:, 0], np.diff(ends_soc)[:, 0] - ends.span
        full_anode = (ends_soc[:, 1] - balances["anode_empty_soc"]) / balances["anode_capacity"]
        worn = np.maximum(1 - span / ends.nameplate, 0) if ends.nameplate else 0.0
        formation_loss = genes[:, FORMATION_GENE]
        z_scores = [
            (blends - usual) / blend_std,
            (ends_soc - ends.soc) / ends.soc_std,
            excess / np.where(excess < 0, *ends.span_std),
            (full_anode - full_anode.clip(FULL_ANODE * (1 - worn), FULL_ANODE)) / FULL_ANODE_STD,
            (formation_loss - formation_loss.clip(FORMATION_LOSS, FORMATION_LOSS + worn)) / FORMATION_LOSS_STD,
            (curves_v - ocv_v) @ whiten.T,
        ]
        return crisp((np.column_stack(z_scores) ** 2).sum(axis=1) + 1e9 * (span < LEAST_SPAN_SHARE))

    rng = np.random.default_rng(0)
    genes = rng.uniform(bounds[:, 0], bounds[:, 1], size=(BALANCE_POPULATION, len(bounds)))
    genes[:, EMPTY_GENE], genes[:, len(BALANCE_BOUNDS) :] = (
        rng.normal(FIRST_EMPTY_SOC, FIRST_EMPTY_STD, BALANCE_POPULATION),
        genes[:, len(BALANCE_BOUNDS) :] ** 2 * usual,
    )
    if not searching:  # the usual materials in their usual balance, with only the cathode's top to find
        genes[:, len(BALANCE_BOUNDS) :], genes[:, : len(BALANCE_BOUNDS)] = (
            usual,
            (USUAL_EMPTY_SOC, FULL_ANODE, 0, FORMATION_LOSS),
        )
        genes[:, CATHODE_GENE] = np.linspace(
            BALANCE_BOUNDS[CATHODE_GENE, 0], BALANCE_BOUNDS[CATHODE_GENE, 1], BALANCE_POPULATION
        )
    survivors, tried = evolve(genes, evaluate, bounds, BALANCE_GENERATIONS * searching, rng)
    best, costs = balances_of(survivors.best()[None]), tried.errors.mean(axis=(1, 2, 3))
    ends_soc = curves_of(best, soc, ends.limits_v)[1][0]
    tied_soc = curves_of(balances_of(tried.genes[costs < costs.min() + TIED_COST]), soc, ends.limits_v)[1]
    return BalanceFit(best[0], ends_soc, np.abs(tied_soc - ends_soc).max(axis=0) / TIED_COST**0.5, float(costs.min()))
