"""Which users an allocation serves, and where: the way back from loads to head counts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ranbus.errors import InputError
from ranbus.model.arrays import Floats, Places
from ranbus.model.service import OWN, Service, loss, make_feasible, trace, users_by_pair
from ranbus.text import listed


class Placement(NamedTuple):
    """How one MVNO's users are placed, with an entry for each pair of a zone and an RRH in reach.

    Several placements may fit one allocation. This is one that loses the least value.

    Attributes:
        zone: each pair's zone, as a row of the game's `load`.
        rrh: each pair's RRH.
        users: the users of that zone whom that RRH serves.
        loss: the value of the users in reach who are not served.
        load: what one user takes in each pair, with the MVNO's rate in it.
        in_reach: how many of the MVNO's users some available RRH reaches.
    """

    zone: Places
    rrh: Places
    users: Floats
    loss: float
    load: Floats
    in_reach: float


def placement_of(service: Service, users: float, feasible: Floats, rrhs: Places) -> Placement:
    """Return the placement behind the allocation that `served_by` has just returned.

    `rrhs` gives the number of each of the allocation's RRHs among all RRHs.
    """
    zones = service.zones
    return Placement(
        zones.number.repeat(np.diff(zones.start)),
        rrhs[zones.rrhs],
        users_by_pair(service, users, feasible),
        loss(service, OWN, users),
        zones.load,
        users * zones.share.sum(),
    )


def placed_by_rrh(placements: Sequence[Placement], rrhs: int) -> Floats:
    """Return how many of each MVNO's users each of so many RRHs serves, shape (M, R)."""
    return np.array([np.bincount(one.rrh, one.users, rrhs) for one in placements], np.float64)


def served_by(service: Service, users: float, own: Floats, leeway: float, rrhs: Places) -> Floats:
    """Return an exactly feasible copy of the allocation `own`, and leave its flow in row `OWN`.

    With uneven loads an allocation may be more than its users need, as some placements need more
    than others. Raise `InputError` with the cause if `own` is off by more than `leeway` users.
    `rrhs` numbers the allocation's RRHs for that message.
    """
    zones = service.zones
    given, in_reach = own.sum() / zones.mean_load, users * zones.share.sum()
    too_few = service.value == np.inf and given < in_reach - leeway
    if zones.even and (too_few or given > in_reach + leeway):
        raise InputError(f"it serves {given:g} users, but the MVNO has {in_reach:g} to serve")
    feasible = own.copy()
    if not in_reach:
        return 0.0 * feasible
    if zones.even:
        make_feasible(service, users, feasible)
        _check_not_too_many(service, users, own, leeway, rrhs)
        return feasible
    needed = trace(service, users, feasible, False)
    _check_all_fit(service, users, leeway, rrhs)
    return np.maximum(own, needed) if service.value == np.inf else feasible


def _check_not_too_many(
    service: Service, users: float, own: Floats, leeway: float, rrhs: Places
) -> None:
    """Raise `InputError` if `own`, which was just traced, has more users than some RRHs reach."""
    zones, roomy = service.zones, service.flows.fullness[OWN] < 1
    near = users * zones.share[np.logical_or.reduceat(roomy[zones.rrhs], zones.start[:-1])].sum()
    if (given := own[roomy].sum() / zones.mean_load) > near + leeway:
        raise InputError(
            f"no flow can serve it: it has {given:g} users on RRH "
            f"{listed(map(str, rrhs[roomy]))}, but only {near:g} are in reach there"
        )


def _check_all_fit(service: Service, users: float, leeway: float, rrhs: Places) -> None:
    """Raise `InputError` if the allocation that was just traced has no room for some users."""
    zones, fullness = service.zones, np.maximum(service.flows.fullness[OWN], 1.0)
    left_out = users * zones.share @ (1 - 1 / fullness[zones.rrhs[service.flows.home[OWN]]])
    if left_out > leeway:
        short = rrhs[fullness > 1 + leeway / users]
        raise InputError(
            f"no flow can serve it: it takes too little of RRH {listed(map(str, short))}, "
            f"where {left_out:g} users do not fit"
        )
