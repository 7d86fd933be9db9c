"""sensor_fault where voltage and current stop answering each other: one is stuck, or the current is reversed."""

import math
from typing import NamedTuple

from sensor_core.battery_type import BatteryType, ModelError
from sensor_core.health.alarm import QUIET, WARNING, Alarm, Check, set_alarm
from sensor_core.jit import inlined, no_alloc
from sensor_core.model import HALF_SOC, HOUR_S, open_circuit, relax
from sensor_core.parameters import DISCHARGING, MIDDLE_SET, ROOM_SET, Model
from sensor_core.record import Record
from sensor_core.settings import Settings

CHECKS = (
    Check(
        "reversed_current",
        "sensor_fault",
        "agreement",
        "expected_agreement",
        "The current's sign is reversed: the voltage falls when it says charging "
        "(agreement {seen:.2f}, not {against:.0f}).",
        "Check the sensor's wiring and firmware, or set the current's sign in the mapping. "
        "Until then SoC comes from voltage.",
    ),
    Check(
        "stuck_voltage",
        "sensor_fault",
        "cell_voltage_v",
        "expected_swing_v",
        "The voltage has stayed at {seen:.3f} V a cell while the current should have moved it by {against:.3f} V.",
        "Check the voltage sensor and the telematics box. Until then SoC is counted from current alone.",
    ),
    Check(
        "stuck_current",
        "sensor_fault",
        "current_c",
        "hours",
        "The current has stayed at {seen:.3f}C for {against:.2f} h while the voltage shows a different load.",
        "Check the current sensor and the telematics box. Until then SoC comes from voltage.",
    ),
)


class Memory(Record):
    reversed_current: Alarm
    stuck_voltage: Alarm
    stuck_current: Alarm
    last_c_rate: float
    last_v: float
    last_cells_v: float
    resolution_v: float
    charge_v: float  # the change in OCV that the reported current accounts for
    mark_expected_v: float  # this and the next: at the last clear step
    mark_v: float
    agreement: float
    frozen_steps: int
    frozen_low_v: float
    frozen_high_v: float
    frozen_discharging: bool
    steady_s: float
    jumpiness: float


CLEAR_STEP_V = 0.012  # an expected change that no noise hides
AGREEMENT_STEPS = 15  # its memory: minutes of driving
FROZEN_STEPS, FROZEN_SWING_V = 8, 0.04  # clear steps, and the swing, that a live voltage could not have ignored
LIMIT_MARGIN_V = 0.05  # a charger or tester holds the voltage still at its limits
# The memory of jumps at a steady current, and the share of them that no sound sensor gives.
JUMP_READINGS, JUMPY = 30, 0.3
IMPOSSIBLE_SOC = 1.4  # no battery passes this much at one current
LEAST_ANSWER = 0.2  # of the expected step; a smaller one has no sure sign
SURE_AGREEMENT, SUSPECT_AGREEMENT, FIRM_AGREEMENT = 0.5, -0.25, 0.8  # to fire or clear; to pause refits; to trust
SUSPECT_JUMPY = JUMPY / 3  # enough to pause refits
LOAD_C_RATE = 0.05  # more than a sensor's offset
LEAST_EXCHANGE_C_RATE = 0.5  # steps are larger than this, so the kinetics' slope at rest would overstate them
FROZEN_RESOLUTIONS, COARSEST_V = 4.0, 0.25  # a coarse logger needs a larger swing
JUMP_STDS, JUMP_RESOLUTIONS = 4.0, 1.5  # a jump is beyond both noise and one step of the logger
JUMP_SOC_REACH = 0.42  # from half charge: at the steep ends a steady current makes jumps too


class Inputs(NamedTuple):
    model: Model
    error: ModelError
    soc: float
    current_c_rate: float
    voltage_v: float
    dt_s: float  # 0 after a gap
    sign_holds: bool  # at some lag, the voltage follows the current
    cells_v: float  # midway between the cells' extremes, or NaN


@inlined
def is_on_knee(model: Model, rested_v: float, current_c_rate: float) -> bool:
    """By the voltage, on the knee that the current leads to. A worn battery gets there before its SoC says so."""
    knee_v = open_circuit(model, HALF_SOC + math.copysign(JUMP_SOC_REACH, current_c_rate))[0]
    return (rested_v - knee_v) * current_c_rate > 0


