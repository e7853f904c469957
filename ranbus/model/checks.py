"""A range check, in one compiled pass, for vectors that come from outside."""

from ranbus.model.arrays import Floats
from ranbus.model.jit import kernel


@kernel
def within(values: Floats, low: float, high: float) -> bool:
    """Return whether every value lies from `low` to `high`, ends included. NaN never does.

    `values` has one dimension, and is only read.
    """
    good = 0
    for r in range(len(values)):
        good += (values[r] >= low) & (values[r] <= high)
    return good == len(values)
