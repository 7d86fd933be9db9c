"""A battery is stored as a base and a difference from it."""

import json
import zlib
from dataclasses import replace

import numpy as np
import pytest
from aiokafka.admin import NewTopic

from benchmarks.kafka_fleet import differences, snapshots_in, states, undisturbed
from schemas.settings import SensorSettings
from sensor_core.learning.trace import ROW
from sensor_core.sensor.state import STATE
from services.processing import snapshots
from services.processing.processor import Processor
from services.processing.profiles import Profiles, read_profile
from services.processing.snapshot_blocks import BLOCK_BYTES, block_hashes, blocks_for, changed_blocks
from services.worker import restoring
from services.worker.batteries import SAVED_TOGETHER, Batteries
from services.worker.entries import NO_MESSAGE, Entry, Mark, base_key, is_base_key, pack, unpack
from tests.needs import ROOT
from tests.services.processing import rig as bench
from tests.services.processing.test_cells import simulated
from tests.services.worker.telemetry import command, of, without

STORED = ROOT / "tests" / "stored"
BASE = base_key("b")


def stored_battery():
    """It has single cells, and its layout is that of an earlier release."""
    return Batteries(Processor(Profiles([read_profile(STORED / "profile_v2.json")]), SensorSettings(learning=False)))


def restored(records, batteries=None):
    batteries = batteries or Batteries(bench.processor())
    batteries.restore(records.items())
    return batteries


@pytest.fixture(scope="module")
def saves():
    """After each hour of twelve days with a late upload: the records written, and the battery's snapshot."""
    samples = bench.telemetry(bench.VAN, 12)[0]
    hours = np.array_split(samples, 12 * 24)
    hours[100:103] = hours[101], hours[102], hours[100]
    batteries, saves = Batteries(bench.processor()), []
    for offset, hour in enumerate(hours):
        batteries.processor.process(bench.batch(hour))
        saves.append((dict(batteries.save(["b"], Mark(0, offset, 0))), batteries.processor.snapshot("b")))
    return saves


def latest(saves):
    return {key: value for records, _ in saves for key, value in records.items()}


def test_every_save_restores_exactly_and_most_are_small(saves):
    records = {}
    for written, snapshot in saves:
        records |= written
        assert restored(records).processor.snapshot("b") == snapshot
    assert any(len(snapshots.read_snapshot(snapshot).backlog) for _, snapshot in saves)
    assert 5 < sum(BASE in written for written, _ in saves) < len(saves) / 5
    assert np.mean([len(written["b"]) for written, _ in saves]) < len(saves[-1][1]) / 4


def test_a_restored_battery_goes_on_from_its_stored_base_until_the_topic_is_lost(saves):
    batteries = restored(records := latest(saves))

    written = dict(batteries.save(["b"], batteries.mark))
    batteries.unsave_all()

    assert written.keys() == {"b"}
    assert snapshots_in(records | written) == {"b": saves[-1][1]}
    assert snapshots_in(dict(batteries.save(["b"], batteries.mark))) == {"b": saves[-1][1]}


def test_what_another_profile_changes_is_saved(saves):
    old = bench.profile()
    larger = old.model_copy(update={"nameplate": old.nameplate.model_copy(update={"capacity_ah": 160})})
    batteries = restored(records := latest(saves), Batteries(Processor(Profiles([larger]), SensorSettings())))

    records |= batteries.save(["b"], batteries.mark)

    assert snapshots_in(records)["b"] == batteries.processor.snapshot("b") != saves[-1][1]


