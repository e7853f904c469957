"""The single price for all RRHs that earns the owner most at the MVNOs' equilibrium.

Profit has a peak wherever some MVNO is about to give up, so a local search will not do. But fewer
users are served at a higher price, so between two prices profit is at most the higher margin times
the users at the lower price. Intervals are halved until that bound rules out all but the peaks, and
a golden-section search then refines each peak. Without coverage there is no need to search, as
`uniform_market` has a closed form.
"""

import copy
import math
from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from ranbus.errors import InputError
from ranbus.model.arrays import Floats
from ranbus.model.game import Game
from ranbus.model.jit import kernel
from ranbus.model.solvers import equilibrium
from ranbus.model.uniform_market import peak_of_profit

_ROUGHLY = 0.02  # the share by which an interval's bound may exceed the best profit found
_GOLDEN, _GOLDEN_STEPS = (math.sqrt(5) - 1) / 2, 24


def check_bounded(game: Game, names: Sequence[str]) -> None:
    """Raise `InputError` if some MVNO would pay any price, so that profit has no maximum."""
    mvno, price = _last_to_give_up(*_demand(game))
    if price == np.inf:
        raise InputError(
            f"no price is best, as {names[mvno]!r} would pay any; give it a "
            "`user_value` and a `price_weight` above 0, or set `pricing.max_price`"
        )


def best_uniform_price(game: Game, unit_cost: float, most: float | None) -> tuple[float, float]:
    """Return the single price for all RRHs that earns most, and the profit at that price.

    The price is at most `most`, unless that is None. The game's own prices are ignored.
    """
    demand = _demand(game)
    highest = min(_last_to_give_up(*demand)[1], math.inf if most is None else most)
    capacity = float(game.capacity.sum())
    if highest > unit_cost and capacity and not game.coverage:
        return peak_of_profit(capacity, *demand, float(unit_cost), float(highest))
    priced = copy.copy(game)

    @cache
    def served(price: float) -> float:
        priced.price = np.full(len(game.price), price, np.float64)
        return float(equilibrium(priced).allocation.sum())

    def profit(price: float) -> float:
        return (price - unit_cost) * served(price)

    if highest <= unit_cost:
        return (price := unit_cost if most is None else min(unit_cost, most)), profit(price)
    prices = [unit_cost, highest]
    for _ in range(200):
        best = max(map(profit, prices))
        bound, low, high = max(((b - unit_cost) * served(a), a, b) for a, b in pairwise(prices))
        if bound <= (1 + _ROUGHLY) * best:
            break
        prices = sorted([*prices, (low + high) / 2])
    around = zip([prices[0], *prices], prices, [*prices[1:], prices[-1]], strict=False)
    peaks = [
        (low, high)
        for low, price, high in around
        if profit(price) >= max(profit(low), profit(high), best / (1 + _ROUGHLY))
    ]
    for low, high in peaks if best else ():
        left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
        for _ in range(_GOLDEN_STEPS):
            if profit(left) < profit(right):
                low, left, right = left, right, left + _GOLDEN * (high - left)
            else:
                high, right, left = right, left, right - _GOLDEN * (right - low)
        prices.append(max(left, right, key=profit))
    return (price := max(prices, key=profit)), profit(price)


def _demand(game: Game) -> tuple[Floats, Floats, Floats]:
    """Return the MVNOs' users, price weights and values, in units of load.

    Under coverage these are for the least load of any user, and so bound the price that is paid.
    """
    if not game.has_loads:
        return game.users, game.price_weight, game.values
    load = game.rates * (game.coverage.load.values.min() if game.coverage else 1.0)
    return game.users * load, game.price_weight, game.values / load


@kernel
def _last_to_give_up(users: Floats, weights: Floats, values: Floats) -> tuple[int, float]:
    """Return the MVNO that bears the highest price, and the price at which it stops serving users.

    That price is infinite if the MVNO would pay any. The arrays have shape (M,), and are only read.
    """
    last, highest = 0, 0.0
    for m in range(len(users)):
        if users[m] > 0.0 and values[m] > 0.0:
            price = values[m] / weights[m] if weights[m] else np.inf
            if price > highest:
                last, highest = m, price
    return last, highest
