"""One battery's step on one sample, in time order: filter, detectors and history."""

import math

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.capability import current_for
from sensor_core.cells.extremes import follow_extremes
from sensor_core.health import copies, heat, imbalance, resistance_step, response
from sensor_core.health.alarm import QUIET
from sensor_core.health.identity import is_doubted, is_mistaken
from sensor_core.jit import clamp, inlined, no_alloc
from sensor_core.model import HOUR_S, follow_temperature, load_voltage, relax, step_dynamics
from sensor_core.readings import (
    AMBIENT,
    BMS_SOC,
    CELL_MAX,
    CELL_MIN,
    CURRENT,
    JOIN_S,
    TEMPERATURE,
    VOLTAGE,
    Readings,
    begin_step,
    fresh,
    hold,
)
from sensor_core.screening.alignment import align, vouches_for_sign
from sensor_core.screening.coverage import add_hole
from sensor_core.screening.repeats import holds_back, were_real
from sensor_core.sensor.filtering import SHORTEST_TRIP_S, resume_after_gap, update_belief
from sensor_core.sensor.history import record_step
from sensor_core.sensor.state import State, Usage
from sensor_core.settings import Settings
from sensor_core.soc_filter.belief import EARLY_CORRECTIONS, working_soc
from sensor_core.soc_filter.tracking import count_charge
from sensor_core.thermal_model import heat_w_per_ah

CORRECTION_S = 9.5  # faster readings repeat the same model error
MOST_INFERRED_C_RATE = 5.0  # beyond any sustained load
# An inferred current is out by about a third, and has an offset.
INFERRED_VARIANCE_PER_SOC, INFERRED_VARIANCE_PER_HOUR = 0.3**2, 0.06**2
BMS_COMPARISON_S = HOUR_S
BLIND_CORRECTION_S = 6 * CORRECTION_S  # waiting this long for a sample that has a voltage


@no_alloc
def inferred_current(state: State, time_s: float, voltage_v: float) -> float:
    """Current from voltage, by the model inverted. The SoC then settles wherever the voltage puts it."""
    dt_s = time_s - state.readings.time_s
    if state.belief.count == 0 or dt_s > SHORTEST_TRIP_S:
        return 0.0
    charging_c_rate = current_for(state.model, state.dynamics, state.belief.soc, voltage_v, dt_s, MOST_INFERRED_C_RATE)
    return charging_c_rate + current_for(
        state.model, state.dynamics, state.belief.soc, voltage_v, dt_s, -MOST_INFERRED_C_RATE
    )


@inlined
def add_usage(usage: Usage, battery_type: BatteryType, readings: Readings) -> None:
    charge_ah = readings.mean_c_rate * battery_type.nameplate_ah * readings.dt_s / HOUR_S
    energy_wh = charge_ah * readings.voltage_v * battery_type.series if math.isfinite(readings.voltage_v) else 0.0
    usage.charged_ah += max(charge_ah, 0.0)
    usage.discharged_ah -= min(charge_ah, 0.0)
    usage.charged_wh += max(energy_wh, 0.0)
    usage.discharged_wh -= min(energy_wh, 0.0)


@no_alloc
def check_cells(state: State, battery_type: BatteryType, settings: Settings) -> bool:
    readings, model, dynamics, soc = state.readings, state.model, state.dynamics, clamp(state.belief.soc, 0.0, 1.0)
    value, dt_s, changed = readings.value, state.unchecked_s, False
    if math.isfinite(value[TEMPERATURE]):
        mean_c_rate, rms_c_rate = (
            (0.0, 0.0) if dt_s == 0 else (state.unchecked_c_rate / dt_s, math.sqrt(state.unchecked_squares / dt_s))
        )
        heat_w = heat_w_per_ah(model, dynamics, soc, mean_c_rate, rms_c_rate)
        current_c_rate, pack_c = math.copysign(rms_c_rate, mean_c_rate), dynamics.temperature_c
        heated = heat.is_heated(state.health.heat, battery_type, readings.time_s, pack_c)
        inputs = heat.Inputs(
            model, state.error, soc, current_c_rate, heat_w, pack_c, value[AMBIENT], dt_s, readings.gap_s, heated
        )
        changed |= heat.check(state.health.heat, inputs, battery_type, settings)
    else:
        state.health.heat.started = False
    if math.isfinite(value[CELL_MIN] + value[CELL_MAX]):
        load_v = load_voltage(model, dynamics, soc, readings.current_c_rate)
        memory, surface_soc = state.health.imbalance, state.belief.soc + dynamics.surface_lead
        changed |= imbalance.check(memory, imbalance.Inputs(model, readings, soc, load_v, dt_s), battery_type, settings)
        if abs(readings.heard_s[CELL_MIN] - readings.heard_s[VOLTAGE]) <= JOIN_S or settings.changes_only:
            changed |= follow_extremes(
                memory.low, memory.high, memory.limit, model, readings, surface_soc, state.belief.variance, load_v
            )
    if value[BMS_SOC] > 0:
        difference = soc - value[BMS_SOC]
        earlier = state.bms_soc_difference if math.isfinite(state.bms_soc_difference) else difference
        state.bms_soc_difference = relax(earlier, difference, BMS_COMPARISON_S, dt_s)
    return changed


