import json

import msgspec
import pytest
from pydantic import ValidationError

from schemas.records import Health
from services.supervisor.health_reading import read_health
from tests.services.supervisor.records import with_cells

ODD_VALUES = (None, -1, 1.5, "0.5", "text", "2025-04-01T00:00:00", [], {}, True, float("inf"))


def places(document):
    """Every value's container and key; of a list, only the first."""
    for key in list(document) if isinstance(document, dict) else range(min(len(document), 1)):
        yield document, key
        if isinstance(document[key], dict | list):
            yield from places(document[key])


def verdict(read, document):
    try:
        health = read(json.dumps(document).encode())
    except ValidationError:
        return None
    return health.battery_id, health.timestamp, health.soc, health.soh, health.hindrance, health.active_alerts


def test_a_workers_record_takes_the_quick_way():
    assert isinstance(read_health(with_cells("van").model_dump_json().encode()), msgspec.Struct)


@pytest.mark.parametrize("value", ODD_VALUES)
def test_a_record_is_read_or_refused_as_pydantic_would_whatever_one_value_is(value):
    document = with_cells("van", count=20).model_dump(mode="json") | {"hindrance": {"reason": "a", "message": "b"}}
    for container, key in places(document):
        sound, container[key] = container[key], value
        assert verdict(read_health, document) == verdict(Health.model_validate_json, document), key
        container[key] = sound


def test_a_missing_or_unknown_field_is_judged_as_pydantic_would():
    document = with_cells("van", count=20).model_dump(mode="json")
    for changed in [document | {"later": 1}, *({k: v for k, v in document.items() if k != name} for name in document)]:
        assert verdict(read_health, changed) == verdict(Health.model_validate_json, changed)
