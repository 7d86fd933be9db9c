import numpy as np
import pytest
from scipy.optimize import lsq_linear

from sensor_core.learning import learner
from sensor_core.learning.bounds import LEAST_SLOPE_V
from sensor_core.learning.design import fill_design
from sensor_core.learning.first_fit import fit_type
from sensor_core.learning.genetic import crisp, evolve
from sensor_core.learning.intervals import fuzzy_error, noise_model, rms_bounds, robust_precision
from sensor_core.learning.least_squares import fit_consequents
from sensor_core.learning.problem import noise_at, soc_of
from sensor_core.learning.simulation import CONSEQUENTS
from sensor_core.learning.trace import trace_of
from sensor_core.parameters import OCV_RULES
from tests.sensor_core import paper_cell

SOC = np.linspace(0.1, 0.95, 86)
LEAST_SQUARES = {"voltage_tolerance_v": 0, "temperature_tolerance_k": 0}


@pytest.fixture(scope="module")
def clean():
    samples, _ = paper_cell.solve(paper_cell.steps_of_current(), 2.0)
    rng = np.random.default_rng(1)
    samples["voltage_v"] += rng.normal(0, 0.002, len(samples))
    samples["temperature_c"] += rng.normal(0, 0.05, len(samples))
    return samples


def fitted(samples, evaluations=60, exact_paper=False, **changes):
    kind, settings = paper_cell.generic(), paper_cell.settings(**changes)
    return fit_type(trace_of(samples, kind, settings), kind, settings, evaluations, exact_paper)


def ocv_error_v(model):
    return np.abs(np.interp(SOC, model["ocv_soc"], model["ocv_v"]) - paper_cell.ocv_v(SOC)).mean()


def test_the_learner_recovers_the_parameters_of_the_papers_equations(clean):
    model = fitted(clean, evaluations=120, exact_paper=True).fit.model
    assert ocv_error_v(model) < 0.003
    assert model["capacity"] == pytest.approx(paper_cell.CAPACITY, rel=0.015)
    assert model["ohmic_v_per_c_rate"] == pytest.approx(paper_cell.OHMIC_V_PER_C, rel=0.03)
    assert model["tau_s"] == pytest.approx(paper_cell.TAU_S, rel=0.08)
    assert model["overpotential_v_per_c_rate"][:, 1, 4] == pytest.approx([0.04, 0.04], rel=0.1)
    assert model["thermal_tau_s"] == pytest.approx(paper_cell.THERMAL_TAU_S, rel=0.15)
    assert model["warming_k_ah_per_j"] == pytest.approx(paper_cell.WARMING, rel=0.2)


def error_below_full_v(model):
    """Against the charge below full, since where the curve ends is inferred and has a doubt of its own."""
    soc = 1 - (1 - SOC) * paper_cell.CAPACITY / model["capacity"]
    return np.abs(np.interp(soc, model["ocv_soc"], model["ocv_v"]) - paper_cell.ocv_v(SOC)).mean()


@pytest.mark.parametrize("seed", range(3))
def test_wild_outliers_hardly_hurt_the_fuzzy_fit_but_spoil_least_squares(clean, seed):
    dirty, rng = clean.copy(), np.random.default_rng(seed)
    for name, size in (("voltage_v", 0.5), ("temperature_c", 20)):
        dirty[name] += (rng.random(len(dirty)) < 0.05) * rng.normal(0, size, len(dirty))
    first = fitted(dirty)
    before, fuzzy, squares = fitted(clean).fit, first.fit, fitted(dirty, **LEAST_SQUARES).fit
    assert error_below_full_v(fuzzy.model) <= 1.25 * error_below_full_v(before.model)
    assert fuzzy.model["capacity"] == pytest.approx(paper_cell.CAPACITY, rel=2 * first.battery_type["scale_std"][0])
    assert ocv_error_v(squares.model) > 2 * ocv_error_v(fuzzy.model)
    assert np.median(np.abs(fuzzy.residuals_k)) < np.median(np.abs(squares.residuals_k)) / 2


