"""Every figure in the README's table comes from the page that gives its method, and no range leaves a case out."""

import re

import pytest

from tests.needs import ROOT


def tables(page):
    """Each as a list of rows, by their headings."""
    found = []
    for text in re.findall(r"(?:^\|.*\n)+", (ROOT / page).read_text(), re.MULTILINE):
        headings, _, *rows = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in text.splitlines())
        found.append([dict(zip(headings, row, strict=True)) for row in rows])
    return found


def row_with(page, start):
    (row,) = (row for table in tables(page) for row in table if next(iter(row.values())).startswith(start))
    return row


def numbers(text):
    return [float(number.replace(",", "")) for number in re.findall(r"(?<![\w.])\d[\d,]*(?:\.\d+)?", text)]


def column(figure, first_cell):
    """The whole of that column, in the table of docs/accuracy.md that begins with this cell."""
    (table,) = (each for each in tables("docs/accuracy.md") if first_cell in each[0].values() and figure in each[0])
    return [float(row[figure]) for row in table]


def span(*place):
    return [min(column(*place)), max(column(*place))]


def stated(measure):
    return numbers(row_with("README.md", measure)["Result"])


@pytest.mark.parametrize(
    ("measure", "source"),
    [
        ("OCV", lambda: span("ocv_mv", "ocv-lfp-cycle")),
        ("SoC from an unknown start", lambda: span("soc_points", "soc-nmc")),
        ("SoC against", lambda: [*span("soc_points", "field-car"), sum(column("false_alerts", "field-car"))]),
        ("SoH from whole", lambda: [*span("soh_points", "soh-lco"), span("soh_worst_points", "soh-lco")[1]]),
        (
            "SoH from partial",
            lambda: [*span("soh_points", "soh-lco-partial"), span("soh_worst_points", "soh-lco-partial")[1]],
        ),
        ("SoH on two sets", lambda: column("soh_points", "soh-nca-slow-charges")),
    ],
)
def test_an_accuracy_in_the_readme_is_the_rounded_range_of_its_table(measure, source):
    assert stated(measure) == pytest.approx(source(), abs=0.051)


def test_the_range_from_the_comparison_with_anfis_is_that_of_its_table():
    figure = "After 10 min: filter"
    (table,) = (each for each in tables("docs/papers.md") if figure in each[0])
    errors = [float(row[figure]) for row in table]
    assert stated("The same, as scored") == [min(errors), max(errors)]


def test_the_false_alerts_in_the_readme_are_those_of_the_two_studies():
    fleet = re.search(r"It raised (\d+) alerts? .* in (\d+) battery-years", (ROOT / "docs/accuracy.md").read_text())
    assert stated("False alerts") == [float(fleet[1]), float(fleet[2])]
    (packs,) = (table for table in tables("docs/cells.md") if "Pack-years" in table[0])
    headings = ("Cells or probes named", "cell_spread` alerts", "Pack-years")
    assert stated("The same for packs") == [sum(numbers(row[name])[0] for row in packs) for name in headings]


def test_the_speeds_in_the_readme_are_those_of_the_benchmarks():
    def measured(what):
        return numbers(row_with("docs/performance.md", what)["Result"])[0]

    assert stated("Replay") == [measured("Replay of 100 cars"), measured("Replay of 30 cells")]
    assert stated("One worker") == [measured("Messages a second"), 10_000]
