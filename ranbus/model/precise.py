"""Slow solvers for the equilibrium and the optimum, which use as many digits as a game needs.

They are the fallback for games whose values lie too far apart for floating point.
"""

import math
from collections.abc import Callable
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ranbus.model.arrays import Floats
from ranbus.model.least_cost import least_cost, orders
from ranbus.model.newton import newton_step

Numbers = NDArray[Any]  # of Decimals or of Fractions

_MISPLACED = Decimal("1e-13")  # the largest share of an MVNO's users that the result may misplace
_SPARE_DIGITS = 40
_MOST_TRIALS = 2000


def exact_optimum(capacity: Floats, price: Floats, users: Floats, weight: Floats) -> Floats:
    """Return an allocation of least total cost, computed in fractions and rounded at the end."""
    by_price, by_weight = orders(price, users, weight)
    capacity, price, users, weight = (
        _converted(Fraction, vector) for vector in (capacity, price, users, weight)
    )
    return least_cost(capacity, price, users, weight, by_price, by_weight, 0).astype(np.float64)


def precise_equilibrium(
    capacity: Floats, price: Floats, users: Floats, weight: Floats
) -> Floats | None:
    """Return the equilibrium, computed in long decimals, or None if the iteration does not end.

    This is the Newton iteration with its quotes and answers in decimals. Steps are still solved for
    in floating point, so each adds about ten digits. No quote is further from the root than the
    largest ``|φ − q|``, which tells when to stop.
    """
    least_load = users[users > 0].min() / capacity.sum()
    highest_cost = 2 * users.sum() / capacity.sum() + weight.max() * price.max()
    decades = math.log10(highest_cost / least_load) + math.log10(capacity.max() / capacity.min())
    with localcontext(Context(prec=_SPARE_DIGITS + math.ceil(decades))):
        size, demand = _converted(Decimal, capacity), _converted(Decimal, users)
        charge = np.outer(_converted(Decimal, weight), _converted(Decimal, price))
        quote = base = step = 0 * size
        length, start = Decimal(1), Decimal(0)
        for _ in range(_MOST_TRIALS):
            answers = _water_fill(size, quote + charge, demand)
            excess = answers.sum(axis=0) - size * quote
            if np.abs(excess / size).max() <= _MISPLACED * Decimal(least_load):
                return answers.astype(np.float64)
            slope = excess @ step
            if slope < -start / 10**6:  # past the line's maximum, so go back by the secant rule
                length *= min(start / (start - slope), Decimal("0.99"))
            else:
                base, step, length = quote, _step(capacity, answers, excess), Decimal(1)
                start = excess @ step
            quote = base + length * step
    return None


def _converted(kind: Callable[[float], object], vector: Floats) -> Numbers:
    """Return `vector` as an array of Decimals or Fractions, whichever `kind` makes."""
    return np.array([kind(value) for value in vector.tolist()], dtype=object)


def _water_fill(width: Numbers, floors: Numbers, volumes: Numbers) -> Numbers:
    """Share each of the M `volumes` among the vessels, in decimals, and return shape (M, R).

    Each volume has its own row of `floors`. Filling only the k lowest vessels gives a level for
    each k, and the true level is the least of those.
    """
    order = floors.argsort(axis=1)
    widths, rising = width[order], np.take_along_axis(floors, order, axis=1)
    levels = (volumes[:, None] + (widths * rising).cumsum(axis=1)) / widths.cumsum(axis=1)
    depths = np.maximum(levels.min(axis=1, keepdims=True) - floors, 0)
    return np.asarray(width * depths * (volumes[:, None] > 0))


def _step(capacity: Floats, answers: Numbers, excess: Numbers) -> Numbers:
    """Return the Newton step in decimals, solved in floating point on a rescaled `excess`."""
    scale, step = np.abs(excess).max(), np.empty(len(capacity))
    used = (answers > 0).astype(np.float64)
    newton_step(
        capacity, used, None, (excess / scale).astype(np.float64), np.zeros(len(step)), step
    )
    return np.asarray(scale * _converted(Decimal, step))