def test_with_zero_tolerances_the_consequents_are_those_of_bounded_least_squares(clean):
    first = fitted(clean, **LEAST_SQUARES)
    problem, candidate = first.problem, first.fit.candidate
    problem = problem._replace(prior=problem.prior._replace(ceiling_v=9.0))
    noise, residuals = noise_at(problem, candidate, False)
    ours, _ = fit_consequents(problem, candidate, robust_precision(noise, residuals))

    design = np.zeros((len(residuals), CONSEQUENTS))
    fill_design(candidate.model, problem.rows, soc_of(problem, candidate), design, np.empty(len(residuals)))
    rises = np.eye(CONSEQUENTS)
    rises[:OCV_RULES, :OCV_RULES] = np.tri(OCV_RULES)
    scale, prior = np.sqrt(problem.weight) / noise.std, np.linalg.cholesky(problem.prior.precision).T
    lowest = np.zeros(CONSEQUENTS)
    lowest[1:OCV_RULES] = LEAST_SLOPE_V * np.diff(candidate.model["ocv_soc"])
    matrix = np.vstack([design * scale[:, None], prior]) @ rises
    side = np.concatenate([problem.measured_v * scale, prior @ problem.prior.values[:CONSEQUENTS]])
    theirs = rises @ lsq_linear(matrix, side, (lowest, np.inf), method="bvls").x

    assert ours.values[:CONSEQUENTS] == pytest.approx(theirs, abs=1e-5)
    assert fuzzy_error(noise, residuals) == pytest.approx(np.full((3, 2), np.sum((residuals * scale) ** 2)))


def test_wider_tolerances_give_wider_nested_error_intervals():
    residuals, ones = np.random.default_rng(0).normal(0, 0.01, 500), np.ones(500)
    narrow, wide = (
        rms_bounds(noise_model(residuals, ones, ones, tolerance, 1e-4), residuals) for tolerance in (0.001, 0.003)
    )
    assert (wide[:, 0] < narrow[:, 0]).all()
    assert (wide[:, 1] > narrow[:, 1]).all()
    assert (np.diff(wide[:, 1]) < 0).all()


def test_without_temperature_voltage_is_the_only_objective(clean):
    samples = clean.copy()
    samples["temperature_c"] = samples["ambient_c"] = np.nan
    fit = fitted(samples).fit
    assert fit.temperature_bounds_k is None
    assert ocv_error_v(fit.model) < 0.005


def test_the_thermal_model_is_learnt_without_ambient_temperature(clean):
    samples = clean.copy()
    samples["ambient_c"] = np.nan
    fit = fitted(samples, evaluations=120).fit
    assert fit.model["thermal_tau_s"] == pytest.approx(paper_cell.THERMAL_TAU_S, rel=0.3)
    assert np.sqrt(np.mean(fit.residuals_k**2)) < 0.15


@pytest.mark.parametrize("budget", [6, 41])
def test_a_budget_bounds_the_search_which_repeats_exactly(clean, monkeypatch, budget):
    first, calls = fitted(clean, evaluations=8), []
    monkeypatch.setattr(learner, "fit_consequents", lambda *args: calls.append(1) or fit_consequents(*args))
    once, again = (learner.learn(first.problem, first.fit.candidate, budget, seed=5) for _ in range(2))
    assert budget // 3 <= len(calls) / 2 <= budget
    assert once.model.tobytes() == again.model.tobytes()


def test_the_genetic_search_finds_the_deepest_of_many_valleys():
    def evaluate(genes):
        return crisp(np.sum((genes - 3) ** 2 + 10 * (1 - np.cos(2 * np.pi * genes)), axis=1))

    rng = np.random.default_rng(0)
    survivors, tried = evolve(rng.uniform(-5, 0, (30, 2)), evaluate, np.array([[-5, 5], [-5, 5]]), 80, rng)
    assert survivors.best() == pytest.approx([3, 3], abs=0.05)
    assert len(tried.genes) == 30 * 81


def test_the_genetic_search_spreads_along_the_front_of_two_objectives():
    def evaluate(genes):
        errors = np.sum((genes[:, None] - [[1, 0], [-1, 0]]) ** 2, axis=2)
        return errors[..., None, None] * np.array([[0.5, 1.5]])

    rng = np.random.default_rng(0)
    survivors, _ = evolve(rng.uniform(-5, 5, (20, 2)), evaluate, np.array([[-5, 5], [-5, 5]]), 40, rng)
    assert np.abs(survivors.genes[:, 1]).max() < 0.4
    assert np.abs(survivors.genes[:, 0]).max() < 1.2
    assert survivors.best(0)[0] > 0.5
    assert survivors.best(1)[0] < -0.5


def test_a_step_that_a_tester_logs_more_slowly_is_counted_from_its_start():
    pulse, rest, step = np.arange(1, 101) / 10, 10 + np.arange(1.0, 61), 70 + 60 * np.arange(1.0, 4)
    samples = paper_cell.blank_samples(163)
    samples["time_s"], samples["voltage_v"] = np.concatenate([pulse, rest, step]), np.linspace(3.9, 3.8, 163)
    samples["current_a"] = -paper_cell.NAMEPLATE_AH * np.repeat([1, 0, 0.3], [100, 60, 3])
    rows = trace_of(samples, paper_cell.generic(), paper_cell.settings())[-3:]
    assert rows["mean_c_rate"] @ rows["dt_s"] == pytest.approx(-0.3 * 180)
