"""What one MVNO can work out alone: its best response and its term of the Nash gap.

Every kernel here takes vectors over the *available* RRHs, so each capacity is positive.
"""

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


@kernel
def best_response(
    capacity: Floats, charge: Floats, users: float, own: Floats, congestion: Floats
) -> Floats:
    """Solve (22): ``ξ = (N/2) · max(λ − f, 0)`` with ``f = φ − ξ/N + π p``. `charge` is ``π p``."""
    floor, out = np.empty(len(own)), np.empty(len(own))
    for r in range(len(own)):
        floor[r] = 0.5 * (congestion[r] - own[r] / capacity[r] + charge[r])
    water_fill(capacity, floor, users, out)
    return out


@kernel
def quote_response(capacity: Floats, charge: Floats, users: float, quote: Floats) -> Floats:
    """The answer to a quote: ``ξ = N · max(λ − q − π p, 0)``."""
    floor, out = np.empty(len(quote)), np.empty(len(quote))
    for r in range(len(quote)):
        floor[r] = quote[r] + charge[r]
    water_fill(capacity, floor, users, out)
    return out


@kernel
def gap_term(
    capacity: Floats, charge: Floats, users: float, own: Floats, congestion: Floats
) -> float:
    """The share of its cost (11) that an MVNO would save by its best response."""
    best = best_response(capacity, charge, users, own, congestion)
    unit = np.empty(len(own))
    for r in range(len(own)):
        unit[r] = congestion[r] + charge[r]
        best[r] = (own[r] - best[r]) * (unit[r] + best[r] / capacity[r])  # the saving on this RRH
    cost = dot(own, unit)
    return min(max(total(best) / cost, 0.0), 1.0) if cost > 0.0 else 0.0
