import io
import json
import math
import re
import subprocess
import sys

import numpy as np
import pytest
from playwright.sync_api import expect

from schemas.records import Estimate, IcaCurve, OcvCurve
from services.page import report, soc_log
from services.page.fit_report import FitReport, write_fit_report
from tests.services.supervisor.records import (
    AWKWARD_ID,
    alert,
    curves,
    depot,
    estimate,
    health,
    with_cells,
    write_outputs,
)


def report_of(folder, records):
    estimates, *paths = write_outputs(folder, records)
    socs = soc_log.SocLog(io.BytesIO())
    for line in estimates.read_bytes().splitlines(keepends=True):
        record = Estimate.model_validate_json(line)
        points = [(0, record.timestamp.timestamp(), record.soc, record.soc_std)] * (record.soc is not None)
        socs.add(soc_log.Socs([record.battery_id], np.array(points, soc_log.POINT)), {record.battery_id: line})
    report.write_report(folder / "report.html", socs, *paths)
    return folder / "report.html"


def data_of(path):
    return json.loads(re.search('<script id="data" type="application/json">(.*?)</script>', path.read_text())[1])


def test_the_report_lists_the_worst_first_and_says_why(page, tmp_path):
    page.goto(report_of(tmp_path, depot()).as_uri())
    expect(page.locator("h1")).to_have_text("2 of 6 batteries need attention")
    expect(page.locator(".name a")).to_have_text(["van-4", "van-2", "van-3", "van-1", AWKWARD_ID, "bus-1"])
    expect(page.locator("tbody tr").nth(1)).to_contain_text(
        re.compile("Capacity fade.*Plan a repl.*78.0 % ± 2.05 of 5")
    )
    page.get_by_role("button", name="Health", exact=True).click()
    expect(page.locator(".name a")).to_have_text(["van-2", "van-4", "van-3", "van-1", AWKWARD_ID, "bus-1"])
    page.get_by_role("button", name="Silent").click()
    expect(page.locator(".name a")).to_have_text(["van-3"])


def test_a_batterys_page_has_its_curves_forecast_rules_and_evidence(page, tmp_path):
    page.goto(report_of(tmp_path, depot()).as_uri())
    page.get_by_role("link", name="van-4").click()
    expect(page.locator("canvas")).to_have_count(6)
    for text in (
        "Reaches 80 %15 Jun 2025",
        "threshold_soh0.8",
        "6 mV lower than when first seen",
        "Sensor faultResolved",
    ):
        expect(page.locator("main")).to_contain_text(text)
    chart = page.get_by_role("group", name="Open-circuit voltage")
    chart.locator(".u-over").hover()
    early_v, now_v = (curves(day)["ocv"]["cell_voltage_v"][50] for day in (0, 60))
    expect(chart).to_contain_text(f"SoC50.0 %Early{early_v:.3f} VProfile{now_v:.3f} V")


def test_a_battery_that_sends_its_cells_has_their_map_and_its_outliers_history(page, tmp_path):
    page.goto(report_of(tmp_path, [with_cells("van-9")]).as_uri() + "#battery=van-9")
    squares = page.get_by_role("group", name="Map of the cells").locator("span")
    expect(squares).to_have_count(96)
    expect(page.locator(".named")).to_have_text(["17"])
    expect(squares.nth(0)).to_have_class("unknown")
    expect(squares.nth(16)).to_have_attribute("title", re.compile("Self-discharge: \\+0.60 ± 0.20 % a day"))
    expect(squares.nth(16)).to_have_attribute("style", "--depth: 70%;")
    expect(page.get_by_role("group", name="The oddest cells")).to_contain_text("Cell 17")
    for text in ("Cell leak", "Cell 17. It leaks.", "Balancing would win back7 Ah"):
        expect(page.locator("main")).to_contain_text(text)
    page.get_by_role("button", name="Capacity").click()
    expect(squares.nth(16)).to_have_attribute("style", "--depth: 0%;")


