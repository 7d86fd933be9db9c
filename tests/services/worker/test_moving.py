"""When producers choose other partitions, each battery's history follows it, once."""

import itertools
import signal

import pytest
from aiokafka.errors import KafkaError

from benchmarks.kafka_fleet import differences, states, undisturbed
from benchmarks.kafka_rig import librdkafka_hash
from services.kafka.topics import partition_counts
from services.worker import admission, worker
from services.worker.store import StateStore
from tests.services.worker.telemetry import of, renamed, sample_count
from tests.services.worker.threads import settled


def thirds(messages):
    return [messages[len(messages) * n // 3 : len(messages) * (n + 1) // 3] for n in range(3)]


def test_histories_follow_added_partitions_and_another_hash_across_both_runtimes_and_a_kill(rig, fleet):
    messages, expected = fleet
    first, second, third = thirds(messages)
    rig.create_telemetry(2)
    rig.send(first)
    doomed, faust = rig.start_worker(), rig.start_worker("--runtime", "faust")
    rig.wait_until_saved()

    rig.add_partitions(3)
    rig.send(second)
    rig.wait_until(lambda: doomed.metric("softcell_battery_moves_total") + faust.metric("softcell_battery_moves_total"))
    doomed.end(signal.SIGKILL)
    rig.wait_until_saved()
    rig.send(third, key_hash=librdkafka_hash)

    assert differences(rig, expected) == []
    assert rig.rejections() == []
    assert faust.metric("softcell_battery_moves_total") > 100
    assert rig.admin(partition_counts)[rig.topics.state] == 3
    homes = {key.split("/")[1]: int(key.split("/")[0]) for key in rig.latest(rig.topics.homes) if key[0].isdigit()}
    assert homes == {name: librdkafka_hash(name) % 3 for name, _ in third} | {
        name: homes[name] for name in expected["state"].keys() - dict(third)
    }


@pytest.mark.parametrize("committed", [False, True], ids=["before", "after"])
def test_a_failure_at_each_transaction_of_a_move_changes_nothing(rig, start, messages, monkeypatch, committed):
    van, failed = of(messages, "van-0"), set()
    rig.create_telemetry(2)
    rig.send(van[:50], partition=0)
    start()
    rig.wait_until_saved()
    write = StateStore.write

    async def write_or_fail(store, entries, resume_offset=None, notes=()):
        kind = (store._partition, *((key, value is None) for key, value in [*entries, *notes]))
        if kind in failed or not (entries or notes):
            return await write(store, entries, resume_offset, notes)
        failed.add(kind)
        if committed:
            await write(store, entries, resume_offset, notes)
        raise KafkaError("the test's fault")

    monkeypatch.setattr(worker, "RETRY_S", 0)
    monkeypatch.setattr(StateStore, "write", write_or_fail)
    rig.send(van[50:80], partition=0)
    rig.send(van[80:], partition=1)

    assert differences(rig, undisturbed(van)) == []
    assert len(failed) >= 5  # the old home's snapshot, the ask, the handover, the arrival and the erasure
    assert rig.rejections() == []


def test_a_first_start_on_a_backlog_that_changes_partition_twice_takes_it_in_order(rig, start, messages):
    rig.create_telemetry(3)
    for part, partition in zip(thirds(messages), (2, 0, 1), strict=True):
        rig.send(part, partition)

    start()

    assert differences(rig, undisturbed(messages)) == []
    assert rig.rejections() == []


def test_a_battery_that_is_sent_to_two_partitions_for_good_is_refused_there_and_the_others_go_on(rig, start, messages):
    van, steady = of(messages, "van-0"), renamed(messages, "van-0", "steady")
    rig.create_telemetry(2)
    workers = [start(), start()]
    rig.wait_until(lambda: settled(workers, 2))

    def total(name, **labels):
        return sum(each.metric(name, **labels) for each in workers)

    sent = 0
    for partition in itertools.islice(itertools.cycle([0, 1]), admission.MOST_MOVES + 4):
        rig.send([*van[sent : sent + 5]], partition)
        rig.send(steady[sent : sent + 5], 0)
        sent += 5
        rig.wait_until_saved()

    assert total("battery_moves_total") == admission.MOST_MOVES
    rejected = rig.rejections()
    assert {(each["battery_id"], each["reason"]) for each in rejected} == {("van-0", "wrong_partition")}
    assert "belongs to partition 0, and has moved 4 times" in rejected[0]["detail"]
    used = [message for message in van[:sent] if message[1].decode() not in {each["original"] for each in rejected}]
    assert len(used) == sent - 10
    assert differences(rig, undisturbed(used + steady[:sent])) == []
    rig.wait_until(lambda: total("worker_rejected_batteries") == 1)


def test_batteries_sent_to_two_workers_at_once_get_one_state_each_and_no_sample_goes_unaccounted(rig, start, messages):
    rig.create_telemetry(2)
    workers = [start(), start()]
    rig.wait_until(lambda: settled(workers, 2))
    halves = [[m for n in range(50) for m in renamed(messages, "visitor-0", f"split-{n}")[p::2]] for p in (0, 1)]

    for partition, half in enumerate(halves):
        rig.send(half, partition)
    rig.wait_until_saved()

    assert len(states(rig)) == 50
    assert sum(each.metric("samples_total") for each in workers) == sample_count(halves[0] + halves[1])
    # Whichever half comes second is behind the first, and the sensor judges it as it would on one partition.
    orders = [undisturbed(halves[0] + halves[1])["state"], undisturbed(halves[1] + halves[0])["state"]]
    assert [name for name, state in states(rig).items() if state not in (orders[0][name], orders[1][name])] == []
    assert {each["reason"] for each in rig.rejections()} <= {"wrong_partition", "stray_timestamp"}
