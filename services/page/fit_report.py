"""`fit`'s report: what was learnt, and how well it follows the data."""

from dataclasses import dataclass
from pathlib import Path

from pydantic_core import to_json

from schemas.records import IcaCurve, OcvCurve
from services.page.document import FIT_SCRIPTS, render, write_document


@dataclass(frozen=True)
class FitReport:
    title: str
    facts: list[tuple[str, str]]
    advice: list[str]
    rules: list[str]
    ocv: OcvCurve
    ica: IcaCurve
    supported_soc_range: tuple[float, float]
    # The rest are of one length, and already thinned. NaN leaves a gap in a line.
    logged_hours: list[float]
    soc: list[float]
    measured_cell_v: list[float]
    model_cell_v: list[float]
    residual_mv: list[float]
    measured_c: list[float] | None = None
    model_c: list[float] | None = None


def fit_document(report: FitReport) -> str:
    return render("page.html", report.title, FIT_SCRIPTS, to_json(report, inf_nan_mode="null").decode())


def write_fit_report(path: Path, report: FitReport) -> None:
    write_document(path, fit_document(report))
