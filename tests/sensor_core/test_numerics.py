"""The kernels' own arithmetic, against NumPy's."""

import numpy as np
import pytest

from sensor_core.fuzzy import locate
from sensor_core.linear import matrix_power, principal_axes, project_out
from sensor_core.model import kinetic_drive
from sensor_core.parameters import Dynamics, Model
from sensor_core.quantiles import least_covering, quantile


def covariance(seed, spread):
    factor = np.random.default_rng(seed).normal(size=(4, 4)) * np.geomspace(1, spread, 4)
    return factor @ factor.T


@pytest.mark.parametrize("matrix", [np.eye(4), np.zeros((4, 4)), np.ones((4, 4)), covariance(0, 1), covariance(1, 1e4)])
def test_the_principal_axes_rebuild_their_matrix(matrix):
    eigenvalues, axes = principal_axes(matrix)
    np.testing.assert_allclose(axes @ axes.T, np.eye(4), atol=1e-14)
    np.testing.assert_allclose(axes.T * eigenvalues @ axes, matrix, atol=1e-14 * matrix.max())


def test_a_matrix_has_an_inverse_root_and_a_floor_under_its_eigenvalues():
    matrix = covariance(2, 10)
    root = matrix_power(matrix, -0.5, 0.0)
    np.testing.assert_allclose(root @ matrix @ root, np.eye(4), atol=1e-10)
    np.testing.assert_allclose(matrix_power(np.diag([-3.0, 8.0]), -1.0, 2.0), np.diag([0.5, 0.125]))


@pytest.mark.parametrize("powers", [(0, 1, 2), (0, 0, 1)])
def test_projecting_leaves_what_least_squares_does_even_if_a_shape_repeats(powers):
    x = np.linspace(0.1, 0.9, 30)
    values, shapes = np.sin(5 * x), np.array([x**power for power in powers])
    expected = values - shapes.T @ np.linalg.lstsq(shapes.T, values)[0]
    project_out(values, shapes)
    np.testing.assert_allclose(values, expected, atol=1e-12)


@pytest.mark.parametrize("count", [1, 2, 63, 1000])
@pytest.mark.parametrize("arrange", [np.copy, np.sort, np.round])
def test_quantiles_are_those_of_sorting(count, arrange):
    rng = np.random.default_rng(count)
    values, weight = arrange(rng.normal(size=count)), rng.random(count)
    for share in (0.01, 0.37, 0.99):
        assert quantile(values, share) == np.quantile(values, share, method="nearest")
        expected = np.quantile(values, share, weights=weight, method="inverted_cdf")
        assert least_covering(values, weight, share * weight.sum()) == expected


@pytest.mark.parametrize("count", [2, 3, 8, 9, 10, 32])
def test_the_rule_that_is_located_is_the_one_that_bisection_finds(count):
    centres = np.linspace(0, 1, count) ** 2
    for x in (-1.0, 2.0, *centres, *(centres + 1e-4)):
        assert locate(centres, x)[0] == np.clip(np.searchsorted(centres, x, "right") - 1, 0, count - 2)


def test_the_kinetics_are_an_inverse_hyperbolic_sine():
    model, dynamics = Model.blank(), Dynamics.blank()
    model.exchange_c_rate, dynamics.arrhenius_factor = 0.5, 1.0
    for current_c_rate in (-30.0, -1e-6, 0.0, 0.2, 30.0):
        assert kinetic_drive(model, dynamics, current_c_rate) == pytest.approx(
            np.arcsinh(2 * current_c_rate), abs=1e-14
        )
