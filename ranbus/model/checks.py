"""Checking vectors that came from outside, once a message, so in one compiled pass each."""

from ranbus.model.arrays import Floats
from ranbus.model.jit import kernel


@kernel
def within(values: Floats, low: float, high: float) -> bool:
    """Whether every value lies in [low, high]; NaN does not."""
    good = 0
    for r in range(len(values)):
        good += (values[r] >= low) & (values[r] <= high)
    return good == len(values)


@kernel
def copy_if_bounded(values: Floats, ceiling: Floats, out: Floats) -> bool:
    """Copy `values` to `out` only if each lies between 0 and its ceiling."""
    good = 0
    for r in range(len(values)):
        good += (values[r] >= 0.0) & (values[r] <= ceiling[r])
    if good < len(values):
        return False
    for r in range(len(values)):
        out[r] = values[r]
    return True
