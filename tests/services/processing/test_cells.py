"""Simulated packs that send every cell."""

from dataclasses import replace
from functools import cache
from operator import itemgetter

import numpy as np
import pytest

from sensor_core.cells.frames import joined_frames, table_frames
from sensor_core.cells.memory import Cell
from sensor_core.samples import ABSENT, INVALID, blank_samples
from services.processing import snapshots
from services.processing.batch import SampleBatch
from services.simulator import CELL_FAULTS, Fault, simulate_cells
from tests.services.processing import loggers, rig

ONSET_DAY, INTERVAL_S = 5.3, 30
CELL_NUMBER = rig.VAN.faulty_cell


@cache
def simulated(kind=None, size=0, days=12, battery=rig.VAN):
    """Shared between tests, so not to be changed."""
    battery = replace(battery, reports_cells=True, fault=kind and Fault(kind, ONSET_DAY, size, 0))
    return next(simulate_cells(battery, days, INTERVAL_S, chunk_s=days * rig.DAY_S))


def batch(samples, frames):
    return replace(rig.batch(samples), cells=frames)


def run(samples, frames, battery=rig.VAN):
    return rig.read(rig.processor(battery, **loggers.SPARSE).process(batch(samples, frames)))


def records_of(chunk, battery=rig.VAN):
    return run(chunk.samples, chunk.frames(), battery)


def named(records):
    found = ((alert.cause, alert.evidence.get("cell") or alert.evidence.get("probe")) for alert in records.fired())
    return {(cause, int(number)) for cause, number in found if number}


def without(samples, *names):
    samples = samples.copy()
    for name in names:
        samples[name] = ABSENT
    return samples


def truth_at(chunk, record, name):
    return np.interp(record.timestamp.timestamp(), chunk.truth["time_s"], chunk.truth[name])


@pytest.mark.parametrize("battery", [rig.VAN, rig.BUS], ids=["nmc", "lfp"])
def test_a_healthy_pack_raises_nothing_and_its_cells_are_known(battery):
    records = records_of(simulated(battery=battery), battery)
    cells = records.health[-1].cells
    assert (records.alerts, records.reasons, cells.outliers) == ([], [], [])
    assert len(cells.voltage_v) == battery.series
    assert np.abs(cells.charge_offset).max() < 0.02
    assert np.abs(np.subtract(cells.resistance_ratio, 1)).max() < 0.2


@pytest.mark.parametrize(
    ("kind", "size", "days"),
    [
        (kind, size, days)
        for kind, days in (("cell_leak", 6), ("cell_capacity", 5), ("cell_resistance", 3))
        for size in CELL_FAULTS[kind].sizes
    ],
)
def test_a_fault_is_named_with_its_cell_its_cause_and_its_size(kind, size, days):
    records = records_of(simulated(kind, size))
    assert named(records) == {(kind, CELL_NUMBER)}
    alert, cells = next(alert for alert in records.fired() if alert.cause == kind), records.health[-1].cells
    assert ONSET_DAY < loggers.day_of(alert.timestamp.timestamp()) < ONSET_DAY + days
    assert alert.message.startswith(f"Cell {CELL_NUMBER} ")
    assert (cells.outliers[0].cell, cells.outliers[0].finding) == (CELL_NUMBER, kind.removeprefix("cell_"))
    assert len(cells.outliers[0].history) > 2
    found = {
        "cell_leak": cells.self_discharge_per_day[CELL_NUMBER - 1],
        "cell_capacity": 1 - cells.capacity_ratio[CELL_NUMBER - 1],
        "cell_resistance": cells.resistance_ratio[CELL_NUMBER - 1] - 1,
    }
    assert found[kind] == pytest.approx(size, rel=0.45 if kind == "cell_resistance" else 0.3)


@pytest.mark.parametrize("kind", ["cell_leak", "cell_capacity", "cell_resistance"])
def test_on_lfp_the_large_ones_are(kind):
    records = records_of(simulated(kind, CELL_FAULTS[kind].sizes[2], 18, rig.BUS), rig.BUS)
    assert named(records) == {(kind, rig.BUS.faulty_cell)}


