"""Demand at one price for all RRHs, in closed form. This holds only without coverage.

Every MVNO then spreads its users by capacity, so all RRHs have the same congestion ``x``. With
``N`` for the total capacity, an MVNO serves ``s = max(w − π p − x, 0) / (1/N + w/n)`` users, and
``x = Σ s / N``. For any set of MVNOs taken to be in the market, ``x`` is a line in ``p``. The true
congestion is the highest of those lines.
"""

from typing import NamedTuple

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.jit import kernel


class _Line(NamedTuple):
    """Congestion as a line in the price, ``x = height − fall · p``, for one set of MVNOs."""

    height: float
    fall: float


@kernel
def peak_of_profit(
    capacity: float, users: Floats, weights: Floats, values: Floats, low: float, high: float
) -> tuple[float, float]:
    """Return the price from `low` to `high` that earns most, and the profit at that price.

    `low` is also the unit cost, and `capacity` is the total of all RRHs. The arrays have shape
    (M,), and are only read.

    Each line of congestion gives a parabola of profit, and the true profit is the highest of them.
    So the search tries the vertex for every line that is the highest at some price. Where two known
    lines cross, either a third line is higher, or no line lies between them.
    """
    best_price, best = low, 0.0
    first = _line(capacity, users, weights, values, low)
    pairs = [(first, _line(capacity, users, weights, values, high))]
    while pairs:
        left, right = pairs.pop()
        for height, fall in (left, right):
            price = min(max((height / fall + low) / 2, low), high) if fall > 0.0 else high
            profit = (price - low) * capacity * (height - fall * price)
            if profit > best:
                best_price, best = price, profit
        if left.fall > right.fall:
            crossing = (left.height - right.height) / (left.fall - right.fall)
            middle = _line(capacity, users, weights, values, crossing)
            if left.fall > middle.fall > right.fall:
                pairs.append((left, middle))
                pairs.append((middle, right))
    return best_price, best


@kernel
def _line(capacity: float, users: Floats, weights: Floats, values: Floats, price: float) -> _Line:
    """Return the line that gives the congestion at this `price`.

    The arrays have shape (M,), and are only read.
    """
    congestion, before = 0.0, -1
    while True:  # x only rises, so MVNOs only drop out
        height, fall, divisor, inside = 0.0, 0.0, capacity, 0
        for m in range(len(users)):
            if values[m] == np.inf:
                height += users[m]
            elif users[m] > 0.0 and values[m] - weights[m] * price > congestion:
                width = 1.0 / (1.0 / capacity + values[m] / users[m])
                height, fall = height + width * values[m], fall + width * weights[m]
                divisor, inside = divisor + width, inside + 1
        if inside == before:
            return _Line(height / divisor, fall / divisor)
        congestion, before = max(congestion, (height - fall * price) / divisor), inside
