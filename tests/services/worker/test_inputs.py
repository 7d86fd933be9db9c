"""However the telemetry is keyed and laid out, a battery gets one right state or a refusal that says why."""

import asyncio
import json
import signal
import zlib

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewTopic, RecordsToDelete

from benchmarks.kafka_fleet import differences, states, undisturbed
from services.ingest.messages import Limits
from services.kafka.topics import partition_counts
from tests.services.worker.telemetry import firing, of, renamed


def test_any_keys_give_the_right_result_while_each_battery_keeps_to_one_partition(rig, messages):
    rig.admin(lambda admin: admin.create_topics([NewTopic(rig.topics.telemetry, 5, 1)]))
    for partition in range(5):
        # librdkafka hashes with CRC-32. Here some messages have no key as well, and some a gateway's.
        share = [(key, value) for key, value in messages if zlib.crc32(key.encode()) % 5 == partition]
        rig.send([((key, None, "gateway-7")[n % 3], value) for n, (key, value) in enumerate(share)], partition)

    rig.start_worker()

    assert differences(rig, undisturbed(messages)) == []
    assert rig.rejections() == []
    assert rig.admin(partition_counts)[rig.topics.state] == 5


@pytest.mark.parametrize("runtime", ["aiokafka", "faust"])
def test_aborted_transactions_and_deleted_messages_leave_gaps_that_do_no_harm(rig, messages, runtime):
    rig.create_telemetry(1)
    rig.send(renamed(messages, "visitor-0", "expired"))
    expired = {TopicPartition(rig.topics.telemetry, 0): RecordsToDelete(12)}
    rig.admin(lambda admin: admin.delete_records(expired))

    async def send_in_transactions():
        producer = rig.connection.producer(transactional_id=rig.topics.telemetry)
        async with rig.connection.started(producer):
            for start in range(0, len(messages), 50):
                await producer.begin_transaction()
                await producer.send_and_wait(rig.topics.telemetry, renamed(messages, "visitor-0", "aborted")[0][1])
                await producer.abort_transaction()
                async with producer.transaction():
                    for _, value in messages[start : start + 50]:
                        await producer.send(rig.topics.telemetry, value)

    worker = rig.start_worker("--runtime", runtime)
    rig.wait_until(worker.is_ready)
    asyncio.run(send_in_transactions())
    rig.wait_until(lambda: worker.metric("softcell_messages_total") == len(messages))

    assert differences(rig, undisturbed(messages)) == []
    rig.wait_until(lambda: worker.metric("softcell_consumer_lag_messages") == 0)


def test_a_topic_recreated_between_two_workers_is_read_from_its_start_with_histories_kept(rig, messages):
    early, late = messages[:60], messages[60:]  # the new topic grows past the old offsets, so they look valid
    rig.create_telemetry(1)
    rig.send(early)
    first = rig.start_worker()
    rig.wait_until_saved()
    first.end()
    rig.delete_topics(rig.topics.telemetry)
    rig.create_telemetry(1)
    rig.send(late)

    second = rig.start_worker()

    assert differences(rig, undisturbed(messages)) == []
    assert "was recreated or cut short" in second.log


@pytest.mark.parametrize("runtime", ["aiokafka", "faust"])
def test_a_topic_recreated_under_a_running_worker_loses_no_unsaved_work(rig, messages, runtime):
    early, late = messages[:-30], messages[-30:]
    rig.create_telemetry(1)
    rig.send(early)
    worker = rig.start_worker("--runtime", runtime, "--checkpoint-interval-s", "3600")
    rig.wait_until(lambda: worker.metric("softcell_messages_total") == len(early))
    worker.process.send_signal(signal.SIGSTOP)  # or its next request for metadata would have the broker make the topic
    rig.delete_topics(rig.topics.telemetry)
    rig.create_telemetry(1)
    rig.send(late)
    worker.process.send_signal(signal.SIGCONT)

    rig.wait_until(lambda: worker.metric("softcell_messages_total") == len(messages))

    assert worker.end() == 0
    assert differences(rig, undisturbed(messages)) == []


def test_a_message_past_a_limit_is_rejected_with_its_reason_and_counted(rig, messages):
    limits = Limits()
    big = {"max.message.bytes": str(2 * limits.message_bytes)}
    rig.admin(lambda admin: admin.create_topics([NewTopic(rig.topics.telemetry, 1, 1, None, big)]))
    sample = {"battery_id": "van-0", "timestamp": 1.7e9, "current_a": 1, "voltage_v": 350}
    too_many = limits.samples_per_message + 1
    past = {
        "message_too_large": sample | {"note": "x" * limits.message_bytes},
        "too_many_samples": sample | {name: [sample[name]] * too_many for name in list(sample)[1:]},
        "bad_battery_id": sample | {"battery_id": "x" * (limits.id_length + 1)},
        "future_timestamp": {"battery_id": "van-0", "timestamp": "2150-01-01T00:00:00Z"},
        "too_many_batteries": sample | {"battery_id": "the-ninth"},
    }
    rig.send([*messages, *((None, json.dumps(message).encode()) for message in past.values())])

    worker = rig.start_worker("--max-batteries", "8")

    assert differences(rig, undisturbed(messages)) == []
    assert {record["reason"]: record["source"] for record in rig.rejections()} == {
        reason: f"{rig.topics.telemetry}/0/{offset}" for offset, reason in enumerate(past, len(messages))
    }
    assert [worker.metric("softcell_rejected_total", reason=reason) for reason in past] == [1] * 5


def test_danger_is_alerted_whatever_its_timestamp_and_a_strangers_message_makes_no_battery(rig, start, calm):
    times = {"untimed": "soon", "ahead": "2150-01-01T00:00:00Z", "before-1970": -1e15, "beyond-2199": 1e300}
    hot = {"current_a": [1] * 3, "voltage_v": [350] * 3, "temperature_c": [75, 76, 77]}
    rig.create_telemetry(1)
    for name, time in times.items():
        rig.send([*renamed(calm, "visitor-0", name), (name, json.dumps(hot | {"timestamp": [time] * 3}).encode())])
    rig.send([("door-1", b'{"open": true}')])

    start()
    rig.wait_until_saved()

    assert {name for name, cause in firing(rig) if cause == "over_temperature"} == states(rig).keys() == times.keys()
    assert {(each["battery_id"], each["reason"]) for each in rig.rejections()} == {
        (name, "future_timestamp" if name == "ahead" else "bad_timestamp") for name in [*times, "door-1"]
    }


def test_a_late_upload_that_waits_in_the_state_moves_with_its_battery(rig, start, calm):
    van = of(calm, "van-0")
    sent = [*van[:40], *van[60:100], *van[40:60], *van[100:]]
    rig.create_telemetry(2)
    start()
    rig.send(sent[:90], partition=0)
    rig.wait_until_saved()

    rig.send(sent[90:], partition=1)

    assert differences(rig, undisturbed(sent)) == []
    assert rig.rejections() == []
