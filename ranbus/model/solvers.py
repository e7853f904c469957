"""The Nash equilibrium and the social optimum of a game.

Each solver tries a list of methods, fastest first. Every `Solution` goes out through `_certified`,
and only once its allocation has passed its certificate, so no caller can be handed a bad one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ranbus import limits
from ranbus.errors import InputError, UncertifiedError
from ranbus.interrupts import Interrupts
from ranbus.model import extended
from ranbus.model.arrays import Flags, Floats
from ranbus.model.certificate import MOST_LEEWAY, TOLERANCE, examine, leeway
from ranbus.model.coverage import everywhere, usable_rrhs
from ranbus.model.game import Game
from ranbus.model.jit import kernel
from ranbus.model.least_cost import Order, least_cost, orders
from ranbus.model.newton import settle
from ranbus.model.outcomes import assess, congestion_of
from ranbus.model.precise import exact_optimum, precise_equilibrium
from ranbus.model.sums import dot, least, total
from ranbus.model.water import water_fill

OPTIMUM_LIMIT = (
    f"under coverage or a user_value, the optimum is limited to {limits.DENSE_RRHS:,} RRHs"
)

_MOST_ITERATIONS = 200

# A list of methods takes capacity, price, users and weight, and yields allocations to try. With
# each it yields whether rounding alone could have put users on the wrong RRHs.
_Methods = Callable[[Floats, Floats, Floats, Floats], Iterator[tuple[Floats, bool]]]


@dataclass(frozen=True, slots=True)
class Solution:
    """An allocation and the proof of its quality.

    Attributes:
        allocation: ``ξ``, shape (M, R): the users on each RRH or, with loads, what they take of it.
        congestion: ``φ``, shape (R,).
        cost: the MVNOs' total cost, as in the paper's equation (17).
        nash_gap: the largest share of its cost that one MVNO could save; 0 at the equilibrium.
        duality_gap: how far the objective (the potential for `equilibrium`, the total cost for
            `optimum`) can be above its minimum at most, as a share of `cost`.
        converged: always true. The solvers raise `RunError` in place of any other result.
        placed: the users on each RRH, shape (M, R). Without loads it is `allocation` itself.
    """

    allocation: Floats
    congestion: Floats
    cost: float
    nash_gap: float
    duality_gap: float
    converged: bool
    placed: Floats


def equilibrium(game: Game) -> Solution:
    """Return the game's Nash equilibrium, which is unique."""
    return _certified(game, social=False)


def optimum(game: Game) -> Solution:
    """Return an allocation of least total cost.

    Other allocations may cost the same, so compare costs and not allocations.
    """
    return _certified(game, social=True)


def price_of_anarchy(game: Game) -> float:
    """Return the total cost at the equilibrium divided by the least total cost.

    This is the paper's equation (18). A game with no users gives 1.
    """
    return cost_ratio(equilibrium(game), optimum(game))


def cost_ratio(nash: Solution, best: Solution) -> float:
    """Return the price of anarchy, given a game's equilibrium `nash` and its optimum `best`."""
    # Both are certified, so only rounding can put the ratio under 1.
    return max(nash.cost / best.cost, 1.0) if best.cost else 1.0


def anarchy_bound(mvnos: int) -> float:
    """Return the bound of the paper's Theorem 5 on the price of anarchy with so many MVNOs.

    The bound does not hold under coverage or a `user_value`.
    """
    return (3 * mvnos + 1) / (2 * mvnos + 2)


def _certified(game: Game, *, social: bool) -> Solution:
    """Return the certified optimum if `social`, and otherwise the certified equilibrium.

    Raise `UncertifiedError` if no method's allocation passes its certificate.
    """
    if (fewest := _fewest(game.users)) == np.inf:
        return _nobody_served(game)
    if fewest < limits.LEAST_USERS:
        raise InputError(f"an MVNO has {fewest:g} users; give none, or {limits.LEAST_USERS:g} up")
    if game.is_extended:
        solution = _extended(game, social=social)
    else:
        solution = _of_the_paper(game, _optima if social else _equilibria, social=social)
    if solution is None:
        raise UncertifiedError(
            f"no {'optimum' if social else 'equilibrium'} of these {len(game.users):,} MVNOs on "
            f"{len(game.capacity):,} RRHs could be certified; their users, capacities or prices "
            "lie too far apart"
        )
    return solution


