"""Decimal digits as the nearest float, for the kernels that read numbers from bytes."""

import numpy as np

from sensor_core.jit import inlined, quotient

# A whole number below 2**53 and a power of ten up to 1e22 are exact floats, so their quotient is rightly rounded.
EXACT_BELOW, POWERS_OF_TEN = 2**53, np.array([float(10**power) for power in range(23)])


@inlined
def is_exact(digits: int, decimals: int) -> bool:
    return digits < EXACT_BELOW and decimals < len(POWERS_OF_TEN)


@inlined
def as_float(digits: int, decimals: int) -> float:
    return quotient(float(digits), POWERS_OF_TEN[decimals])
