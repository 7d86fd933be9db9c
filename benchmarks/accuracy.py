"""The figures and plots of docs/accuracy.md that the scorecard doesn't print. It reads a scorecard run's files.

python -m benchmarks.scorecard.scorecard --keep out/scorecard
python -m benchmarks.accuracy out/scorecard [ekf thermal ageing anode]
"""

import json
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from benchmarks import fleet_alerts
from benchmarks.plain_ekf import run_ekf
from benchmarks.scorecard import scorecard
from benchmarks.scorecard.run import EPOCH, SETTLE_S, rms
from sensor_core import model as equations
from sensor_core.parameters import Dynamics
from sensor_core.thermal_model import heat_w_per_ah, step_temperature
from services.processing.batch import SampleBatch
from services.processing.processor import Processor
from services.processing.profiles import Profiles, read_profile, type_record
from services.simulator import Fault, SimulatedBattery, simulate

IMAGES = Path(__file__).parent.parent / "docs" / "images"
SPEC = tomllib.loads((scorecard.HERE / "cases.toml").read_text())
DAY_S = 86400


class KeptRun(scorecard.Run):
    """A case that has been run, whose profile and records are still in its folder."""

    def __init__(self, kept: Path, name: str) -> None:
        case = SPEC["case"][name]
        super().__init__({**SPEC["battery"][case["battery"]], **case}, [], [scorecard.DATA], kept / name)

    def fit(self, recordings: list[pd.DataFrame], with_bms_soc: bool = False) -> dict:
        return json.loads(self.profile.read_text())

    def health(self, number: int) -> list[dict]:
        with (self.folder / "out" / "health.jsonl").open() as lines:
            return [
                record for record in map(json.loads, lines) if record["battery_id"] == f"b{number}" and record["soh"]
            ]


