"""What the learner learns from: rows that are either single samples or summaries of many."""

import math

import numpy as np

from sensor_core.battery_type import BatteryType
from sensor_core.jit import inlined, kernel
from sensor_core.model import HOUR_S
from sensor_core.readings import (
    AMBIENT,
    BMS_SOC,
    CURRENT,
    FIELDS,
    RESTING_C_RATE,
    TEMPERATURE,
    VOLTAGE,
    Readings,
    begin_step,
    completes,
    fresh,
    hold,
    no_readings,
)
from sensor_core.record import Record, typed
from sensor_core.samples import as_samples
from sensor_core.screening.alignment import Alignment, align
from sensor_core.screening.crosscheck import validate
from sensor_core.screening.repeats import Repeats, holds_back, were_real
from sensor_core.screening.validity import Validation
from sensor_core.settings import Settings


class Row(Record):
    gap_s: float = typed("f4")  # time not logged before this row
    dt_s: float = typed("f4")  # logged time that the row covers
    mean_c_rate: float = typed("f4")
    rms_c_rate: float = typed("f4")
    drive_c_rate: float = typed("f4")  # the constant current that would leave the same overpotential
    count_variance: float = typed("f4")
    current_c_rate: float = typed("f4")  # this and the readings below are at the row's end
    voltage_v: float = typed("f4")
    temperature_c: float = typed("f4")
    ambient_c: float = typed("f4")
    weight: float = typed("f4")  # 0 where the row only steps the model
    soc: float = typed("f4")  # a first guess
    anchor_soc: float = typed("f4")  # where it is known: 1 at a full charge, and below 1 from the BMS


ROW = Row.layout


# Model error is correlated, so a thousand samples of one moment are one observation. A new one takes this much of:
OBSERVATION_SOC = 0.0125  # charge moved,
OBSERVATION_V = 0.06  # or change of voltage at a steady current, as at the knees,
OBSERVATION_S = 600.0  # or time, and ever more of it as a rest goes on.
LOAD_CHANGE_C_RATE = 0.05  # a smaller step leaves the current steady


class Novelty(Record):
    rested_s: float
    current_c_rate: float
    voltage_v: float
    earlier_v: float
    smooth_v: float
    steady_readings: int


class Screening(Record):
    readings: Readings
    validation: Validation
    alignment: Alignment
    repeats: Repeats
    novelty: Novelty


UNKNOWN_SOC = 0.5  # a trace has no SoC yet, and this is where curves are flattest
MEDIAN_READINGS, DEAD_BAND_V = 3, OBSERVATION_V / 3  # against wild readings, and noise
RESUMING_WEIGHT = 0.5  # in observations: after a gap the polarisation is only guessed
NEARLY_FULL_SOC = 0.9999  # an anchor of 1 means a finished charge


@inlined
def novelty(memory: Novelty, readings: Readings) -> float:
    """How much of a new observation this step is."""
    memory.rested_s = memory.rested_s + readings.dt_s if abs(readings.current_c_rate) < RESTING_C_RATE else 0.0
    share = abs(readings.mean_c_rate) * readings.dt_s / HOUR_S / OBSERVATION_SOC
    share += readings.dt_s / (OBSERVATION_S + memory.rested_s / 2)
    voltage_v = readings.voltage_v
    if math.isfinite(voltage_v):
        if readings.gap_s > 0 or abs(readings.current_c_rate - memory.current_c_rate) > LOAD_CHANGE_C_RATE:
            memory.steady_readings = 0
        memory.steady_readings += 1
        # The median of three ignores a wild reading, and the dead band ignores noise.
        median_v = max(min(voltage_v, memory.voltage_v), min(max(voltage_v, memory.voltage_v), memory.earlier_v))
        if memory.steady_readings <= MEDIAN_READINGS:
            memory.smooth_v = median_v
        elif abs(median_v - memory.smooth_v) > DEAD_BAND_V:
            share += min(abs(median_v - memory.smooth_v) / OBSERVATION_V, 1.0)
            memory.smooth_v = median_v
        memory.earlier_v, memory.voltage_v = memory.voltage_v, voltage_v
    memory.current_c_rate = readings.current_c_rate
    return share if readings.gap_s == 0 else RESUMING_WEIGHT


