"""Water-filling where each zone's water can reach only some of the vessels.

The water is one MVNO's users, and the R vessels are the RRHs. At the solution the vessels stand in
*groups*, each at one level, and no zone reaches a vessel lower than those that it fills. `balance`
finds the solution by an active-set method. It starts from the flow of the call before, and so has
little to do when little has changed:

- Each zone pours into its *home* vessel. A *link* diverts some of that water to another vessel,
  the link's *target*. The links form a forest, and each tree is a group.
- A tree moves toward one level, until a link runs dry or takes all that its zone has. That link is
  cut, which splits the tree.
- Once all trees are level, a zone that reaches a lower tree gets a link to it.

Every step lowers the objective, and the flow is feasible throughout. A forest has fewer links than
vessels, so an array with an entry for each link has length R too.
"""

from typing import NamedTuple, cast

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.jit import kernel, portable
from ranbus.model.zones import Places, Zones

_EVEN = 1e-12  # two levels that differ by less than this share of the higher need no link
_SCAN = 48  # how many more zones are searched for links once one link is found
_ZERO = cast(int, np.int64(0))  # for a plain 0, numba would compile each kernel once more


class Flows(NamedTuple):
    """Several flows of water from zones to vessels, one in each row, kept from call to call.

    Amounts are shares of an MVNO's users. `home` has shape (rows, Z), and the others (rows, R).

    Attributes:
        home: each zone's home vessel; −1 until the row's flow has been found.
        zone: the zone of each link; −1 marks the end of the links.
        target: the vessel to which each link leads.
        amount: the water that each link carries.
        group: each vessel's group, which is named after one of its vessels.
        supply: for each vessel, all the water that its group's zones have.
        level: for each vessel, its group's level.
    """

    home: Places
    zone: Places
    target: Places
    amount: Floats
    group: Places
    supply: Floats
    level: Floats


class _Walk(NamedTuple):
    """Scratch space with which `_level` walks the trees. Each array has shape (R,).

    Attributes:
        first_link: for each vessel, the first in the chain of its links, or −1.
        next_at_home: for each link, the next in the chain of its zone's home, or −1.
        next_at_target: for each link, the next in the chain of its target, or −1.
        order: the vessels of one tree, breadth first from its root.
        way_in: for each vessel, the link to its parent in the tree.
    """

    first_link: Places
    next_at_home: Places
    next_at_target: Places
    order: Places
    way_in: Places


class _Cuts(NamedTuple):
    """Scratch space with which `_advance` finds the links to cut.

    Attributes:
        diverted: for each zone, what its links carry; shape (Z,).
        to_divert: for each zone, what its links would carry if the tree were level; shape (Z,).
        stopper: for each tree, at its root, the link that stops it first, or −1; shape (R,).
    """

    diverted: Floats
    to_divert: Floats
    stopper: Places


@portable
def new_flows(rows: int, zones: Zones, vessels: int) -> Flows:
    """Return room for `rows` flows, none of which has been found yet."""
    shape = rows, vessels
    return Flows(
        home=np.full((rows, len(zones.share)), -1, np.int64),
        zone=np.full(shape, -1, np.int64),
        target=np.full(shape, -1, np.int64),
        amount=np.zeros(shape),
        group=np.full(shape, -1, np.int64),
        supply=np.zeros(shape),
        level=np.zeros(shape),
    )


@kernel
def start_like(flows: Flows, row: int, other: int) -> None:
    """Overwrite the homes and links of flow `row` with those of flow `other`, as a warm start.

    A flow that has already been found is left alone. `Flows` gives the shapes.
    """
    if flows.home.shape[1] and flows.home[row, 0] < 0:
        for z in range(flows.home.shape[1]):
            flows.home[row, z] = flows.home[other, z]
        for e in range(flows.zone.shape[1]):
            flows.zone[row, e], flows.target[row, e] = flows.zone[other, e], flows.target[other, e]
            flows.amount[row, e] = flows.amount[other, e]