@pytest.mark.parametrize("address", ["", "#battery=van-4"])
def test_it_fits_a_phone_and_follows_dark_mode(page, tmp_path, address):
    page.set_viewport_size({"width": 360, "height": 740})
    page.emulate_media(color_scheme="dark")
    page.goto(report_of(tmp_path, depot()).as_uri() + address)
    expect(page.locator("h1")).to_be_visible()
    assert page.evaluate("() => document.documentElement.scrollWidth") == 360
    expect(page.locator("body")).to_have_css("background-color", "rgb(15, 20, 26)")


def test_a_report_of_one_battery_opens_on_it_even_with_nothing_learnt(page, tmp_path):
    page.goto(report_of(tmp_path, [estimate(AWKWARD_ID, soc=None), alert(AWKWARD_ID)]).as_uri())
    expect(page.locator("h1")).to_have_text(AWKWARD_ID)
    expect(page.get_by_text("Not known yet", exact=True)).to_have_count(6)
    expect(page.locator("img")).to_have_count(0)


def test_empty_files_give_a_report_that_says_so(page, tmp_path):
    page.goto(report_of(tmp_path, []).as_uri())
    expect(page.locator("h1")).to_have_text("No batteries in this replay")


def test_a_large_fleet_is_cut_to_its_worst_and_says_so(page, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "MAX_DETAILED", 2)
    monkeypatch.setattr(report, "MAX_LISTED", 60)
    page.goto(report_of(tmp_path, [health(f"b{n}", soh=0.8 + n / 1000) for n in range(70)]).as_uri())
    expect(page.locator("main")).to_contain_text("This report lists the worst 60")
    page.get_by_role("button", name="Next").click()
    expect(page.locator(".name a")).to_have_text([f"b{n}" for n in range(50, 60)])
    page.get_by_role("link", name="b59").click()
    expect(page.locator("main")).to_contain_text("Replay this battery alone")


def test_thinning_keeps_the_extremes_and_the_latest_figures(tmp_path):
    estimates = [estimate("van", minute / 60, {7777: 0.03, 8888: 0.99}.get(minute, 0.5)) for minute in range(20_000)]
    (battery,) = data_of(report_of(tmp_path, [*estimates, health("van", 1, 0.95), health("van", 2, 0.9)]))["batteries"]
    history = battery["soc_history"]
    assert len(history["soc"]) <= report.SOC_POINTS_EACH
    assert (min(history["soc"]), max(history["soc"]), battery["soc"], battery["soh"]) == (0.03, 0.99, 0.5, 0.9)
    assert history["time_s"] == sorted(history["time_s"])


def test_a_report_loads_no_web_framework():
    code = "import sys, services.page.report, services.page.fit_report; sys.exit('fastapi' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(("temperature_c", "charts"), [(None, 5), ([20, math.nan, 22], 6)])
def test_the_fit_report_draws_what_was_fitted(page, tmp_path, temperature_c, charts):
    ocv, ica = OcvCurve(**curves(0)["ocv"]), IcaCurve(**curves(0)["ica"])
    words = (AWKWARD_ID, [("Capacity", "148 Ah")], ["Log a deeper discharge."], ["if SoC is about 50 %"])
    traces = ([0, 1, 2], [0.9, 0.6, 0.3], [4.1, 3.8, 3.6], [4.1, 3.81, 3.6], [0, 10, 0], temperature_c, temperature_c)
    write_fit_report(tmp_path / "fit.html", FitReport(*words, ocv, ica, (0.3, 0.9), *traces))
    page.goto((tmp_path / "fit.html").as_uri())
    expect(page.locator("canvas")).to_have_count(charts)
    expect(page.locator("main")).to_contain_text(f"{AWKWARD_ID}Log a deeper discharge.The fitCapacity148 Ah")


def test_a_report_is_the_same_however_its_estimates_are_cut_into_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "SOC_POINTS_EACH", 20)
    estimates = [estimate(name, minute / 60, minute * 37 % 101 / 101) for minute in range(500) for name in "ab"]
    whole = data_of(report_of(tmp_path, estimates))["batteries"]
    monkeypatch.setattr(soc_log, "POINTS_AT_ONCE", 17)
    assert data_of(report_of(tmp_path, estimates))["batteries"] == whole
    assert [len(battery["soc_history"]["soc"]) for battery in whole] == [20, 20]
