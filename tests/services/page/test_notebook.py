"""A report as a notebook's cell shows it."""

from playwright.sync_api import expect

import softcell
from tests.services.page.test_reports import report_of
from tests.services.supervisor.records import depot


def test_a_report_draws_and_follows_its_links_inside_a_notebook(page, tmp_path):
    cell = softcell.Report(report_of(tmp_path, depot()).read_text())._repr_html_()
    (tmp_path / "notebook.html").write_text(f"<meta charset=utf-8><h1>Notebook</h1>{cell}{cell}")
    page.goto((tmp_path / "notebook.html").as_uri())
    first, second = (page.locator("iframe").nth(number).content_frame for number in range(2))
    first.get_by_role("link", name="van-4").click()
    expect(first.locator("canvas")).to_have_count(6)
    expect(second.locator("h1")).to_have_text("2 of 6 batteries need attention")
    first.get_by_role("link", name="All batteries").click()
    expect(first.locator("h1")).to_have_text("2 of 6 batteries need attention")
    expect(page.locator("h1")).to_have_text("Notebook")
