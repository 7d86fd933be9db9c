"""State that is lost or put back is noticed, and what the input still holds is read again."""

import asyncio
import time

from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from benchmarks.kafka_fleet import differences, states, undisturbed
from services.kafka.topics import create_missing_topics, partition_counts
from services.worker import session
from tests.services.worker.telemetry import firing, of, overheated, renamed, without
from tests.services.worker.threads import settled


def test_a_backup_is_brought_up_to_date_from_the_input(rig, start, calm, caplog):
    rig.create_telemetry(1)
    rig.send(calm[:60])
    first = start()
    rig.wait_until_saved()
    backup = list(rig.latest(rig.topics.state).items())
    rig.send(calm[60:150])
    rig.wait_until_saved()
    first.end()
    assert (first.metric("state_lost_timestamp_seconds"), "lost" in caplog.text) == (0, False)
    rig.delete_topics(rig.topics.state)
    asyncio.run(create_missing_topics(rig.connection))
    rig.send(backup, topic=rig.topics.state)
    rig.admin(lambda admin: admin.delete_records({TopicPartition(rig.topics.telemetry, 0): RecordsToDelete(30)}))
    rig.send(calm[150:])
    began_s = time.time()

    second = start()

    assert differences(rig, undisturbed(calm)) == []
    assert f"{rig.topics.state}/0 was lost or put back" in caplog.text
    assert second.metric("state_lost_timestamp_seconds") >= began_s
    assert rig.rejections() == []


def test_a_deleted_topic_is_built_again_with_moved_batteries_and_true_alerts(rig, start, calm, caplog):
    van = of(calm, "van-0")
    expired, burning = (overheated(renamed(calm, "visitor-0", name)) for name in ("expired", "burning"))
    kept = [*burning, *without(calm, "van-0"), *van[:50]]
    rig.create_telemetry(2)
    rig.send(expired + kept, partition=0)
    worker = start()
    rig.wait_until_saved()
    rig.send(van[50:], partition=1)
    rig.wait_until_saved()
    expiry = {TopicPartition(rig.topics.telemetry, 0): RecordsToDelete(len(expired))}
    rig.admin(lambda admin: admin.delete_records(expiry))
    assert {name for name, _ in firing(rig)} == {"expired", "burning"}

    worker.end()
    rig.delete_topics(rig.topics.state)

    worker = start()

    rig.wait_until(lambda: worker.metric("state_lost_timestamp_seconds"))
    rig.wait_until(lambda: not any(key.startswith("doubt/") for key in rig.latest(rig.topics.homes)))
    rig.wait_until_saved()
    expected = undisturbed(kept + van[50:])
    rig.wait_until(lambda: states(rig) == expected["state"])
    assert {name for name, _ in firing(rig)} == {"burning"}
    assert rig.distinct(rig.topics.alerts)["burning"] == expected["alerts"]["burning"]
    assert rig.distinct(rig.topics.estimates)["van-0"] == expected["estimates"]["van-0"]
    assert f"{rig.topics.state} is missing, though workers have run here before" in caplog.text


def test_running_workers_save_a_deleted_topic_again_from_memory(rig, start, calm, caplog, monkeypatch):
    monkeypatch.setattr(session, "STATE_INTERVAL_S", 0.5)
    rig.create_telemetry(2)
    workers = [start(), start()]
    rig.wait_until(lambda: settled(workers, 2))
    rig.send(calm[:150])
    rig.wait_until_saved()
    everything = {TopicPartition(rig.topics.telemetry, number): RecordsToDelete(-1) for number in range(2)}
    rig.admin(lambda admin: admin.delete_records(everything))
    before = states(rig)

    rig.admin(lambda admin: admin.delete_topics([rig.topics.state]))

    rig.wait_until(lambda: caplog.text.count("saving it again from memory") == 2)
    rig.wait_until(lambda: rig.topics.state in rig.admin(partition_counts) and states(rig) == before)
    rig.wait_until(lambda: workers[0].metric("state_lost_timestamp_seconds"))
    assert workers.pop().end()
    rig.send(calm[150:])
    assert differences(rig, undisturbed(calm)) == []
    assert "was lost or put back" not in caplog.text


def test_a_lost_homes_topic_costs_no_history(rig, start, calm):
    rig.create_telemetry(2)
    rig.send(calm[:100])
    first = start()
    rig.wait_until_saved()
    first.end()
    rig.delete_topics(rig.topics.homes)
    rig.send(calm[100:])

    start()

    assert differences(rig, undisturbed(calm)) == []
