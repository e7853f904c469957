"""The equilibrium and the optimum under coverage, loads or a `user_value`.

The equilibrium comes from the broker's Newton iteration, with each MVNO's flow kept from step to
step. The optimum comes from `softmin`. Both are checked here from the allocation itself.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from numba.typed import List

from ranbus.model.arrays import Flags, Floats
from ranbus.model.coverage import Coverage
from ranbus.model.forest import new_flows, one_flow
from ranbus.model.jit import FALSE, inlined, kernel
from ranbus.model.newton import Services, new_slopes, settle
from ranbus.model.outcomes import congestion_of
from ranbus.model.response import gap_term
from ranbus.model.service import OWN, Service, fill, loss, trace, users_by_pair
from ranbus.model.softmin import cooling
from ranbus.model.sums import dot, least, total
from ranbus.model.zones import Zones, zones_of

# The largest saving that passes, as a share of each MVNO's cost for the equilibrium, and of the
# total cost for the optimum.
TOLERANCE = 1e-10

_MOST_LEEWAY = 1e-6  # the largest share of an MVNO's users that `_tradable` may give
_ONE = cast(int, np.int64(1))  # for a plain 1, numba would compile `new_flows` once more


class Given(NamedTuple):
    """A game as the solvers here take it.

    `usable` is a mask of all RRHs, and must let some through. `capacity` and `price` have shape
    (R,), over those. `users`, `weight`, `value` and `rate` have shape (M,).
    """

    capacity: Floats
    price: Floats
    users: Floats
    weight: Floats
    value: Floats
    rate: Floats
    coverage: Coverage
    usable: Flags


class Problem(NamedTuple):
    """What the solvers make of a game, and work on.

    Attributes:
        charge: shape (M, R). For an MVNO whose total load is fixed, the lowest charge is
            subtracted, which does not change its choice.
        services: each MVNO's zones, with a single flow that serves every purpose in turn.
    """

    charge: Floats
    services: Services


class Figures(NamedTuple):
    """What a solution reports beside its allocation. The arrays have shapes (R,) and (M, R)."""

    congestion: Floats
    placed: Floats
    cost: float
    nash_gap: float


# A solver's result has three parts: the allocation that passed, its figures, and a bound on how far
# its objective is above the minimum.
Found = tuple[Floats, Figures, float]


@kernel
def equilibrium(game: Given) -> Found | None:
    """Return the certified equilibrium, or None if no attempt passes the checks.

    The first attempt nearly always passes, and the second goes on as far as rounding allows. The
    game is only read.
    """
    problem, quote = _problem(game), np.zeros(len(game.capacity))
    for tolerance, most_steps in (1e-12, 200), (0.0, 2000):
        allocation, error = _settle(game, problem, quote, tolerance, most_steps)
        passed, _, excess, figures = _judge(game, problem, allocation, error, FALSE)
        if passed:
            return allocation, figures, max(excess, 0.0)
    return None


def optimum(game: Given) -> Found | None:
    """Return a certified allocation of least total cost, or None if none passes the checks.

    The result's bound is the duality gap.
    """
    problem = _problem(game)
    charge, services = problem.charge, problem.services.by_seat
    for allocation, cost, quote in cooling(game.capacity, charge, game.users, services):
        least_possible = max(_least_possible(game, charge, services, quote), 0.0)
        if cost - least_possible <= TOLERANCE * cost:
            passed, true_cost, _, figures = _judge(game, problem, allocation, 0.0, True)
            if passed and (excess := true_cost - least_possible) <= TOLERANCE * cost:
                return allocation, figures, max(excess, 0.0)
    return None


@kernel
def _problem(game: Given) -> Problem:
    """Return a game's `Problem`, with flows that have yet to be found. The game is only read."""
    count, price, lowest = len(game.users), game.price, least(game.price)
    alike = len(game.coverage.share.start) == 2
    for m in range(count):
        alike = alike and game.rate[m] == game.rate[0]
    charge, services = np.empty((count, len(price))), List()
    for m in range(count):
        if not (m and alike):
            zones = zones_of(game.coverage, m, game.usable, game.rate[m])
        services.append(Service(zones, game.value[m], new_flows(_ONE, zones, len(price))))
        # If the total load is fixed, a price common to all RRHs would only cost digits.
        common = lowest if zones.even and game.value[m] == np.inf else 0.0
        for r in range(len(price)):
            charge[m, r] = game.weight[m] * (price[r] - common)
    return Problem(charge, Services(services, alike))


@inlined
def _settle(
    game: Given, problem: Problem, quote: Floats, tolerance: float, most_steps: int
) -> tuple[Floats, float]:
    """Run `newton.settle` on a problem, and return the allocation and the error of its congestion.

    The allocation has shape (M, R). `quote`, of shape (R,), and the problem's flows are
    overwritten.
    """
    charge, services = problem
    slopes = new_slopes(services, len(quote))
    return settle(game.capacity, charge, game.users, quote, tolerance, most_steps, services, slopes)