@pytest.mark.parametrize("size", CELL_FAULTS["cell_offset"].sizes[1:])
def test_a_steady_imbalance_names_no_fault_and_balancing_would_win_it_back(size):
    chunk = simulated("cell_offset", size)
    records = records_of(chunk)
    health, lost_ah = records.health[-1], chunk.truth["usable_capacity_ah"][0] - chunk.truth["usable_capacity_ah"][-1]
    assert named(records) == set()
    assert (health.cells.outliers[0].cell, health.cells.outliers[0].finding) == (CELL_NUMBER, "imbalance")
    assert health.cell_limit.balancing_gain_ah == pytest.approx(lost_ah, abs=2.5)


@pytest.mark.parametrize("source", ["cells", "extremes"])
@pytest.mark.parametrize(("kind", "size"), [("cell_capacity", 0.2), ("weak_cell", 0.3), ("cell_offset", 0.12)])
def test_health_follows_the_limiting_cell(kind, size, source):
    chunk = simulated(kind, size)
    health = run(chunk.samples, chunk.frames() if source == "cells" else None).health[-1]
    assert truth_at(chunk, health, "soh") < 0.9
    assert health.usable_capacity_ah == pytest.approx(truth_at(chunk, health, "usable_capacity_ah"), abs=6)
    assert health.soh_history[-1].soh == pytest.approx(health.soh, abs=0.04)
    assert (health.cell_limit.source, health.cell_limit.cell) == (source, CELL_NUMBER if source == "cells" else None)
    assert (health.cell_limit.balancing_gain_ah > 10) == (kind == "cell_offset")


def test_energy_and_power_follow_it_too():
    chunk = simulated("weak_cell", 0.3)
    limited, blind = records_of(chunk), run(without(chunk.samples, "cell_min_v", "cell_max_v"), None)
    pairs = list(zip(limited.estimates, blind.estimates, strict=True))[-400:]
    for pick in (min, max):
        ours, average = pick(pairs, key=lambda pair: pair[1].soc)
        assert 1 - ours.energy_left_wh / average.energy_left_wh > 0.25
    ours, average = min(pairs, key=lambda pair: pair[1].soc)
    assert ours.discharge_power_w < 0.8 * average.discharge_power_w


def spoil_mirrored(cells_v, onset):
    cells_v[onset:, 9:11] += [-0.05, 0.05]


def spoil_frozen(cells_v, onset):
    cells_v[onset:, 9] = cells_v[onset, 9]


def spoil_code(cells_v, onset):
    cells_v[onset:, 9] = 65.535


def spoil_loose(cells_v, onset):
    cells_v[onset:, 9] -= 0.4 * np.random.default_rng(0).integers(0, 2, len(cells_v) - onset)


