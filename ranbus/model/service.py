"""How one MVNO serves its users under coverage or a `user_value`.

Every response goes through `fill`, which uses `water_fill` for one zone and `balance` for several.
Users with a value need no method of their own, as a change of variables turns their problem into
one in which all are served. `flow` explains groups and levels.
"""

from typing import NamedTuple, cast

import numpy as np

from ranbus.errors import InputError
from ranbus.model.arrays import Flags, Floats
from ranbus.model.flow import Flows, balance, new_flows
from ranbus.model.jit import kernel
from ranbus.model.sums import least, total
from ranbus.model.water import water_fill
from ranbus.model.zones import Coverage, Places, Zones
from ranbus.text import listed

# The rows of an MVNO's flows, which belong to its best response, its next move and its allocation.
# They are NumPy integers, as numba would compile each kernel anew for each plain integer.
BEST, STEP, OWN = cast(list[int], list(np.arange(3)))

_NEXT_TO_NOTHING = 1e-30


class Service(NamedTuple):
    """What the kernels need in order to serve one MVNO's users under coverage or a `user_value`.

    Attributes:
        zones: the zones that can be served.
        value: the MVNO's `user_value`; infinite if it serves every user in reach.
        flows: the flows that the kernels keep from call to call, and overwrite.
    """

    zones: Zones
    value: float
    flows: Flows

    @classmethod
    def of(cls, coverage: Coverage | None, usable: Flags, value: float) -> "Service":
        """Return a new service over the `usable` RRHs, with the flows `BEST`, `STEP` and `OWN`."""
        zones = Zones.of(coverage, usable)
        return cls(zones, float(value), new_flows(3, zones, int(usable.sum())))


class Services(NamedTuple):
    """What the kernels need to serve all M MVNOs' users under coverage or a `user_value`.

    The MVNOs share the `zones`. `value` has shape (M,), and MVNO m has row m of the `flows`.
    """

    zones: Zones
    value: Floats
    flows: Flows


@kernel
def fill(
    service: Service, row: int, width: Floats, floor: Floats, users: float, out: Floats
) -> None:
    """Share an MVNO's `users` among the RRHs by water-filling, within their reach and value.

    It overwrites `out` with ``width · max(λ − floor, 0)``, and row `row` of the service's flows.
    Each group has one level λ, and serves the share ``1 − λ/value`` of its users. `width`, `floor`
    and `out` have shape (R,).

    Dividing a group's equation by that share gives an equation in ``μ = λ / (1 − λ/value)`` in
    which all users are served. Its widths are multiplied by ``1 − floor/value``, and its floors are
    divided by the same.
    """
    zones, value, flows = service
    size, level = len(width), flows.level[row]
    if users == 0.0 or value == 0.0 or not len(zones.share):
        for r in range(size):
            out[r], level[r], flows.supply[row, r], flows.group[row, r] = 0.0, 0.0, 0.0, r
        return
    wide, low = np.empty(size), np.empty(size)
    for r in range(size):
        left = max(1.0 - floor[r] / value, _NEXT_TO_NOTHING)
        wide[r], low[r] = max(width[r] * left / users, 1e-250), floor[r] / left
    lowest = least(low)
    for r in range(size):
        low[r] -= lowest
    if len(zones.share) > 1:
        balance(zones, flows, row, wide, low, out)
    else:
        water_fill(wide, low, zones.share[0], out)
        fullest = 0
        for r in range(size):
            fullest = r if out[r] > out[fullest] else fullest
        for r in range(size):
            level[r] = low[fullest] + out[fullest] / wide[fullest]
            flows.supply[row, r], flows.group[row, r] = zones.share[0], 0
    for r in range(size):
        served = 1.0 / (1.0 + max(level[r] + lowest, 0.0) / value)
        level[r] = (level[r] + lowest) * served
        out[r] *= users * served * (floor[r] < value)


@kernel
def trace(service: Service, row: int, users: float, own: Floats) -> Floats:
    """Find the flow behind the allocation `own`, and return `own` scaled to each group's users.

    The flow serves the zones as evenly as reach allows, and overwrites row `row` of the service's
    flows. Each group's `level` is then its users divided by the users that `own` gives it. A level
    under 1 means that no flow can serve so many there. `own` and the result have shape (R,).
    """
    width, out = np.empty(len(own)), np.empty(len(own))
    for r in range(len(own)):
        width[r] = max(own[r], _NEXT_TO_NOTHING * users)
    fill(Service(service.zones, np.inf, service.flows), row, width, np.zeros(len(own)), users, out)
    return out


@kernel
def make_feasible(service: Service, users: float, own: Floats) -> None:
    """Scale the allocation `own` in place, so that each group of RRHs serves exactly its users.

    If users have a value, some may go unserved, so groups are only scaled down. `own` has shape
    (R,). The service's flow `OWN` is overwritten too.
    """
    scaled = trace(service, OWN, users, own)
    for r in range(len(own)):
        own[r] = scaled[r] if service.value == np.inf else min(own[r], scaled[r])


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
def loss(service: Service, row: int, users: float, own: Floats) -> float:
    """Return the value of the users in reach whom the allocation `own` leaves unserved.

    Row `row` of the service's flows must be the flow of `own`, which has shape (R,). No argument is
    overwritten.
    """
    if service.value == np.inf:
        return 0.0
    served, lost = np.zeros(len(own)), 0.0
    for r in range(len(own)):
        served[service.flows.group[row, r]] += own[r]
    for r in range(len(own)):
        present = users * service.flows.supply[row, r]
        if service.flows.group[row, r] == r and present > 0.0:
            lost += (present - served[r]) ** 2 / (2 * present)
    return service.value * lost


def served_by(service: Service, users: float, own: Floats, leeway: float, rrhs: Places) -> Floats:
    """Return an exactly feasible copy of the allocation `own`, and leave its flow in row `OWN`.

    Raise `InputError` with the cause if `own` is off by more than `leeway` users. `rrhs` numbers
    the allocation's RRHs for that message.
    """
    zones, given = service.zones, own.sum()
    in_reach = users * zones.share.sum()
    if given > in_reach + leeway or (service.value == np.inf and given < in_reach - leeway):
        raise InputError(f"it serves {given:g} users, but the MVNO has {in_reach:g} to serve")
    feasible = own.copy()
    if not in_reach:
        return 0.0 * feasible
    make_feasible(service, users, feasible)
    if (crowded := service.flows.level[OWN] < 1).any():
        near = (
            users * zones.share[np.logical_or.reduceat(crowded[zones.rrhs], zones.start[:-1])].sum()
        )
        if own[crowded].sum() > near + leeway:
            raise InputError(
                f"no flow can serve it: it has {own[crowded].sum():g} users on RRH "
                f"{listed(map(str, rrhs[crowded]))}, but only {near:g} are in reach there"
            )
    return feasible