@no_alloc
def check(memory: Memory, inputs: Inputs, battery_type: BatteryType, settings: Settings) -> bool:
    """The expected voltage is rough on purpose: it must not lean on the sensors under test."""
    model, error, soc, current_c_rate, voltage_v, dt_s, sign_holds, cells_v = inputs
    resistance = model.ohmic_v_per_c_rate + model.kinetic_v[MIDDLE_SET] / max(
        model.exchange_c_rate, LEAST_EXCHANGE_C_RATE
    )
    resistance += relax(0.0, model.overpotential_v_per_c_rate[DISCHARGING, ROOM_SET, MIDDLE_SET], model.tau_s, dt_s)
    memory.charge_v += min(open_circuit(model, soc)[1], 1.0) * current_c_rate * dt_s / HOUR_S
    expected_v, step_v = memory.charge_v + resistance * current_c_rate, abs(voltage_v - memory.last_v)
    if 0 < step_v < memory.resolution_v or memory.resolution_v == 0:
        memory.resolution_v = step_v
    if step_v > 0:
        memory.frozen_steps, memory.frozen_discharging = 0, False
        memory.frozen_low_v = memory.frozen_high_v = expected_v
    changed = False
    if dt_s == 0 or memory.stuck_current.level > QUIET or memory.jumpiness > SUSPECT_JUMPY:
        memory.mark_expected_v, memory.mark_v = expected_v, voltage_v
    elif abs(expected_v - memory.mark_expected_v) > CLEAR_STEP_V:
        ratio = (voltage_v - memory.mark_v) / (expected_v - memory.mark_expected_v)
        if abs(ratio) > LEAST_ANSWER:
            memory.agreement += (math.copysign(1.0, ratio) - memory.agreement) / AGREEMENT_STEPS
        memory.frozen_steps += (
            ratio == 0 and battery_type.v_min + LIMIT_MARGIN_V < voltage_v < battery_type.v_max - LIMIT_MARGIN_V
        )
        memory.mark_expected_v, memory.mark_v = expected_v, voltage_v
        level = WARNING if memory.agreement < -SURE_AGREEMENT and not sign_holds else QUIET
        changed |= set_alarm(memory.reversed_current, level, memory.agreement > SURE_AGREEMENT, memory.agreement, 1.0)

    memory.frozen_low_v, memory.frozen_high_v = (
        min(memory.frozen_low_v, expected_v),
        max(memory.frozen_high_v, expected_v),
    )
    memory.frozen_discharging |= current_c_rate < -LOAD_C_RATE
    swing_v = memory.frozen_high_v - memory.frozen_low_v
    frozen = memory.frozen_steps >= FROZEN_STEPS and swing_v > max(
        FROZEN_SWING_V, FROZEN_RESOLUTIONS * min(memory.resolution_v, COARSEST_V)
    )
    level = WARNING if frozen and memory.frozen_discharging else QUIET
    changed |= set_alarm(memory.stuck_voltage, level, step_v > 0, voltage_v, swing_v)

    if current_c_rate == memory.last_c_rate:
        memory.steady_s += dt_s
        jumped = dt_s > 0 and step_v > max(
            CLEAR_STEP_V, JUMP_STDS * error.fast_v, JUMP_RESOLUTIONS * memory.resolution_v
        )
        jumped &= not abs(cells_v - memory.last_cells_v) < step_v / 4  # then it is the pack's sensor that is noisy
        if abs(soc - HALF_SOC) < JUMP_SOC_REACH and not (
            jumped and is_on_knee(model, voltage_v - resistance * current_c_rate, current_c_rate)
        ):
            memory.jumpiness += (jumped - memory.jumpiness) / JUMP_READINGS
    else:
        memory.steady_s = memory.jumpiness = 0.0
    hours = memory.steady_s / HOUR_S
    stuck = memory.jumpiness > JUMPY or (
        abs(current_c_rate) > LOAD_C_RATE and abs(current_c_rate) * hours > IMPOSSIBLE_SOC * model.capacity
    )
    changed |= set_alarm(
        memory.stuck_current, WARNING if stuck else QUIET, current_c_rate != memory.last_c_rate, current_c_rate, hours
    )
    memory.last_c_rate, memory.last_v, memory.last_cells_v = current_c_rate, voltage_v, cells_v
    return changed


@inlined
def is_suspected(memory: Memory) -> bool:
    """Whether one of these alarms is well on its way."""
    return (
        memory.frozen_steps >= FROZEN_STEPS // 2
        or memory.jumpiness > SUSPECT_JUMPY
        or memory.agreement < SUSPECT_AGREEMENT
    )


@inlined
def is_beyond_doubt(memory: Memory, last_c_rate: float, last_v: float) -> bool:
    """Whether both sensors have just moved from these readings, and have lately moved together."""
    return memory.last_c_rate != last_c_rate and memory.last_v != last_v and memory.agreement > FIRM_AGREEMENT


@inlined
def current_is_faulty(memory: Memory) -> bool:
    return memory.reversed_current.level > QUIET or memory.stuck_current.level > QUIET
