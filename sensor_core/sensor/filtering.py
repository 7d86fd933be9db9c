"""Running one battery's SoC filter: at its start, over its gaps, when it loses track, and when its model changes."""

import math

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.jit import inlined, no_alloc
from sensor_core.model import (
    HALF_SOC,
    HOUR_S,
    move_hysteresis,
    open_circuit,
    overpotential_resistance,
    polarisation_of,
    resume,
)
from sensor_core.readings import TEMPERATURE, UNSEEN_C_RATE
from sensor_core.sensor.state import State
from sensor_core.soc_filter.belief import EARLY_CORRECTIONS, SOC
from sensor_core.soc_filter.hypotheses import add_hypotheses, reduce_mixture
from sensor_core.soc_filter.tracking import anchor_at_full, correct, cross_gap, predict

SHORTEST_TRIP_S, USUAL_TRIP_S = 600.0, 1200.0  # a gap shorter than any trip only widens the SoC's uncertainty
UNSEEN_SOC = 0.05  # a larger jump over a gap was use
# About thirty gaps; before any, one in twelve is taken to hide use.
GAP_MEMORY, FIRST_GAPS, FIRST_UNSEEN_GAPS = 0.97, 1.5, 0.13
# The current whose polarisation may still linger, at the first sample and after a gap.
UNKNOWN_PAST_C_RATE, PARKED_PAST_C_RATE = 0.22, 0.07
LOST_AFTER, LOST_POLARISATION_V = 20, 0.012  # readings in a row that no hypothesis expected
TYPE_CAPACITY_STD = 0.02  # siblings differ by about this
SLOPE_FROM_SOC, SLOPE_SPAN_SOC = 0.2, 0.6  # off the knees, for the curve's usual slope
ANYWHERE_SOC, LOST_PROBABILITY = 2.0, 0.5  # a reach that covers every SoC; even odds that the old estimate is wrong


@inlined
def counting_std(state: State, battery_type: BatteryType) -> float:
    """Until its first refit, a battery of a fitted type is counted as if it were much like the one fitted."""
    return min(state.capacity_std, TYPE_CAPACITY_STD) if battery_type.fitted else state.capacity_std


@no_alloc
def resume_after_gap(state: State, battery_type: BatteryType) -> None:
    readings, belief, model, dynamics = state.readings, state.belief, state.model, state.dynamics
    gap_s = readings.gap_s if belief.count > 0 else np.inf
    soc = belief.soc if math.isfinite(gap_s) else HALF_SOC
    resume(model, dynamics, soc, readings.current_c_rate, readings.value[TEMPERATURE], gap_s)
    guessed_v = polarisation_of(dynamics, open_circuit(model, soc)[1])
    per_c_rate_v = overpotential_resistance(model, dynamics, HALF_SOC, -1.0)
    low, high = SLOPE_FROM_SOC, SLOPE_FROM_SOC + SLOPE_SPAN_SOC
    slope_v = (open_circuit(model, high)[0] - open_circuit(model, low)[0]) / SLOPE_SPAN_SOC
    per_c_rate_v += model.diffusion_soc_per_c_rate * dynamics.arrhenius_factor * slope_v
    if math.isinf(gap_s):
        add_hypotheses(belief, ANYWHERE_SOC, 1.0, UNKNOWN_PAST_C_RATE * per_c_rate_v + guessed_v)
        belief.soc = soc
        return
    predict(belief, model, counting_std(state, battery_type))
    cross_gap(belief, gap_s, readings.count_variance, PARKED_PAST_C_RATE * per_c_rate_v + guessed_v)
    if gap_s >= SHORTEST_TRIP_S and not readings.parked:
        # Some loggers see every trip and some see few, so the chance of unseen use is learnt for each battery.
        probability = (
            (state.unseen_gaps + FIRST_UNSEEN_GAPS) / (state.gaps + FIRST_GAPS) * gap_s / (gap_s + USUAL_TRIP_S)
        )
        state.before_gap_soc = belief.soc
        add_hypotheses(
            belief, UNSEEN_C_RATE * gap_s / HOUR_S, probability, PARKED_PAST_C_RATE * per_c_rate_v + guessed_v
        )


@no_alloc
def learn_from_gap(state: State) -> None:
    """Once the filter has settled after a gap, note whether it hid any use."""
    jump = state.belief.soc - state.before_gap_soc
    state.gaps = GAP_MEMORY * state.gaps + 1
    state.unseen_gaps = GAP_MEMORY * state.unseen_gaps + (abs(jump) > UNSEEN_SOC)
    state.before_gap_soc = np.nan
    if abs(jump) > UNSEEN_SOC:
        move_hysteresis(state.model, state.dynamics, jump)


@no_alloc
def update_belief(state: State, battery_type: BatteryType, voltage_v: float) -> None:
    readings, belief, model = state.readings, state.belief, state.model
    predict(belief, model, counting_std(state, battery_type))
    if belief.outliers_in_a_row >= LOST_AFTER:
        add_hypotheses(belief, ANYWHERE_SOC, LOST_PROBABILITY, LOST_POLARISATION_V)
    if math.isfinite(voltage_v):
        temperature_c = state.dynamics.temperature_c
        unseen_k = max(
            battery_type.temperature_range_c[0] - temperature_c, temperature_c - battery_type.temperature_range_c[1]
        )
        correct(
            belief,
            model,
            state.error,
            state.dynamics,
            readings.current_c_rate,
            voltage_v,
            unseen_k if unseen_k > 0 else 0.0,
        )
        if readings.full:
            anchor_at_full(belief)
            state.dynamics.hysteresis = 1.0
    reduce_mixture(belief)
    if belief.corrections == EARLY_CORRECTIONS and math.isfinite(state.before_gap_soc):
        learn_from_gap(state)


def follow_capacity(state: State, old_capacity: float, fitted_shift: float) -> None:
    """After a refit, move the SoC as the fit says, but no further than the new capacity can account for."""
    belief = state.belief
    if belief.count == 1:
        most = (1 - belief.soc) * (1 - old_capacity / state.model.capacity)
        shift = min(max(fitted_shift, min(most, 0)), max(most, 0))
        belief.soc += shift
        belief.mean[0, SOC] += shift
        belief.covariance[0, SOC, SOC] += (most / 2) ** 2
