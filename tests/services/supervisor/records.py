"""Records as a worker would send them, with curves from the simulator."""

from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np

from schemas.records import Alert, Estimate, Health, TelemetryQuality
from services.simulator import Fault, SimulatedBattery, true_ocv
from services.supervisor.fleet import Fleet

START = datetime(2025, 4, 1, tzinfo=UTC)
AWKWARD_ID = """=<img src=x onerror="document.title='run'"></script>/'\\ {{ 7 }}&#?%é"""
NO_VOLTAGE = {"reason": "no_voltage", "message": "Its samples have no valid pack voltage."}
UNUSED = {"reason": "too_little_use", "message": "Too little charge has moved."}
JUMPED = dict.fromkeys(TelemetryQuality.model_fields, 0) | {"clock_jumps": 1}


def at(hour):
    return START + timedelta(hours=hour)


@cache
def curves(day):
    soc = np.linspace(0, 1, 101)
    volts = true_ocv(SimulatedBattery("any", fault=Fault("anode_loss", 1, 0.2)), day, soc).round(4)
    slope = np.gradient(volts, soc * 150)
    return {
        "ocv": {"soc": soc.round(2).tolist(), "cell_voltage_v": volts.tolist()},
        "ica": {"cell_voltage_v": volts.tolist(), "dq_dv_ah_per_v": (1 / slope).round(2).tolist()},
        "dva": {"soc": soc.round(2).tolist(), "dv_dq_v_per_ah": slope.round(6).tolist()},
    }


def heading(battery_id, hour, battery_type="van"):
    return {"battery_id": battery_id, "battery_type": battery_type, "timestamp": at(hour)}


def estimate(battery_id, hour=0, soc=0.5):
    known = {"soc": soc, "soc_std": soc and 0.01, "capacity_ah": 150, "current_estimated": False}
    unknown = dict.fromkeys(Estimate.model_fields.keys() - {"schema_version"})
    return Estimate(**unknown | heading(battery_id, hour) | known)


def alert(battery_id, hour=0, kind="capacity_fade", severity="warning", state="firing", alert_id=None):
    return Alert(
        **heading(battery_id, hour),
        alert_id=alert_id or f"{battery_id}-{kind}",
        kind=kind,
        cause="below_threshold",
        severity=severity,
        state=state,
        started_at=at(0),
        message=f"{battery_id} holds 78 % of its capacity when new, against a limit of 80 %. Plan a replacement.",
        evidence={"soh": 0.7812, "threshold_soh": 0.8},
    )


def health(battery_id, hour=0, soh=0.95, battery_type="van", **fields):
    totals = dict.fromkeys(("logged_hours", "charged_ah", "discharged_ah", "charged_wh", "discharged_wh"), 1000)
    history = [
        {"timestamp": at(hour - 24 * days), "soh": soh and soh + days / 1000, "soh_std": 0.01, "resistance_ohm": 0.05}
        for days in range(40, -1, -1)
    ]
    known = {
        "status": "healthy" if soh else "learning",
        "soc": 0.6,
        "soc_std": 0.02,
        "soc_scale": "cell",
        "soh": soh,
        "soh_std": soh and 0.01,
        "resistance_ohm": 0.05,
        "resistance_ratio": 1.1,
        **curves(60),
        **{f"early_{name}": curve for name, curve in curves(0).items()},
        "ica_peaks": [{"early_cell_voltage_v": 3.68, "shift_v": -0.012, "height_ratio": 0.9}],
        "supported_soc_range": (0.15, 0.95),
        "rules": ["if SoC is about 50 % then OCV is 3.71 V, 6 mV lower than when first seen"],
        "usage": {"first_seen": at(0), "samples": 1000, "equivalent_full_cycles": 30, **totals},
        "active_alerts": [],
        "soh_history": history,
    }
    unknown = dict.fromkeys(name for name, field in Health.model_fields.items() if field.is_required())
    return Health(**unknown | heading(battery_id, hour, battery_type) | known | fields)


def with_cells(battery_id, count=96):
    """Cell 17 leaks."""
    sound = {"charge_offset": 0, "capacity_ratio": 1, "resistance_ratio": 1, "self_discharge_per_day": 0}
    cells = {name: [None, *[value] * (count - 1)] for name, value in (sound | {"voltage_v": 3.9}).items()}
    cells |= {f"{name}_std": [None, *[0.001] * (count - 1)] for name in sound}
    cells["charge_offset"][16], cells["self_discharge_per_day"][16] = -0.06, 0.006
    history = [sound | {"timestamp": at(24 * day), "charge_offset": -0.006 * day} for day in range(11)]
    cells |= {"outliers": [{"cell": 17, "finding": "leak", "history": history}], "probe_excess_k": [0, 1, None]}
    cells["timestamp"] = at(240)
    limit = {"source": "cells", "cell": 17, "capacity_loss": 0.06, "capacity_loss_std": 0.01, "balancing_gain_ah": 7}
    leak = alert(battery_id, 90, "cell_imbalance").model_copy(update={"cause": "cell_leak", "evidence": {"cell": 17}})
    return health(battery_id, 240, cells=cells, cell_limit=limit, usable_capacity_ah=140, active_alerts=[leak])


def stream_of(record):
    return {Estimate: "estimates", Health: "supervisor", Alert: "alerts"}[type(record)]


def fleet_of(*records, fleet=None):
    fleet = fleet or Fleet()
    for record in records:
        fleet.take(stream_of(record), record.model_dump_json().encode())
    return fleet


def depot():
    """Six batteries: two that need attention, one that is silent and one still learning."""
    forecast = {"threshold_soh": 0.8, "earliest": at(1200), "expected": at(1800), "latest": at(2400)}
    return [
        health("van-1", 100, 0.97),
        health("van-2", 100, 0.78, active_alerts=[alert("van-2", 90)]),
        health("van-3", 0, 0.9),
        health("bus-1", 100, None, "bus"),
        health(AWKWARD_ID, 100, 0.99),
        health("van-4", 100, 0.86, forecast=forecast),
        alert("van-4", 101, "limit_exceeded", "critical"),
        alert("van-4", 50, "sensor_fault", state="resolved"),
        *(estimate("van-4", hour / 2, round(0.5 + 0.4 * np.sin(hour / 8), 4)) for hour in range(203)),
    ]


def write_outputs(folder, records):
    """A replay's files of estimates, health and alerts."""
    paths = {stream: folder / f"{stream}[1].jsonl" for stream in ("estimates", "supervisor", "alerts")}
    for stream, path in paths.items():
        lines = [record.model_dump_json() + "\n" for record in records if stream_of(record) == stream]
        path.write_text("".join(lines), encoding="utf-8")
    return list(paths.values())
