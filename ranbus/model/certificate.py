"""Checking an allocation against the optimality (KKT) conditions, whichever method found it.

At the equilibrium and at the optimum, every RRH that an MVNO uses has that MVNO's lowest marginal
cost. Gaps relative to cost cannot stand in for this: they overlook a small MVNO, and they shrink
when a constant is added to all prices.
"""

from typing import NamedTuple

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.jit import kernel
from ranbus.model.sums import dot, least, most, total

TOLERANCE = 1e-10  # the largest residual that passes
MOST_LEEWAY = 1e-7  # the largest `leeway` that passes

_ROUNDING = 1e-15  # the relative error of a marginal cost, which is a sum of positive terms


class Certificate(NamedTuple):
    """Bounds on how far an allocation is from the equilibrium or the optimum.

    Attributes:
        residual: the largest share by which an MVNO's marginal cost on an RRH that it uses exceeds
            its lowest. It is infinite if the allocation is not feasible.
        excess: the most by which the objective can be above its minimum.
        noise: the largest error of a marginal cost, rounding included, in units of cost.
    """

    residual: float
    excess: float
    noise: float


@kernel
def examine(
    capacity: Floats,
    surcharge: Floats,
    users: Floats,
    weight: Floats,
    allocation: Floats,
    congestion: Floats,
    social: bool,
) -> Certificate:
    """Return a `Certificate` of how well an allocation meets the optimality conditions.

    The objective is the total cost if `social`, and otherwise the potential. `surcharge` is each
    price less the lowest. `capacity`, `surcharge` and `congestion` have shape (R,), `users` and
    `weight` (M,), and `allocation` (M, R). No argument is overwritten.
    """
    marginal, saving = np.empty(len(capacity)), np.empty(len(capacity))
    residual, excess, noise = 0.0, 0.0, 0.0
    for m in range(len(users)):
        own = allocation[m]
        lowest = _marginal_costs(capacity, surcharge, weight[m], own, congestion, social, marginal)
        served = total(own)
        for r in range(len(own)):
            marginal[r] = (marginal[r] - lowest) * (own[r] > 0.0)
            # The potential curves by at least 1/N in each share, which limits what a move saves.
            saving[r] = own[r] if social else min(own[r], capacity[r] * marginal[r] / 2)
        if least(own) < 0.0 or not abs(served - users[m]) <= TOLERANCE * users[m]:  # NaN fails too
            return Certificate(np.inf, np.inf, np.inf)
        if served:
            worst = most(marginal)
            residual = max(residual, worst / lowest if worst else 0.0)
            excess += dot(saving, marginal)
            noise = max(noise, worst + _ROUNDING * lowest)
    return Certificate(residual, excess, noise)


@kernel
def leeway(
    capacity: Floats,
    surcharge: Floats,
    users: Floats,
    weight: Floats,
    allocation: Floats,
    congestion: Floats,
    noise: float,
) -> float:
    """Return the largest share of an MVNO's users that `noise` in the marginal costs could move.

    A very small MVNO's choice depends on differences in congestion that floating point cannot hold.
    It may then meet the conditions to the last digit, and still be on the wrong RRHs.

    `capacity`, `surcharge` and `congestion` have shape (R,), `users` and `weight` (M,), and
    `allocation` (M, R). No argument is overwritten.
    """
    marginal, widest = np.empty(len(capacity)), 0.0
    everywhere = 2 * noise * total(capacity)
    for m in range(len(users)):
        if not users[m]:
            continue
        reach = everywhere
        if reach > MOST_LEEWAY * users[m]:  # look closer: only nearly tied RRHs can trade users
            own = allocation[m]
            lowest = _marginal_costs(
                capacity, surcharge, weight[m], own, congestion, False, marginal
            )
            largest, others = 0.0, 0.0
            for r in range(len(capacity)):
                if marginal[r] <= lowest + 4 * noise:
                    others += min(largest, capacity[r])
                    largest = max(largest, capacity[r])
            reach = 2 * noise * others
        widest = max(widest, reach / users[m])
    return widest


@kernel
def _marginal_costs(
    capacity: Floats,
    surcharge: Floats,
    weight: float,
    own: Floats,
    congestion: Floats,
    social: bool,
    out: Floats,
) -> float:
    """Overwrite `out` with one MVNO's marginal cost on each RRH, and return the lowest.

    The cost is that to all MVNOs together if `social`, and otherwise that to the MVNO itself, as in
    equation (20). All arrays have shape (R,).
    """
    for r in range(len(own)):
        harm = congestion[r] if social else own[r] / capacity[r]
        out[r] = congestion[r] + harm + weight * surcharge[r]
    return least(out)
