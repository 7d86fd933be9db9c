"""What is kept for a battery that sends single cells or probes. Other batteries have none of it."""

import numpy as np

from sensor_core.cells.drift import Drift, Window
from sensor_core.health.alarm import Alarm
from sensor_core.record import Record, typed

VOLT = 10_000  # readings are held as whole numbers, this many to the volt
HEARD, MOVED, REFUSED, EVER_VALID = 1, 2, 4, 8  # in this scan; in this window; invalid in this window; ever
MOST_ALARMS = 8  # more at once is a fault of the pack, and each takes room
FEWEST_CELLS = 3  # that have a middle


class Cell(Drift):
    sum_v: float = typed("f4")  # of its deviations in this window
    usual_v_per_c_rate: float = typed("f4")  # with the next: the resistance that it usually has above the others
    usual_share: float = typed("f4")
    mark_offset: float = typed("f4")  # with the next: its offset when that was last compared, and when
    mark_day: float = typed("f4")
    lost: float = typed("f4")  # with the next: fading sums of the falls of its offset, and of the days that they took
    lost_days: float = typed("f4")
    latest: int = typed("u2")  # 0 if invalid
    deviation: int = typed("i2")  # in the last scan that was learnt from
    readings: int = typed("u1")  # in this window
    flags: int = typed("u1")
    outliers_in_a_row: int = typed("i1")
    falls: int = typed("u1")
    legs: int = typed("u1")  # a bit for each of a charge and a discharge at whose end it still looked small
    behind: int = typed("u1")  # whether it stayed on a plateau when the pack was last full
    high_resistances: int = typed("u1")  # judgements in a row at which its resistance looked high
    bad_windows: int = typed("u1")  # up for each in which its readings can't be true, and down for each other


class Probe(Record):
    latest_c: float = typed("f4")
    excess_k: float = typed("f4")
    usual_k: float = typed("f4")
    judged_s: float = typed("f4")
    heard_s: float


class Scan(Record):
    """The frames that between them hold each cell, or each probe, once."""

    stamp_s: float
    first: int
    last: int
    ends_at: int
    is_open: int


class CellAlarm(Record):
    alarm: Alarm
    check: int = typed("i4")
    number: int = typed("i4")


FOLLOWED, CELL_HISTORY_POINTS = 3, 20  # cells with a history, and its length; both bound the state's size
CELL_FIGURES = ("charge_offset", "capacity_ratio", "resistance_ratio")


class Pack(Record):
    cell_scan: Scan
    probe_scan: Scan
    sent_s: np.ndarray = typed("f8", 2)  # when the cells' extremes, and the temperature, last came ready-made
    first_s: float
    learnt_s: float  # this and the next two: of the last scan that was learnt from
    learnt_c_rate: float
    learnt_v: float
    opened_s: float  # this and the next seven: of the open window
    scans: int
    sum_soc: float
    sum_c_rate: float
    sum_v_per_c_rate: float
    soc_variance: float
    low_v: float
    high_v: float
    window: Window  # the last that was closed, and when
    window_s: float
    usual_soc: float
    turn_soc: float  # where the present charge or discharge is counted from
    v_per_c_rate: float  # the pack's resistance under its recent loads
    loaded_windows: int  # since resistances were last judged
    loaded_judgements: int
    judged_s: float
    probes_s: float
    alarms: np.ndarray = typed(CellAlarm, MOST_ALARMS)
    followed: np.ndarray = typed("i4", FOLLOWED)  # the numbers of the oddest cells, or 0
    history_s: np.ndarray = typed("f8", CELL_HISTORY_POINTS)
    history: np.ndarray = typed("f4", FOLLOWED, CELL_HISTORY_POINTS, len(CELL_FIGURES))


def new_pack() -> Pack:
    pack = Pack.blank()
    pack.sent_s[:] = pack.history_s[:] = pack.history[:] = np.nan
    pack.first_s = pack.learnt_s = pack.window_s = pack.usual_soc = pack.turn_soc = pack.probes_s = np.nan
    pack.cell_scan.stamp_s = pack.probe_scan.stamp_s = np.nan
    return pack
