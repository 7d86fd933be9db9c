"""The sensor's speed as ratios of CPU time: `python -m benchmarks.sensor_speed [step refit learner]`."""

import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.environments import python_with, run_script
from benchmarks.fleet_alerts import commission
from benchmarks.plain_ekf import run_ekf
from schemas.profile import Profile
from schemas.settings import SensorSettings
from sensor_core.learning.first_fit import fit_type
from sensor_core.learning.learner import learn
from sensor_core.learning.problem import Problem
from sensor_core.learning.simulation import CONSEQUENTS, simulate_voltage
from sensor_core.learning.trace import trace_of
from sensor_core.parameters import MODEL, OCV_RULES, Model
from sensor_core.sensor.advance import ESTIMATES_FULL
from sensor_core.sensor.bank import Bank
from sensor_core.sensor.refit import refit as refit_battery
from sensor_core.sensor.state import new_state
from sensor_core.settings import settings_record
from services.processing.profiles import Profiles, generic_record
from services.simulator import SimulatedBattery, simulate, true_ocv

VAN = SimulatedBattery("van", daily_use=0.8, age_years=1)
SETTINGS = settings_record(SensorSettings().model_dump())
NOT_LEARNING = settings_record(SensorSettings(learning=False).model_dump())
REFIT_SAMPLES = 4000
PLAIN_POPULATION, PLAIN_PATIENCE = 60, 300  # the plain search is stopped at this many times the learner's time


@cache
def profile() -> Profile:
    return commission(VAN)


def telemetry(count: int, interval_s: float) -> tuple[np.ndarray, np.ndarray]:
    samples, truth = zip(*simulate(VAN, count * interval_s / 86400, interval_s), strict=True)
    return np.concatenate(samples)[:count], np.concatenate(truth)[:count]


def cpu_s(work: Callable[[], object], repeats: int = 3) -> float:
    times_s = []
    for _ in range(repeats):
        began_s = time.process_time()
        work()
        times_s.append(time.process_time() - began_s)
    return min(times_s)


@cache
def ekf_s_per_sample() -> float:
    samples, _ = telemetry(50_000, 1)
    return cpu_s(lambda: run_ekf(profile(), samples["time_s"], samples["current_a"], samples["voltage_v"])) / len(
        samples
    )


def stepped(samples: np.ndarray) -> Bank:
    bank = Bank(Profiles([profile()]).battery_types, NOT_LEARNING)
    bank.add(new_state(bank.battery_types[0]))
    for due, slot, time_s in bank.run(np.zeros(len(samples), np.int64), samples, np.zeros(len(samples), np.uint8)):
        bank.states[slot]["report_s"] = time_s
        if due & ESTIMATES_FULL:
            bank.take_estimates()
    return bank


def step() -> None:
    for interval_s in (1, 10):
        samples, _ = telemetry(1_000_000, interval_s)
        theirs_s = ekf_s_per_sample()
        ours_s = cpu_s(lambda samples=samples: stepped(samples)) / len(samples)
        what = f"Sensor step at {interval_s} s: screening, filter, detectors and history | filterpy's 2-state EKF"
        print(f"| {what} | {theirs_s / ours_s:.0f}x | {1e6 * ours_s:.2f} us, {1e6 * theirs_s:.0f} us |")


def refit() -> None:
    samples, truth = telemetry(REFIT_SAMPLES, 10)
    errors_v = []

    def ours() -> None:
        bank = stepped(samples)
        bank.states[0]["fits"] = 2  # an ordinary refit, not a battery's first
        fit = refit_battery(bank.states[0], bank.histories[0], bank.battery_types[0], SETTINGS, samples["time_s"][-1])
        errors_v.append(np.sqrt(np.mean(fit.residuals_v**2)))

    ours_s, soc = cpu_s(ours, 7), np.linspace(0, 1, 101)
    with tempfile.TemporaryDirectory() as folder:
        columns = [samples["time_s"] - samples["time_s"][0], samples["current_a"], samples["voltage_v"] / VAN.series]
        np.savetxt(f"{folder}/samples.csv", np.column_stack(columns), delimiter=",")
        np.savetxt(f"{folder}/ocv.csv", np.column_stack([soc, true_ocv(VAN, 0, soc)]), delimiter=",")
        arguments = f"{folder}/samples.csv", f"{folder}/ocv.csv", truth["capacity_ah"][0], truth["soc"][0]
        printed = run_script(python_with("pybop", "pybop"), Path(__file__).with_name("pybop_run.py"), *arguments)
    theirs_s, theirs_v = map(float, printed.split()[-2:])
    figures = f"{1e3 * ours_s:.0f} ms to {1e3 * errors_v[0]:.1f} mV, {theirs_s:.0f} s to {1e3 * theirs_v:.1f} mV"
    print(f"| One refit on {REFIT_SAMPLES:,} samples | PyBOP's Thevenin fit | {theirs_s / ours_s:,.0f}x | {figures} |")


