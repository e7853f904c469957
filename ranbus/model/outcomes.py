"""What follows from all MVNOs' allocations together. Sums run in MVNO order, so they repeat."""

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.jit import kernel
from ranbus.model.response import gap_term
from ranbus.model.sums import dot, total


@kernel
def congestion_of(allocation: Floats, capacity: Floats) -> Floats:
    """Congestion (9), and 0 on an RRH with no capacity."""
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
    """Congestion, total cost (17) and Nash gap, over available RRHs."""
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
    """The largest share of one MVNO's users that is not where `target` has it."""
    apart, worst = np.empty(allocation.shape[1]), 0.0
    for m in range(len(users)):
        if users[m]:
            for r in range(len(apart)):
                apart[r] = abs(allocation[m, r] - target[m, r])
            worst = max(worst, total(apart) / (2 * users[m]))
    return min(worst, 1.0)


def slices_of(allocation: Floats, resources: Floats) -> Floats:
    """Slices (7): each RRH's resources, shared in proportion to users, and none if it is unused."""
    load = allocation.sum(axis=0)
    return allocation / np.where(load > 0, load, 1.0) * resources
