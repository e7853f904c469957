"""The Nash equilibrium and the social optimum of a game, each with a certificate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.game import Game
from ranbus.model.jit import kernel
from ranbus.model.newton import QUOTE, advance, new_search
from ranbus.model.response import water_fill
from ranbus.model.social import least_cost
from ranbus.model.totals import assess, congestion_of

_CERTIFIED = 1e-9
_MOST_ITERATIONS = 200


@dataclass(frozen=True, slots=True)
class Solution:
    """An allocation and the proof of its quality.

    Attributes:
        allocation: ``ξ``, shape (M, R).
        congestion: ``φ``, shape (R,).
        cost: the MVNOs' total cost (17).
        nash_gap: the largest share of its cost that one MVNO could save; 0 at the equilibrium.
        duality_gap: how far the objective (the potential for `equilibrium`, the total cost for
            `optimum`) can be above its minimum at most, as a share of `cost`.
        converged: whether the Nash gap (`equilibrium`) or duality gap (`optimum`) is at most 1e-9.
    """

    allocation: Floats
    congestion: Floats
    cost: float
    nash_gap: float
    duality_gap: float
    converged: bool


def equilibrium(game: Game) -> Solution:
    """The game's one Nash equilibrium."""
    return _over_available(game, _equilibrium)


def optimum(game: Game) -> Solution:
    """An allocation of least total cost. Others may cost the same, so compare costs."""
    return _over_available(game, _optimum)


def price_of_anarchy(game: Game) -> float:
    """Total cost at the equilibrium over the least total cost (18); 1 with no users."""
    least = optimum(game).cost
    # Where the two coincide, rounding may put their ratio a last digit under 1.
    return max(equilibrium(game).cost / least, 1.0) if least > 0 else 1.0


def anarchy_bound(mvnos: int) -> float:
    """Theorem 5's bound on the price of anarchy."""
    return (3 * mvnos + 1) / (2 * mvnos + 2)


def _over_available(
    game: Game, solve: Callable[[Floats, Floats, Floats, Floats], Solution]
) -> Solution:
    capacity, users = game.capacity, game.users
    if np.count_nonzero(capacity) == len(capacity) and np.count_nonzero(users):
        return solve(capacity, game.price, users, game.price_weight)
    allocation, congestion = np.zeros((len(users), len(capacity))), np.zeros(len(capacity))
    if not users.any():
        return Solution(allocation, congestion, 0.0, 0.0, 0.0, True)
    up = capacity > 0
    part = solve(capacity[up], game.price[up], users, game.price_weight)
    allocation[:, up], congestion[up] = part.allocation, part.congestion
    return Solution(
        allocation, congestion, part.cost, part.nash_gap, part.duality_gap, part.converged
    )


def _equilibrium(capacity: Floats, price: Floats, users: Floats, weight: Floats) -> Solution:
    allocation, slack = _newton(capacity, price, users, weight)
    congestion, cost, gap = assess(capacity, price, users, weight, allocation)
    return Solution(allocation, congestion, cost, gap, slack / (cost or 1.0), gap <= _CERTIFIED)


def _optimum(capacity: Floats, price: Floats, users: Floats, weight: Floats) -> Solution:
    by_weight = (-weight).argsort(kind="stable")
    by_weight = by_weight[users[by_weight] > 0]
    allocation, bound = least_cost(
        capacity, price, users, weight, price.argsort(kind="stable"), by_weight
    )
    congestion, cost, gap = assess(capacity, price, users, weight, allocation)
    slack = max(cost - bound, 0.0) / (cost or 1.0)
    return Solution(allocation, congestion, cost, gap, slack, slack <= _CERTIFIED)


@kernel
def _newton(capacity: Floats, price: Floats, users: Floats, weight: Floats) -> tuple[Floats, float]:
    """The broker's iteration. Returns ``ξ`` and the duality gap ``Σ N (φ − q)² / 2``."""
    size = len(capacity)
    allocation, floor = np.empty((len(users), size)), np.empty(size)
    vectors, scalars = new_search(np.zeros(size))
    quote, slack, previous = vectors[QUOTE], 0.0, np.inf
    for _ in range(_MOST_ITERATIONS):
        for m in range(len(users)):
            for r in range(size):
                floor[r] = quote[r] + weight[m] * price[r]
            water_fill(capacity, floor, users[m], allocation[m])
        congestion = congestion_of(allocation, capacity)
        slack, worst, highest = 0.0, 0.0, 0.0
        for r in range(size):
            slack += capacity[r] * (congestion[r] - quote[r]) ** 2 / 2
            worst = max(worst, abs(congestion[r] - quote[r]))
            highest = max(highest, congestion[r])
        # Stop at the root, or near it once rounding allows no more progress.
        if worst <= 1e-12 * highest or previous / 2 <= worst <= 1e-8 * highest:
            break
        previous = worst
        advance(capacity, allocation, vectors, scalars)
    return allocation, slack