@pytest.mark.parametrize("spoil", [spoil_mirrored, spoil_frozen, spoil_code, spoil_loose])
def test_a_bad_sense_wire_is_a_sensor_fault_and_limits_nothing(spoil):
    chunk = simulated()
    cells_v = chunk.cell_voltages_v.copy()
    spoil(cells_v, len(cells_v) // 2)
    records = run(chunk.samples, table_frames(cells_v))
    assert named(records) == {("cell_wire", 10), *([("cell_wire", 11)] if spoil is spoil_mirrored else [])}
    assert records.health[-1].cell_limit.capacity_loss < 0.04
    assert records.health[-1].cells.capacity_ratio[9] is None


def test_stray_bad_readings_and_padding_cost_nothing():
    chunk, random = simulated("cell_leak", 0.006), np.random.default_rng(0)
    cells_v, probes_c = np.pad(chunk.cell_voltages_v, ((0, 0), (0, 8))), chunk.probe_temperatures_c.copy()
    for readings, codes in ((cells_v, (0, 65.535, INVALID, ABSENT)), (probes_c, (-40, 255, INVALID, ABSENT))):
        hit = random.random(readings.shape) < 0.01
        readings[hit] = random.choice(codes, hit.sum())
    samples = without(chunk.samples, "cell_min_v", "cell_max_v", "temperature_c")
    records = run(samples, table_frames(cells_v, probes_c))
    assert loggers.blamed(records) - {"cell_spread"} == {"cell_leak"}
    assert named(records) == {("cell_leak", CELL_NUMBER)}


def in_frames(chunk, every, parts, apart_s):
    """The pack's signals without extremes, and after some of them its cells in messages of their own."""
    samples, rows = [without(chunk.samples, "cell_min_v", "cell_max_v")], slice(None, None, every)
    frames = [table_frames(np.zeros((len(chunk.samples), 0)))]
    for part, columns in enumerate(np.array_split(np.arange(chunk.cell_voltages_v.shape[1]), parts)):
        samples.append(blank_samples(len(chunk.samples[rows])))
        samples[-1]["time_s"] = chunk.samples["time_s"][rows] + apart_s * (part + 1)
        frames.append(table_frames(chunk.cell_voltages_v[rows, columns], first_cell=columns[0]))
    order = np.argsort(np.concatenate(samples)["time_s"], kind="stable")
    return np.concatenate(samples)[order], joined_frames(frames)[order]


@pytest.mark.parametrize(("every", "parts", "apart_s"), [(1, 3, 0), (2, 8, 1), (10, 1, 0.5)])
@pytest.mark.parametrize(("kind", "size"), [("cell_leak", 0.006), ("cell_capacity", 0.1), ("cell_resistance", 0.5)])
def test_cells_may_come_slower_than_the_pack_and_in_several_messages(kind, size, every, parts, apart_s):
    records = run(*in_frames(simulated(kind, size), every, parts, apart_s))
    assert (named(records), records.reasons) == ({(kind, CELL_NUMBER)}, [])


@pytest.mark.parametrize(
    ("cause", "reading_v", "parts"),
    [("over_voltage", 4.5, 1), ("over_voltage", 4.5, 3), ("under_voltage", 0.3, 3), ("under_voltage", 0, 0)],
)
def test_extremes_that_are_not_sent_are_derived_for_the_safety_checks(cause, reading_v, parts):
    chunk = simulated(days=1)
    samples, cells_v = chunk.samples.copy(), chunk.cell_voltages_v.copy()
    rows = np.r_[1500, 2000:2010]  # one wild reading, and then a spell
    samples["voltage_v"][rows] += reading_v - cells_v[rows, 5]
    cells_v[rows, 5] = reading_v
    whole = (without(samples, "cell_min_v", "cell_max_v"), table_frames(cells_v))
    records = run(*in_frames(chunk._replace(samples=samples, cell_voltages_v=cells_v), 1, parts, 0) if parts else whole)
    assert (records.alerts[0].cause, records.alerts[0].severity) == (cause, "critical")
    assert records.alerts[0].timestamp.timestamp() == samples["time_s"][2001]


def test_one_probe_in_a_fire_is_critical_where_no_temperature_is_sent():
    chunk = simulated(days=1)
    probes_c = chunk.probe_temperatures_c.copy()
    probes_c[2000:2005, 3] = [120, 230, 340, 450, 560]
    records = run(without(chunk.samples, "temperature_c"), table_frames(chunk.cell_voltages_v, probes_c))
    assert ("over_temperature", "critical", "firing") in records.causes()


@pytest.mark.parametrize("size", CELL_FAULTS["hot_probe"].sizes)
def test_a_probe_that_runs_hotter_than_the_others_is_named(size):
    number = replace(rig.VAN, fault=Fault("hot_probe", 0, 1)).faulty_cell
    assert named(records_of(simulated("hot_probe", size, 6))) == {("hot_probe", number)}


def test_an_alert_resolves_once_the_cell_is_mended():
    faulty, sound = simulated("cell_resistance", 0.5, 20), simulated(days=20)
    mended = loggers.day_of(sound.samples["time_s"]) > 9
    samples = np.where(mended, sound.samples, faulty.samples)
    records = run(samples, table_frames(np.where(mended[:, None], sound.cell_voltages_v, faulty.cell_voltages_v)))
    fired, resolved = (alert for alert in records.alerts if alert.cause == "cell_resistance")
    assert (resolved.state, resolved.alert_id, resolved.evidence["cell"]) == ("resolved", fired.alert_id, CELL_NUMBER)


def test_a_spread_that_only_follows_soc_is_not_a_growing_one():
    samples, truth = rig.telemetry(rig.VAN, 10)
    samples["cell_min_v"] -= np.interp(truth["soc"], [0.5, 0.65], [0.005, 0.08])
    first = rig.first_where(truth["soc"] < 0.45)
    rest = np.repeat(samples[first : first + 1], 200)  # it is first seen where the spread is small
    rest["time_s"], rest["current_a"] = rest["time_s"] - INTERVAL_S * np.arange(200, 0, -1), 0.1 * (np.arange(200) % 2)
    assert "cell_spread" not in loggers.blamed(rig.run(np.concatenate([rest, samples[first:]])))


def test_any_batching_and_any_restart_give_the_same_bytes():
    samples, frames = in_frames(simulated("cell_capacity", 0.2, 9), 2, 3, 1)

    def outputs(cuts):
        found, snapshot = [], None
        for rows in np.split(np.arange(len(samples)), cuts):
            processor = rig.processor(**loggers.SPARSE)
            processor.process(replace(batch(samples[:9], frames[:9]), battery_ids=["another"]))
            if snapshot:
                processor.restore("b", snapshot)
            part = processor.process(batch(samples[rows], frames[rows]))
            found.append((part.estimates, part.health, part.alerts))
            snapshot = processor.snapshot("b")
        return [[record for part in parts for record in part] for parts in zip(*found, strict=True)], snapshot

    assert outputs(np.sort(np.random.default_rng(0).integers(1, len(samples), 25))) == outputs([])


def test_a_cell_takes_at_most_100_bytes_and_a_battery_without_cells_none():
    chunk, saved = simulated(), []
    for frames in (None, chunk.frames()):
        processor = rig.processor(**loggers.SPARSE)
        processor.process(batch(chunk.samples, frames))
        saved.append(processor.snapshot("b"))
    assert snapshots.read_snapshot(saved[0]).cells == {}
    assert max(Cell.layout.itemsize, (len(saved[1]) - len(saved[0])) / rig.VAN.series) <= 100


def test_no_frame_makes_a_crash_or_a_record_that_breaks_its_schema():
    samples, random = simulated(days=2).samples, np.random.default_rng(0)
    odd = [0, -1, 0.06, 3, 3.7, 3.7, 4.2, 5.5, 300, 1e30, INVALID, ABSENT]
    parts = [
        table_frames(*(random.choice(odd, (len(rows), random.integers(width))) for width in (1024, 9)), first)
        for rows, first in zip(np.array_split(samples, 40), random.choice([0, 0, 0, 500], 40), strict=True)
    ]
    assert len(run(samples, joined_frames(parts)).health[-1].cells.voltage_v) <= 1024


def test_taking_a_batch_by_battery_gives_each_the_same_records_refusals_and_state():
    chunk, ids = simulated(), ["c", "a", "b"]
    rows = np.repeat(np.r_[0:600, 590:900], len(ids))  # with some twice
    mixed = SampleBatch(ids, [None] * 3, np.arange(len(rows)) % 3, chunk.samples[rows], cells=chunk.frames()[rows])
    mixed.samples["voltage_v"] += mixed.owners
    in_order, grouped = rig.processor(), rig.processor()

    expected, found = in_order.process(mixed), grouped.process_by_battery(mixed)

    for kind in ("estimates", "health", "alerts"):
        assert sorted(getattr(found, kind), key=itemgetter(0)) == sorted(getattr(expected, kind), key=itemgetter(0))
    assert set(found.refusals) == set(expected.refusals) != set()
    assert list(map(grouped.snapshot, ids)) == list(map(in_order.snapshot, ids))
