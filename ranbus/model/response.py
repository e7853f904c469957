"""What one MVNO can work out alone: its best response and its term of the Nash gap.

Every kernel here takes vectors over the *available* RRHs, so each capacity is positive. `charge` is
``π p``, and `own` is the MVNO's allocation as counted in `congestion`. In the paper's game
`service` is None, and numba compiles the kernels for that case without the other branch.
"""

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.jit import FALSE, kernel
from ranbus.model.service import BEST, OWN, STEP, Service, fill, loss, trace
from ranbus.model.sums import dot, total
from ranbus.model.water import water_fill


@kernel
def best_response(
    capacity: Floats,
    charge: Floats,
    users: float,
    own: Floats,
    congestion: Floats,
    service: Service | None,
) -> Floats:
    """Return the MVNO's allocation of least cost if no other MVNO moves.

    It solves problem (22) of the paper: ``ξ = (N/2) · max(λ − f, 0)`` with ``f = φ − ξ/N + π p``.
    All vectors have shape (R,). Only the service's flow `BEST` is overwritten.
    """
    floor, out = np.empty(len(own)), np.empty(len(own))
    for r in range(len(own)):
        floor[r] = 0.5 * (congestion[r] - own[r] / capacity[r] + charge[r])
    if service is None:
        water_fill(capacity, floor, users, out)
    else:
        fill(service, BEST, capacity / 2, 2 * floor, users, out)
    return out


@kernel
def quote_response(
    capacity: Floats, charge: Floats, users: float, quote: Floats, service: Service | None
) -> Floats:
    """Return the MVNO's answer to a quote, ``ξ = N · max(λ − q − π p, 0)``.

    All vectors have shape (R,). Only the service's flow `STEP` is overwritten.
    """
    floor, out = np.empty(len(quote)), np.empty(len(quote))
    for r in range(len(quote)):
        floor[r] = quote[r] + charge[r]
    if service is None:
        water_fill(capacity, floor, users, out)
    else:
        fill(service, STEP, capacity.copy(), floor, users, out)
    return out


@kernel
def gap_term(
    capacity: Floats,
    charge: Floats,
    users: float,
    own: Floats,
    congestion: Floats,
    service: Service | None,
) -> float:
    """Return the share of its cost, from 0 to 1, that an MVNO would save by its best response.

    All vectors have shape (R,). Only the service's flows `BEST` and `OWN` are overwritten.
    """
    cost, saving = cost_and_saving(capacity, charge, users, own, congestion, service)
    return min(max(saving / cost, 0.0), 1.0) if cost > 0.0 else 0.0


@kernel
def cost_and_saving(
    capacity: Floats,
    charge: Floats,
    users: float,
    own: Floats,
    congestion: Floats,
    service: Service | None,
) -> tuple[float, float]:
    """Return an MVNO's cost, as in equation (11), and how much its best response would save.

    All vectors have shape (R,). Only the service's flows `BEST` and `OWN` are overwritten.
    """
    best = best_response(capacity, charge, users, own, congestion, service)
    lost, lost_at_best = 0.0, 0.0
    if service is not None:  # noqa: SIM102 (numba drops only a branch that tests nothing else)
        if service.value < np.inf:
            lost_at_best = loss(service, BEST, users)
            trace(service, users, own.copy(), FALSE)
            lost = loss(service, OWN, users)
    unit = np.empty(len(own))
    for r in range(len(own)):
        unit[r] = congestion[r] + charge[r]
        best[r] = (own[r] - best[r]) * (unit[r] + best[r] / capacity[r])  # the saving on this RRH
    return dot(own, unit) + lost, total(best) + (lost - lost_at_best)