@kernel
def _judge(
    game: Given, problem: Problem, allocation: Floats, error: float, social: bool
) -> tuple[bool, float, float, Figures]:
    """Check an allocation, whichever method found it, and return the verdict with its figures.

    The allocation passes if a flow can serve each row. Unless `social`, no MVNO may be able to save
    at its present marginal costs, nor may an `error` in those costs be able to move its users.

    The four results are whether it passes; the MVNOs' total cost at the problem's charges; the most
    that they could save in all; and the figures that a solution reports, at the game's own prices.

    `allocation` has shape (M, R). The problem's flows are overwritten.
    """
    capacity, services = game.capacity, problem.services.by_seat
    congestion, placed = congestion_of(allocation, capacity), np.zeros(allocation.shape)
    marginal, charge = np.empty(len(capacity)), np.empty(len(capacity))
    passed, costs, savings, paid, gap = True, 0.0, 0.0, 0.0, 0.0
    for m in range(len(services)):
        own, users, service = allocation[m], game.users[m], services[m]
        if not (users and passed):
            continue
        if social:  # at the optimum this gives the flow behind `own`, which is slow to trace cold
            floor = 2 * congestion + problem.charge[m] - own / capacity
            fill(service, OWN, capacity, floor, users, charge)
        passed = _misfit(service, users, own, placed[m]) <= TOLERANCE * users  # NaN fails too
        lost = loss(service, OWN, users)
        for r in range(len(own)):
            marginal[r] = congestion[r] + problem.charge[m, r] + own[r] / capacity[r]
            charge[r] = game.weight[m] * game.price[r]
        cost = dot(own, congestion) + dot(own, problem.charge[m]) + lost
        costs, paid = costs + cost, paid + dot(own, congestion) + dot(own, charge) + lost
        if not social:
            cheapest = users * _cheapest(service.zones, marginal, service.value)
            saving = dot(own, marginal) + lost - cheapest
            leeway = _tradable(capacity, own, marginal, error) / (users * service.zones.mean_load)
            passed = passed and saving <= TOLERANCE * cost and leeway <= _MOST_LEEWAY
            savings += saving
        if passed and service.value:
            gap = max(gap, gap_term(capacity, charge, users, own, congestion, service))
    return passed, costs, savings, Figures(congestion, placed, paid, gap)


@kernel
def _misfit(service: Service, users: float, own: Floats, placed: Floats) -> float:
    """Place an MVNO's users on the allocation `own`, and return how many are wrongly accounted for.

    The placement is checked pair by pair, so the result does not rest on the method that found it.
    Users are added to `placed`, which has shape (R,) like `own`. The service's flow is overwritten.
    """
    zones, needed, wrong = service.zones, np.zeros(len(own)), 0.0 if least(own) >= 0.0 else np.inf
    by_pair = users_by_pair(service, users, trace(service, users, own, FALSE))
    unserved = one_flow(service.flows, OWN).unserved
    for z in range(len(zones.share)):
        left = users * zones.share[z] * (1.0 - unserved[z])
        for at in range(zones.start[z], zones.start[z + 1]):
            left -= by_pair[at]
            placed[zones.rrhs[at]] += by_pair[at]
            needed[zones.rrhs[at]] += by_pair[at] * zones.load[at]
        wrong += abs(left)
    for r in range(len(own)):
        if needed[r] > own[r]:
            wrong += placed[r] * (1.0 - own[r] / needed[r])
    surplus = (total(own) - total(needed)) / zones.mean_load if zones.even else 0.0
    return wrong + max(surplus, 0.0)


@kernel
def _tradable(capacity: Floats, own: Floats, marginal: Floats, error: float) -> float:
    """Return how much of an MVNO's load an `error` in its marginal costs could move to other RRHs.

    The rounding of those costs is added to the error. All arrays have shape (R,), and are only
    read.
    """
    highest, widest, others = 0.0, 0.0, 0.0
    for r in range(len(own)):
        highest = max(highest, marginal[r] * (own[r] > 0.0))
    noise = error + 1e-15 * highest
    for r in range(len(own)):
        if marginal[r] <= highest + 4 * noise:
            others, widest = others + min(widest, capacity[r]), max(widest, capacity[r])
    return 2 * noise * others


@kernel
def _cheapest(zones: Zones, unit_cost: Floats, value: float) -> float:
    """Return an MVNO's least cost per user, if an RRH's `unit_cost` is the same at any load.

    The cost includes the value of users who go unserved. `unit_cost` has shape (R,). No argument is
    overwritten.
    """
    cost = 0.0
    for z in range(len(zones.share) if value else 0):
        lowest = value
        for at in range(zones.start[z], zones.start[z + 1]):
            lowest = min(lowest, zones.load[at] * unit_cost[zones.rrhs[at]])
        cost += zones.share[z] * (lowest - max(lowest, 0.0) ** 2 / (2 * value))
    return cost


@kernel
def _least_possible(
    game: Given, charge: Floats, services: Sequence[Service], quote: Floats
) -> float:
    """Return the dual function at `quote`, a lower bound on any allocation's total cost.

    `charge` has shape (M, R), and `quote` (R,). No argument is overwritten.
    """
    cost = -dot(game.capacity, quote**2) / 4
    for m, service in enumerate(services):
        cost += game.users[m] * _cheapest(service.zones, quote + charge[m], service.value)
    return cost
