"""What one MVNO can work out alone: its best response and its term of the Nash gap.

Every kernel here takes vectors over the *available* RRHs, so each capacity is positive.
"""

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.jit import kernel


@kernel
def water_fill(width: Floats, floor: Floats, total: float, out: Floats) -> float:
    """Set ``out = width · max(level − floor, 0)`` so that it sums to `total`; return the level.

    Starts with every vessel wet and drops those above the level until none is (Michelot's method).
    """
    size = len(width)
    lowest = floor[0]
    for r in range(size):
        lowest = min(lowest, floor[r])
    # Heights count from the lowest floor, or a shallow fill would be lost to rounding.
    level, wet_before = np.inf, size + 1
    while True:
        wet, area, volume = 0, 0.0, total
        for r in range(size):
            height = floor[r] - lowest
            inside = height <= level
            share = width[r] * inside
            wet += inside
            area += share
            volume += share * height
        if wet >= wet_before:
            break
        level, wet_before = volume / area, wet
        if wet == 1:
            break
    filled = 0.0
    for r in range(size):
        depth = level - (floor[r] - lowest)
        out[r] = width[r] * depth if depth > 0.0 else 0.0
        filled += out[r]
    scale = total / filled if filled > 0.0 else 0.0
    for r in range(size):
        out[r] *= scale
    return float(level + lowest)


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
    cost, saving = 0.0, 0.0
    for r in range(len(own)):
        unit = congestion[r] + charge[r]
        cost += own[r] * unit
        saving += (own[r] - best[r]) * (unit + best[r] / capacity[r])
    return min(max(saving / cost, 0.0), 1.0) if cost > 0.0 else 0.0