def _extended(game: Game, *, social: bool) -> Solution | None:
    """Solve a game that is not the paper's. Return None if no result passes its checks."""
    capacity, price, usable = game.capacity, game.price, usable_rrhs(game.capacity, game.coverage)
    if not (all_usable := np.count_nonzero(usable) == len(usable)):
        capacity, price = capacity[usable], price[usable]
    if not (len(capacity) and _any_worth_serving(game.users, values := game.values)):
        return _nobody_served(game)
    if social and len(capacity) > limits.DENSE_RRHS:
        raise UncertifiedError(OPTIMUM_LIMIT)
    coverage = game.coverage or everywhere(len(usable))
    demand = game.users, game.price_weight, values, game.rates
    solve = extended.optimum if social else extended.equilibrium
    with Interrupts(wanted=social or game.coverage is not None):  # these kernels run for long
        found = solve(extended.Given(capacity, price, *demand, coverage, usable))
    if not found:
        return None
    allocation, (congestion, placed, cost, nash_gap), excess = found
    if not all_usable:
        allocation, congestion = _over_all_rrhs(game, usable, allocation)
        placed, _ = _over_all_rrhs(game, usable, placed)
    placed = placed if game.has_loads else allocation
    return Solution(allocation, congestion, cost, nash_gap, excess / (cost or 1.0), True, placed)


def _of_the_paper(game: Game, methods: _Methods, *, social: bool) -> Solution | None:
    """Solve the paper's game by the first of the `methods` that passes, or return None."""
    capacity, price, users, weight = game.capacity, game.price, game.users, game.price_weight
    up = None if np.count_nonzero(capacity) == len(capacity) else capacity > 0
    if up is not None:
        capacity, price = capacity[up], price[up]
    for allocation, rounded in methods(capacity, price, users, weight):
        passed, congestion, cost, nash_gap, duality_gap = _judge(
            capacity, price, users, weight, allocation, social, rounded
        )
        if passed:
            if up is not None:
                allocation, congestion = _over_all_rrhs(game, up, allocation)
            return Solution(allocation, congestion, cost, nash_gap, duality_gap, True, allocation)
    return None


def _nobody_served(game: Game) -> Solution:
    """Return the solution in which every allocation and cost is 0."""
    nobody = np.zeros((len(game.users), len(game.capacity)))
    return Solution(nobody, np.zeros(len(game.capacity)), 0.0, 0.0, 0.0, True, nobody)


def _over_all_rrhs(game: Game, used: Flags, part: Floats) -> tuple[Floats, Floats]:
    """Widen an allocation on the `used` RRHs to all RRHs, and return it with its congestion."""
    allocation = np.zeros((len(part), len(used)))
    allocation[:, used] = part
    return allocation, congestion_of(allocation, game.capacity)


def _equilibria(
    capacity: Floats, price: Floats, users: Floats, weight: Floats
) -> Iterator[tuple[Floats, bool]]:
    """Yield candidate equilibria: two from Newton's method, and then one from long decimals."""
    for tolerance in 1e-12, 0.0:
        yield _newton(capacity, price, users, weight, tolerance), True
    if len(users) * len(capacity) <= limits.PRECISE_CELLS:
        allocation = precise_equilibrium(capacity, price, users, weight)
        if allocation is not None:
            yield allocation, False


def _optima(
    capacity: Floats, price: Floats, users: Floats, weight: Floats
) -> Iterator[tuple[Floats, bool]]:
    """Yield candidate optima: one computed in floating point, and then one in fractions."""
    # Any allocation that meets the conditions will do, so rounding cannot pick a wrong one.
    yield _least_cost(capacity, price, users, weight, *orders(price, users, weight)), False
    yield exact_optimum(capacity, price, users, weight), False


