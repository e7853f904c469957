"""The least total cost under coverage, loads or a `user_value`, where sorting cannot find it.

If an RRH cost its marginal congestion ``q = 2φ`` however full it was, each MVNO would send a zone's
users to the cheapest RRH in reach. The best ``q`` maximises the dual function, which has a kink at
each tie. So users are shared by a softmin instead, Newton's method finds the maximum of that smooth
function, and the softmin's temperature falls until the duality gap is closed.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.jit import kernel
from ranbus.model.service import Service
from ranbus.model.sums import least, most

_COOLING, _STAGES = 0.5, 80
_MOST_STEPS, _MOST_HALVINGS = 60, 40
_NEGLIGIBLE = 36.0  # an RRH gets no users if it costs this many temperatures above the cheapest


def cooling(
    capacity: Floats, charge: Floats, users: Floats, services: Sequence[Service]
) -> Iterator[tuple[Floats, float, Floats]]:
    """Lower the softmin's temperature step by step, and yield a result at each temperature.

    Each result is a feasible allocation, its total cost and the ``q`` that it answers. `capacity`
    has shape (R,), `charge` (M, R), and `users` (M,).
    """
    demand, highest_charge = _scales(charge, users, services)
    quote = np.full(len(capacity), 2 * demand / capacity.sum())
    temperature = quote[0] + highest_charge

    def at(trial: Floats) -> tuple[float, Floats, Floats, Floats, float]:
        """Return the smoothed dual, its gradient, and `_respond`'s other results at `trial`."""
        dual, allocation, curvature, lost = _respond(trial, temperature, charge, users, services)
        excess = allocation.sum(axis=0) - capacity * trial / 2
        return dual - float(capacity @ trial**2) / 4, excess, curvature, allocation, lost

    warmer = None
    for _ in range(_STAGES):
        dual, excess, curvature, allocation, lost = at(quote)
        for _ in range(_MOST_STEPS):
            if excess @ (excess / capacity) <= 1e-4 * temperature * demand:
                break
            try:
                step = np.linalg.solve(curvature + np.diag(capacity / 2), excess)
            except np.linalg.LinAlgError:
                return
            promise, before = step @ excess, dual
            for length in 0.5 ** np.arange(_MOST_HALVINGS):
                dual, excess, curvature, allocation, lost = at(quote + length * step)
                # Near the maximum, rounding hides the gain but not the slope.
                if dual >= before + 0.01 * length * promise or step @ excess >= 0:
                    break
            quote = quote + length * step
        load = allocation.sum(axis=0)
        yield allocation, load @ (load / capacity) + np.sum(allocation * charge) + lost, quote
        temperature *= _COOLING
        # The maximum moves nearly in proportion to the temperature.
        quote, warmer = quote if warmer is None else quote + _COOLING * (quote - warmer), quote


@kernel
def _scales(charge: Floats, users: Floats, services: Sequence[Service]) -> tuple[float, float]:
    """Return about the load that all users could take, and the highest charge that any would pay.

    `charge` has shape (M, R), and `users` (M,). No argument is overwritten.
    """
    demand, highest = 0.0, 0.0
    for m, service in enumerate(services):
        demand += users[m] * service.zones.mean_load
        highest = max(highest, min(most(charge[m]), service.value / least(service.zones.load)))
    return demand, highest


@kernel
def _respond(
    quote: Floats, temperature: float, charge: Floats, users: Floats, services: Sequence[Service]
) -> tuple[float, Floats, Floats, float]:
    """Share every zone's users among the RRHs in its reach, by a softmin of what a user costs.

    A zone's temperature is in proportion to its least load, so that light and heavy zones cool
    alike. The results are the MVNOs' smoothed cost, their allocation (M, R), that cost's curvature
    in the quote (R, R), and the value of the unserved users.

    `quote` has shape (R,), `charge` (M, R), and `users` (M,). No argument is overwritten.
    """
    count, size = charge.shape
    allocation, curvature = np.zeros((count, size)), np.zeros((size, size))
    chosen, weight, cost, lost = np.empty(size, np.int64), np.empty(size), 0.0, 0.0
    near, takes = np.empty(size, np.uint32), np.empty(size)
    for m in range(count):
        zones, value = services[m].zones, services[m].value
        start, rrhs, load, price = zones.start, zones.rrhs, zones.load, quote + charge[m]
        for z in range(len(zones.share) if users[m] and value else 0):
            present, lowest, warmth = users[m] * zones.share[z], np.inf, np.inf
            for at in range(start[z], start[z + 1]):
                lowest = min(lowest, load[at] * price[rrhs[at]])
                warmth = min(warmth, load[at] * temperature)
            whole, options = 0.0, 0
            for at in range(start[z], start[z + 1]):
                above = load[at] * price[rrhs[at]] - lowest
                if above < _NEGLIGIBLE * warmth:
                    chosen[options], weight[options] = at, np.exp(-above / warmth)
                    whole, options = whole + weight[options], options + 1
            unit = min(lowest - warmth * np.log(whole), value)
            left = max(unit, 0.0) / value
            cost += present * unit * (1.0 - left / 2)
            lost += present * unit * left / 2
            served = present * (1.0 - left)
            bend = present / value if 0.0 < left < 1.0 else 0.0
            for i in range(options):
                weight[i] /= whole
                near[i], takes[i] = rrhs[chosen[i]], weight[i] * load[chosen[i]]
            for i in range(options):
                row, others = curvature[near[i]], 0.0
                allocation[m, near[i]] += served * takes[i]
                across, diagonal = (bend - served / warmth) * takes[i], row[near[i]]
                for j in range(options):
                    row[near[j]] += across * takes[j]
                    others += weight[j] if i != j else 0.0
                # Worked out apart, as its two large terms would otherwise cancel.
                trade = served / warmth * others * load[chosen[i]]
                row[near[i]] = diagonal + (bend * takes[i] + trade) * takes[i]
    return cost, allocation, curvature, lost
