from sensor_core.health import clock_jumps
from sensor_core.health.alarm import WARNING
from sensor_core.model import DAY_S
from sensor_core.screening.clock import no_clock
from tests.sensor_core.health.rig import Watch


def test_a_jump_is_shown_for_a_day_and_for_as_long_as_it_is_corrected():
    watch, clock = Watch(clock_jumps), no_clock()
    assert watch(clock, 0.0) == {}
    clock.outvoted, clock.offset_s = True, 3600.0
    assert watch(clock, 10.0) == {"clock_jump": WARNING}
    clock.outvoted = False
    assert watch(clock, 2 * DAY_S) == {"clock_jump": WARNING}
    clock.offset_s = 0.0
    assert watch(clock, DAY_S / 2) == {"clock_jump": WARNING}
    assert watch(clock, 2 * DAY_S) == {}