def test_a_change_of_any_byte_or_of_two_signs_shows():
    states, sound = np.zeros(1, STATE), np.ones(49 * ROW.itemsize, np.uint8)
    hashes = [block_hashes(states, sound.view(ROW))]

    def changed(row_bytes, row_count=49):
        (found,) = changed_blocks(states, row_bytes.view(ROW)[None], np.array([0]), np.array([row_count]), hashes)
        assert found.block_count == found.history_count
        return (np.frombuffer(found.content, "<u2", found.block_count) - blocks_for(STATE.itemsize)).tolist()

    for places in [*([place] for place in range(len(sound))), [7, 15]]:
        spoilt = sound.copy()
        spoilt[places] ^= 0x80
        assert changed(spoilt) == [places[0] // BLOCK_BYTES]
    assert (changed(sound), changed(sound, row_count=48)) == ([], [3])


def test_batteries_that_are_saved_together_each_get_their_own_state():
    chunk, batteries, records = simulated(), Batteries(bench.processor()), {}
    all_frames = chunk.frames()
    names = [f"b{number}" for number in range(2 * SAVED_TOGETHER)]
    for turn in range(3):
        for number, name in enumerate(names):  # with different counts of rows and hypotheses, and some with cells
            rows = slice(600 * number + turn * (number + 3), 600 * number + (turn + 1) * (number + 3))
            frames = all_frames[rows] if number % 3 <= turn - 1 else None
            batteries.processor.process(replace(bench.batch(chunk.samples[rows], name), cells=frames))
        records |= (written := dict(batteries.save(reversed(names), NO_MESSAGE)))
        assert snapshots_in(records) == {name: batteries.processor.snapshot(name) for name in names}
    assert base_key("b1") in written
    assert base_key("b0") not in written


def test_a_stored_pair_opens_whole():
    records = {BASE: (STORED / "state-base-v2.bin").read_bytes(), "b": (STORED / "state-record-v2.bin").read_bytes()}
    expected = stored_battery().processor
    expected.restore("b", (STORED / "state-record-v2.snapshot.bin").read_bytes())

    batteries = restored(records, stored_battery())

    assert batteries.processor.snapshot("b") == expected.snapshot("b")
    assert batteries.mark == Mark(epoch=2, offset=5_000_000_000, checksum=0xDEADBEEF)
    assert len(expected.held("b").cells["cells"]) > 0
    expected.restore("b", unpack(records[BASE]).body)
    assert batteries.processor.snapshot("b") != expected.snapshot("b")


def test_a_pair_in_another_layout_opens_and_is_followed_by_a_new_base(saves, monkeypatch):
    writer, older = restored(latest(saves[:-1])), json.loads(snapshots.LAYOUT)
    older["state"]["fields"] = [field for field in older["state"]["fields"] if field[0] != "attempts"]
    writer.unsave_all()
    with monkeypatch.context() as patch:
        patch.setattr(snapshots, "LAYOUT", json.dumps(older).encode())
        records = dict(writer.save(["b"], NO_MESSAGE))
    writer.processor.restore("b", saves[-1][1])
    records["b"] = dict(writer.save(["b"], NO_MESSAGE))["b"]

    assert snapshots_in(dict(restored(records).save(["b"], NO_MESSAGE))) == {"b": saves[-1][1]}


def resealed(value, change):
    """With a checksum that is right."""
    mark, body, _ = unpack(value)
    frame = change(body[10:])
    return pack(Entry(mark, body[:6] + zlib.crc32(frame).to_bytes(4, "little") + frame, paired=True))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda records, first: {"b": records["b"]}, "from a snapshot that is missing"),
        (lambda records, first: records | {BASE: first[BASE]}, "from another snapshot"),
        (lambda records, first: records | {BASE: records[BASE][:-1]}, "checksum is wrong"),
        (lambda records, first: records | {"b": records["b"][:-1]}, "checksum is wrong"),
        (lambda records, first: records | {"b": resealed(records["b"], lambda frame: frame[:5])}, "damaged"),
        (lambda records, first: records | {"b": resealed(records["b"], lambda frame: frame[:-50])}, "damaged"),
        (lambda records, first: records | {"b": resealed(records["b"], lambda f: f[:4] + b"\0\7" + f[6:])}, "too long"),
    ],
)
def test_a_pair_that_does_not_fit_is_refused_with_the_cause(saves, spoil, cause):
    last = max(index for index, (written, _) in enumerate(saves) if BASE not in written)

    batteries = restored(spoil(latest(saves[: last + 1]), saves[0][0]))

    assert cause in batteries.unreadable["b"]
    assert "b" not in batteries.processor


def test_a_backup_that_ends_between_a_base_and_its_difference_gives_the_base(saves):
    last = max(index for index, (written, _) in enumerate(saves) if BASE in written)

    batteries = restored(latest(saves[:last]) | {BASE: saves[last][0][BASE]})

    assert (batteries.processor.snapshot("b"), batteries.mark.offset) == (saves[last][1], last)