@kernel
def balance(
    zones: Zones, flows: Flows, row: int, width: Floats, floor: Floats, out: Floats
) -> None:
    """Pour all the zones' water into the vessels, and overwrite `out` with what each vessel holds.

    The result is ``out = width · (level − floor)``, with one level for each group. `width`, `floor`
    and `out` have shape (R,), and no floor may be under 0. Row `row` of `flows` is the starting
    point, and is overwritten with the solution.
    """
    size, home, share = len(width), flows.home[row], zones.share
    if home[0] < 0:
        _first_homes(zones, width, floor, home)
    poured, wanted = np.empty(size), np.empty(size)
    walk = _Walk(
        first_link=np.empty(size, np.int64),
        next_at_home=np.empty(size, np.int64),
        next_at_target=np.empty(size, np.int64),
        order=np.empty(size, np.int64),
        way_in=np.empty(size, np.int64),
    )
    cuts = _Cuts(np.zeros(len(share)), np.zeros(len(share)), np.empty(size, np.int64))
    joined = np.empty(size, np.int64)
    widest_first = _widest_first(width)
    links = cursor = _ZERO
    while flows.zone[row, links] >= 0:
        links += 1
    even, scan, steps, exact = _EVEN, _ZERO + _SCAN, 0, False
    while True:
        if not steps or exact:  # sum afresh, as updates leave rounding errors behind
            poured[:] = 0.0
            for z in range(len(share)):
                poured[home[z]] += share[z]
        steps += 1
        if steps % (30 * (len(share) + size)) == 0:
            # Only rounding can make the method cycle. First add one link at a time, and if that
            # does not help, accept levels that are further apart.
            even, scan = even * (1.0 if scan else 100.0), _ZERO
        _level(flows, row, links, widest_first, width, floor, poured, walk, wanted, out)
        left = _advance(flows, row, links, share, poured, wanted, cuts)
        if left == links:
            left, cursor = _link(zones, flows, row, links, cursor, scan, even, joined)
            if left == links and (exact or steps == 1):
                break
        exact, links = left == links, left
    for r in range(size):
        out[r] = max(out[r], 0.0)


@kernel
def _first_homes(zones: Zones, width: Floats, floor: Floats, home: Places) -> None:
    """Overwrite `home`, of shape (Z,), with a first guess at each zone's home vessel.

    Each zone in turn moves to the vessel in its reach where the level is lowest, four times over.
    `width` and `floor` have shape (R,).
    """
    level = floor.copy()
    for _ in range(4):
        for z in range(len(home)):
            share, lowest = zones.share[z], np.inf
            if home[z] >= 0:
                level[home[z]] = max(level[home[z]] - share / width[home[z]], floor[home[z]])
            home[z] = zones.rrhs[zones.start[z]]
            for r in zones.rrhs[zones.start[z] : zones.start[z + 1]]:
                if level[r] + share / (2 * width[r]) < lowest:
                    lowest, home[z] = level[r] + share / (2 * width[r]), r
            level[home[z]] += share / width[home[z]]


@kernel
def _widest_first(width: Floats) -> Places:
    """Return the vessels in order from wide to narrow, to within a factor of 16.

    This is a counting sort on the widths' binary exponents. `width` has shape (R,), and is only
    read.
    """
    ranks, first = np.empty(len(width), np.int64), np.zeros(515, np.int64)
    bits = width.view(np.int64)
    for r in range(len(width)):
        ranks[r] = 512 - ((bits[r] >> 54) & 511)
        first[ranks[r] + 1] += 1
    for rank in range(514):
        first[rank + 1] += first[rank]
    order = np.empty(len(width), np.int64)
    for r in range(len(width)):
        order[first[ranks[r]]] = r
        first[ranks[r]] += 1
    return order


@kernel
def _level(
    flows: Flows,
    row: int,
    links: int,
    roots: Places,
    width: Floats,
    floor: Floats,
    poured: Floats,
    walk: _Walk,
    wanted: Floats,
    out: Floats,
) -> None:
    """Find the trees, and work out what each vessel and each link would have if they were level.

    It overwrites `out` with each vessel's water, `wanted` with each link's, the row's `group`,
    `supply` and `level`, and the scratch space `walk`. `poured` is the water of the zones whose
    home each vessel is. All arrays have shape (R,).

    `roots` lists the vessels from wide to narrow. So each tree is measured from a wide vessel,
    which takes up the rounding errors.
    """
    home, zone, target = flows.home[row], flows.zone[row], flows.target[row]
    group = flows.group[row]
    first_link, next_at_home, next_at_target, order, way_in = walk
    first_link[:], group[:] = -1, -1
    for e in range(links):  # chain each vessel's links together
        source = home[zone[e]]
        next_at_home[e], next_at_target[e] = first_link[source], first_link[target[e]]
        first_link[source] = first_link[target[e]] = e
    for root in roots:
        if group[root] >= 0:
            continue
        order[0], group[root], count, at = root, root, 1, 0
        supply, below, across = 0.0, 0.0, 0.0
        while at < count:
            r, at = order[at], at + 1
            supply += poured[r]
            below += width[r] * (floor[r] - floor[root])
            across += width[r]
            e = first_link[r]
            while e >= 0:
                other = home[zone[e]] if target[e] == r else target[e]
                if group[other] < 0:
                    order[count], group[other], way_in[other], count = other, root, e, count + 1
                    wanted[e] = 0.0
                e = next_at_target[e] if target[e] == r else next_at_home[e]
        depth = (supply + below) / across
        for at in range(count - 1, -1, -1):
            r = order[at]
            out[r] = width[r] * (depth - (floor[r] - floor[root]))
            flows.supply[row, r], flows.level[row, r] = supply, floor[root] + depth
            if at:
                # Up to here, `wanted[e]` has summed what the vessels beyond this one lack.
                e = way_in[r]
                lacking = wanted[e] + (out[r] - poured[r])
                wanted[e] = lacking if target[e] == r else -lacking
                parent = home[zone[e]] if target[e] == r else target[e]
                if parent != root:
                    wanted[way_in[parent]] += lacking


