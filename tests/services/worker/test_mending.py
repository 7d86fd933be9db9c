"""Reprocessing and forgetting: states, health records and alerts end up as if the mistake had never been made."""

import asyncio
import json
import threading

import pytest

from benchmarks.kafka_fleet import states, undisturbed
from services.kafka.forgetting import FORGET_HEADER
from services.worker import rebuilding
from tests.services.worker.telemetry import command, firing, of, overheated, renamed, without
from tests.services.worker.threads import settled

TOO_HOT = {"temperature_c": {"offset": 50}}  # a wrong mapping, which raises a false alert for every battery


def hot(rig):
    return {name for name, cause in firing(rig) if cause == "over_temperature"}


def test_reprocessing_mends_chosen_batteries_then_all_while_safety_alerts_go_on(rig, start, calm, monkeypatch):
    van, names = of(calm, "van-0"), set(dict(calm))
    history = [*without(calm, "van-0"), *van[:100]]
    rig.create_telemetry(2)
    wrong = start(mapping=TOO_HOT)
    rig.send(without(calm, "van-0"))
    rig.send(van[:50], partition=0)
    rig.wait_until_saved()
    rig.send(van[50:100], partition=1)  # so its history is in two partitions
    rig.wait_until_saved()
    wrong.end()
    assert hot(rig) == names
    workers = [start(), start()]
    rig.wait_until(lambda: settled(workers, 2))
    before = states(rig)

    assert command(rig, "reprocess", "visitor-1") == 0

    assert hot(rig) == names - {"visitor-1"}
    assert states(rig) == before | {"visitor-1": undisturbed(history)["state"]["visitor-1"]}

    begun, go_on, swap = threading.Event(), threading.Event(), rebuilding.Rebuild._catch_up_and_swap

    async def swap_later(*arguments):
        begun.set()
        while not go_on.is_set():
            await asyncio.sleep(0.02)
        await swap(*arguments)

    monkeypatch.setattr(rebuilding.Rebuild, "_catch_up_and_swap", swap_later)
    monkeypatch.setattr(rebuilding, "MOST_BATTERIES", 2)
    assert command(rig, "reprocess", "--all", "--no-wait") == 0
    rig.wait_until(begun.is_set)
    burning = overheated(renamed(calm, "visitor-0", "burning"))
    rig.send(burning)
    rig.send(van[100:], partition=1)
    rig.wait_until(lambda: "burning" in hot(rig))
    assert workers.pop().end()  # and a rebalance falls in the middle
    go_on.set()
    rig.wait_until(lambda: not any(key.startswith("reprocess/") for key in rig.latest(rig.topics.homes)))

    rig.wait_until_saved()
    expected = undisturbed(calm + burning)
    assert states(rig) == expected["state"]
    assert hot(rig) == {"burning"}
    assert rig.latest(rig.topics.supervisor) == {name: records[-1] for name, records in expected["health"].items()}
    estimates = rig.distinct(rig.topics.estimates)
    assert all(set(records) <= set(estimates[name]) for name, records in expected["estimates"].items())


def test_batteries_that_a_wrong_mapping_rejected_altogether_are_built_by_reprocessing(rig, start, calm):
    rig.create_telemetry(2)
    rig.send(calm)
    wrong = start(mapping={"timestamp": "time"})
    rig.wait_until_saved()
    rig.wait_until(lambda: wrong.metric("worker_rejected_batteries") == 8)
    wrong.end()
    assert rig.read(rig.topics.estimates) == []
    start()

    assert command(rig, "reprocess", "--all") == 0

    assert states(rig) == undisturbed(calm)["state"]


@pytest.mark.parametrize("how", ["command", "message"])
def test_forgetting_resolves_alerts_and_the_old_life_never_comes_back(rig, start, calm, how):
    van = of(calm, "van-0")
    old, new, retired = overheated(van[:40]), van[40:], renamed(calm, "visitor-0", "retired")
    rig.create_telemetry(1)
    rig.send(old + retired)
    first = start()
    rig.wait_until_saved()
    assert hot(rig) == {"van-0"}
    first.end()

    if how == "command":
        assert command(rig, "forget", "van-0", "retired") == 0
    else:  # as the first release's command did it
        rig.send([("van-0", None), ("retired", None)], headers=[FORGET_HEADER])
    rig.send(new)
    start()

    expected = undisturbed(new)
    rig.wait_until(lambda: states(rig) == expected["state"])
    assert hot(rig) == set()
    assert "The battery was forgotten." in {json.loads(one.value)["message"] for one in rig.read(rig.topics.alerts)}
    assert rig.latest(rig.topics.supervisor) == {"van-0": expected["health"]["van-0"][-1]}
    assert command(rig, "reprocess", "--all") == 0
    assert states(rig) == expected["state"]
    assert (hot(rig), rig.rejections()) == (set(), [])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "either battery ids or --all"),
        (["van-0", "--all"], "either battery ids or --all"),
        (["--all", "--since", "May"], "--since takes a time such as"),
        (["--all"], "no worker has run on"),
    ],
)
def test_a_request_that_cannot_be_met_exits_2_with_its_cause(rig, arguments, cause, capsys):
    assert command(rig, "reprocess", *arguments) == 2
    assert cause in capsys.readouterr().err
