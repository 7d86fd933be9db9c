"""A battery's present state, at pack level."""

import math

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.capability import PULSE_S, charge_limit_c_rate, current_for, energy_left, pulse_power
from sensor_core.cells.limit import EMPTY, FULL, own_soc
from sensor_core.jit import clamp, inlined, no_alloc
from sensor_core.model import open_circuit, terminal_voltage
from sensor_core.readings import TEMPERATURE
from sensor_core.record import Record
from sensor_core.screening.repeats import is_doubtful, waiting_soc
from sensor_core.sensor.state import State
from sensor_core.settings import Settings


class Estimate(Record):
    slot: int
    time_s: float
    current_estimated: int
    soc: float
    soc_std: float
    capacity_ah: float
    model_voltage_v: float
    model_temperature_c: float
    overpotential_v: float
    energy_left_wh: float
    discharge_power_w: float
    charge_power_w: float


FIGURES = tuple(name for name in Estimate.layout.names or () if name not in ("slot", "time_s", "current_estimated"))

SCALE_STD = 0.004  # of the SoC scale itself, which no reading can tell
WIDEST_SOC_STD = 0.3  # that of knowing nothing


@inlined
def soc_and_std(state: State, battery_type: BatteryType, settings: Settings, time_s: float) -> tuple[float, float]:
    """NaN before the first good sample, and once samples have been unusable for as long as a gap."""
    belief, repeats = state.belief, state.repeats
    known_s = repeats.last_s if repeats.waiting else state.readings.time_s
    if (
        belief.count == 0
        or abs(time_s - known_s) > settings.max_gap_s
        or is_doubtful(repeats, state.readings, state.model)
    ):
        return np.nan, np.nan
    # Full is known, but empty is only as sure as the capacity.
    unconfirmed = waiting_soc(repeats, state.readings, state.model)
    soc, capacity_std = (
        clamp(belief.soc + unconfirmed, 0.0, 1.0),
        state.findings.usable_std_ah / state.findings.usable_ah,
    )
    scale_std = max((1 - soc) * capacity_std, SCALE_STD) if capacity_std > 0 else SCALE_STD
    ends_variance = ((1 - soc) * battery_type.scale_std[0]) ** 2 + (soc * battery_type.scale_std[1]) ** 2
    return soc, min(math.sqrt(belief.variance + scale_std**2 + ends_variance + (unconfirmed / 2) ** 2), WIDEST_SOC_STD)


@no_alloc
def first_soc_and_std(
    states: np.ndarray, battery_type: BatteryType, settings: Settings, time_s: float
) -> tuple[float, float]:
    """For Python to call: handing numba a lone record costs far more than an array, and more with each field."""
    return soc_and_std(states[0], battery_type, settings, time_s)


@no_alloc
def limited_c_rate(state: State, end: int, soc: float, limit_v: float, most_c_rate: float) -> float:
    """The current that takes the first cell to this limit: the one nearest that end, or with most resistance."""
    model, dynamics, limit = state.model, state.dynamics, state.health.imbalance.limit
    if limit.loss > 0:
        most_c_rate = current_for(model, dynamics, own_soc(limit, end, soc), limit_v, PULSE_S, most_c_rate)
    if limit.resistance_share > 0:
        resistance_ratio = 1 + limit.resistance_share
        most_c_rate = (
            current_for(model, dynamics, soc, limit_v, PULSE_S, most_c_rate * resistance_ratio) / resistance_ratio
        )
    return most_c_rate


@no_alloc
def fill_estimate(
    estimate: Estimate, state: State, battery_type: BatteryType, settings: Settings, time_s: float
) -> None:
    model, dynamics = state.model, state.dynamics
    soc, estimate.soc_std = soc_and_std(state, battery_type, settings, time_s)
    estimate.time_s, estimate.soc, estimate.current_estimated = time_s, soc, state.current_estimated
    estimate.capacity_ah = model.capacity * battery_type.nameplate_ah
    if math.isnan(soc):
        estimate.model_voltage_v = estimate.model_temperature_c = estimate.overpotential_v = np.nan
        estimate.energy_left_wh = estimate.discharge_power_w = estimate.charge_power_w = np.nan
        return
    voltage_v, pack = (
        terminal_voltage(model, dynamics, soc, state.readings.current_c_rate),
        battery_type.series * battery_type.nameplate_ah,
    )
    estimate.model_voltage_v = voltage_v * battery_type.series
    estimate.overpotential_v = (voltage_v - open_circuit(model, soc)[0]) * battery_type.series
    has_temperature = state.health.heat.started and math.isfinite(state.readings.value[TEMPERATURE])
    estimate.model_temperature_c = state.health.heat.expected_c if has_temperature else np.nan
    limit = state.health.imbalance.limit
    lowest_wh = energy_left(battery_type, model, dynamics, own_soc(limit, EMPTY, soc)) / (1 + limit.shrink[EMPTY])
    estimate.energy_left_wh = pack * lowest_wh
    most_c_rate = limited_c_rate(state, EMPTY, soc, battery_type.v_min, -battery_type.max_discharge_c_rate)
    estimate.discharge_power_w = pack * pulse_power(model, dynamics, soc, battery_type.v_min, most_c_rate)
    most_c_rate = limited_c_rate(
        state, FULL, soc, battery_type.v_max, charge_limit_c_rate(battery_type, settings, dynamics.temperature_c)
    )
    estimate.charge_power_w = pack * pulse_power(model, dynamics, soc, battery_type.v_max, most_c_rate)
