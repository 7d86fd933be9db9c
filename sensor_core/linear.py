"""Symmetric linear algebra for kernels. A refit solves hundreds of small systems, and a call to LAPACK costs more.

Only the upper triangle of a matrix is read. Nothing is raised: a singular matrix gives numbers that are not finite.
"""

import math

import numpy as np

from sensor_core.jit import inlined, kernel, no_alloc, summing

JACOBI_SWEEPS, NEGLIGIBLE_SHARE = 10, 1e-15  # a 4 by 4 matrix is diagonal to rounding after about five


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


@kernel
def transformed(covariance: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """J P J', which reads the whole of P."""
    return jacobian @ covariance @ jacobian.T


@no_alloc
def add_block(matrix: np.ndarray, first: int, factor: float, block: np.ndarray) -> None:
    """To the square that begins at this place on the diagonal."""
    for row in range(len(block)):
        add_scaled(matrix[first + row, first : first + len(block)], factor, block[row])


@inlined
def rotate(one: np.ndarray, other: np.ndarray, cosine: float, sine: float) -> None:
    for index in range(len(one)):
        one[index], other[index] = cosine * one[index] - sine * other[index], sine * one[index] + cosine * other[index]


@kernel
def principal_axes(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues, and an eigenvector in each row, by Jacobi's rotations. For a few unknowns only."""
    count, turned, axes = len(matrix), matrix.copy(), np.eye(len(matrix))
    mirror(turned)
    for _ in range(JACOBI_SWEEPS):
        for one in range(count):
            for other in range(one):
                off = turned[one, other]
                if abs(off) > NEGLIGIBLE_SHARE * (abs(turned[one, one]) + abs(turned[other, other])):
                    slant = (turned[other, other] - turned[one, one]) / (2 * off)
                    tangent = math.copysign(1.0, slant) / (abs(slant) + math.sqrt(slant**2 + 1))
                    cosine = 1 / math.sqrt(tangent**2 + 1)
                    rotate(turned[one], turned[other], cosine, tangent * cosine)
                    rotate(turned[:, one], turned[:, other], cosine, tangent * cosine)
                    rotate(axes[one], axes[other], cosine, tangent * cosine)
    eigenvalues = np.empty(count)
    for one in range(count):
        eigenvalues[one] = turned[one, one]
    return eigenvalues, axes


@kernel
def matrix_power(matrix: np.ndarray, exponent: float, least: float) -> np.ndarray:
    """With each eigenvalue first raised to at least `least`."""
    (eigenvalues, axes), power = principal_axes(matrix), np.zeros(matrix.shape)
    for one in range(len(matrix)):
        size = max(eigenvalues[one], least) ** exponent
        for row in range(len(matrix)):
            add_scaled(power[row], size * axes[one, row], axes[one])
    return power


@no_alloc
def project_out(values: np.ndarray, shapes: np.ndarray) -> None:
    """Leave what least squares on the rows of `shapes` can't explain. Those are overwritten."""
    for one in range(len(shapes)):
        shape, size = shapes[one], dot(shapes[one], shapes[one])
        if size > NEGLIGIBLE_SHARE**2:  # else the earlier ones held it already
            add_scaled(values, -dot(values, shape) / size, shape)
            for other in range(one + 1, len(shapes)):
                add_scaled(shapes[other], -dot(shapes[other], shape) / size, shape)
