"""An id is any text that a vehicle sends."""

import csv
import io
from urllib.parse import quote

import pytest
from fastapi.testclient import TestClient
from prometheus_client import CollectorRegistry

from services.page.app import create_app
from tests.services.supervisor.records import fleet_of, health


@pytest.mark.parametrize("battery_id", ["two\nlines", "..", ".", "../../up", "a/b?c#d", "\x1b[31mred\x9b0m"])
def test_it_has_a_page_and_stays_text_in_the_export(battery_id):
    client = TestClient(create_app(fleet_of(health(battery_id)), CollectorRegistry()))

    (row,) = csv.DictReader(io.StringIO(client.get("/api/batteries.csv").text))

    assert client.get("/api/batteries/", params={"id": battery_id}).json()["battery_id"] == battery_id
    assert client.get("/api/batteries/" + quote(battery_id, safe="").replace(".", "%2E")).status_code == 200
    assert row["battery_id"] == battery_id.replace("\x1b", "\ufffd").replace("\x9b", "\ufffd")
