"""The equilibrium and the optimum under coverage or a `user_value`.

The equilibrium is the broker's Newton iteration, with each MVNO's flow kept from step to step. The
optimum is `softmin`'s. Both are judged here, by what the allocation itself shows.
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

TOLERANCE = 1e-10  # of an MVNO's own cost for the equilibrium, and of all for the optimum

_MOST_LEEWAY = 1e-6
_SELFISH = cast(bool, np.False_)  # for a plain False, numba would compile `_judge` once more


class Problem(NamedTuple):
    """A game over its usable RRHs, and a flow for each MVNO.

    `charge` is M × R, less the lowest where that changes nothing.
    """

    capacity: Floats
    charge: Floats
    users: Floats
    value: Floats
    zones: Zones
    flows: Flows


# An allocation that has passed; its congestion, cost and Nash gap; and the most by which its
# objective can be above the least.
Found = tuple[Floats, tuple[Floats, float, float], float]


@kernel
def equilibrium(
    capacity: Floats, price: Floats, users: Floats, weight: Floats, value: Floats, zones: Zones
) -> Found | None:
    """Over the usable RRHs, of which there must be some. The first try nearly always passes."""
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
    """Likewise. The bound on the excess is the duality gap."""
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
    charge, lowest = np.empty((len(users), len(price))), least(price)
    for m in range(len(users)):
        common = lowest if value[m] == np.inf else 0.0  # it would only cost digits
        for r in range(len(price)):
            charge[m, r] = weight[m] * (price[r] - common)
    flows = new_flows(max(len(users), 3), zones, len(price))  # `_assess` needs three
    return Problem(capacity, charge, users, value, zones, flows)


@inlined
def _settle(
    problem: Problem, quote: Floats, tolerance: float, most_steps: int
) -> tuple[Floats, float]:
    """Move `quote` to the root. Returns the answers, and how far their congestion is from it."""
    capacity, charge, users, value, zones, flows = problem
    services, slopes = Services(zones, value, flows), Slopes(flows.group, np.zeros(charge.shape))
    return settle(capacity, charge, users, quote, tolerance, most_steps, services, slopes)


@kernel
def _judge(
    problem: Problem, price: Floats, weight: Floats, allocation: Floats, error: float, social: bool
) -> tuple[bool, float, float, tuple[Floats, float, float]]:
    """Judge an allocation by itself, whichever way it was found.

    It passes if a flow can serve each row. Unless `social`, no MVNO may be able to save at its
    present marginal costs, nor may an `error` in those be able to move its users.

    Returns whether it passes; the MVNOs' costs at the problem's charges, and the most that they
    could save, both in all; and the congestion, cost and Nash gap that a solution reports.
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
    """The total cost without the losses, and the Nash gap, at the game's own prices."""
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
    """The users that an error in the marginal costs, or their rounding, could put on other RRHs."""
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
    """The least cost for each of an MVNO's users, if RRHs cost so much however full they are."""
    cost = 0.0
    for z in range(len(zones.share)):
        lowest = value
        for r in zones.rrhs[zones.start[z] : zones.start[z + 1]]:
            lowest = min(lowest, unit_cost[r])
        if value:
            cost += zones.share[z] * (lowest - max(lowest, 0.0) ** 2 / (2 * value))
    return cost


def _least_possible(problem: Problem, quote: Floats) -> float:
    """No allocation's total cost is under this, whatever the quote: it is the dual function."""
    cost = -float(problem.capacity @ quote**2) / 4
    for m in range(len(problem.users)):
        cost += problem.users[m] * _cheapest(
            problem.zones, quote + problem.charge[m], problem.value[m]
        )
    return cost