class EkfRun(KeptRun):
    def replay(self, batteries: list[pd.DataFrame]) -> None:
        self.batteries = batteries

    def estimates(self, number: int, sent: pd.DataFrame) -> pd.DataFrame:
        rows, profile = self.batteries[number], read_profile(self.profile)
        soc, std = run_ekf(profile, *(rows[name].to_numpy() for name in ("timestamp", "current_a", "voltage_v"))).T
        table = pd.DataFrame(
            {"timestamp": rows.timestamp, "soc": soc, "soc_std": std, "capacity_ah": profile.capacity_ah}
        )
        return table[~(table.timestamp // 60).duplicated() & (table.timestamp > sent.timestamp.iloc[0] + SETTLE_S)]


def ekf(kept: Path) -> None:
    for name in (name for name in SPEC["case"] if name.startswith("soc-")):
        print(f"| `{name}` |", " | ".join(f"{value:.2f}" for _, value in scorecard.score_soc(EkfRun(kept, name))), "|")


def temperature_error_k(run: KeptRun, drive: str) -> tuple[float, float]:
    """The model runs freely from the first reading, on current and ambient alone. Also gives the measured rise."""
    kind, rows = type_record(read_profile(run.profile)), run.stream(drive)
    model, dynamics, soc = kind["model"], Dynamics.blank(), 1.0
    temperatures_c = [rows.temperature_c.iloc[0]]
    offset_k = max(temperatures_c[0] - rows.ambient_c.iloc[0], 0)  # between the two probes, as the sensor takes it
    equations.resume(model, dynamics, soc, 0.0, temperatures_c[0], np.inf)
    for dt_s, current_c, ambient_c in zip(
        rows.time_s.diff()[1:], rows.current_a[1:] / kind["nameplate_ah"], (rows.ambient_c + offset_k)[1:], strict=True
    ):
        soc += current_c * dt_s / 3600 / model["capacity"]
        equations.step_dynamics(model, dynamics, soc, current_c, current_c, dt_s)
        loss = heat_w_per_ah(model, dynamics, soc, current_c, abs(current_c))
        temperatures_c.append(step_temperature(model, temperatures_c[-1], ambient_c, soc, current_c, loss, dt_s))
        equations.set_temperature(model, dynamics, temperatures_c[-1])
    return rms(rows.temperature_c - np.array(temperatures_c)), float(np.ptp(rows.temperature_c))


def thermal(kept: Path) -> None:
    for name in ("soc-nca", "soc-lfp-from-full"):
        run = KeptRun(kept, name)
        for drive in run.case["test"]:
            print(f"| {run.case['battery']} `{drive}` |", "{:.2f} | {:.1f} |".format(*temperature_error_k(run, drive)))


def seconds(text: str) -> float:
    return pd.Timestamp(text).timestamp()


def measured_life(run: KeptRun, cell: str) -> pd.DataFrame:
    truth = run.table("capacity_reference.csv")
    truth = truth[(truth.get("complete", 1) == 1) & (truth.capacity_ah > 0)]
    cells = truth.cell.str.lower()
    as_new_ah = truth[cells == run.case["train"][0]].head(run.case["train_cycles"]).capacity_ah.mean()
    life = truth[cells == cell]
    soh = life.capacity_ah.rolling(5, center=True, min_periods=1).median() / as_new_ah
    return pd.DataFrame({"time_s": life.time_s + EPOCH, "soh": soh})[(soh >= 0.7).cummin()]


def back_test(health: list[dict], life: pd.DataFrame) -> str:
    """Every report from half the life to the threshold, against when measured SoH first reached 80 %."""
    born_s, end_s = life.time_s.iloc[0], life.time_s[life.soh <= 0.8].iloc[0]
    due = [each for each in health if (born_s + end_s) / 2 <= seconds(each["timestamp"]) < end_s and each["soh"] > 0.8]
    made = [each["forecast"] for each in due if each["forecast"]]
    errors_d = np.array([seconds(each["expected"]) - end_s for each in made]) / DAY_S
    inside = [
        seconds(each["earliest"]) <= end_s <= (seconds(each["latest"]) if each["latest"] else np.inf) for each in made
    ]
    return (
        f"{(end_s - born_s) / DAY_S:.0f} | {len(made)}/{len(due)} | {errors_d[0]:+.0f} | "
        f"{np.median(np.abs(errors_d)):.0f} | {np.mean(inside):.0%}"
    )


def plot_ica(axes: plt.Axes, health: list[dict], title: str) -> None:
    for share in np.linspace(0.03, 0.97, 5):
        record = health[int(share * len(health))]
        curve, colour = record["ica"], plt.cm.viridis(share)
        axes.plot(curve["cell_voltage_v"], curve["dq_dv_ah_per_v"], color=colour, label=f"SoH {record['soh']:.0%}")
    axes.set(title=title, xlabel="Cell voltage, V", ylabel="dQ/dV, Ah/V", xlim=(3.35, 4.2))
    axes.legend(fontsize=8)


def ageing(kept: Path) -> None:
    figure, axes = plt.subplots(2, 3, figsize=(13, 6.5), layout="constrained")
    for column, name in enumerate(("soh-lco", "soh-lco-partial", "soh-nasa")):
        run = KeptRun(kept, name)
        for number, cell in enumerate(run.case["test"]):
            health, life = run.health(number), measured_life(run, cell)
            time_s = np.array([seconds(each["timestamp"]) for each in health])
            soh, std = (np.array([each[field] for each in health]) for field in ("soh", "soh_std"))
            outside = np.mean(np.abs(soh - np.interp(time_s, life.time_s, life.soh)) > 2 * std)
            print(f"| `{name}` {cell} | {100 * std.mean():.1f} | {outside:.0%} | {back_test(health, life)} |")
            cycles = np.interp(time_s, life.time_s, np.arange(len(life)))
            axes[0, column].plot(life.soh.to_numpy(), "k.", markersize=2, label=None if number else "measured")
            axes[0, column].plot(cycles, soh, label=cell)
            axes[0, column].fill_between(cycles, soh - 2 * std, soh + 2 * std, alpha=0.2)
        axes[0, column].set(title=f"{name}: SoH and 2 std", xlabel="Measured cycle")
        axes[0, column].legend(fontsize=8)
        plot_ica(axes[1, column], health, f"{name}: ICA of {cell}")
    figure.savefig(IMAGES / "ageing.png", dpi=80)


def anode(_: Path) -> None:
    van = SimulatedBattery("van", ageing_rate=0, daily_use=0.8)
    samples, truth = map(
        np.concatenate, zip(*simulate(replace(van, fault=Fault("anode_loss", 12, 0.2)), 60, 30), strict=True)
    )
    processor = Processor(Profiles([fleet_alerts.commission(van)]), fleet_alerts.SETTINGS)
    outputs = processor.process(SampleBatch(["van"], [None], np.zeros(len(samples), int), samples))
    last, alerts = json.loads(outputs.health[-1][1]), [json.loads(raw) for _, raw in outputs.alerts]
    print("True SoH", truth["soh"][[0, -1]].round(3), "estimated", last["soh"], "peaks", last["ica_peaks"])
    print([(alert["kind"], alert["state"], round(fleet_alerts.day_of(alert))) for alert in alerts])
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
    for prefix, label in (("early_", "when first seen"), ("", "with 20 % of the anode lost")):
        left.plot(*last[f"{prefix}ica"].values(), label=label)
        right.plot(*last[f"{prefix}dva"].values())
    left.set(title="ICA (simulated NMC van)", xlabel="Cell voltage, V", ylabel="dQ/dV, Ah/V", xlim=(3.4, 4.2))
    right.set(title="DVA", xlabel="SoC", ylabel="dV/dQ, V/Ah", ylim=(0, 0.014))
    left.legend(fontsize=8)
    figure.savefig(IMAGES / "anode-loss.png", dpi=80)


if __name__ == "__main__":
    sections = {section.__name__: section for section in (ekf, thermal, ageing, anode)}
    for chosen in sys.argv[2:] or sections:
        sections[chosen](Path(sys.argv[1]))