@inlined
def note_last_good(state: State) -> None:
    usage, totals = state.usage, state.last_good.totals
    state.last_good.rows, totals[0], totals[1] = state.recorder.closed, usage.charged_ah, usage.discharged_ah
    totals[2], totals[3] = usage.charged_wh, usage.discharged_wh


@no_alloc
def step_to(state: State, rows: np.ndarray, battery_type: BatteryType, settings: Settings, time_s: float) -> bool:
    """With the readings that are held."""
    readings, belief, model, sensors = state.readings, state.belief, state.model, state.health.response
    reported_c_rate, voltage_v = readings.value[CURRENT], fresh(readings, VOLTAGE, time_s, settings)
    believed_v = np.nan if sensors.stuck_voltage.level > QUIET else voltage_v
    estimated = math.isnan(reported_c_rate) or response.current_is_faulty(sensors)
    if is_mistaken(state.health.identity) or (math.isnan(voltage_v) and (estimated or belief.count == 0)):
        return False
    if math.isnan(reported_c_rate) and time_s - readings.heard_s[CURRENT] <= settings.max_gap_s:
        return False  # the next reading tells more of this interval than the voltage would
    state.current_estimated, before_s = estimated, readings.time_s
    begin_step(
        readings,
        battery_type,
        settings,
        time_s,
        inferred_current(state, time_s, voltage_v) if estimated else reported_c_rate,
    )
    dt_s, resumed = readings.dt_s, readings.gap_s > 0 or belief.count == 0
    if resumed:
        state.unchecked_s = state.unchecked_c_rate = state.unchecked_squares = 0.0
        add_hole(state.coverage, before_s, time_s, time_s)
        resume_after_gap(state, battery_type)
    else:
        variance = readings.count_variance
        if estimated:
            variance += (
                (abs(readings.mean_c_rate) * INFERRED_VARIANCE_PER_SOC + INFERRED_VARIANCE_PER_HOUR) * dt_s / HOUR_S
            )
        count_charge(belief, model, readings.mean_c_rate, dt_s, variance)
        follow_temperature(model, state.dynamics, readings.value[TEMPERATURE], dt_s)
        step_dynamics(model, state.dynamics, working_soc(belief), readings.mean_c_rate, readings.mean_c_rate, dt_s)
        state.usage.logged_s += dt_s
        state.unchecked_s += dt_s
        state.unchecked_c_rate += readings.mean_c_rate * dt_s
        state.unchecked_squares += readings.mean_c_rate**2 * dt_s

    changed, last_c_rate, last_v = False, sensors.last_c_rate, sensors.last_v
    if math.isfinite(reported_c_rate + voltage_v):
        sign_holds = sensors.agreement < 0 and vouches_for_sign(state.alignment)
        cells_v = (fresh(readings, CELL_MIN, time_s, settings) + fresh(readings, CELL_MAX, time_s, settings)) / 2
        inputs = response.Inputs(model, state.error, belief.soc, reported_c_rate, voltage_v, dt_s, sign_holds, cells_v)
        changed = response.check(sensors, inputs, battery_type, settings)
    trusted = not estimated and sensors.stuck_voltage.level == QUIET and not is_doubted(state.health.identity)
    # Wait a little for a sample that has a voltage, where fields come in separate messages.
    if resumed or belief.elapsed_s >= (CORRECTION_S if math.isfinite(believed_v) else BLIND_CORRECTION_S):
        # A current that was inferred from the voltage can't be checked against it, except to find the start.
        update_belief(
            state, battery_type, believed_v if not estimated or belief.corrections < EARLY_CORRECTIONS else np.nan
        )
        if trusted:
            changed |= check_cells(state, battery_type, settings)
        else:
            state.health.heat.started = False
        state.unchecked_s = state.unchecked_c_rate = state.unchecked_squares = 0.0
    if trusted:
        add_usage(state.usage, battery_type, readings)
        record_step(state.recorder, rows, readings, settings, model, belief.soc)
        if math.isfinite(voltage_v):
            steps = resistance_step.Inputs(readings, state.dynamics, belief.soc)
            changed |= resistance_step.check(state.health.resistance_step, steps, battery_type, settings)
        if response.is_beyond_doubt(sensors, last_c_rate, last_v):
            note_last_good(state)
    else:
        state.recorder.skipped_s += dt_s + readings.gap_s
    return changed


@inlined
def step(
    state: State, rows: np.ndarray, battery_type: BatteryType, settings: Settings, time_s: float, values: np.ndarray
) -> bool:
    """Gives whether an alarm changed."""
    readings, repeats, changed = state.readings, state.repeats, False
    if not settings.changes_only:
        align(state.alignment, time_s, values, settings.max_gap_s)
    if not holds_back(repeats, readings, settings, state.model, state.belief.soc, time_s, values):
        if repeats.waiting and were_real(repeats, readings, state.model, values):
            changed = step_to(state, rows, battery_type, settings, repeats.last_s)
        hold(readings, time_s, values, settings.hold_s)
        changed |= step_to(state, rows, battery_type, settings, time_s)
    return changed | copies.check(state.health.copies, copies.Inputs(repeats, time_s), battery_type, settings)
