"""How one MVNO serves its users under coverage, loads or a `user_value`.

`fill` goes from costs to an allocation, and `trace` from an allocation back to the users that it
serves. Both leave the flow behind their result in the service. `forest` explains groups and levels.
"""

from typing import NamedTuple, cast

import numpy as np

from ranbus.model.arrays import Flags, Floats
from ranbus.model.coverage import Coverage, everywhere
from ranbus.model.flow import NEXT_TO_NOTHING, balance, is_found, start_like
from ranbus.model.forest import Flows, Market, is_one_pool, new_flows, one_flow
from ranbus.model.jit import FALSE, TRUE, kernel
from ranbus.model.sums import least, total
from ranbus.model.water import water_fill
from ranbus.model.zones import Zones, zones_of

# The rows of an MVNO's flows, which belong to its best response, its next move and its allocation.
# They are NumPy integers, as numba would compile each kernel anew for each plain integer.
BEST, STEP, OWN = cast(list[int], list(np.arange(3)))


class Service(NamedTuple):
    """What the kernels need in order to serve one MVNO's users, outside the paper's game.

    Attributes:
        zones: the MVNO's zones that can be served.
        value: the MVNO's `user_value`; infinite if it serves every user in reach.
        flows: the flows that the kernels keep from call to call, and overwrite.
    """

    zones: Zones
    value: float
    flows: Flows

    @classmethod
    def of(
        cls,
        coverage: Coverage | None,
        usable: Flags,
        value: float,
        rate: float = 1.0,
        seat: int = 0,
    ) -> "Service":
        """Return a new service over the `usable` RRHs, for the MVNO of `seat` in `coverage`."""
        zones = zones_of(coverage or everywhere(len(usable)), seat, usable, float(rate))
        return cls(zones, float(value), new_flows(3, zones, int(np.count_nonzero(usable))))


@kernel
def fill(
    service: Service, row: int, width: Floats, floor: Floats, users: float, out: Floats
) -> None:
    """Share an MVNO's `users` among the RRHs by water-filling, within their reach and value.

    It overwrites `out` with ``width · max(level − floor, 0)``, and row `row` of the service's
    flows. A zone uses only the RRHs where its load times the level is least, and serves those of
    its users who are worth more than that. Unless the loads are even, a floor under 0 counts as 0.

    `width`, `floor` and `out` have shape (R,).
    """
    zones, value, flow = service.zones, service.value, one_flow(service.flows, row)
    size = len(width)
    if users == 0.0 or value == 0.0 or not len(zones.share):
        _serve_nobody(flow, out)
    elif is_one_pool(zones, size):
        load = zones.mean_load
        _fill_one_pool(flow, width, floor, users * load, zones.share[0], value / load, out)
    else:
        wide, low, base = np.empty(size), np.empty(size), least(floor) if zones.even else 0.0
        for r in range(size):
            wide[r], low[r] = max(width[r] / users, 1e-250), max(floor[r] - base, 0.0)
        balance(zones, flow, Market(wide, low, base, value, FALSE, -np.inf), out)
        for r in range(size):
            out[r] *= users
            flow.level[r] += base
            flow.elasticity[r] *= users


@kernel
def _serve_nobody(flow: Flows, out: Floats) -> None:
    """Overwrite `out`, of shape (R,), and the flow's figures by RRH, for an MVNO with no demand."""
    for r in range(len(out)):
        out[r] = flow.level[r] = flow.elasticity[r] = flow.fullness[r] = 0.0
        flow.group[r], flow.gain[r] = r, 1.0
    for z in range(len(flow.unserved)):
        flow.unserved[z] = 1.0


@kernel
def _fill_one_pool(
    flow: Flows, width: Floats, floor: Floats, users: float, share: float, value: float, out: Floats
) -> None:
    """Do what `fill` does, for one zone with a load of 1 on every RRH. That needs no links.

    At the level λ the share ``1 − λ/value`` is served. Dividing by that share gives an equation in
    ``μ = λ / (1 − λ/value)`` in which all users are served. Its widths are multiplied by
    ``1 − floor/value``, and its floors are divided by the same.
    """
    size, fullest = len(width), 0
    wide, low = np.empty(size), np.empty(size)
    for r in range(size):
        left = max(1.0 - floor[r] / value, NEXT_TO_NOTHING)
        wide[r], low[r] = max(width[r] * left / users, 1e-250), floor[r] / left
    lowest = least(low)
    water_fill(wide, low, share, out)
    for r in range(size):
        fullest = r if out[r] > out[fullest] else fullest
    level = low[fullest] + out[fullest] / wide[fullest] + lowest
    served = 1.0 / (1.0 + max(level, 0.0) / value)
    flow.unserved[0] = 1.0 - served
    for r in range(size):
        out[r] *= users * served * (floor[r] < value)
        flow.level[r], flow.elasticity[r] = level * served, share * users / value
        flow.group[r], flow.gain[r] = 0, 1.0


