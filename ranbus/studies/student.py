"""Student's t distribution, for 95% intervals. SciPy would add 140 MB for this one number."""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

NORMAL_95 = NormalDist().inv_cdf(0.975)

_MANY = 1000  # degrees of freedom, from which the series in their inverse is good to 1e-12


@cache
def student_95(freedom: int) -> float:
    """Return how many standard errors a 95% interval reaches to each side, by Student's t."""
    if freedom >= _MANY:  # Abramowitz and Stegun, 26.7.5
        z = NORMAL_95
        terms = (
            (z**3 + z) / 4,
            (5 * z**5 + 16 * z**3 + 3 * z) / 96,
            (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        )
        return z + sum(term / freedom**power for power, term in enumerate(terms, 1))
    low, high = 0.0, math.pi / 2
    for _ in range(60):
        angle = (low + high) / 2
        low, high = (angle, high) if _within(angle, freedom) < 0.95 else (low, angle)
    return math.sqrt(freedom) * math.tan(low)


def _within(angle: float, freedom: int) -> float:
    """Return the probability that ``|t| < √freedom · tan(angle)``.

    The formulas are 26.7.3 and 26.7.4 of Abramowitz and Stegun.
    """
    odd, cosine = freedom % 2, math.cos(angle)
    steps = np.arange(2 + odd, freedom - 1, 2)
    series = math.sin(angle) * (1 + float(np.cumprod((steps - 1) / steps * cosine**2).sum()))
    return 2 / math.pi * (angle + cosine * series * (freedom > 1)) if odd else series
