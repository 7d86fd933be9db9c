import csv
import io
from urllib.parse import quote

import pytest
from fastapi.testclient import TestClient
from prometheus_client import CollectorRegistry

from services.page.app import create_app
from services.supervisor.fleet import Fleet
from tests.services.supervisor.records import AWKWARD_ID, depot, fleet_of, health

DATA_ROUTES = ("/api/fleet", "/api/batteries", "/api/batteries.csv", "/api/batteries/van-1", "/api/alerts", "/metrics")


def client_of(fleet, token=None):
    return TestClient(create_app(fleet, CollectorRegistry(), token))


@pytest.fixture(scope="module")
def client():
    return client_of(fleet_of(*depot()))


@pytest.mark.parametrize(
    ("query", "total", "ids"),
    [
        ("", 6, ["van-4", "van-2", "van-3", "van-1", AWKWARD_ID, "bus-1"]),
        ("offset=1&limit=2", 6, ["van-2", "van-3"]),
        ("offset=6", 6, []),
        ("sort=soh&descending=true", 6, [AWKWARD_ID, "van-1", "van-3", "van-4", "van-2", "bus-1"]),
        ("sort=last_seen&limit=1", 6, ["van-3"]),
        ("search=BUS", 1, ["bus-1"]),
        ("search=.*", 0, []),
        ("status=warning", 1, ["van-2"]),
        ("silent=true", 1, ["van-3"]),
        ("battery_type=bus", 1, ["bus-1"]),
    ],
)
def test_batteries_are_filtered_sorted_and_paged(client, query, total, ids):
    found = client.get(f"/api/batteries?{query}").json()
    assert (found["total"], [battery["battery_id"] for battery in found["batteries"]]) == (total, ids)


def test_the_fleet_is_summed_up(client):
    fleet = client.get("/api/fleet").json()
    assert fleet["by_status"] == {"critical": 1, "warning": 1, "healthy": 3, "learning": 1}
    assert (fleet["silent"], fleet["median_soh"], fleet["battery_types"]) == (1, 0.9, ["bus", "van"])
    assert [band["batteries"] for band in fleet["soh_bands"]] == [0, 0, 1, 0, 1, 1, 2, 0]


def test_a_battery_has_its_health_record_and_its_rank_in_its_type(client):
    found = client.get(f"/api/batteries/{quote(AWKWARD_ID, safe='')}").json()
    assert (found["soh_rank"], found["soh_ranked"]) == (1, 5)
    assert found["health"] == health(AWKWARD_ID, 100, 0.99).model_dump(mode="json")


def test_alerts_come_worst_first_and_can_be_filtered(client):
    def kinds(query):
        return [alert["kind"] for alert in client.get(f"/api/alerts?{query}").json()["alerts"]]

    assert kinds("") == ["limit_exceeded", "capacity_fade"]
    assert kinds("battery_id=van-2") == kinds("severity=warning") == kinds("offset=1") == ["capacity_fade"]
    assert kinds("state=resolved") == ["sensor_fault"]


def test_an_exported_id_is_text_and_not_a_formula(client):
    rows = list(csv.DictReader(io.StringIO(client.get("/api/batteries.csv").text)))
    assert (rows[0]["battery_id"], rows[0]["soh"], rows[0]["active_alerts"]) == ("van-4", "0.86", "limit_exceeded")
    assert rows[0]["last_seen"] == "2025-04-05T05:00:00Z"
    assert (rows[4]["battery_id"], rows[5]["soh"]) == ("'" + AWKWARD_ID, "")


@pytest.mark.parametrize(("path", "status"), [("/none", 404), ("?limit=0", 422), ("?sort=x", 422), ("?offset=-1", 422)])
def test_a_bad_request_is_refused(client, path, status):
    assert client.get(f"/api/batteries{path}").status_code == status


def test_an_empty_fleet_answers_on_every_route():
    client = client_of(Fleet())
    assert [client.get(route).status_code for route in DATA_ROUTES] == [200, 200, 200, 404, 200, 200]
    assert client.get("/api/fleet").json()["median_soh"] is None


def test_a_token_guards_every_route_that_has_data():
    client = client_of(fleet_of(*depot()), token="sesame")
    assert {route.replace("van-1", "{battery_id}") for route in DATA_ROUTES} == set(client.app.openapi()["paths"])
    for route in DATA_ROUTES:
        for header, status in ((b"", 401), (b"Bearer sesam", 401), (b"Bearer \xe9", 401), (b"Bearer sesame", 200)):
            assert client.get(route, headers={"Authorization": header}).status_code == status
    for route in ("/", "/docs", "/healthz", "/readyz"):
        assert "van-1" not in client.get(route).raise_for_status().text


def test_it_is_alive_but_not_ready_while_it_rebuilds():
    fleet = Fleet()
    fleet.rebuilt = False
    client = client_of(fleet)
    assert (client.get("/healthz").status_code, client.get("/readyz").status_code) == (200, 503)
    assert client.get("/api/fleet").json()["up_to_date"] is False


def test_the_reference_describes_routes_and_fields(client):
    page = client.get("/docs").text
    assert "GET /api/alerts" in page
    assert "1 is the healthiest of its type." in page
