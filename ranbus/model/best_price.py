"""The single price for all its RRHs that earns an owner most at the MVNOs' equilibrium.

Profit has a peak wherever some MVNO is about to give up, so a local search will not do. But fewer
users are served at a higher price, so between two prices profit is at most the higher margin times
the users at the lower price. Intervals are halved until that bound rules out all but the peaks, and
a golden-section search then refines each peak. An owner of all RRHs needs no search without
coverage, as `uniform_market` has a closed form.

`own` marks an owner's RRHs among those of its rivals, whose prices are the game's. It is None for
an owner of all.
"""

import copy
import math
from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Flags, Floats
from ranbus.model.coverage import everywhere
from ranbus.model.game import Game
from ranbus.model.jit import kernel
from ranbus.model.solvers import equilibrium
from ranbus.model.uniform_market import peak_of_profit

_ROUGHLY = 0.02  # the share by which an interval's bound may exceed the best profit found
_GOLDEN, _GOLDEN_STEPS = (math.sqrt(5) - 1) / 2, 24


def pays_any_price(game: Game, own: Flags | None = None) -> int | None:
    """Return an MVNO that would pay an owner any price, so that profit has no maximum; or None."""
    users, weights, values = _demand(game)
    if own is not None:
        has_to, can = _bound_to(game, own)
        users = users * np.where(weights > 0, has_to, can)
    mvno, price = _last_to_give_up(users, weights, values)
    return mvno if price == np.inf else None


def check_bounded(
    game: Game, names: Sequence[str], own: Flags | None = None, who: str = ""
) -> None:
    """Raise `InputError` if some MVNO would pay any price. `who` names the owner, among several."""
    if (mvno := pays_any_price(game, own)) is not None:
        for_whom = f" for {who!r}" if who else ""
        raise InputError(
            f"no price is best{for_whom}, as {names[mvno]!r} would pay any; give it a "
            "`user_value` and a `price_weight` above 0, or set `pricing.max_price`"
        )


def best_uniform_price(
    game: Game, unit_cost: float, most: float | None, own: Flags | None = None
) -> tuple[float, float]:
    """Return the single price for an owner's RRHs that earns most, and the profit at that price.

    The price is at most `most`, unless that is None. The game's prices of those RRHs are ignored.
    """
    demand = _demand(game)
    highest = min(_last_to_give_up(*demand)[1], math.inf if most is None else most)
    capacity = float(game.capacity.sum())
    if highest > unit_cost and capacity and not game.coverage and own is None:
        return peak_of_profit(capacity, *demand, float(unit_cost), float(highest))
    priced, mine = copy.copy(game), np.ones(len(game.price), bool) if own is None else own

    @cache
    def served(price: float) -> float:
        priced.price = np.where(mine, float(price), game.price)
        return float((equilibrium(priced).allocation * mine).sum())

    def profit(price: float) -> float:
        return (price - unit_cost) * served(price)

    if own is not None:  # rivals take all its users long before any MVNO gives up
        margin = max(float(game.price.max()), 1.0)
        while unit_cost + margin < min(highest, limits.QUANTITY) and served(unit_cost + margin):
            margin *= 2
        highest = min(highest, unit_cost + margin, limits.QUANTITY)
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


def _bound_to(game: Game, own: Flags) -> tuple[Flags, Flags]:
    """Return which MVNOs have users whom only the `own` RRHs reach, and whom they reach at all."""
    coverage, up = game.coverage or everywhere(len(own)), game.capacity > 0
    load = coverage.load
    ours, theirs = (
        np.bincount(load.rows, (up & side)[load.columns], load.height) > 0 for side in (own, ~own)
    )
    zones = [coverage.zones_of(seat) for seat in range(len(game.users))]
    has_to, can = (np.array([some[one].any() for one in zones]) for some in (ours & ~theirs, ours))
    return has_to, can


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
