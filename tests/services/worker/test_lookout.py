"""Alerts from a partition that is still being restored, or is still behind."""

import asyncio
import json
import signal
import sys

import numpy as np
import pytest
from msgspec.structs import replace

from benchmarks.kafka_fleet import batch_of, differences, undisturbed, van_processor, van_samples
from schemas.settings import SensorSettings
from sensor_core.cells.frames import table_frames
from services.ingest.messages import encode_messages
from services.kafka.homes import Homes
from services.kafka.reader import open_reader
from services.processing.profiles import choose_profiles
from services.worker.danger import Danger, suspects
from services.worker.entries import base_key
from services.worker.state_index import StateFinder, id_hash
from services.worker.store import UNINDEXED_RECORDS
from tests.needs import ROOT
from tests.services.worker.telemetry import command, firing, of, overheated, renamed

NEVER = ("--checkpoint-interval-s", "3600")


@pytest.fixture(scope="module")
def crowd():
    """Thirty messages of each of 300 batteries, by round: enough batteries for an index."""
    van = van_samples(seed=0, days=0.2)
    messages = list(encode_messages(batch_of({f"van-{n}": van[2 * n :][:300] for n in range(300)}), 10))
    return [messages[start : start + 300] for start in range(0, len(messages), 300)]


def flowing(rounds, *hot):
    return [
        one
        for each in rounds
        for message in each
        for one in (overheated([message]) if message[0] in hot else [message])
    ]


def save(rig, messages):
    rig.send(messages)
    worker = rig.start_worker(*NEVER)
    rig.wait_until(lambda: worker.metric("softcell_messages_total") == len(messages))
    assert worker.end() == 0


def start_held(rig, *options):
    arguments = rig.command("worker", *rig.options, *options)[3:]
    return rig.start([sys.executable, "-m", "tests.services.worker.held_worker", *arguments], PYTHONPATH=str(ROOT))


def allow(rig, *steps):
    for step in steps:
        (rig.folder / step).touch()


def too_hot(rig):
    return {name for name, cause in firing(rig) if cause == "over_temperature"}


@pytest.mark.parametrize("runtime", ["aiokafka", "faust"])
def test_danger_is_alerted_before_the_restore_and_the_backlog_with_the_records_of_an_undisturbed_run(
    rig, crowd, runtime
):
    # van-1 is firing in the checkpoint, van-2 heats up in the backlog, and the others once the worker has started.
    saved, backlog = (
        flowing(crowd[:8], "van-1"),
        flowing(crowd[8:12], "van-1") + flowing(crowd[12:16], "van-1", "van-2"),
    )
    restoring = flowing(crowd[16:20], "van-1", "van-2", "van-3")
    restoring += renamed(restoring, "van-3", "stranger")
    behind = flowing(crowd[20:], "van-1", "van-3", "van-4")
    rig.create_telemetry(1)
    save(rig, saved)
    rig.send(backlog)

    worker = start_held(rig, "--runtime", runtime)
    rig.wait_until(lambda: too_hot(rig) == {"van-1", "van-2"})
    rig.send(restoring)
    rig.wait_until(lambda: too_hot(rig) == {"van-1", "van-2", "van-3", "stranger"})
    assert worker.metric("softcell_worker_batteries") == 0
    allow(rig, "restore")
    rig.wait_until(worker.is_ready)
    rig.send(behind)
    rig.wait_until(lambda: too_hot(rig) == {"van-1", "van-3", "van-4", "stranger"})
    assert worker.metric("softcell_messages_total") == 0
    allow(rig, "consume")

    expected = undisturbed(saved + backlog + restoring + behind)
    assert differences(rig, expected) == []
    for topic, kind in ((rig.topics.alerts, "alerts"), (rig.topics.supervisor, "health")):
        assert len(rig.read(topic)) == sum(map(len, expected[kind].values()))
    assert worker.metric("softcell_early_alerts_total") >= 5


def test_a_worker_that_dies_after_an_early_alert_leaves_the_next_to_repeat_its_bytes(rig, crowd):
    saved, backlog = flowing(crowd[:4]), flowing(crowd[4:8], "van-2")
    rig.create_telemetry(2)
    save(rig, saved)
    rig.send(backlog)
    worker = start_held(rig)
    rig.wait_until(lambda: too_hot(rig) == {"van-2"})

    worker.end(signal.SIGKILL)
    rig.start_worker()

    assert differences(rig, undisturbed(saved + backlog)) == []


