"""The manual is held to the code."""

import re

import pytest

from schemas.profile import Profile
from schemas.records import Alert, Estimate, Health
from schemas.rejected import Rejected
from schemas.settings import SensorSettings
from sensor_core.cells import alarms
from sensor_core.health.catalogue import CHECKS
from tests.needs import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


def test_every_setting_is_documented_with_its_default():
    page = (DOCS / "settings.md").read_text()
    for name, field in SensorSettings.model_fields.items():
        assert f"| `{name}` | {str(field.default).lower()} | {field.description} |" in page


@pytest.mark.parametrize("record", [Estimate, Health, Alert, Rejected, Profile])
def test_every_field_is_in_the_record_reference(record):
    page = (DOCS / "records.md").read_text()
    assert [name for name in record.model_fields if f"`{name}`" not in page] == []


def test_every_alert_cause_is_in_its_kinds_runbook_entry():
    entries = {entry.split("\n")[0]: entry for entry in (DOCS / "alerts.md").read_text().split("\n## ")}
    assert [
        check.cause for check in (*CHECKS, *alarms.CHECKS) if f"| `{check.cause}` |" not in entries[check.kind]
    ] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
