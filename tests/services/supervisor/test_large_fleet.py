"""What keeps a large fleet's answers prompt. Nothing is timed: the slow work is held until the test lets it go."""

import asyncio
import csv
import io
import threading
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest
from fastapi.testclient import TestClient
from prometheus_client import CollectorRegistry

from services.supervisor import fleet as fleet_module
from services.supervisor import queries
from services.supervisor.api import create_api
from services.supervisor.metrics import FleetMetrics
from services.supervisor.tables import Revision
from tests.services.supervisor.records import alert, depot, estimate, fleet_of, health
from tests.services.supervisor.running import PATIENCE_S


@pytest.fixture
def hold(monkeypatch):
    """Makes a function wait. Gives the events that say that it was reached, and that let it go on."""
    reached, released = threading.Event(), threading.Event()

    def hold(owner, name):
        function = getattr(owner, name)

        def held(*arguments, **options):
            reached.set()
            assert released.wait(PATIENCE_S)
            return function(*arguments, **options)

        monkeypatch.setattr(owner, name, held)
        return reached, released

    yield hold
    released.set()


@pytest.mark.parametrize(("slow", "function"), [("/api/batteries.csv", "as_csv"), ("/api/alerts", "alert_list")])
def test_a_slow_request_holds_up_no_other(hold, slow, function):
    fleet, registry = fleet_of(*depot()), CollectorRegistry()
    registry.register(FleetMetrics(fleet))
    reached, released = hold(queries, function)
    with TestClient(create_api(fleet, registry)) as client, ThreadPoolExecutor() as threads:  # all on one event loop
        waiting = threads.submit(client.get, slow)
        assert reached.wait(PATIENCE_S)
        for route in ("/api/fleet", "/api/batteries", "/api/batteries/van-1", "/metrics", "/healthz"):
            assert client.get(route).status_code == 200
        assert not waiting.done()
        released.set()
        assert waiting.result().status_code == 200


def test_a_large_fleet_answers_from_its_last_tables_while_the_next_are_made(hold, monkeypatch):
    monkeypatch.setattr(fleet_module, "SMALL_FLEET", 2)
    fleet = fleet_of(*depot())
    before = fleet.table()["battery_id"].to_list()
    reached, released = hold(Revision, "tables")

    async def scenario():
        fleet_of(health("new"), fleet=fleet)
        revising = asyncio.create_task(fleet.keep_fresh())
        await asyncio.to_thread(reached.wait, PATIENCE_S)
        fleet.forget("van-4")
        fleet_of(alert("new", 200, severity="critical"), fleet=fleet)
        assert [each.battery_id for each in queries.details(fleet, fleet.table())] == before[1:]
        assert [each.battery_id for each in queries.alert_list(fleet, state="firing").alerts] == ["van-4", "van-2"]
        released.set()
        while fleet.table()["battery_id"][0] != "new":
            await asyncio.sleep(0.05)
        assert [each.battery_id for each in queries.alert_list(fleet, state="firing").alerts] == ["new", "van-2"]
        revising.cancel()

    asyncio.run(asyncio.wait_for(scenario(), PATIENCE_S))


def test_a_batterys_alerts_are_counted_under_its_new_type():
    fleet = fleet_of(alert("van", 1))
    assert fleet.tables().alerts["battery_type"].to_list() == ["van"]
    fleet_of(estimate("van", 2).model_copy(update={"battery_type": "bus"}), fleet=fleet)
    assert fleet.tables().alerts["battery_type"].to_list() == ["bus"]


def test_the_order_by_id_holds_as_batteries_come_change_and_go():
    fleet = fleet_of(*depot())
    for record in (health("van-25"), health("été"), estimate("van-1", 300), health("Bus")):
        fleet_of(record, fleet=fleet).forget("van-3")
        assert queries.matching(fleet, sort="battery_id")["battery_id"].to_list() == sorted(fleet.batteries)


def test_an_export_in_parts_has_one_header_and_every_battery_once(monkeypatch):
    monkeypatch.setattr(queries, "CSV_ROWS_AT_ONCE", 4)
    fleet = fleet_of(*depot())
    parts = list(queries.csv_parts(fleet, queries.find(fleet)))
    assert (len(parts), "".join(parts)) == (2, queries.as_csv(fleet, fleet.table()))
    assert len(list(csv.DictReader(io.StringIO("".join(parts))))) == 6


def test_the_pages_first_view_and_the_metrics_run_no_query_over_the_fleet(monkeypatch):
    fleet, registry = fleet_of(*depot()), CollectorRegistry()
    registry.register(FleetMetrics(fleet))
    fleet.revise()
    monkeypatch.delattr(pl.LazyFrame, "collect")
    with TestClient(create_api(fleet, registry)) as client:
        assert client.get("/api/fleet").json()["batteries"] == client.get("/api/batteries").json()["total"] == 6
        assert "softcell_fleet_batteries{" in client.get("/metrics").text
