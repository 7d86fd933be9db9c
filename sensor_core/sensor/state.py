"""All that is kept for one battery, apart from its history's rows."""

import numpy as np

from sensor_core.ageing.electrodes import MODES
from sensor_core.ageing.tracker import StoredTrack
from sensor_core.battery_type import BatteryType, ModelError
from sensor_core.health.catalogue import EXPLAINED, Health
from sensor_core.health.findings import Findings
from sensor_core.learning.wear_search import CARRIED, WEAR_GENES
from sensor_core.parameters import Dynamics, Model
from sensor_core.readings import Readings, no_readings
from sensor_core.record import Record, typed
from sensor_core.screening.alignment import Alignment
from sensor_core.screening.clock import Clock, no_clock
from sensor_core.screening.coverage import Coverage
from sensor_core.screening.queue import Queue
from sensor_core.screening.repeats import Repeats
from sensor_core.screening.validity import Validation
from sensor_core.sensor.history import Recorder
from sensor_core.sensor.safety_memory import Arrivals, LateWatch
from sensor_core.soc_filter.belief import Belief

UNSEEN_CAPACITY_STD = 0.1  # a battery may be worn, or better than its type, when it is first seen


class Usage(Record):
    first_seen_s: float
    samples: int
    logged_s: float
    charged_ah: float
    discharged_ah: float
    charged_wh: float
    discharged_wh: float


class LastGood(Record):
    """The last moment at which the sensors were beyond doubt: how many rows there were, and the usage's totals."""

    rows: int
    totals: np.ndarray = typed("f8", 4)


class Backlog(Record):
    count: int  # of late samples; when one last came
    total: int  # of late samples; when one last came
    latest_s: float  # of late samples; when one last came


class State(Record):
    type_index: int  # which of the processor's types
    seed: int  # from the battery's id
    changed: bool
    current_estimated: bool
    estimate_interval: float  # the number of the interval of event time that last had an estimate
    report_s: float
    refit_s: float
    ends_s: np.ndarray = typed("f8", 2)  # when it was last full, and last empty
    fits: int
    capacity_std: float
    losses: np.ndarray = typed("f8", len(MODES))  # of the model
    unweighed_cycles: float  # throughput since the track last had evidence
    carried: np.ndarray = typed("f8", CARRIED, WEAR_GENES)  # the genetic search's best, for the next refit
    bms_soc_difference: float
    unseen_gaps: float  # how many of the recent gaps hid use
    gaps: float
    before_gap_soc: float
    unchecked_s: float  # this and the next two: sums since the cells were last checked
    unchecked_c_rate: float
    unchecked_squares: float
    refused: int
    refusal: int  # the latest verdict that was one
    attempts: int  # refits in a row that came to nothing
    clock: Clock
    coverage: Coverage
    backlog: Backlog
    validation: Validation
    arrivals: Arrivals
    late: LateWatch
    alignment: Alignment
    repeats: Repeats
    last_good: LastGood
    queue: Queue
    readings: Readings
    dynamics: Dynamics
    recorder: Recorder
    usage: Usage
    health: Health
    error: ModelError
    model: Model
    belief: Belief
    track: StoredTrack
    findings: Findings


STATE = State.layout


def start_afresh(state: State) -> None:
    """Leave it as if no sample had come, but for what has been learnt and found."""
    for name in ("queue", "recorder", "usage", "coverage", "backlog", "last_good"):
        state[name] = STATE[name].type.blank()
    state.clock, state.belief.count = no_clock(), 0
    state.repeats.waiting = 0
    state.usage.first_seen_s = state.before_gap_soc = state.repeats.fresh_s = np.nan
    for name in ("released_s", "long_step_from_s", "long_step_to_s"):
        state.queue[name] = -np.inf


def new_state(battery_type: BatteryType) -> State:
    state = State.blank()
    state.model, state.error, state.capacity_std = battery_type.model, battery_type.error, UNSEEN_CAPACITY_STD
    state.readings = no_readings()
    for name in ("estimate_interval", "refit_s", "bms_soc_difference", "carried", "ends_s"):
        state[name] = np.nan
    start_afresh(state)
    state.report_s, state.health.heat.heater_s = -np.inf, np.nan
    state.validation = state.late.validation = Validation.unknown()
    state.arrivals = state.late.arrivals = Arrivals.unknown()
    state.findings = Findings.unknown()
    for rule in EXPLAINED.values():
        state.health[rule]["losses"] = np.nan
    return state
