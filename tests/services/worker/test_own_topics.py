"""A worker on a topic that is not its own: it takes its share, from where it is told, and writes nothing."""

import json
import time
from datetime import UTC, datetime

import pytest
from aiokafka.admin import NewTopic

from benchmarks.kafka_fleet import differences, states, undisturbed
from benchmarks.kafka_rig import Rig
from services.kafka.alerts import BACKLOG_HEADER
from services.kafka.connection import Connection
from services.kafka.starting import parse_start
from services.kafka.topics import partition_counts
from services.worker import defaults
from tests.services.worker.telemetry import command, of, overheated, renamed, without

OTHERS = [
    ("charger-1", b'{"battery_id": "charger-1", "timestamp": 1.7e9, "current_a": 30, "voltage_v": 400}'),
    ("van-0", b'{"door": "open"}'),
    (None, b"\x08\x96\x01"),
    ("van-0", None),
]


def reading(rig, topic, suffix=""):
    connection = Connection(rig.connection.broker, rig.connection.topic_prefix + suffix, input_topic=topic)
    return Rig(connection, rig.folder)


def test_two_deployments_select_from_one_topic_and_forget_apart_without_writing_to_it(rig, start, messages):
    topic = f"{rig.connection.topic_prefix}_V"
    vans, visitors = reading(rig, topic), reading(rig, topic, "-b")
    rig.admin(lambda admin: admin.create_topics([NewTopic(topic, 2, 1)]))
    vans.send([*OTHERS, *messages, *OTHERS])

    worker = start(vans, {"select": {"battery_id": "van-*"}})
    start(visitors, {"select": {"battery_id": ["visitor-*", "van-0"]}})

    assert differences(vans, undisturbed(of(messages, "van-0"))) == []
    assert differences(visitors, undisturbed(messages)) == []
    assert vans.rejections() == visitors.rejections() == []
    others = 2 * len(OTHERS) + len(without(messages, "van-0"))
    assert worker.metric("skipped_messages_total", reason="not_selected") == others

    assert command(vans, "forget", "van-0") == 0
    rig.wait_until(lambda: not states(vans))
    assert "van-0" in states(visitors)
    assert len(rig.read(topic)) == 2 * len(OTHERS) + len(messages)
    assert rig.topics.telemetry not in rig.admin(partition_counts)


def test_an_input_topic_that_is_missing_is_named_and_not_created(rig):
    topic = f"{rig.connection.topic_prefix}_V"

    done = rig.run("worker", *rig.options, "--input-topic", topic)

    assert (done.returncode, done.stderr) == (
        2,
        f"softcell: there is no --input-topic {topic}, or this user may not read it\n",
    )
    assert [name for name in rig.admin(partition_counts) if name.startswith(rig.connection.topic_prefix)] == []


@pytest.mark.parametrize("where", ["latest", "a time"])
def test_start_from_counts_once_so_that_restarts_and_new_partitions_lose_nothing(rig, start, messages, where):
    old, recent, new = messages[:60], messages[60:120], messages[120:]
    newcomer = renamed(messages, "visitor-0", "newcomer")
    rig.create_telemetry(1)
    rig.send(old)
    time.sleep(0.01)
    start_from = parse_start("latest" if where == "latest" else datetime.now(UTC).isoformat())
    time.sleep(0.01)
    rig.send(recent)
    first = start(start_from=start_from)
    rig.wait_until(first.is_ready)
    first.end()
    rig.add_partitions(2)
    rig.send(new, partition=0)
    rig.send(newcomer, partition=1)

    start(start_from=start_from)

    assert differences(rig, undisturbed((new if where == "latest" else recent + new) + newcomer)) == []


def test_alerts_from_a_backlog_can_be_told_from_news(rig, start, calm, capsys):
    def hot(name):
        return overheated(renamed(calm, "visitor-0", name))

    rig.create_telemetry(1)
    rig.send(hot("before-the-first-start"))
    worker = start()
    rig.wait_until(worker.is_ready)
    rig.send(hot("live"))
    rig.wait_until_saved()
    worker.end()
    rig.send(hot("in-a-long-outage"), timestamp_ms=round((time.time() - defaults.BACKLOG_AFTER_S - 60) * 1000))
    rig.send(hot("in-a-restart"))
    start()
    rig.wait_until_saved()

    assert {(one.key.decode(), BACKLOG_HEADER in one.headers) for one in rig.read(rig.topics.alerts)} == {
        ("before-the-first-start", True),
        ("live", False),
        ("in-a-long-outage", True),
        ("in-a-restart", False),
    }
    assert command(rig, "alerts", "--no-follow", "--no-backlog", "--json") == 0
    assert {json.loads(line)["battery_id"] for line in capsys.readouterr().out.splitlines()} == {"live", "in-a-restart"}