@kernel
def _advance(
    flows: Flows,
    row: int,
    links: int,
    share: Floats,
    poured: Floats,
    wanted: Floats,
    cuts: _Cuts,
) -> int:
    """Move the links' amounts toward what is `wanted`, and return the number of links that remain.

    A tree stops where one of its links runs dry or takes all that its zone has, and that link is
    cut. `share` has shape (Z,), and `poured` and `wanted` (R,). The row's homes and links, `poured`
    and the scratch space `cuts` are overwritten.
    """
    home, zone, target = flows.home[row], flows.zone[row], flows.target[row]
    amount, group = flows.amount[row], flows.group[row]
    diverted, to_divert, stopper = cuts
    pace = np.ones(len(group))  # for each tree, the share of the way that it can go
    for e in range(links):
        diverted[zone[e]] = to_divert[zone[e]] = 0.0
        stopper[group[target[e]]] = -1
    for e in range(links):
        diverted[zone[e]] += amount[e]
        to_divert[zone[e]] += wanted[e]
    for e in range(links):
        z, tree, until = zone[e], group[target[e]], 1.0
        if wanted[e] < 0.0:
            until = amount[e] / (amount[e] - wanted[e])
        elif to_divert[z] > share[z]:
            # A home always keeps some water, though rounding may hide it. Counting that water
            # makes a new link, which carries none, the first to be cut.
            rest = max(share[z] - diverted[z], 1e-280)
            until = rest / (rest + (to_divert[z] - share[z]))
        else:
            continue
        if stopper[tree] < 0 or until < pace[tree]:
            pace[tree], stopper[tree] = until, e
    for e in range(links):
        tree = group[target[e]]
        moved = amount[e] + pace[tree] * (wanted[e] - amount[e])
        amount[e] = wanted[e] if stopper[tree] < 0 else max(moved, 0.0)
    kept = 0
    for e in range(links):
        z = zone[e]
        if stopper[group[target[e]]] != e:
            zone[kept], target[kept], amount[kept], kept = z, target[e], amount[e], kept + 1
        elif wanted[e] >= 0.0:  # the link takes all the zone's water, so its target is the new home
            poured[home[z]] = max(poured[home[z]] - share[z], 0.0)
            home[z] = target[e]
            poured[home[z]] += share[z]
    zone[kept] = -1
    return kept


@kernel
def _link(
    zones: Zones,
    flows: Flows,
    row: int,
    links: int,
    cursor: int,
    scan: int,
    even: float,
    joined: Places,
) -> tuple[int, int]:
    """Add links from zones to lower trees, and return the number of links and the next `cursor`.

    The search goes round the zones from zone `cursor`, and ends at most `scan` zones after the
    first new link. A tree counts as lower only by more than the share `even` of the level. The
    row's links are extended in place. `joined`, of shape (R,), is scratch space for the trees that
    have merged.
    """
    home, group, level = flows.home[row], flows.group[row], flows.level[row]
    lowest = np.inf
    for r in range(len(level)):
        joined[r], lowest = r, min(lowest, level[r])
    left = len(home)
    while left:
        z, cursor, left = cursor, cursor + 1 if cursor + 1 < len(home) else 0, left - 1
        low, best = level[home[z]] * (1.0 - even), -1
        if lowest < low:
            for at in range(zones.start[z], zones.start[z + 1]):
                if level[zones.rrhs[at]] < low:
                    low, best = level[zones.rrhs[at]], zones.rrhs[at]
        if best < 0:
            continue
        ours, theirs = group[home[z]], group[best]
        while joined[ours] != ours:
            ours = joined[ours]
        while joined[theirs] != theirs:
            theirs = joined[theirs]
        if ours != theirs:
            joined[theirs], left = ours, min(left, scan)
            flows.zone[row, links], flows.target[row, links] = z, best
            flows.amount[row, links] = 0.0
            links += 1
    flows.zone[row, links] = -1
    return links, cursor
