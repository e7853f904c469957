"""Congestion, costs and slices, which follow from all MVNOs' allocations together.

Sums run in the order of the MVNOs, so equal inputs give equal bits.
"""

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.jit import kernel
from ranbus.model.response import gap_term
from ranbus.model.sums import dot, total


@kernel
def congestion_of(allocation: Floats, capacity: Floats) -> Floats:
    """Return each RRH's congestion, as in equation (9), with 0 for an RRH that has no capacity.

    `allocation` has shape (M, R), and `capacity` and the result (R,). No argument is overwritten.
    """
    load = np.zeros(len(capacity))
    for m in range(len(allocation)):
        for r in range(len(capacity)):
            load[r] += allocation[m, r]
    for r in range(len(capacity)):
        load[r] = load[r] / capacity[r] if capacity[r] > 0.0 else 0.0
    return load


@kernel
def assess(
    capacity: Floats, price: Floats, users: Floats, price_weight: Floats, allocation: Floats
) -> tuple[Floats, float, float]:
    """Return an allocation's congestion, total cost and Nash gap, in the paper's game.

    The total cost is that of equation (17). `capacity` and `price` have shape (R,), over the
    available RRHs. `users` and `price_weight` have shape (M,), and `allocation` (M, R). No argument
    is overwritten.
    """
    congestion = congestion_of(allocation, capacity)
    charge = np.empty(len(price))
    cost, gap = 0.0, 0.0
    for m in range(len(users)):
        for r in range(len(price)):
            charge[r] = price_weight[m] * price[r]
        cost += dot(allocation[m], congestion) + dot(allocation[m], charge)
        gap = max(gap, gap_term(capacity, charge, users[m], allocation[m], congestion, None))
    return congestion, cost, gap


@kernel
def misplaced_share(allocation: Floats, target: Floats, users: Floats) -> float:
    """Return the largest share of any one MVNO's users that is not where `target` has it.

    `allocation` and `target` have shape (M, R), and `users` (M,). No argument is overwritten.
    """
    apart, worst = np.empty(allocation.shape[1]), 0.0
    for m in range(len(users)):
        if users[m]:
            for r in range(len(apart)):
                apart[r] = abs(allocation[m, r] - target[m, r])
            worst = max(worst, total(apart) / (2 * users[m]))
    return min(worst, 1.0)


def slices_of(allocation: Floats, resources: Floats | float) -> Floats:
    """Return the slices of equation (7): each RRH's resources, shared in proportion to users.

    An RRH with no users gives out no resources.
    """
    load = allocation.sum(axis=0)
    return allocation / np.where(load > 0, load, 1.0) * resources