def test_neither_record_of_a_pair_passes_for_one_of_the_first_release(saves):
    assert {value[:6] for value in latest(saves).values()} == {b"SCSR\0\2"}
    with pytest.raises(UnicodeEncodeError):
        BASE.encode()


def run_through(rig, start, messages, **sending):
    rig.send(messages, **sending)
    worker = start()
    rig.wait_until_saved()
    assert worker.end()
    return worker


def test_compaction_leaves_a_base_and_one_difference_from_which_work_goes_on(rig, start, calm):
    settings = {"cleanup.policy": "compact", "segment.ms": "100", "min.cleanable.dirty.ratio": "0"}
    rig.create_telemetry(1)
    rig.admin(lambda admin: admin.create_topics([NewTopic(rig.topics.state, 1, 1, None, settings)]))
    van, worker = of(calm, "van-0"), start()
    for part in (van[:2], van[2:4], van[4:6], without(calm, "van-0")[:7], without(calm, "van-0")[7:]):
        rig.send(part)
        rig.wait_until_saved()
    worker.end()

    rig.wait_until(lambda: sum(one.key.endswith(b"van-0") for one in rig.read(rig.topics.state)) == 2)
    base, difference = (unpack(rig.latest(rig.topics.state)[key]) for key in (base_key("van-0"), "van-0"))
    assert base.mark < difference.mark
    run_through(rig, start, van[6:])

    assert differences(rig, undisturbed(calm)) == []


def test_snapshots_that_find_no_room_to_wait_are_read_again(rig, start, calm, monkeypatch):
    monkeypatch.setattr(restoring, "WAITING_BYTES", 30_000)
    rig.create_telemetry(1)
    run_through(rig, start, calm[:100])
    assert sum(len(value) for key, value in rig.latest(rig.topics.state).items() if is_base_key(key)) > 45_000

    run_through(rig, start, calm[100:])

    assert differences(rig, undisturbed(calm)) == []


def test_a_battery_whose_base_is_lost_is_refused_until_it_is_reprocessed(rig, start, calm):
    rig.create_telemetry(1)
    run_through(rig, start, calm[:100])
    rig.send([(base_key("van-0"), None)], topic=rig.topics.state)
    rig.send(calm[100:])

    start()

    rig.wait_until_saved()
    assert {(each["battery_id"], each["reason"]) for each in rig.rejections()} == {("van-0", "state_unreadable")}
    assert "a snapshot that is missing" in rig.rejections()[0]["detail"]
    assert command(rig, "reprocess", "van-0") == 0
    rig.wait_until(lambda: base_key("van-0") in rig.latest(rig.topics.state))
    assert states(rig) == undisturbed(calm)["state"]


def test_an_unreadable_pair_moves_with_both_its_records(rig, start, calm):
    van = of(calm, "van-0")
    rig.create_telemetry(2)
    run_through(rig, start, van[:50], partition=0)
    before = rig.latest(rig.topics.state)
    before["van-0"] = before["van-0"][:-1]
    rig.send([("van-0", before["van-0"])], 0, rig.topics.state)

    run_through(rig, start, van[50:60], partition=1)

    moved = {one.key: unpack(one.value).body for one in rig.read(rig.topics.state) if one.partition == 1}
    assert moved == {key.encode(errors="surrogateescape"): unpack(value).body for key, value in before.items()}
    assert {each["reason"] for each in rig.rejections()} == {"state_unreadable"}


def test_a_base_that_an_earlier_release_left_when_it_forgot_a_battery_is_erased(rig, start, calm):
    rig.create_telemetry(1)
    rig.send(calm)
    worker = start()
    rig.wait_until_saved()
    left = (key := base_key("van-0"), rig.latest(rig.topics.state)[key])
    assert command(rig, "forget", "van-0") == 0
    rig.wait_until(lambda: key not in rig.latest(rig.topics.state))
    worker.end()
    rig.send([left], topic=rig.topics.state)

    start()

    rig.wait_until(lambda: key not in rig.latest(rig.topics.state))
    assert states(rig) == undisturbed(without(calm, "van-0"))["state"]
