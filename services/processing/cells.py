"""The parts of a health record that tell of single cells, and of the limit that they set."""

from typing import Any

import numpy as np

from sensor_core.cells.alarms import CHECKS
from sensor_core.cells.memory import CELL_FIGURES, VOLT, Pack
from sensor_core.cells.outliers import NAMES, alarmed_cells, cell_figures, outlier_scores, ranks
from sensor_core.sensor.state import State
from sensor_core.settings import Settings
from services.processing.encoding import figure, moment

DECIMALS = {"charge_offset": 4, "capacity_ratio": 4, "resistance_ratio": 3, "self_discharge_per_day": 5}


def limit_fields(state: State) -> dict[str, Any] | None:
    limit = state.health.imbalance.limit
    if not limit.loss_std:
        return None
    return {
        "source": "cells" if limit.cell else "extremes",
        "cell": int(limit.cell) if limit.cell and limit.loss else None,
        "capacity_loss": round(float(limit.loss), 4),
        "capacity_loss_std": round(float(limit.loss_std), 4),
        "balancing_gain_ah": figure(limit.balancing_gain * state.findings.usable_ah),
    }


def rounded(values: np.ndarray, decimals: int) -> list:
    return (values.astype(float).round(decimals) + 0.0).tolist()


def cell_fields(parts: dict[str, np.ndarray], settings: Settings) -> dict[str, Any]:
    pack, cells, probes = parts["pack"][0], parts["cells"], parts["probes"]
    figures = cell_figures(pack, cells)
    fields: dict[str, Any] = {"voltage_v": rounded(np.where(cells["latest"], cells["latest"] / VOLT, np.nan), 4)}
    for name, (values, stds) in zip(NAMES, figures, strict=True):
        fields |= {name: rounded(values, DECIMALS[name]), f"{name}_std": rounded(stds, DECIMALS[name])}
    known = (probes["judged_s"] > 0) & np.isfinite(probes["latest_c"])
    return fields | {
        "timestamp": moment(pack.learnt_s) if np.isfinite(pack.learnt_s) else None,
        "outliers": outlier_fields(pack, outlier_scores(pack, cells, figures, settings)),
        "probe_excess_k": rounded(np.where(known, probes["excess_k"], np.nan), 1),
    }


def outlier_fields(pack: Pack, scores: np.ndarray) -> list[dict[str, Any]]:
    named, rank, outliers = alarmed_cells(pack), ranks(pack, scores), []
    for place in np.argsort(-rank[pack.followed], kind="stable").tolist():
        if number := int(pack.followed[place]):
            offset, *others = scores[number - 1]
            finding = "imbalance" if offset > 0 and max(others) < 0.5 else "watched"
            points = zip(pack.history_s.tolist(), rounded(pack.history[place], 4), strict=True)
            history = [
                {"timestamp": moment(time_s), **dict(zip(CELL_FIGURES, values, strict=True))}
                for time_s, values in points
                if np.isfinite(time_s) and np.isfinite(values).any()
            ]
            finding = CHECKS[named[number]].cause.removeprefix("cell_") if number in named else finding
            outliers.append({"cell": number, "finding": finding, "history": history})
    return outliers
