"""The alarms that name a cell or a probe. A battery has room for a few at once."""

from sensor_core.cells.memory import CellAlarm, Pack
from sensor_core.health.alarm import QUIET, Check, set_alarm
from sensor_core.jit import inlined, no_alloc

LEAK, CAPACITY, RESISTANCE, WIRE, HOT_PROBE = range(5)
CHECKS = (
    Check(
        "cell_leak",
        "cell_imbalance",
        "loss_per_day",
        "threshold_per_day",
        "loses {seen:.2%} of its charge a day more than the others; up to {against:.2%} is tolerated.",
        "This can be the start of an internal short, and balancing only hides it. Park the vehicle away from others, "
        "check that cell's balancing switch, and replace its module if the switch is sound.",
    ),
    Check(
        "cell_capacity",
        "cell_imbalance",
        "capacity_loss",
        "threshold_loss",
        "holds {seen:.1%} less charge than the others; up to {against:.1%} is tolerated.",
        "It limits the pack, and balancing can't cure it. Test its module's capacity, and plan to replace it.",
    ),
    Check(
        "cell_resistance",
        "cell_imbalance",
        "resistance_excess",
        "usual_excess",
        "has a resistance {seen:+.0%} from the others', where it was {against:+.0%}.",
        "Inspect its joints and busbars for heat, looseness or corrosion. If they are sound, test the cell.",
    ),
    Check(
        "cell_wire",
        "sensor_fault",
        "bad_spells",
        "threshold_spells",
        "reads what can't be its voltage: codes, jumps, a frozen value, or its neighbour's error reversed.",
        "Check its sense wires and their connector. Until then the BMS can't protect that cell, and it is not judged.",
    ),
    Check(
        "hot_probe",
        "thermal_anomaly",
        "excess_k",
        "usual_excess_k",
        "is {seen:.0f} K warmer than the others, where it is usually {against:+.0f} K.",
        "Stop charging, and check the cells, joints and cooling near it, and then the probe itself.",
    ),
)
CRITICAL_TIMES = 5.0  # its threshold


def part_of(check: int) -> str:
    return "probe" if check == HOT_PROBE else "cell"


@inlined
def has_alarm(pack: Pack, check: int, index: int) -> bool:
    found = False
    for place in range(len(pack.alarms)):
        cell_alarm: CellAlarm = pack.alarms[place]
        found |= cell_alarm.alarm.level > QUIET and cell_alarm.check == check and cell_alarm.number == index + 1
    return found


@no_alloc
def set_cell_alarm(
    pack: Pack, check: int, index: int, level: int, all_clear: bool, seen: float, against: float
) -> bool:
    """As `set_alarm`, for this cell or probe. With no room left, it waits until another's alarm has resolved."""
    free = -1
    for place in range(len(pack.alarms) - 1, -1, -1):
        cell_alarm: CellAlarm = pack.alarms[place]
        if cell_alarm.alarm.level == QUIET and cell_alarm.alarm.published_level == QUIET:
            free = place
        elif cell_alarm.check == check and cell_alarm.number == index + 1:
            return set_alarm(cell_alarm.alarm, level, all_clear, seen, against)
    # Wires, of which a whole connector may fail, leave half of the room for the cells' own faults.
    if level == QUIET or free < 0 or (check == WIRE and 2 * free >= len(pack.alarms)):
        return False
    cell_alarm = pack.alarms[free]
    cell_alarm.check, cell_alarm.number = check, index + 1
    return set_alarm(cell_alarm.alarm, level, False, seen, against)
