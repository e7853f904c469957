"""Water-filling: sharing a volume among vessels of given widths and floors, at one level."""

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.jit import kernel
from ranbus.model.sums import dot, least, total


@kernel
def water_fill(width: Floats, floor: Floats, volume: float, out: Floats) -> None:
    """Share `volume` among vessels so that it stands at one level, and write the shares to `out`.

    The result is ``out = width · max(level − floor, 0)``. All arrays have shape (R,). `floor` is
    overwritten too: it is shifted so that its lowest entry is 0.

    It starts with every vessel wet, and drops those whose floor is above the level until none is
    left to drop (Michelot's method).
    """
    size, lowest = len(width), least(floor)
    for r in range(size):
        floor[r] -= lowest  # otherwise a shallow fill would be lost to rounding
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
    """Overwrite `out` as `water_fill` does, by a slower method that copes with very wide vessels.

    The depth in such a vessel is lost in the rounding of the level. So this finds the highest floor
    that is wet, and measures the rest of the water from there. All arrays have shape (R,), and the
    lowest floor must be 0.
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
