"""Water-filling: sharing a volume among vessels of given widths and floors, at one level."""

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.jit import kernel
from ranbus.model.sums import dot, least, total


@kernel
def water_fill(width: Floats, floor: Floats, volume: float, out: Floats) -> None:
    """Set ``out = width · max(level − floor, 0)`` so that it sums to `volume`. Shifts `floor`.

    Starts with every vessel wet and drops those above the level until none is (Michelot's method).
    """
    size, lowest = len(width), least(floor)
    for r in range(size):
        floor[r] -= lowest  # or a shallow fill would be lost to rounding
    level, wet_before = (volume + dot(width, floor)) / total(width), size
    while True:
        wet = 0
        for r in range(size):
            out[r] = width[r] * (floor[r] <= level)
            wet += floor[r] <= level
        if wet >= wet_before:
            break
        level, wet_before = (volume + dot(out, floor)) / total(out), wet
    for r in range(size):
        out[r] *= abs(level - floor[r])
    filled = total(out)
    if abs(filled - volume) > 1e-9 * volume:
        _fill_from_the_top(width, floor, volume, out)
        filled = total(out)
    scale = volume / filled if filled > 0.0 else 0.0
    for r in range(size):
        out[r] *= scale


@kernel
def _fill_from_the_top(width: Floats, floor: Floats, volume: float, out: Floats) -> None:
    """`water_fill` for a vessel so wide that its depth is lost in the rounding of the level.

    Finds the highest floor that is wet, and measures the rest of the water from there.
    """
    top, dry, below = 0.0, np.inf, 0.0
    for trial in floor:
        if top < trial < dry:
            for r in range(len(width)):
                out[r] = max(trial - floor[r], 0.0)
            held = dot(width, out)
            if held <= volume:
                top, below = trial, held
            else:
                dry = trial
    for r in range(len(width)):
        out[r] = width[r] * (floor[r] <= top)
    depth = (volume - below) / total(out)
    for r in range(len(width)):
        out[r] *= abs(top - floor[r]) + depth
