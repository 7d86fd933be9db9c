"""What the checks on arrival remember."""

import numpy as np

from sensor_core.health import limits, runaway
from sensor_core.health.alarm import Alarm
from sensor_core.readings import FIELDS
from sensor_core.record import Record, typed
from sensor_core.screening.validity import Validation


class Arrivals(Record):
    """What the checks keep of the samples in their order of arrival."""

    time_s: float
    temperature_s: float
    heard_s: np.ndarray = typed("f8", FIELDS)
    latest: np.ndarray = typed("f8", FIELDS)
    earlier: np.ndarray = typed("f8", FIELDS)
    lower: np.ndarray = typed("f8", FIELDS)
    higher: np.ndarray = typed("f8", FIELDS)


class LateAlerts(Record):
    over_voltage: Alarm
    under_voltage: Alarm
    over_temperature: Alarm
    cold_charging: Alarm
    rapid_rise: Alarm


# Samples from the past are judged apart, so that they neither confirm nor clear anything of the present.
LATE_RULES = {"limits": limits.CHECKS, "runaway": runaway.CHECKS}


class LateWatch(Record):
    arrivals: Arrivals
    validation: Validation
    limits: limits.Memory
    runaway: runaway.Memory
    shown: LateAlerts  # the alerts, which outlast the rules' alarms
    shown_s: float
    mark: float  # the last sample's fingerprint
    is_new: bool  # it is from a hole, so no alert can have covered it
