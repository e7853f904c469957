"""The equilibrium and the optimum under coverage or a `user_value`.

The equilibrium comes from the broker's Newton iteration, with each MVNO's flow kept from step to
step. The optimum comes from `softmin`. Both are checked here from the allocation itself.
"""

from typing import NamedTuple, cast

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.flow import Flows, new_flows, start_like
from ranbus.model.jit import inlined, kernel
from ranbus.model.newton import Slopes, settle
from ranbus.model.outcomes import congestion_of
from ranbus.model.response import gap_term
from ranbus.model.service import Service, Services, loss, trace
from ranbus.model.softmin import cooling
from ranbus.model.sums import dot, least
from ranbus.model.zones import Zones

# The largest saving that passes, as a share of each MVNO's cost for the equilibrium, and of the
# total cost for the optimum.
TOLERANCE = 1e-10

_MOST_LEEWAY = 1e-6  # the largest share of an MVNO's users that `_tradable` may give
_SELFISH = cast(bool, np.False_)  # for a plain False, numba would compile `_judge` once more


class Problem(NamedTuple):
    """A game over its usable RRHs, in the form that the kernels here take.

    Attributes:
        capacity: shape (R,).
        charge: shape (M, R). For an MVNO that serves all its users, the lowest charge is
            subtracted, which does not change its choice.
        users, value: each MVNO's users and `user_value`, shape (M,).
        zones: the zones that can be served.
        flows: working space, with a flow for each MVNO and at least three in all.
    """

    capacity: Floats
    charge: Floats
    users: Floats
    value: Floats
    zones: Zones
    flows: Flows


# A solver's result has three parts: the allocation that passed; its congestion, cost and Nash gap;
# and a bound on how far its objective is above the minimum.
Found = tuple[Floats, tuple[Floats, float, float], float]


@kernel
def equilibrium(
    capacity: Floats, price: Floats, users: Floats, weight: Floats, value: Floats, zones: Zones
) -> Found | None:
    """Return the certified equilibrium, or None if no attempt passes the checks.

    The first attempt nearly always passes, and the second goes on as far as rounding allows.
    `capacity` and `price` have shape (R,), over the usable RRHs, of which there must be some.
    `users`, `weight` and `value` have shape (M,). No argument is overwritten.
    """
    problem = _problem(capacity, price, users, weight, value, zones)
    quote = np.zeros(len(capacity))
    for tolerance, most_steps in (1e-12, 200), (0.0, 2000):
        allocation, error = _settle(problem, quote, tolerance, most_steps)
        passed, _, excess, figures = _judge(problem, price, weight, allocation, error, _SELFISH)
        if passed:
            return allocation, figures, max(excess, 0.0)
    return None


def optimum(
    capacity: Floats, price: Floats, users: Floats, weight: Floats, value: Floats, zones: Zones
) -> Found | None:
    """Return a certified allocation of least total cost, or None if none passes the checks.

    The arguments are those of `equilibrium`. The result's bound is the duality gap.
    """
    problem = _problem(capacity, price, users, weight, value, zones)
    for allocation, cost, quote in cooling(capacity, problem.charge, users, value, zones):
        least_possible = _least_possible(problem, quote)
        if cost - least_possible <= TOLERANCE * cost:
            passed, true_cost, _, figures = _judge(problem, price, weight, allocation, 0.0, True)
            if passed and (excess := true_cost - least_possible) <= TOLERANCE * cost:
                return allocation, figures, max(excess, 0.0)
    return None


@kernel
def _problem(
    capacity: Floats, price: Floats, users: Floats, weight: Floats, value: Floats, zones: Zones
) -> Problem:
    """Return a game's `Problem`, with flows that have yet to be found.

    `capacity` and `price` have shape (R,), and the other arrays (M,). None is overwritten.
    """
    charge, lowest = np.empty((len(users), len(price))), least(price)
    for m in range(len(users)):
        # If all users must be served, a price common to all RRHs would only cost digits.
        common = lowest if value[m] == np.inf else 0.0
        for r in range(len(price)):
            charge[m, r] = weight[m] * (price[r] - common)
    flows = new_flows(max(len(users), 3), zones, len(price))  # `_assess` needs three
    return Problem(capacity, charge, users, value, zones, flows)


