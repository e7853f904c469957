"""The least total cost under coverage or a `user_value`, where sorting cannot find it.

If an RRH cost its marginal congestion ``q = 2φ`` however full it was, each MVNO would send a zone's
users to the cheapest RRH in reach. The best ``q`` maximises the dual function, which has a kink at
each tie. So users are shared by a softmin instead, Newton's method finds the maximum of that smooth
function, and the softmin's temperature falls until the duality gap is closed.
"""

from collections.abc import Iterator

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.jit import kernel
from ranbus.model.zones import Zones

_COOLING, _STAGES = 0.5, 80
_MOST_STEPS, _MOST_HALVINGS = 60, 40
_NEGLIGIBLE = 36.0  # an RRH gets no users if it costs this many temperatures above the cheapest


def cooling(
    capacity: Floats, charge: Floats, users: Floats, value: Floats, zones: Zones
) -> Iterator[tuple[Floats, float, Floats]]:
    """Lower the softmin's temperature step by step, and yield a result at each temperature.

    Each result is a feasible allocation, its total cost and the ``q`` that it answers. `capacity`
    has shape (R,), `charge` (M, R), and `users` and `value` (M,).
    """
    quote = np.full(len(capacity), 2 * users.sum() / capacity.sum())
    temperature = quote[0] + np.minimum(charge, value[:, None]).max()

    def at(trial: Floats) -> tuple[float, Floats, Floats, Floats, float]:
        """Return the smoothed dual, its gradient, and `_respond`'s other results at `trial`."""
        dual, allocation, curvature, lost = _respond(
            trial, temperature, charge, users, value, zones
        )
        excess = allocation.sum(axis=0) - capacity * trial / 2
        return dual - float(capacity @ trial**2) / 4, excess, curvature, allocation, lost

    warmer = None
    for _ in range(_STAGES):
        dual, excess, curvature, allocation, lost = at(quote)
        for _ in range(_MOST_STEPS):
            if excess @ (excess / capacity) <= 1e-4 * temperature * users.sum():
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
def _respond(
    quote: Floats, temperature: float, charge: Floats, users: Floats, value: Floats, zones: Zones
) -> tuple[float, Floats, Floats, float]:
    """Share every zone's users among the RRHs in its reach, by a softmin of quote plus charge.

    It returns the MVNOs' smoothed cost, their allocation (M, R), that cost's curvature in the quote
    (R, R), and the value of the unserved users. `quote` has shape (R,), `charge` (M, R), and
    `users` and `value` (M,). No argument is overwritten.
    """
    count, size = charge.shape
    allocation, curvature = np.zeros((count, size)), np.zeros((size, size))
    chosen, weight, cost, lost = np.empty(size, np.int64), np.empty(size), 0.0, 0.0
    for m in range(count):
        for z in range(len(zones.share) if users[m] and value[m] else 0):
            near = zones.rrhs[zones.start[z] : zones.start[z + 1]]
            present = users[m] * zones.share[z]
            lowest, whole, options = np.inf, 0.0, 0
            for r in near:
                lowest = min(lowest, quote[r] + charge[m, r])
            for r in near:
                above = quote[r] + charge[m, r] - lowest
                if above < _NEGLIGIBLE * temperature:
                    chosen[options], weight[options] = r, np.exp(-above / temperature)
                    whole, options = whole + weight[options], options + 1
            unit = min(lowest - temperature * np.log(whole), value[m])
            left = max(unit, 0.0) / value[m]
            cost += present * unit * (1.0 - left / 2)
            lost += present * unit * left / 2
            served = present * (1.0 - left)
            bend = present / value[m] if 0.0 < left < 1.0 else 0.0
            for i in range(options):
                weight[i] /= whole
            for i in range(options):
                allocation[m, chosen[i]] += served * weight[i]
                for j in range(options):
                    both = weight[i] * weight[j]
                    trade = served / temperature * both if i != j else 0.0
                    curvature[chosen[i], chosen[j]] += bend * both - trade
                    curvature[chosen[i], chosen[i]] += trade
    return cost, allocation, curvature, lost