@kernel
def trace(service: Service, users: float, own: Floats, evenly: bool) -> Floats:
    """Find a flow behind the allocation `own`, and return the load that it puts on each RRH.

    The flow overwrites the service's flow `OWN`, and each RRH's `fullness` is the result over
    `own`. It serves every user in reach, and a fullness over 1 means that no flow fits. With a
    `user_value` it instead leaves out the users who do not fit, and loses as little as it can.

    If `evenly`, it also evens out the fullness of the RRHs that have room, which with loads can
    take much longer. `own` and the result have shape (R,).
    """
    zones, flow, size = service.zones, one_flow(service.flows, OWN), len(own)
    width, out = np.empty(size), np.empty(size)
    if users == 0.0 or not len(zones.share):
        _serve_nobody(flow, out)
        return out
    for r in range(size):
        width[r] = max(own[r] / users, NEXT_TO_NOTHING * zones.mean_load)
    if is_one_pool(zones, size):
        fullness = zones.share[0] * zones.mean_load / total(width)
        served = 1.0 / max(fullness, 1.0) if service.value < np.inf else 1.0
        flow.unserved[0] = 1.0 - served
        for r in range(size):
            flow.fullness[r], flow.group[r], flow.gain[r] = fullness * served, 0, 1.0
            out[r] = width[r] * flow.fullness[r]
    else:
        if not is_found(flow):
            trace_next_from(service, BEST)
        value = 1.0 if service.value < np.inf else np.inf  # its size does not change the flow
        enough = -np.inf if evenly else 1.0 + 1e-13
        balance(zones, flow, Market(width, np.zeros(size), 0.0, value, TRUE, enough), out)
    for r in range(size):
        out[r] *= users
    return out


@kernel
def trace_next_from(service: Service, row: int) -> None:
    """Overwrite the flow `OWN` with row `row`, so that tracing a like allocation is quick."""
    start_like(one_flow(service.flows, OWN), one_flow(service.flows, row))


@kernel
def users_by_pair(service: Service, users: float, held: Floats) -> Floats:
    """Return how many users each pair of a zone and an RRH has, in the flow `OWN`.

    `held`, of shape (R,), is the allocation of that flow. No argument is overwritten.
    """
    zones, flow = service.zones, one_flow(service.flows, OWN)
    if is_one_pool(zones, len(held)):
        return held / zones.mean_load
    placed = np.zeros(len(zones.rrhs))
    if total(held):
        for z in range(len(zones.share)):
            placed[flow.home[z]] = users * zones.share[z] * (1.0 - flow.unserved[z])
        for e in range(len(flow.zone)):
            if flow.zone[e] < 0:
                break
            placed[flow.pair[e]] = users * flow.amount[e]
    return placed


@kernel
def make_feasible(service: Service, users: float, own: Floats) -> None:
    """Scale the allocation `own` in place, so that each group of RRHs serves exactly its users.

    If users have a value, some may go unserved, so groups are only scaled down. `own` has shape
    (R,). The service's flow `OWN` is overwritten too.
    """
    needed = trace(service, users, own, TRUE)
    for r in range(len(own)):
        own[r] = needed[r] if service.value == np.inf else min(own[r], needed[r])


@kernel
def make_feasible_in_any_game(
    own: Floats, capacity: Floats, users: float, service: Service | None
) -> None:
    """Scale the allocation `own` in place so that it is feasible, with or without a `service`.

    In the paper's game `own` is scaled to sum to `users`, and all zeros become shares by capacity.
    Otherwise this is `make_feasible`, which overwrites the flow `OWN`. Both vectors have shape
    (R,).
    """
    if service is None:
        shares = own if total(own) else capacity.copy()
        given = total(shares)
        for r in range(len(own)):
            own[r] = shares[r] / given * users
    else:
        make_feasible(service, users, own)


@kernel
def loss(service: Service, row: int, users: float) -> float:
    """Return the value of the users in reach whom row `row` of the flows leaves unserved.

    No argument is overwritten.
    """
    if service.value == np.inf:
        return 0.0
    share, unserved, lost = service.zones.share, one_flow(service.flows, row).unserved, 0.0
    for z in range(len(share)):
        lost += share[z] * unserved[z] ** 2
    return service.value * users * lost / 2