@inlined
def _settle(
    problem: Problem, quote: Floats, tolerance: float, most_steps: int
) -> tuple[Floats, float]:
    """Run `newton.settle` on a problem, and return the allocation and the error of its congestion.

    The allocation has shape (M, R). `quote`, of shape (R,), and the problem's flows are
    overwritten.
    """
    capacity, charge, users, value, zones, flows = problem
    services, slopes = Services(zones, value, flows), Slopes(flows.group, np.zeros(charge.shape))
    return settle(capacity, charge, users, quote, tolerance, most_steps, services, slopes)


@kernel
def _judge(
    problem: Problem, price: Floats, weight: Floats, allocation: Floats, error: float, social: bool
) -> tuple[bool, float, float, tuple[Floats, float, float]]:
    """Check an allocation, whichever method found it, and return the verdict with its figures.

    The allocation passes if a flow can serve each row. Unless `social`, no MVNO may be able to save
    at its present marginal costs, nor may an `error` in those costs be able to move its users.

    The four results are whether it passes; the MVNOs' total cost at the problem's charges; the most
    that they could save in all; and the congestion, cost and Nash gap that a solution reports.

    `price` has shape (R,), `weight` (M,) and `allocation` (M, R). The problem's flows are
    overwritten.
    """
    capacity, count = problem.capacity, len(problem.users)
    congestion, marginal = congestion_of(allocation, capacity), np.empty(len(capacity))
    passed, costs, savings, lost = True, 0.0, 0.0, 0.0
    for m in range(count):
        own, users, value = allocation[m], problem.users[m], problem.value[m]
        if not users:
            continue
        service = Service(problem.zones, value, problem.flows)
        start_like(problem.flows, m, max(m - 1, 0))
        whole = trace(service, m, users, own)
        own_loss, misfit = loss(service, m, users, own), 0.0
        for r in range(len(own)):
            misfit += abs(own[r] - whole[r]) if value == np.inf else max(own[r] - whole[r], 0.0)
            marginal[r] = congestion[r] + problem.charge[m, r] + own[r] / capacity[r]
        cost = dot(own, congestion) + dot(own, problem.charge[m]) + own_loss
        costs, lost = costs + cost, lost + own_loss
        passed &= misfit <= TOLERANCE * users and least(own) >= 0.0  # NaN fails too
        if not social:
            cheapest = users * _cheapest(problem.zones, marginal, value)
            saving = dot(own, marginal) + own_loss - cheapest
            leeway = _tradable(capacity, own, marginal, error) / users
            passed &= saving <= TOLERANCE * cost and leeway <= _MOST_LEEWAY
            savings += saving
    paid, gap = _assess(problem, price, weight, allocation, congestion) if passed else (0.0, 1.0)
    return passed, costs, savings, (congestion, paid + lost, gap)


@inlined
def _assess(
    problem: Problem, price: Floats, weight: Floats, allocation: Floats, congestion: Floats
) -> tuple[float, float]:
    """Return the total cost and the Nash gap, at the game's own prices.

    The cost leaves out the value of unserved users. `price` and `congestion` have shape (R,),
    `weight` (M,) and `allocation` (M, R). The problem's first three flows serve as scratch space.
    """
    capacity, charge, cost, gap = problem.capacity, np.empty(len(price)), 0.0, 0.0
    for m, users in enumerate(problem.users):
        for r in range(len(price)):
            charge[r] = weight[m] * price[r]
        cost += dot(allocation[m], congestion) + dot(allocation[m], charge)
        service = Service(problem.zones, problem.value[m], problem.flows)
        if users and service.value:
            gap = max(gap, gap_term(capacity, charge, users, allocation[m], congestion, service))
    return cost, gap


@kernel
def _tradable(capacity: Floats, own: Floats, marginal: Floats, error: float) -> float:
    """Return how many of an MVNO's users an `error` in its marginal costs could move to other RRHs.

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
    for z in range(len(zones.share)):
        lowest = value
        for r in zones.rrhs[zones.start[z] : zones.start[z + 1]]:
            lowest = min(lowest, unit_cost[r])
        if value:
            cost += zones.share[z] * (lowest - max(lowest, 0.0) ** 2 / (2 * value))
    return cost


def _least_possible(problem: Problem, quote: Floats) -> float:
    """Return the dual function at `quote`, a lower bound on any allocation's total cost."""
    cost = -float(problem.capacity @ quote**2) / 4
    for m in range(len(problem.users)):
        cost += problem.users[m] * _cheapest(
            problem.zones, quote + problem.charge[m], problem.value[m]
        )
    return cost
