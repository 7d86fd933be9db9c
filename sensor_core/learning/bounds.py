"""The bounds of a fit: F1 rises and stays below a ceiling, and no other consequent is negative."""

import numpy as np

from sensor_core.jit import inlined, kernel, no_alloc
from sensor_core.learning.equations import RIGHT_SIDE
from sensor_core.learning.problem import Candidate, model_of
from sensor_core.learning.simulation import CONSEQUENTS
from sensor_core.linear import solve_into
from sensor_core.parameters import OCV_RULES, Model

LEAST_SLOPE_V = 0.01  # keeps the OCV strictly rising, so that ICA is finite
# A penalty far above any data's, and the passes to find which bounds are active.
BOUND_PRECISION, BOUND_ROUNDS = 1e11, 6


@inlined
def bounded(values: np.ndarray, bound: int) -> float:
    """What a bound keeps positive, less a constant: a rise of F1, its distance below the ceiling, or a consequent."""
    return (
        values[bound] if bound >= OCV_RULES else (values[bound + 1] if bound + 1 < OCV_RULES else 0.0) - values[bound]
    )


@kernel
def bounded_step(normal: np.ndarray, candidate: Candidate, ceiling_v: float) -> np.ndarray:
    """Solve the normal equations, whose first unknowns are steps in the consequents, keeping those in bounds."""
    slack, soc = np.empty(CONSEQUENTS), model_of(candidate).ocv_soc
    for bound in range(CONSEQUENTS):
        least = LEAST_SLOPE_V * (soc[bound + 1] - soc[bound]) if bound + 1 < OCV_RULES else 0.0
        slack[bound] = bounded(candidate.values, bound) - least + (ceiling_v if bound + 1 == OCV_RULES else 0.0)
    active, step = slack < 1e-7, np.empty(len(normal) - 1)
    for _ in range(BOUND_ROUNDS):
        penalised, changed = normal.copy(), False
        for bound in range(CONSEQUENTS):
            if active[bound]:
                penalised[bound, bound] += BOUND_PRECISION
                penalised[bound, RIGHT_SIDE] += BOUND_PRECISION * slack[bound] * (1 if bound < OCV_RULES else -1)
                if bound + 1 < OCV_RULES:
                    penalised[bound + 1, bound + 1] += BOUND_PRECISION
                    penalised[bound, bound + 1] -= BOUND_PRECISION
                    penalised[bound + 1, RIGHT_SIDE] -= BOUND_PRECISION * slack[bound]
        solve_into(step, penalised)
        for bound in range(CONSEQUENTS):
            violated = slack[bound] + bounded(step, bound) < 0
            active[bound], changed = violated, changed or violated != active[bound]
        if not changed:
            break
    return step


@no_alloc
def make_monotonic(model: Model, ceiling_v: float) -> None:
    for rule in range(OCV_RULES):
        least_v = model.ocv_v[rule - 1] + LEAST_SLOPE_V * (model.ocv_soc[rule] - model.ocv_soc[rule - 1])
        most_v = ceiling_v - LEAST_SLOPE_V * (1 - model.ocv_soc[rule])
        model.ocv_v[rule] = min(max(model.ocv_v[rule], least_v) if rule else model.ocv_v[rule], most_v)


@kernel
def with_consequent_step(candidate: Candidate, step: np.ndarray, ceiling_v: float) -> Candidate:
    moved = Candidate(
        candidate.values.copy(), candidate.starts.copy(), candidate.constants.copy(), candidate.losses.copy()
    )
    for index in range(CONSEQUENTS):
        moved.values[index] = max(moved.values[index] + step[index], 0.0)
    make_monotonic(model_of(moved), ceiling_v)
    return moved
