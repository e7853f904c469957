"""Decibels and angles by power series, each good to about 1e-11, or 1e-9 of a degree.

Numba calls the C library for one number at a time. These functions have no calls and no branches,
so a loop over them takes several numbers at once, and gives the same bits as one that does not.
"""

import math

import numpy as np

from ranbus.model.jit import flattened

_DB_PER_DOUBLING = 10 * math.log10(2)
_WHOLE = 2.0**52  # a whole number that is added to this float stands in its last bits
_BITS_OF_WHOLE, _BITS_OF_ROOT_HALF = np.array([_WHOLE, math.sqrt(0.5)]).view(np.int64).tolist()

# The coefficients of each series, from the highest power down.
_EXP = tuple(1 / math.factorial(n) for n in range(10, -1, -1))
_COS = tuple((-1) ** n / math.factorial(2 * n) for n in range(12, -1, -1))
_ATANH = tuple(1 / n for n in range(15, 0, -2))


@flattened
def ratio_of(decibels: float) -> float:
    """Return the ratio that so many decibels stand for. They count as within ±3,000."""
    doublings = min(max(decibels, -3000.0), 3000.0) * (1 / _DB_PER_DOUBLING)
    whole = np.rint(doublings)
    power_of_two = np.int64(np.float64(_WHOLE + 1023 + whole).view(np.int64) << 52)
    return float(power_of_two.view(np.float64) * _sum(_EXP, math.log(2) * (doublings - whole)))


@flattened
def decibels_of(ratio: float) -> float:
    """Return a ratio, from 1e-300 to 1e300, in decibels."""
    bits = np.float64(ratio).view(np.int64)
    doublings = (bits - _BITS_OF_ROOT_HALF) >> 52
    rest = np.int64(bits - (doublings << 52)).view(np.float64)  # from √½ to √2
    whole = np.int64(_BITS_OF_WHOLE + 1023 + doublings).view(np.float64) - (_WHOLE + 1023)
    tanh = (rest - 1) / (rest + 1)
    return float(_DB_PER_DOUBLING * whole + 20 / math.log(10) * tanh * _sum(_ATANH, tanh * tanh))


@flattened
def cosine_of(radians: float) -> float:
    """Return the cosine of an angle from −π to π."""
    return _sum(_COS, radians * radians)


@flattened
def angle_deg(opposite: float, adjacent: float, hypotenuse: float) -> float:
    """Return ``atan2(opposite, adjacent)`` in degrees, from −90 to 270."""
    run = hypotenuse + abs(adjacent) + 1e-300
    for _ in range(2):  # each step halves the angle, as the first did
        run += math.sqrt(run * run + opposite * opposite)
    tangent = opposite / run
    acute_deg = 8 * 180 / math.pi * tangent * _sum(_ATANH, -tangent * tangent)
    return acute_deg if adjacent >= 0 else 180 - acute_deg


@flattened
def _sum(coefficients: tuple[float, ...], x: float) -> float:
    """Return a polynomial's value by Horner's rule."""
    value = coefficients[0]
    for at in range(1, len(coefficients)):
        value = value * x + coefficients[at]
    return value
