"""Why a battery is ageing, in words that a workshop can act on."""

import numpy as np

from sensor_core.ageing.electrodes import ANODE, CATHODE, LITHIUM
from sensor_core.jit import or_zero

LOST_PARTS = {LITHIUM: "lithium", ANODE: "anode", CATHODE: "cathode"}
CAUSES = {
    ANODE: "The anode is losing material, which leads to plating: avoid fast and cold charging.",
    CATHODE: "The cathode is losing material: avoid heat, and charge it less full.",
    LITHIUM: "It is mostly losing lithium, as every cell does; heat and long spells at full charge quicken that.",
}
LEAST_LOSS = 0.02  # below the error of any refit
MATERIAL_SHARE = 0.75  # of the lithium's loss; some material goes with it in ordinary ageing


def losses_in_words(losses: np.ndarray, losses_std: np.ndarray) -> list[str]:
    """One line for each loss that is known."""
    return [
        f"It has {abs(losses[mode]) * 100:.0f} % {'less' if losses[mode] > 0 else 'more'} {part} "
        f"than the profile's battery, give or take {200 * losses_std[mode]:.0f}"
        for mode, part in LOST_PARTS.items()
        if np.isfinite(losses[mode])
    ]


def causes_of(losses: np.ndarray, losses_std: np.ndarray) -> list[int]:
    """The electrodes that are clearly losing material; failing that lithium, if it is clearly being lost."""
    clear = losses > np.maximum(2 * losses_std, LEAST_LOSS)
    ordinary = MATERIAL_SHARE * or_zero(losses[LITHIUM])
    electrodes = [mode for mode in (ANODE, CATHODE) if clear[mode] and losses[mode] > ordinary]
    return electrodes or ([LITHIUM] if clear[LITHIUM] else [])


def is_ordinary(losses: np.ndarray, losses_std: np.ndarray) -> bool:
    """Whether lithium leads the losses, clearly or not yet, and no electrode is blamed."""
    leads = losses[LITHIUM] > LEAST_LOSS and not (losses[[ANODE, CATHODE]] > MATERIAL_SHARE * losses[LITHIUM]).any()
    return bool(leads) or causes_of(losses, losses_std) == [LITHIUM]


def cause_in_words(losses: np.ndarray, losses_std: np.ndarray) -> str:
    return " ".join(CAUSES[mode] for mode in causes_of(losses, losses_std)) or "The data can't yet tell what is lost."