@kernel
def _fewest(users: Floats) -> float:
    """Return the users of the smallest MVNO that has any, or infinity if none has.

    `users` has shape (M,), and is only read.
    """
    fewest = np.inf
    for count in users:
        fewest = count if 0.0 < count < fewest else fewest
    return fewest


@kernel
def _any_worth_serving(users: Floats, values: Floats) -> bool:
    """Return whether some MVNO has users with a value above 0.

    Both arrays have shape (M,), and are only read.
    """
    found = False
    for m in range(len(users)):
        found |= users[m] > 0.0 and values[m] > 0.0
    return found


@kernel
def _judge(
    capacity: Floats,
    price: Floats,
    users: Floats,
    weight: Floats,
    allocation: Floats,
    social: bool,
    rounded: bool,
) -> tuple[bool, Floats, float, float, float]:
    """Return whether an allocation passes, and its congestion, cost, Nash gap and duality gap.

    It is judged as an optimum if `social`, and otherwise as an equilibrium. If `rounded`, it also
    fails where rounding could have put users on the wrong RRHs. `capacity` and `price` have shape
    (R,), `users` and `weight` (M,), and `allocation` (M, R). No argument is overwritten.
    """
    congestion, cost, nash_gap = assess(capacity, price, users, weight, allocation)
    surcharge = price - least(price)
    proof = examine(capacity, surcharge, users, weight, allocation, congestion, social)
    passed = proof.residual <= TOLERANCE
    if passed and rounded:
        room = leeway(capacity, surcharge, users, weight, allocation, congestion, proof.noise)
        passed = room <= MOST_LEEWAY
    return passed, congestion, cost, nash_gap, proof.excess / cost


@kernel
def _least_cost(
    capacity: Floats,
    price: Floats,
    users: Floats,
    weight: Floats,
    by_price: Order,
    by_weight: Order,
) -> Floats:
    """Return an allocation of least total cost, shape (M, R), computed in floating point.

    The arguments have the shapes that `least_cost` gives, and none is overwritten.
    """
    return least_cost(capacity, price, users, weight, by_price, by_weight, 1e-13)


@kernel
def _newton(
    capacity: Floats, price: Floats, users: Floats, weight: Floats, tolerance: float
) -> Floats:
    """Return the equilibrium of the paper's game, shape (M, R), as `newton.settle` finds it.

    `tolerance` is the error allowed in congestion, as a share of the highest. `capacity` and
    `price` have shape (R,), and `users` and `weight` (M,). No argument is overwritten.
    """
    surcharge = price - least(price)  # a price common to all RRHs would only cost digits
    charge = np.empty((len(users), len(price)))
    for m in range(len(users)):
        for r in range(len(price)):
            charge[m, r] = weight[m] * surcharge[r]
    quote = _first_quote(capacity, surcharge, users, weight)
    allocation, _ = settle(capacity, charge, users, quote, tolerance, _MOST_ITERATIONS, None, None)
    return allocation


@kernel
def _first_quote(capacity: Floats, surcharge: Floats, users: Floats, weight: Floats) -> Floats:
    """Return a first quote: the equilibrium's congestion if all the MVNOs were alike.

    They are given the mean price weight of their users. The broker cannot start here, as it knows
    neither their users nor their weights. `capacity`, `surcharge` and the result have shape (R,),
    and `users` and `weight` (M,). No argument is overwritten.
    """
    everyone, size = total(users), len(capacity)
    pull = dot(weight, users) / everyone * len(users) / (len(users) + 1)
    floor, load = np.empty(size), np.empty((1, size))
    for r in range(size):
        floor[r] = pull * surcharge[r]
    water_fill(capacity, floor, everyone, load[0])
    return congestion_of(load, capacity)
