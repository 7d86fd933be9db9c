"""`softcell.Sensor` gives a worker's records."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

import softcell
from tests.services.processing import rig

FIELDS = ("current_a", "voltage_v", "temperature_c")
SAMPLE = {"timestamp": "2025-04-01T06:00:00Z", "current_a": -10.0, "voltage_v": 370.0}


def test_any_batching_and_a_restore_give_the_processors_records():
    samples = rig.telemetry(rig.VAN, 2.5)[0][["time_s", *FIELDS]]
    samples["temperature_c"][3000:3020] = 70
    messages = [{"timestamp": each["time_s"]} | {name: each[name] for name in FIELDS} for each in samples]
    first, second = softcell.Sensor(rig.profile()), softcell.Sensor(rig.profile())
    parts = [first.feed(message, battery_id="b") for message in messages[:50]]
    parts.append(first.feed(*messages[50:3010], battery_id="b"))
    second.restore("b", first.save("b"))
    arrays = {"timestamp": samples["time_s"][3010:]} | {name: samples[name][3010:] for name in FIELDS}
    parts.append(second.feed(arrays | {"battery_id": "b"}))
    expected = rig.run(samples)
    for stream in ("estimates", "health", "alerts"):
        assert [record for part in parts for record in getattr(part, stream)] == getattr(expected, stream) != []
    assert expected.health[-1].fit.count > 0


@pytest.mark.parametrize(
    "message",
    [
        softcell.Telemetry(**SAMPLE),
        softcell.Telemetry(**SAMPLE).model_dump_json(),
        softcell.Telemetry(**SAMPLE).model_dump_json().encode(),
        SAMPLE | {"timestamp": pd.Timestamp("2025-04-01 15:00", tz="Asia/Tokyo")},
        SAMPLE | {"timestamp": np.datetime64("2025-04-01T06:00", "ns")},
    ],
    ids=range(5),
)
def test_a_message_may_come_in_any_usual_form(message):
    sensor = softcell.Sensor(rig.profile(), settings={"reorder_s": 0})
    (estimate, *_) = sensor.feed(message, SAMPLE | {"timestamp": "2025-04-01T06:00:10Z"}, battery_id="b").estimates
    assert (estimate.battery_id, estimate.timestamp) == ("b", datetime(2025, 4, 1, 6, tzinfo=UTC))


def test_what_cannot_be_used_is_rejected_with_its_place_and_the_rest_goes_on():
    sensor = softcell.Sensor(rig.profile(), mapping={"select": {"battery_id": "van-*"}})
    named = SAMPLE | {"battery_id": "van-1"}
    future = named | {"timestamp": "2026-01-01T00:00:00Z"}
    messages = [SAMPLE | {"battery_id": "door"}, named | {"current_a": [1, 2]}, named, named, future]
    rejected = sensor.feed(*messages, received=datetime(2025, 4, 1, 7, tzinfo=UTC)).rejected
    found = [(each.source, each.reason) for each in rejected]
    assert found == [("message 2", "malformed"), ("message 4", "duplicate"), ("message 5", "future_timestamp")]
    assert sensor.battery_ids == ["van-1"]
    assert sensor.feed() == softcell.Records([], [], [], [])


def test_a_damaged_snapshot_is_refused_and_changes_nothing():
    sensor = softcell.Sensor(rig.profile())
    sensor.feed(SAMPLE, battery_id="b")
    saved = sensor.save("b")
    with pytest.raises(softcell.InputError, match="cannot be restored"):
        sensor.restore("b", saved[:-9])
    assert sensor.save("b") == saved
    sensor.forget("b")
    with pytest.raises(softcell.InputError, match="no battery 'b'"):
        sensor.save("b")
