"""The charge balance: self_discharge where charge goes missing, sensor_fault where the current has an offset."""

from sensor_core.battery_type import BatteryType
from sensor_core.health.alarm import QUIET, WARNING, Alarm, Check, set_alarm
from sensor_core.health.findings import Findings
from sensor_core.record import Record
from sensor_core.settings import Settings

CHECKS = (
    Check(
        "charge_missing",
        "self_discharge",
        "loss_per_day",
        "threshold_per_day",
        "The battery loses {seen:.1%} of its capacity a day that the current sensor doesn't see leave; "
        "up to {against:.1%} is normal.",
        "Park it away from other vehicles. "
        "Look for a load that bypasses the sensor, a sensor offset, or an internal short.",
    ),
    Check(
        "current_offset",
        "sensor_fault",
        "offset_c",
        "threshold_c",
        "The current sensor reads {seen:+.3f}C more than flows; up to {against:.3f}C is tolerated.",
        "Recalibrate the sensor's zero. SoC allows for the offset meanwhile.",
    ),
)


class Memory(Record):
    charge_missing: Alarm
    current_offset: Alarm
    fits_leaking: int
    fits_offset: int
    usual_fits: int
    usual_resting_loss_c_rate: float


LEAK_STDS = 3.0  # standard deviations
LEAKING_FITS = 2  # in a row, since one may be in the wrong valley
HOURS_A_DAY = 24
LONG_RESTS_HOURS, USUAL_FITS = 24.0, 4  # of rests that show a leak, and the fits that set what is usual
CLEAR_LEAK_SHARE = 0.7  # of the threshold, so that an alert near it doesn't flap


def resting_leak_c_rate(memory: Memory, findings: Findings, settings: Settings) -> float:
    """For a battery that is logged while parked: the loss in rests that the sensor's zero doesn't explain.

    A small offset and a small standing load can't be told apart, so it is taken against the battery's first fits.
    """
    if findings.resting_hours < LONG_RESTS_HOURS or findings.logged_loss_c_rate > settings.current_offset_c_rate:
        return 0.0
    loss_c_rate = findings.logged_loss_c_rate - findings.resting_c_rate
    if memory.usual_fits < USUAL_FITS:
        memory.usual_fits += 1
        memory.usual_resting_loss_c_rate += (loss_c_rate - memory.usual_resting_loss_c_rate) / memory.usual_fits
        return 0.0
    return min(loss_c_rate - memory.usual_resting_loss_c_rate, findings.logged_loss_c_rate)


def check(memory: Memory, findings: Findings, battery_type: BatteryType, settings: Settings) -> bool:
    logged_c_rate, logged_std_c_rate = findings.logged_loss_c_rate, findings.logged_loss_std_c_rate
    parked_c_rate, parked_std_c_rate = findings.parked_loss_c_rate, findings.parked_loss_std_c_rate
    resting_c_rate = resting_leak_c_rate(memory, findings, settings)
    if resting_c_rate - LEAK_STDS * logged_std_c_rate > parked_c_rate - LEAK_STDS * parked_std_c_rate:
        parked_c_rate, parked_std_c_rate = resting_c_rate, logged_std_c_rate
    most_logged_c_rate, most_parked_c_rate = (
        settings.current_offset_c_rate,
        settings.self_discharge_per_day / HOURS_A_DAY,
    )
    logged = abs(logged_c_rate) > max(most_logged_c_rate, LEAK_STDS * logged_std_c_rate)
    parked = parked_c_rate > max(most_parked_c_rate, LEAK_STDS * parked_std_c_rate)
    # Charge can't come from nowhere, and a sensor that shows the missing charge flowing in a rest is itself the cause.
    offset = logged and (logged_c_rate < 0 or findings.resting_c_rate > logged_c_rate / 2)
    leaking = (parked or logged) and not offset
    memory.fits_leaking = memory.fits_leaking + 1 if leaking else 0
    memory.fits_offset = memory.fits_offset + 1 if offset else 0

    balanced = bool(abs(logged_c_rate) + logged_std_c_rate < most_logged_c_rate / 2)
    loss_c_rate, most_c_rate = (parked_c_rate, most_parked_c_rate) if parked else (logged_c_rate, most_logged_c_rate)
    level = WARNING if memory.fits_leaking >= LEAKING_FITS else QUIET
    all_clear = balanced and bool(parked_c_rate + parked_std_c_rate < most_parked_c_rate * CLEAR_LEAK_SHARE)
    changed = set_alarm(memory.charge_missing, level, all_clear, loss_c_rate * HOURS_A_DAY, most_c_rate * HOURS_A_DAY)
    level = WARNING if memory.fits_offset >= LEAKING_FITS else QUIET
    return set_alarm(memory.current_offset, level, balanced, logged_c_rate, most_logged_c_rate) | changed
