"""What the state topic holds, and what workers make of it."""

import asyncio
import json
import signal

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewTopic

from benchmarks.kafka_fleet import differences, states, undisturbed, van_processor
from services.processing.snapshots import SnapshotError
from services.worker.batteries import Batteries
from services.worker.entries import Entry, Mark, battery_of, pack, unpack
from tests.needs import ROOT
from tests.services.worker.telemetry import of, without

STORED = ROOT / "tests" / "stored" / "state-record-v1.bin"


def test_a_state_record_of_the_first_release_opens():
    batteries = Batteries(van_processor())

    batteries.restore([("van-0", STORED.read_bytes())])

    assert batteries.unreadable == {}
    assert batteries.processor.battery_ids() == ["van-0"]
    assert batteries.mark == Mark(epoch=2, offset=5_000_000_000, checksum=0xDEADBEEF)
    assert (batteries.holds("van-0", 5_000_000_000), batteries.holds("van-0", 5_000_000_001)) == (True, False)


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (b"", "not a softcell state record"),
        (b'{"soc": 0.5, "capacity_ah": 150}', "not a softcell state record"),
        (b"SCSR\x00\x09" + bytes(40), "format version is 9"),
    ],
)
def test_a_foreign_or_newer_state_record_is_refused_with_the_cause(value, cause):
    with pytest.raises(SnapshotError, match=cause):
        unpack(value)


def test_sigterm_saves_everything_and_restored_batteries_skip_what_they_hold(rig, messages):
    rig.create_telemetry(1)
    rig.send(messages[:150])
    first = rig.start_worker("--checkpoint-interval-s", "360")
    rig.wait_until(lambda: first.metric("softcell_messages_total") == 150)
    rig.wait_until(lambda: first.metric("softcell_checkpoint_age_seconds") > 0)
    rig.wait_until(lambda: first.metric("softcell_consumer_lag_messages") == 0)  # though nothing is committed
    assert rig.read(rig.topics.state) == []
    assert first.end() == 0
    assert states(rig).keys() == {key for key, _ in messages[:150]}

    # As after a crash between a checkpoint's snapshots and its offset.
    async def rewind():
        async with rig.connection.started(rig.connection.consumer(group_id=rig.group)) as consumer:
            consumer.assign([TopicPartition(rig.topics.telemetry, 0)])
            await consumer.commit({TopicPartition(rig.topics.telemetry, 0): 20})

    asyncio.run(rewind())
    rig.send(messages[150:])
    second = rig.start_worker()

    expected = undisturbed(messages)
    assert differences(rig, expected) == []
    assert second.metric("softcell_messages_total") == len(messages) - 20
    assert len(rig.read(rig.topics.estimates)) == sum(map(len, expected["estimates"].values()))
    assert rig.rejections() == []
    assert second.metric("softcell_skipped_messages_total", reason="already_used") == 130
    assert "batteries skip what they already hold; to build them again, run `softcell reprocess`" in second.log


def test_an_unreadable_snapshot_is_reported_and_kept_until_its_battery_is_forgotten(rig, messages):
    rig.create_telemetry(1)
    rig.admin(
        lambda admin: admin.create_topics([NewTopic(rig.topics.state, 1, 1, None, {"cleanup.policy": "compact"})])
    )
    damaged = pack(Entry(Mark(0, 0, 0), unpack(STORED.read_bytes()).body[:-20]))
    rig.send([("visitor-0", damaged)], topic=rig.topics.state)
    rig.send(messages)
    worker = rig.start_worker()
    rig.wait_until_saved()

    assert [record.value for record in rig.read(rig.topics.state) if record.key == b"visitor-0"] == [damaged]
    assert [(each["battery_id"], each["reason"]) for each in rig.rejections()] == [
        ("visitor-0", "state_unreadable")
    ] * 12
    assert "the stored state of 'visitor-0' is kept but not used" in worker.log
    assert worker.metric("softcell_worker_unreadable_batteries") == 1

    assert rig.run("forget", "visitor-0").returncode == 0
    rig.send(of(messages, "visitor-0"))

    rig.wait_until_saved()
    assert states(rig)["visitor-0"] == undisturbed(messages)["state"]["visitor-0"]


def test_a_forgotten_battery_leaves_no_state_or_health_and_may_start_again_elsewhere(rig, messages):
    rig.create_telemetry(2)
    rig.send(messages, partition=0)
    worker = rig.start_worker()
    rig.wait_until_saved()
    assert "van-0" in rig.latest(rig.topics.supervisor)
    unknown = rig.run("forget", "van-0", "van-O")
    assert (unknown.returncode, unknown.stderr) == (2, "softcell: no worker knows battery 'van-O'\n")

    assert rig.run("forget", "van-0").returncode == 0

    rig.wait_until(lambda: "van-0" not in rig.latest(rig.topics.state))
    assert set(map(battery_of, rig.latest(rig.topics.state))) == {key for key, _ in without(messages, "van-0")}
    assert "van-0" not in rig.latest(rig.topics.supervisor)
    assert "0/van-0" not in rig.latest(rig.topics.homes)
    worker.end(signal.SIGKILL)
    again = of(messages, "van-0")[:20]
    rig.send(again, partition=1)
    rig.start_worker()
    rig.wait_until_saved()
    assert states(rig)["van-0"] == undisturbed(again)["state"]["van-0"]
    assert rig.rejections() == []


def test_a_changed_profile_keeps_the_history(rig, fleet):
    messages = of(fleet[0], "van-2")
    rig.create_telemetry(1)
    rig.send(messages[:100])
    first = rig.start_worker()
    rig.wait_until_saved()
    first.end()
    rig.send(messages[100:])

    rig.start_worker("--capacity-ah", "140")

    rig.wait_until_saved()
    usage = json.loads(rig.latest(rig.topics.supervisor)["van-2"])["usage"]
    assert usage["first_seen"] == json.loads(fleet[1]["health"]["van-2"][-1])["usage"]["first_seen"]
    assert usage["samples"] > 8640


def test_a_state_topic_that_would_expire_is_refused(rig):
    rig.admin(lambda admin: admin.create_topics([NewTopic(rig.topics.state, 12, 1)]))

    done = rig.run("worker", *rig.options)

    assert done.returncode == 2
    assert done.stderr.splitlines()[-1] == (
        f"softcell: {rig.topics.state} has cleanup.policy=delete, so it would lose state; set it to compact"
    )