def plain_search(
    problem: Problem, start: Model, soc: np.ndarray, target_v: float, most_s: float
) -> tuple[float, float]:
    """Tournaments, blend crossover, mutation and elitism on every electrical parameter. It is given the true path."""
    rng, began_s = np.random.default_rng(0), time.process_time()
    free = np.array([*range(CONSEQUENTS), *problem.prior.genes["place"]])
    base, voltage_v = np.frombuffer(start).copy(), np.empty(len(problem.scored))
    scale = np.where(free < OCV_RULES, 0.03, 0.3 * base[free])

    def error_v(genes: np.ndarray) -> float:
        base[free] = genes
        simulate_voltage(base.view(MODEL)[0], problem.rows, soc, voltage_v)
        return np.sqrt(np.average((problem.measured_v - voltage_v) ** 2, weights=problem.weight))

    population = np.abs(
        base[free] + scale * rng.normal(size=(PLAIN_POPULATION, len(free))) * (np.arange(PLAIN_POPULATION) > 0)[:, None]
    )
    errors_v = np.array([error_v(genes) for genes in population])
    while errors_v.min() > target_v and time.process_time() - began_s < most_s:
        order = np.argsort(errors_v)[:PLAIN_POPULATION]
        population, errors_v = population[order], errors_v[order]
        mothers, fathers = population[rng.integers(PLAIN_POPULATION, size=(2, PLAIN_POPULATION, 2)).min(axis=2)]
        children = mothers + rng.uniform(-0.3, 1.3, mothers.shape) * (fathers - mothers)
        children = np.abs(
            children + 0.2 * scale * rng.normal(size=children.shape) * (rng.random(children.shape) < 0.05)
        )
        population, errors_v = (
            np.vstack([population, children]),
            np.append(errors_v, [error_v(genes) for genes in children]),
        )
    return time.process_time() - began_s, errors_v.min()


def learner() -> None:
    samples, _ = telemetry(REFIT_SAMPLES, 30)
    generic = generic_record(profile().nameplate)
    first = fit_type(trace_of(samples, generic, SETTINGS), generic, SETTINGS, 8)
    problem, model = first.problem, first.problem.prior.model.copy()
    model["capacity"] = first.fit.model["capacity"]
    start = first.fit.candidate.with_model(model)
    ours_v = np.sqrt(np.average(learn(problem, start, 8, 0).residuals_v ** 2, weights=problem.weight))
    ours_s = cpu_s(lambda: learn(problem, start, 8, 0))
    plain_s, plain_v = plain_search(problem, model, first.fit.soc, ours_v, PLAIN_PATIENCE * ours_s)
    ratio = f"{'over ' if plain_v > ours_v else ''}{plain_s / ours_s:.0f}x"
    figures = f"{1e3 * ours_s:.0f} ms to {1e3 * ours_v:.2f} mV, {plain_s:.1f} s to {1e3 * plain_v:.2f} mV"
    print(f"| The learner, from the generic curve | A plain genetic search over all parameters | {ratio} | {figures} |")


SECTIONS = {section.__name__: section for section in (step, refit, learner)}


def main(names: list[str]) -> None:
    print("| What | Beside | Ratio | Ours, theirs |\n|---|---|---|---|")
    for name in names or SECTIONS:
        SECTIONS[name]()
        sys.stdout.flush()


if __name__ == "__main__":
    main(sys.argv[1:])
