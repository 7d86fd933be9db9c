"""The owner of time and validity, apart from the rest of the sensor."""

import numpy as np
import pytest

from sensor_core.battery_type import generic_type
from sensor_core.readings import CELL_MIN, CURRENT, FIELDS, TEMPERATURE, VOLTAGE
from sensor_core.samples import INVALID, blank_samples
from sensor_core.screening import clock, coverage
from sensor_core.screening.alignment import Alignment, align
from sensor_core.screening.crosscheck import validate
from sensor_core.screening.validity import Validation
from sensor_core.sensor.state import new_state

PACK = generic_type("nmc", 300.0, 100, 2.8, 4.2)
AT_REST = {"current_a": 0.0, "voltage_v": 370.0, "temperature_c": 25.0, "cell_min_v": 3.69, "cell_max_v": 3.71}


def vetted(field, **columns):
    """The field's values in samples 10 s apart, after one sample of a sound pack at rest."""
    samples, memory, values = blank_samples(1 + len(next(iter(columns.values())))), Validation.unknown(), []
    for name, usual in AT_REST.items():
        samples[name] = usual
        samples[name][1:] = columns.get(name, usual)
    for index, sample in enumerate(samples):
        values.append(np.empty(FIELDS))
        validate(memory, PACK, sample, 10.0 * index, values[-1])
    return [round(float(each[field]), 3) for each in values[1:]]


@pytest.mark.parametrize(
    ("sent", "believed"),
    [
        ([120, 230, 600, 600], [120, 230, 600, 600]),
        ([400, 520, 520], [INVALID, 520, 520]),
        ([850, 850, 850], [INVALID] * 3),
        ([255, 215, 254], [INVALID] * 3),
        ([58, 255, 58], [58, INVALID, 58]),
    ],
)
def test_a_temperature_beyond_the_scale_is_believed_if_it_ran_there(sent, believed):
    assert vetted(TEMPERATURE, temperature_c=sent) == believed


def test_a_cell_at_zero_is_a_code_unless_it_sank_there_or_the_pack_fell_with_it():
    assert vetted(CELL_MIN, cell_min_v=[0, 0]) == [INVALID] * 2
    assert vetted(CELL_MIN, cell_min_v=[1.5, 0]) == [1.5, 0]
    assert vetted(CELL_MIN, cell_min_v=[0, 0], voltage_v=[366.3] * 2) == [0, 0]


def test_a_code_is_no_current_even_where_the_pack_could_carry_it():
    assert vetted(CURRENT, current_a=[5553.5, -3276.7, 900]) == [INVALID, INVALID, 3]


def test_the_pack_is_held_against_its_cells():
    assert vetted(VOLTAGE, voltage_v=[200, 355, 370.5]) == [INVALID, INVALID, 3.705]
    assert vetted(VOLTAGE, voltage_v=[200], cell_min_v=[1.99], cell_max_v=[2.01]) == [2]
    assert vetted(CELL_MIN, voltage_v=[370.5], cell_min_v=[1.99], cell_max_v=[2.01]) == [INVALID]


def test_two_halves_in_series_are_the_same_pack_only_while_it_is_not_discharging():
    assert vetted(VOLTAGE, voltage_v=[741, 741], current_a=[150, -150]) == [3.705, INVALID]
    assert vetted(CURRENT, voltage_v=[741], current_a=[150]) == [1]


@pytest.mark.parametrize("lag", [-2, -1, 0, 1, 2])
def test_a_lag_is_found_and_undone(lag):
    current_c, memory = np.random.default_rng(0).normal(0, 0.4, 200), Alignment.blank()
    values = np.full((200, FIELDS), np.nan)
    values[:, CURRENT], values[:, VOLTAGE] = current_c, 3.7 + 0.05 * np.roll(current_c, lag)
    for index, each in enumerate(values):
        align(memory, 10.0 * index, each, 150.0)
    assert memory["lag"] == lag
    assert values[100:190, VOLTAGE] == pytest.approx(3.7 + 0.05 * values[100:190, CURRENT])


def placed(stamps_s, arrivals_s, marks=None):
    """Verdicts and times, after an hour of samples in step that ends at time 0. Each is released at once."""
    state, before_s, found = new_state(PACK), np.arange(-3600.0, 1, 10), []
    marks = np.r_[before_s, np.arange(len(stamps_s)) + 0.5 if marks is None else marks]
    for stamp_s, arrived_s, mark in zip(np.r_[before_s, stamps_s], np.r_[before_s, arrivals_s], marks, strict=True):
        queue = state["queue"]
        found.append(
            clock.place(state["clock"], state["coverage"], queue, queue["released_s"], stamp_s, arrived_s, mark)
        )
        if found[-1][0] == clock.ACCEPTED:
            queue["released_s"] = found[-1][1]
    verdicts, times_s = zip(*found[len(before_s) :], strict=True)
    return list(verdicts), np.array(times_s), state["clock"]


NEXT_S = 10.0 * np.arange(1, 101)


@pytest.mark.parametrize("jump_s", [-1e9, -3000, -200, 700, 61_200, 1e9])
def test_a_clock_that_keeps_pace_after_a_jump_is_corrected_by_arrival(jump_s):
    verdicts, times_s, memory = placed(NEXT_S + jump_s, NEXT_S)
    assert clock.ACCEPTED not in verdicts[:3]
    assert verdicts[7:] == [clock.ACCEPTED] * 93
    assert times_s[7:] == pytest.approx(NEXT_S[7:])
    assert (memory["jumps"], memory["jump_s"]) == (1, pytest.approx(jump_s))


def test_a_park_is_no_jump():
    verdicts, _, memory = placed(NEXT_S + 1e6, NEXT_S + 1e6)
    assert (set(verdicts), memory["jumps"]) == ({clock.ACCEPTED}, 0)


def test_without_arrivals_only_other_readings_make_a_run_from_the_past_a_jump():
    past_s, undated = NEXT_S - 2000, np.full(100, np.nan)
    assert placed(past_s, undated)[2]["jumps"] == 1
    verdicts, _, memory = placed(past_s, undated, marks=past_s)
    assert (verdicts[-1], memory["jumps"]) == (clock.RESENT, 0)


def test_the_holes_that_are_kept_are_the_long_and_the_recent():
    memory = coverage.Coverage.blank()
    coverage.add_hole(memory, 0.0, 50_000.0, 50_000.0)
    for end_s in 50_000.0 + 1000 * np.arange(1, 200):
        coverage.add_hole(memory, end_s - 200, end_s, end_s)
    assert [coverage.hole_at(memory, time_s) >= 0 for time_s in (100.0, 50_900.0, 248_900.0)] == [True, False, True]


def test_filling_a_hole_leaves_open_only_what_the_samples_do_not_cover():
    memory = coverage.Coverage.blank()
    coverage.add_hole(memory, 0.0, 9000.0, 9000.0)
    coverage.fill_hole(memory, 0, np.r_[10:1000:10, 5000:9000:10].astype(float), 150.0, 9000.0)
    assert memory["hole_s"][: memory["holes"]].tolist() == [[990, 5000]]