@inlined
def copy_readings(row: Row, readings: Readings, settings: Settings) -> None:
    row.current_c_rate = readings.current_c_rate
    row.voltage_v = fresh(readings, VOLTAGE, readings.time_s, settings)
    row.temperature_c = readings.value[TEMPERATURE]
    row.ambient_c = readings.value[AMBIENT]
    row.anchor_soc = 1.0 if readings.full else np.nan


@inlined
def fill_row(
    row: Row, battery_type: BatteryType, settings: Settings, readings: Readings, memory: Novelty, time_s: float
) -> None:
    begin_step(readings, battery_type, settings, time_s, readings.value[CURRENT])
    row.gap_s, row.dt_s, row.count_variance = readings.gap_s, readings.dt_s, readings.count_variance
    row.mean_c_rate = row.drive_c_rate = readings.mean_c_rate
    row.rms_c_rate = abs(readings.mean_c_rate)
    row.weight = novelty(memory, readings)
    copy_readings(row, readings, settings)
    if battery_type.bms_scale and readings.value[BMS_SOC] > 0 and not readings.full:  # many a BMS says 0 while it wakes
        row.anchor_soc = min(readings.value[BMS_SOC], NEARLY_FULL_SOC)


@kernel
def validate_and_join(
    samples: np.ndarray, battery_type: BatteryType, validation: Validation
) -> tuple[np.ndarray, np.ndarray]:
    """The times and values of whole samples."""
    times_s, values, count = np.empty(len(samples)), np.empty((len(samples), FIELDS)), 0
    for sample in samples:
        validate(validation, battery_type, sample, sample.time_s, values[count])
        if count and completes(values[count - 1], values[count], sample.time_s - times_s[count - 1]):
            for field in range(FIELDS):
                if not math.isnan(values[count, field]):
                    values[count - 1, field] = values[count, field]
        else:
            times_s[count] = sample.time_s
            count += 1
    return times_s[:count], values[:count]


@kernel
def fill_rows(
    samples: np.ndarray, battery_type: BatteryType, settings: Settings, screening: Screening, rows: np.ndarray
) -> int:
    readings, repeats, count = screening.readings, screening.repeats, 0
    times_s, values = validate_and_join(samples, battery_type, screening.validation)
    for index, time_s in enumerate(times_s):
        if not settings.changes_only:
            align(screening.alignment, time_s, values[index], settings.max_gap_s)
        if holds_back(repeats, readings, settings, battery_type.model, UNKNOWN_SOC, time_s, values[index]):
            continue
        if repeats.waiting and were_real(repeats, readings, battery_type.model, values[index]):
            fill_row(rows[count], battery_type, settings, readings, screening.novelty, repeats.last_s)
            count += 1
        hold(readings, time_s, values[index], settings.hold_s)
        if time_s > readings.time_s and not math.isnan(readings.value[CURRENT]):
            fill_row(rows[count], battery_type, settings, readings, screening.novelty, time_s)
            count += 1
    return count


def trace_of(samples: np.ndarray, battery_type: BatteryType, settings: Settings) -> np.ndarray:
    """One row for each of a battery's samples, which are in time order, that is fresh and has a current."""
    rows, screening = np.zeros(len(samples), ROW), Screening.blank()
    screening.readings, screening.validation = no_readings(), Validation.unknown()
    return rows[: fill_rows(as_samples(samples), battery_type, settings, screening, rows)]


def thin(rows: np.ndarray, most: int) -> None:
    """Gather the weights on at most about `most` rows that have a voltage, evenly by novelty."""
    total = np.cumsum(rows["weight"], dtype=float)
    usable = np.flatnonzero(np.isfinite(rows["voltage_v"]))
    rows["weight"] = 0
    if len(usable):
        step = total[-1] / most
        chosen = usable[np.diff(total[usable] // step, prepend=-1) > 0]
        rows["weight"][chosen] = np.minimum(np.diff(total[chosen], prepend=0), max(2.0, 2 * step))
