"""The middle and the scatter of a pack's cells, which no few bad ones can move."""

import math

import numpy as np

from sensor_core.jit import no_alloc

MAD_TO_STD = 1.4826


@no_alloc
def median_of(work: np.ndarray, count: int) -> float:
    """Of the first `count` numbers, which it reorders; the upper one of an even count. NaN of none."""
    low, high, middle = 0, count - 1, count // 2
    while low < high:
        pivot, left, right = work[middle], low, high
        while left <= right:
            while work[left] < pivot:
                left += 1
            while work[right] > pivot:
                right -= 1
            if left <= right:
                work[left], work[right] = work[right], work[left]
                left, right = left + 1, right - 1
        low, high = left if right < middle else low, right if middle < left else high
    return work[middle] if count else math.nan


@no_alloc
def centre_and_scatter(values: np.ndarray, count: int, work: np.ndarray) -> tuple[float, float]:
    """The median of the first `count` values and their robust standard deviation, leaving out NaN."""
    known = 0
    for index in range(count):
        work[known] = values[index]
        known += math.isfinite(values[index])
    centre = median_of(work, known)
    for index in range(known):
        work[index] = abs(work[index] - centre)
    return centre, MAD_TO_STD * median_of(work, known)