def test_a_battery_whose_past_is_in_doubt_gets_no_early_alert(rig, crowd):
    rig.create_telemetry(1)
    save(rig, flowing(crowd[:4]))
    rig.send([("van-1", b"SCSR damaged")], topic=rig.topics.state)
    assert command(rig, "reprocess", "van-2", "--no-wait") == 0
    rig.send(flowing(crowd[4:8], "van-1", "van-2", "van-3"))

    start_held(rig)

    rig.wait_until(lambda: too_hot(rig))
    assert too_hot(rig) == {"van-3"}


def test_the_index_finds_the_latest_records_without_reading_the_others(rig, crowd):
    twin = next(name for name in map("twin-{}".format, range(10**7)) if id_hash(name) == id_hash("van-7"))
    rig.create_telemetry(1)
    save(rig, flowing(crowd[:2]) + renamed(of(flowing(crowd[:3]), "van-7"), "van-7", twin))
    rig.send([("van-8", b"later"), ("van-9", None)], topic=rig.topics.state)
    names, fetched = {"van-7", twin, "van-8", "van-9", "van-10", base_key("van-10"), "nobody"}, []

    async def find(spoil=lambda index: index):
        async with (
            open_reader(rig.connection, rig.topics.homes) as notes,
            open_reader(rig.connection, rig.topics.state) as state,
        ):
            await (homes := Homes(rig.topics.homes, notes)).catch_up()

            async def fetch(start, end):
                records, position = await state.read(0, start, end)
                fetched.extend(records)
                return records, position

            return await StateFinder(spoil(homes.indexes["0"]), fetch).find(names, lambda: state.end(0))

    latest = rig.latest(rig.topics.state)
    assert asyncio.run(find()) == {name: latest.get(name) for name in names}
    indexed_to = json.loads(rig.latest(rig.topics.homes)["index/0"])["end"]
    assert len([record for record in fetched if record.offset < indexed_to]) < 10 < UNINDEXED_RECORDS < indexed_to
    for change in ({"table": b"damaged"}, {"last_mark": (9, 9, 9)}, {"end": 10**6}):
        spoilt = asyncio.run(find(lambda index, change=change: replace(index, **change)))
        assert spoilt == {name: latest.get(name) for name in names}


def test_a_restore_is_the_same_with_an_index_that_is_out_of_date(rig, crowd):
    rig.create_telemetry(1)
    save(rig, flowing(crowd[:2]))
    old = rig.latest(rig.topics.homes)["index/0"]
    save(rig, flowing(crowd[2:4]))
    rig.send([("index/0", old)], topic=rig.topics.homes)
    rig.send(flowing(crowd[4:6]))

    rig.start_worker()

    assert differences(rig, undisturbed(flowing(crowd[:6]))) == []


def skimmed(batch):
    return suspects(batch, choose_profiles(None, "nmc", 150, 96, None, None), SensorSettings())


@pytest.mark.parametrize(
    ("readings", "cause", "danger"),
    [
        ({"temperature_c": 55.0}, "over_temperature", Danger.LIKELY),
        ({"temperature_c": 49.0}, "rapid_rise", Danger.POSSIBLE),
        ({"cell_max_v": 4.26}, "over_voltage", Danger.LIKELY),
        ({"cell_min_v": 2.2}, "under_voltage", Danger.LIKELY),
        ({"voltage_v": 96 * 4.26, "cell_min_v": np.nan, "cell_max_v": np.nan}, "over_voltage", Danger.LIKELY),
        ({"temperature_c": -5.0, "current_a": 40.0}, "cold_charging", Danger.POSSIBLE),
    ],
)
def test_what_the_safety_checks_alert_on_is_suspected(readings, cause, danger):
    sound = van_samples(seed=0, days=0.02)
    sound["temperature_c"], faulty = 25.0, sound.copy()
    faulty["temperature_c"] = 25.0
    for name, value in readings.items():
        faulty[name][50:] = value
    batch = batch_of({"sound": sound, "faulty": faulty})

    assert cause in {json.loads(alert)["cause"] for _, alert in van_processor().process(batch).alerts}
    assert skimmed(batch) == {"faulty": danger}


def test_single_cells_and_probes_are_skimmed_too_and_codes_for_no_reading_are_not_taken_for_danger():
    sample = van_samples(seed=0, days=0.02)[:1]
    batch = batch_of(dict.fromkeys(("sound", "high", "unframed", "hot", "coded"), sample))
    cells_v = np.array([[3.8, 3.8], [3.8, 4.4], [np.nan, np.nan], [np.nan, 3.8], [65535, 3.8]])
    batch.cells = table_frames(cells_v, np.array([[30], [30], [np.nan], [70], [255]]))

    assert skimmed(batch) == {"high": Danger.LIKELY, "hot": Danger.LIKELY}
