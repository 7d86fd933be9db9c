"""The text of a scrape. Curves are five in six of its series, and prometheus_client is slow to write each."""

from functools import cached_property
from types import SimpleNamespace
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric, Sample

ESCAPES = str.maketrans({"\\": r"\\", "\n": r"\n", '"': r"\""})


class CurveFamily(Metric):
    """A gauge whose last label is a curve's x."""

    def __init__(self, name: str, meaning: str, labels: tuple[str, ...]) -> None:
        super().__init__(name, meaning, "gauge")
        del self.samples  # made only for those who ask
        *self._labels, self._x_label = labels
        self._curves: list[tuple[dict[str, str], list[tuple[float, float]]]] = []

    def add_curve(self, label_values: tuple[str, ...], xs: list[float], ys: list[float]) -> None:
        self._curves.append((dict(zip(self._labels, label_values, strict=True)), list(zip(xs, ys, strict=True))))

    @cached_property
    def samples(self) -> list[Sample]:  # type: ignore[override]
        return [
            Sample(self.name, labels | {self._x_label: f"{x:.3f}"}, y)
            for labels, points in self._curves
            for x, y in points
        ]

    def text(self) -> bytes:
        lines = []
        for labels, points in self._curves:
            shared = "".join(f'{name}="{value.translate(ESCAPES)}",' for name, value in labels.items())
            lines += [f'{self.name}{{{shared}{self._x_label}="{x:.3f}"}} {y}\n' for x, y in points]
        return _usual_text(GaugeMetricFamily(self.name, self.documentation)) + "".join(lines).encode()


def exposition(registry: CollectorRegistry) -> bytes:
    return b"".join(each.text() if isinstance(each, CurveFamily) else _usual_text(each) for each in registry.collect())


def _usual_text(family: Metric) -> bytes:
    alone: Any = SimpleNamespace(collect=lambda: [family])
    return generate_latest(alone)
