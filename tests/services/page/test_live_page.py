import asyncio
import threading

import pytest
import uvicorn
from playwright.sync_api import expect
from prometheus_client import CollectorRegistry

from services.page.app import create_app
from services.supervisor.server import address_of, listen
from tests.services.supervisor.records import AWKWARD_ID, NO_VOLTAGE, alert, depot, fleet_of, health


class Supervisor:
    """The app on a loop of its own, which alone touches the fleet."""

    def __init__(self):
        self.fleet, self.loop, listener = fleet_of(*depot()), asyncio.new_event_loop(), listen("127.0.0.1", 0)
        self.address = address_of(listener)
        app = create_app(self.fleet, CollectorRegistry(), token="sesame")
        self.server = uvicorn.Server(uvicorn.Config(app, log_config=None))
        self.thread = threading.Thread(target=self.loop.run_until_complete, args=[self.server.serve([listener])])
        self.thread.start()

    def receive(self, *records):
        self.loop.call_soon_threadsafe(lambda: fleet_of(*records, fleet=self.fleet))

    def stop(self):
        self.server.should_exit = True
        self.thread.join()
        self.loop.close()


def sign_in(page, token):
    page.get_by_label("Token").fill(token)
    page.get_by_role("button", name="Open").click()


@pytest.fixture
def supervisor(page):
    supervisor = Supervisor()
    try:
        page.goto(supervisor.address)
        sign_in(page, "wrong")
        expect(page.get_by_role("status")).to_have_text("That token was not accepted.")
        sign_in(page, "sesame")
        expect(page.locator("h1")).to_have_text("2 of 6 batteries need attention")
        yield supervisor
    finally:
        supervisor.stop()


def test_the_list_updates_by_itself_and_leaves_a_search_alone(page, supervisor):
    page.get_by_label("Find a battery").fill("VAN")
    expect(page.locator(".name a")).to_have_text(["van-4", "van-2", "van-3", "van-1"])
    supervisor.receive(alert("van-1", 102, "thermal_anomaly"))
    expect(page.locator(".name a")).to_have_text(["van-4", "van-2", "van-1", "van-3"])
    expect(page.get_by_label("Find a battery")).to_be_focused()
    with page.expect_download() as download:
        page.get_by_role("button", name="Export CSV").click()
    assert len(download.value.path().read_text().splitlines()) == 1 + 4


def test_a_battery_whose_id_is_markup_stays_text_and_updates(page, supervisor):
    page.get_by_role("link", name=AWKWARD_ID).click()
    expect(page.locator("h1")).to_have_text(AWKWARD_ID)
    supervisor.receive(health(AWKWARD_ID, 102, 0.777, active_alerts=[alert(AWKWARD_ID, 102)]))
    expect(page.locator(".tiles")).to_contain_text("77.7 %")
    expect(page.locator(".alert")).to_contain_text(AWKWARD_ID)
    expect(page.locator("img")).to_have_count(0)


def test_the_page_says_when_the_supervisor_has_gone(page, supervisor):
    supervisor.stop()
    expect(page.get_by_role("status")).to_contain_text("may be out of date")
    expect(page.locator("tbody tr")).to_have_count(6)


def test_neither_silence_nor_a_stalled_battery_looks_healthy_and_a_late_alert_says_so(page, supervisor):
    late = alert("bus-1", 60, "thermal_anomaly", "critical").model_copy(update={"late": True})
    supervisor.receive(health("van-1", 102, hindrance=NO_VOLTAGE), health("bus-1", 102, active_alerts=[late]))
    silent, stalled, burnt = (page.locator("tr", has_text=name) for name in ("van-3", "van-1", "bus-1"))
    expect(stalled).to_contain_text("Not learning: no voltage")
    expect(burnt).to_contain_text("reported late")
    expect(silent.locator(".pill")).to_have_text(["Silent"])
    expect(page.locator(".overview")).to_contain_text("1 silent and 1 kept from learning")
    page.get_by_role("link", name="van-1").click()
    expect(page.locator(".alert")).to_contain_text(NO_VOLTAGE["message"])
