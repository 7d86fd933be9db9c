"""Shaping a test's messages, and reading what came of them."""

import json
from unittest.mock import patch

from services.cli.app import run
from services.ingest.mapping import load_mapping
from services.ingest.messages import MessageDecoder


def of(messages, battery_id):
    return [message for message in messages if message[0] == battery_id]


def without(messages, battery_id):
    return [message for message in messages if message[0] != battery_id]


def renamed(messages, old, new):
    return [(new, value.replace(old.encode(), new.encode())) for key, value in messages if key == old]


def overheated(messages):
    """A plain sign of danger, which is alerted at once and holds for as long as these messages last."""
    return [
        (key, json.dumps(one | {"temperature_c": [75.0] * len(one["timestamp"])}).encode())
        for key, one in ((key, json.loads(value)) for key, value in messages)
    ]


def sample_count(messages):
    values = [value for _, value in messages]
    return len(MessageDecoder(load_mapping(None)).decode(values, [None] * len(values), [0] * len(values)).batch)


def firing(rig):
    """The causes of each battery's alerts whose latest record says that they fire."""
    latest = {alert["alert_id"]: alert for alert in (json.loads(one.value) for one in rig.read(rig.topics.alerts))}
    return {(alert["battery_id"], alert["cause"]) for alert in latest.values() if alert["state"] == "firing"}


def command(rig, name, *arguments):
    """Run it in this process, and give its exit status."""
    with patch("services.cli.app.configure_logging"):  # the test's own handlers stay
        return run([name, "--broker", rig.connection.broker, "--topic-prefix", rig.connection.topic_prefix, *arguments])
