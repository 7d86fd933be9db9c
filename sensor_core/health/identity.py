"""sensor_fault where the readings can't be those of the battery in the profile. Judged on arrival."""

import math
from typing import NamedTuple

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.health.alarm import QUIET, WARNING, Alarm, Check, set_alarm
from sensor_core.jit import inlined
from sensor_core.model import DAY_S, HOUR_S
from sensor_core.readings import CELL_MAX, CELL_MIN, CELL_RANGE_V, CURRENT, LONGEST_STEADY_S, MOST_CURRENT_C_RATE
from sensor_core.record import Record
from sensor_core.samples import Sample
from sensor_core.screening.crosscheck import is_nearly_empty
from sensor_core.screening.validity import Validation, is_sentinel
from sensor_core.settings import Settings

CHECKS = (
    Check(
        "wrong_voltage_scale",
        "sensor_fault",
        "voltage_v",
        "expected_voltage_v",
        "The pack reads {seen:.4g} V, but the battery in the profile would read about {against:.4g} V.",
        "Check the profile's cells in series and chemistry, and the voltage's unit in the mapping.",
    ),
    Check(
        "wrong_current_scale",
        "sensor_fault",
        "current_a",
        "capacity_ah",
        "The current reads {seen:.4g} A, which a battery of {against:.4g} Ah can't carry.",
        "Check the profile's capacity, and the current's unit in the mapping.",
    ),
)


class Memory(Record):
    wrong_voltage_scale: Alarm
    wrong_current_scale: Alarm
    voltage_doubt: float
    current_doubt: float
    impossible_s: float
    last_fitting_v: float
    judged_s: float
    empty_charge: float
    voltage_fitted: bool
    was_filled: bool


RECENT_READINGS = 30  # a doubt is the share of about this many readings that were impossible
ABOVE_LIMIT_V, BELOW_LIMIT_V = 0.12, 0.72  # a battery sags far more than it overshoots
EMPTY_CHARGE = 0.25  # of the nameplate: no battery moves this much while it stays nearly empty
FIRING_DOUBT, PAUSING_DOUBT, CLEAR_DOUBT = 0.3, 0.15, 0.002  # learning pauses well before the alert
ENDANGERED_SHARES = (0.1, 1.3)  # of v_min and v_max: as far as a fault could take a pack that has fitted


class Inputs(NamedTuple):
    validation: Validation
    sample: Sample  # as it was sent
    time_s: float
    values: np.ndarray  # for one cell and in C-rate


@inlined
def judge_share(alarm: Alarm, share: float, seen: float, against: float, impossible: bool) -> bool:
    return set_alarm(
        alarm, WARNING if impossible and share > FIRING_DOUBT else QUIET, share < CLEAR_DOUBT, seen, against
    )


@inlined
def stays_empty(memory: Memory, validation: Validation, battery_type: BatteryType, time_s: float) -> bool:
    """Too few cells in series look like a battery that is always empty, whatever goes in or out."""
    current_c_rate, dt_s = validation.latest[CURRENT], time_s - memory.judged_s
    memory.judged_s = time_s
    if not is_nearly_empty(battery_type, validation.pack_v):
        memory.empty_charge, memory.was_filled = 0.0, True
    elif 0 < dt_s <= LONGEST_STEADY_S and (current_c_rate > 0 or (current_c_rate < 0 and not memory.was_filled)):
        # A hard discharge in the cold does read empty for long.
        memory.empty_charge += abs(current_c_rate) * dt_s / HOUR_S
    return memory.empty_charge > EMPTY_CHARGE


@inlined
def check(memory: Memory, inputs: Inputs, battery_type: BatteryType, settings: Settings) -> bool:
    validation, sample, time_s, values = inputs
    changed, cell_v = False, validation.pack_v
    # A voltage that has fitted and then freezes is another rule's business.
    if cell_v * battery_type.series >= CELL_RANGE_V[0] and cell_v != memory.last_fitting_v:
        possible = battery_type.v_min - BELOW_LIMIT_V < cell_v < battery_type.v_max + ABOVE_LIMIT_V
        memory.voltage_fitted |= possible and cell_v > battery_type.v_min
        # A pack that has been within its limits and leaves them is in danger, not mistaken for another.
        impossible = not (
            ENDANGERED_SHARES[0] * battery_type.v_min < cell_v < ENDANGERED_SHARES[1] * battery_type.v_max
            if memory.voltage_fitted
            else possible
        )
        impossible |= validation.disagrees | stays_empty(memory, validation, battery_type, time_s)
        expected_v = (values[CELL_MIN] + values[CELL_MAX]) / 2
        expected_v = expected_v if math.isfinite(expected_v) else (battery_type.v_min + 2 * battery_type.v_max) / 3
        memory.last_fitting_v = memory.last_fitting_v if impossible else cell_v
        memory.voltage_doubt += (impossible - memory.voltage_doubt) / RECENT_READINGS
        alarm = memory.wrong_voltage_scale
        changed |= judge_share(
            alarm, memory.voltage_doubt, sample.voltage_v, expected_v * battery_type.series, impossible
        )
    if math.isfinite(sample.current_a) and sample.current_a != 0 and not is_sentinel(sample.current_a):
        impossible = abs(sample.current_a) > MOST_CURRENT_C_RATE * battery_type.nameplate_ah
        memory.current_doubt += (impossible - memory.current_doubt) / RECENT_READINGS
        if impossible:
            memory.impossible_s = time_s
        elif memory.wrong_current_scale.level > QUIET and abs(time_s - memory.impossible_s) < DAY_S:
            return changed  # a parked vehicle's current looks possible at any scale
        changed |= judge_share(
            memory.wrong_current_scale, memory.current_doubt, sample.current_a, battery_type.nameplate_ah, impossible
        )
    return changed


@inlined
def is_doubted(memory: Memory) -> bool:
    return memory.current_doubt > PAUSING_DOUBT or memory.voltage_doubt > PAUSING_DOUBT


@inlined
def is_mistaken(memory: Memory) -> bool:
    return memory.wrong_voltage_scale.level > QUIET or memory.wrong_current_scale.level > QUIET


@inlined
def voltage_is_ours(memory: Memory) -> bool:
    plausible = memory.was_filled or memory.empty_charge < EMPTY_CHARGE / 3
    return memory.voltage_fitted and plausible and memory.wrong_voltage_scale.level == QUIET
