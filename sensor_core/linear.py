"""Symmetric linear algebra for kernels. A refit solves hundreds of small systems, and a call to LAPACK costs more.

Only the upper triangle of a matrix is read. Nothing is raised: a singular matrix gives numbers that are not finite.
"""

import numpy as np

from sensor_core.jit import inlined, kernel, no_alloc, summing


@inlined
def add_scaled(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for index in range(len(target)):
        target[index] += factor * source[index]


@summing
def dot(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for index in range(len(one)):
        total += one[index] * other[index]
    return total


@summing
def weighted_dot(one: np.ndarray, other: np.ndarray, weight: np.ndarray) -> float:
    total = 0.0
    for index in range(len(one)):
        total += one[index] * other[index] * weight[index]
    return total


@no_alloc
def add_products(normal: np.ndarray, jacobian: np.ndarray, weight: np.ndarray, sign: float) -> None:
    """J W J', where the Jacobian has a row for each unknown and a last one for the residuals."""
    for one in range(len(jacobian) - 1):
        own = weighted_dot(jacobian[one], jacobian[one], weight)
        normal[one, one] += sign * own
        for other in range(one + 1, len(jacobian) if own != 0 else 0):
            normal[one, other] += sign * weighted_dot(jacobian[one], jacobian[other], weight)


@no_alloc
def mirror(matrix: np.ndarray) -> None:
    for row in range(len(matrix)):
        for column in range(row):
            matrix[row, column] = matrix[column, row]


@no_alloc
def triangulate(matrix: np.ndarray, count: int) -> None:
    """Gaussian elimination of the first `count` unknowns, which needs no pivoting where the matrix is definite."""
    for pivot in range(count):
        per_pivot = 1 / matrix[pivot, pivot]
        for row in range(pivot + 1, count):
            if matrix[pivot, row] != 0:
                add_scaled(matrix[row, row:], -matrix[pivot, row] * per_pivot, matrix[pivot, row:])


@no_alloc
def solve_into(solution: np.ndarray, augmented: np.ndarray) -> None:
    """`augmented` has the right side as its last column, and is overwritten."""
    count = len(solution)
    triangulate(augmented, count)
    for row in range(count - 1, -1, -1):
        known = dot(solution[row + 1 :], augmented[row, row + 1 :])
        solution[row] = (augmented[row, count] - known) / augmented[row, row]


@kernel
def inverse_of(matrix: np.ndarray) -> np.ndarray:
    count, upper = len(matrix), matrix.copy()
    triangulate(upper, count)
    # With the matrix as L D L', these are the inverse of L, and that over D.
    lower, scaled = np.zeros((count, count)), np.zeros((count, count))
    for pivot in range(count):
        lower[pivot, pivot], per_pivot = 1.0, 1 / upper[pivot, pivot]
        known = lower[pivot, : pivot + 1]
        add_scaled(scaled[pivot, : pivot + 1], per_pivot, known)
        for row in range(pivot + 1, count):
            if upper[pivot, row] != 0:
                add_scaled(lower[row, : pivot + 1], -upper[pivot, row] * per_pivot, known)
    return lower.T @ scaled


def quantiles(values: np.ndarray, *shares: float) -> np.ndarray:
    """As np.quantile, in a tenth of its time."""
    return np.interp(np.array(shares) * (len(values) - 1), np.arange(len(values)), np.sort(values))
