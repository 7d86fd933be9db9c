"""What is said of a sample that the sensor could not use."""

import numpy as np

from schemas.rejected import REASONS
from sensor_core.readings import CURRENT, VOLTAGE
from sensor_core.samples import MEASUREMENTS
from sensor_core.sensor.bank import Bank
from sensor_core.sensor.state import State
from services.processing.batch import Refusal
from services.processing.encoding import encode


def refusal(battery_id: str, reason: str, position: int | None, sample: tuple[float, ...]) -> Refusal:
    fields = dict(zip(("timestamp", *MEASUREMENTS), sample, strict=True))
    return Refusal(battery_id, reason, REASONS[reason], position, encode({"battery_id": battery_id} | fields))


def stray_refusal(bank: Bank, slot: int, battery_id: str) -> Refusal:
    """Of the waiting sample that the bank has just found to be a stray."""
    state: State = bank.states[slot]
    battery_type, where = bank.battery_types[state.type_index], bank.cursor["stray_slot"]
    values = state.queue.values[where].copy()
    values[CURRENT] *= battery_type.nameplate_ah
    values[VOLTAGE] *= battery_type.series
    return refusal(battery_id, "stray_timestamp", None, (float(state.queue.time_s[where]), *values.tolist(), np.nan))
