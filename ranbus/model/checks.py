"""Checking a vector that came from outside, in one compiled pass."""

from ranbus.model.arrays import Floats
from ranbus.model.jit import kernel


@kernel
def within(values: Floats, low: float, high: float) -> bool:
    """Whether every value lies in [low, high]; NaN does not."""
    good = 0
    for r in range(len(values)):
        good += (values[r] >= low) & (values[r] <= high)
    return good == len(values)
