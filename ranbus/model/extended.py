"""The equilibrium and the optimum under coverage or a `user_value`.

The equilibrium is the broker's Newton iteration, with each MVNO's flow kept from step to step. The
optimum is `softmin`'s. Both are judged here, by what the allocation itself shows.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ranbus.model.arrays import Flags, Floats
from ranbus.model.flow import Flows, start_like
from ranbus.model.game import Game
from ranbus.model.jit import kernel
from ranbus.model.newton import QUOTE, Slopes, advance, new_search
from ranbus.model.outcomes import congestion_of
from ranbus.model.response import gap_term
from ranbus.model.service import Service, fill, loss, trace
from ranbus.model.softmin import cooling
from ranbus.model.sums import dot, least, most
from ranbus.model.zones import Zones

TOLERANCE = 1e-10  # of an MVNO's own cost for the equilibrium, and of all for the optimum

_MOST_LEEWAY = 1e-6


class Problem(NamedTuple):
    """A game over its usable RRHs.

    `charge` is M × R, less the lowest where that changes nothing.
    """

    capacity: Floats
    charge: Floats
    users: Floats
    value: Floats
    zones: Zones
    flows: Flows

    @classmethod
    def of(cls, game: Game, usable: Flags) -> "Problem":
        """Some RRH must be `usable`."""
        price, values, zones = game.price[usable], game.values, Zones.of(game.coverage, usable)
        charge = _charges(price, game.price_weight, values)
        flows = Flows.new(max(len(values), 3), zones, len(price))  # `assess` needs three
        return cls(game.capacity[usable], charge, game.users, values, zones, flows)


class Found(NamedTuple):
    """An allocation that has passed, its MVNOs' losses, and how far its objective may be off."""

    allocation: Floats
    lost: float
    excess: float


def equilibria(problem: Problem) -> Iterator[Found]:
    """Those that pass their certificate, which the first try nearly always does."""
    quote = np.zeros(len(problem.capacity))
    for tolerance, most_steps in (1e-12, 200), (0.0, 2000):
        allocation, error = _settle(problem, quote, tolerance, most_steps)
        costs, excesses, lost, leeway = _examine(problem, allocation, error, False)
        if (excesses <= TOLERANCE * costs).all() and leeway <= _MOST_LEEWAY:
            yield Found(allocation, lost, max(excesses.sum(), 0.0))


def optima(problem: Problem) -> Iterator[Found]:
    """Likewise. The bound on the excess is the duality gap."""
    for allocation, cost, quote in cooling(*problem[:-1]):
        least_possible = _least_possible(problem, quote)
        if cost - least_possible <= TOLERANCE * cost:
            costs, _, lost, _ = _examine(problem, allocation, 0.0, True)
            if (excess := costs.sum() - least_possible) <= TOLERANCE * cost:
                yield Found(allocation, lost, max(excess, 0.0))


@kernel
def assess(
    problem: Problem, price: Floats, price_weight: Floats, allocation: Floats
) -> tuple[float, float]:
    """A solution's total cost without the losses, and its Nash gap, at the game's own prices."""
    capacity, charge, cost, gap = problem.capacity, np.empty(len(price)), 0.0, 0.0
    congestion = congestion_of(allocation, capacity)
    for m, users in enumerate(problem.users):
        for r in range(len(price)):
            charge[r] = price_weight[m] * price[r]
        cost += dot(allocation[m], congestion) + dot(allocation[m], charge)
        service = Service(problem.zones, problem.value[m], problem.flows)
        if users and service.value:
            gap = max(gap, gap_term(capacity, charge, users, allocation[m], congestion, service))
    return cost, gap


@kernel
def _charges(price: Floats, price_weight: Floats, values: Floats) -> Floats:
    charge, lowest = np.empty((len(values), len(price))), least(price)
    for m in range(len(values)):
        common = lowest if values[m] == np.inf else 0.0  # it would only cost digits
        for r in range(len(price)):
            charge[m, r] = price_weight[m] * (price[r] - common)
    return charge


@kernel
def _settle(
    problem: Problem, quote: Floats, tolerance: float, most_steps: int
) -> tuple[Floats, float]:
    """Move `quote` to the root. Returns the answers, and how far their congestion is from it."""
    capacity, (count, size) = problem.capacity, problem.charge.shape
    allocation, floor, flows = np.empty((count, size)), np.empty(size), problem.flows
    slopes = Slopes(flows.group, np.zeros((count, size)))
    vectors, scalars = new_search(quote)
    worst = previous = np.inf
    for _ in range(most_steps):
        for r in range(size):
            quote[r] = vectors[QUOTE, r]
        for m in range(count):
            start_like(flows, m, max(m - 1, 0))
            for r in range(size):
                floor[r] = quote[r] + problem.charge[m, r]
            service = Service(problem.zones, problem.value[m], flows)
            fill(service, m, capacity, floor, problem.users[m], allocation[m])
            for r in range(size):
                if flows.supply[m, r]:
                    slopes.elasticity[m, r] = flows.supply[m, r] * problem.users[m] / service.value
        congestion, worst = congestion_of(allocation, capacity), 0.0
        for r in range(size):
            worst = max(worst, abs(congestion[r] - quote[r]))
        # Stop at the root, or near it once rounding allows no more progress.
        highest = most(congestion)
        if worst <= tolerance * highest or previous / 2 <= worst <= 1e-8 * highest:
            break
        previous = worst
        advance(capacity, allocation, slopes, vectors, scalars)
    return allocation, worst


@kernel
def _examine(
    problem: Problem, allocation: Floats, error: float, social: bool
) -> tuple[Floats, Floats, float, float]:
    """Judge an allocation by itself, whichever way it was found.

    Returns each MVNO's cost, which is NaN if no flow can serve its row; the most that it could
    save at its present marginal costs; all losses; and the share of one MVNO's users that an
    `error` in those costs could move.
    """
    capacity, count = problem.capacity, len(problem.users)
    congestion, marginal = congestion_of(allocation, capacity), np.empty(len(capacity))
    costs, excesses, lost, leeway = np.zeros(count), np.zeros(count), 0.0, 0.0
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
        lost, costs[m] = (
            lost + own_loss,
            dot(own, congestion) + dot(own, problem.charge[m]) + own_loss,
        )
        if not (misfit <= TOLERANCE * users and least(own) >= 0.0):  # NaN fails too
            costs[m] = excesses[m] = np.nan
        elif not social:
            excesses[m] = (
                dot(own, marginal) + own_loss - users * _cheapest(problem.zones, marginal, value)
            )
            leeway = max(leeway, _tradable(capacity, own, marginal, error) / users)
    return costs, excesses, lost, leeway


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
