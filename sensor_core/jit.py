"""How kernels are compiled."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS = {"cache": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# NaN means "unknown" here, so the only fast-math is to multiply by a reciprocal. Divisions were a quarter of a step.
RECIPROCALS = {"arcp"}


def kernel(function: Function) -> Function:
    """Compile a function that may make arrays."""
    return njit(**OPTIONS, fastmath=RECIPROCALS)(function)


def no_alloc(function: Function) -> Function:
    """Compile a function that makes no array. Without reference counting, a step runs several times faster."""
    return njit(**OPTIONS, _nrt=False, fastmath=RECIPROCALS)(function)


def inlined(function: Function) -> Function:
    """As `no_alloc`, for a few lines that cost less than a call."""
    return njit(**OPTIONS, _nrt=False, forceinline=True, fastmath=RECIPROCALS)(function)


def summing(function: Function) -> Function:
    """As `inlined`, and its sums may be taken in any order, which lets them use the CPU's vectors."""
    return njit(**OPTIONS, _nrt=False, forceinline=True, fastmath=RECIPROCALS | {"reassoc", "contract"})(function)


@njit(**OPTIONS, _nrt=False, forceinline=True, fastmath=False)
def quotient(dividend: float, divisor: float) -> float:
    """Exactly rounded, for a result that is compared for equality or cut to a whole number."""
    return dividend / divisor


@inlined
def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def or_zero(value: float) -> float:
    """As np.nan_to_num, which is slow for one number."""
    return 0.0 if math.isnan(value) else value
