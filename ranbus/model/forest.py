"""The forest that a flow's split zones form, and what its links would carry if it were level.

Most zones send all their users to one RRH, their *home*. A *split* zone has a *link* to each of
several RRHs. The links form a forest, and the RRHs of one tree are a *group*.

A zone is split only if a user costs the same on each of its links. So within a group the RRHs'
marginal costs, or *levels*, stand in fixed ratios, which are their *gains*. Where all loads are the
same, every gain is 1. One equation then gives the whole group's levels.
"""

from typing import NamedTuple

import numpy as np

from ranbus.model.arrays import Floats, Places
from ranbus.model.jit import kernel, portable
from ranbus.model.zones import Zones


class Flows(NamedTuple):
    """How one MVNO's users go from zones to RRHs. Amounts are shares of all its users.

    Each array has a row for each of several flows, and `one_flow` takes a row out. A row of `home`
    and `unserved` has length Z, one of the links' arrays K, and one of the rest R.

    Attributes:
        home: the pair by which each zone is served, or one of them; −1 until a flow is found.
        unserved: the share of each zone's users who are priced out. While `balance` works, it is
            infinite for a zone that is priced out wholly.
        zone: the zone of each link; −1 marks the end of the links.
        pair: the pair of each link.
        amount: the users that each link carries.
        group: each RRH's group, which is named after its root.
        gain: each RRH's level over that of its group's root.
        level: each RRH's marginal cost.
        elasticity: by how much the group's demand, weighted by gains, falls as its root's level
            rises by 1.
        fullness: what each RRH is given over what it can hold, if the RRHs are `capped`; or else 0.
    """

    home: Places
    unserved: Floats
    zone: Places
    pair: Places
    amount: Floats
    group: Places
    gain: Floats
    level: Floats
    elasticity: Floats
    fullness: Floats


class Market(NamedTuple):
    """What each RRH costs, and what a user is worth. Both arrays have shape (R,).

    An RRH that is given the load x has the level ``base + floor + x / width``. The common `base` is
    kept apart from the levels, so that it costs no digits.

    If the RRHs are `capped`, each holds its `width` at no cost. A group that is too small for its
    users then raises its level until enough are priced out, or is overfull if `value` is infinite.
    A zone whose RRH is no fuller than `enough` then looks for no better one.
    """

    width: Floats
    floor: Floats
    base: float
    value: float
    capped: bool
    enough: float


class Forest(NamedTuple):
    """Scratch space that describes one flow's trees, as `walk` found them.

    Attributes:
        order: the RRHs, tree by tree, each after its parent; shape (R,).
        depth: the number of zones between each RRH and its root; shape (R,).
        way_in: the link from each RRH to the zone above it, or −1 for a root; shape (R,).
        way_up: the link from that zone to the RRH's parent; shape (R,).
        first_at_rrh, next_at_rrh: chain each RRH's links together; shapes (R,) and (K,).
        first_of_zone, next_of_zone: chain each split zone's links together; shapes (Z,) and (K,).
        splits: the number of each zone's links, which is 0 unless it is split; shape (Z,).
        demand: the load of the zones at home on each RRH, if all their users were served; (R,).
        yielding: by how much that load falls as the RRH's level rises by 1; shape (R,).
        wanted: what each link would carry if its tree were level; shape (K,).
    """

    order: Places
    depth: Places
    way_in: Places
    way_up: Places
    first_at_rrh: Places
    next_at_rrh: Places
    first_of_zone: Places
    next_of_zone: Places
    splits: Places
    demand: Floats
    yielding: Floats
    wanted: Floats


@kernel
def new_flows(rows: int, zones: Zones, rrhs: int) -> Flows:
    """Return room for `rows` flows onto so many RRHs, none of which has been found yet."""
    # A forest has under 2R links. The rest is room for those that enter before others leave.
    of_links = rows, 3 + (0 if is_one_pool(zones, rrhs) else min(3 * rrhs, len(zones.rrhs)))
    of_zones, of_rrhs = (rows, len(zones.share)), (rows, rrhs)
    return Flows(
        home=np.full(of_zones, -1, np.int64),
        unserved=np.zeros(of_zones),
        zone=np.full(of_links, -1, np.int64),
        pair=np.full(of_links, -1, np.int64),
        amount=np.zeros(of_links),
        group=np.full(of_rrhs, 0, np.int64),
        gain=np.zeros(of_rrhs),
        level=np.zeros(of_rrhs),
        elasticity=np.zeros(of_rrhs),
        fullness=np.zeros(of_rrhs),
    )


@portable
def is_one_pool(zones: Zones, rrhs: int) -> bool:
    """Return whether all users are in one zone, which has the same load on all the RRHs."""
    return zones.even and len(zones.share) == 1 and len(zones.rrhs) == rrhs


@portable
def one_flow(flows: Flows, row: int) -> Flows:
    """Return a view of one row of the flows. If they have a single row, it stands for every row."""
    at = min(row, len(flows.home) - 1)
    home, unserved, zone, pair, amount, group, gain, level, elasticity, fullness = flows
    return Flows(
        home[at],
        unserved[at],
        zone[at],
        pair[at],
        amount[at],
        group[at],
        gain[at],
        level[at],
        elasticity[at],
        fullness[at],
    )


@kernel
def new_forest(flow: Flows) -> Forest:
    """Return scratch space for one flow, with `splits` at 0 and the rest not yet filled in."""
    zones, links, rrhs = len(flow.home), len(flow.zone), len(flow.group)
    return Forest(
        order=np.empty(rrhs, np.int64),
        depth=np.empty(rrhs, np.int64),
        way_in=np.empty(rrhs, np.int64),
        way_up=np.empty(rrhs, np.int64),
        first_at_rrh=np.empty(rrhs, np.int64),
        next_at_rrh=np.empty(links, np.int64),
        first_of_zone=np.empty(zones, np.int64),
        next_of_zone=np.empty(links, np.int64),
        splits=np.full(zones, 0, np.int64),
        demand=np.empty(rrhs),
        yielding=np.empty(rrhs),
        wanted=np.empty(links),
    )


@kernel
def walk(zones: Zones, flow: Flows, links: int, market: Market, forest: Forest) -> None:
    """Find the trees that the flow's first `links` links form.

    It overwrites the flow's `group` and `gain`, and the forest's chains and tree structure. A split
    zone's `home` becomes its link toward the root. Each root is about the widest RRH of its tree,
    because it takes up the rounding errors.
    """
    rrhs, load, width = zones.rrhs, zones.load, market.width
    home, zone, pair, group, gain = flow.home, flow.zone, flow.pair, flow.group, flow.gain
    order, depth, way_in, way_up = forest.order, forest.depth, forest.way_in, forest.way_up
    first_at_rrh, next_at_rrh = forest.first_at_rrh, forest.next_at_rrh
    first_of_zone, next_of_zone = forest.first_of_zone, forest.next_of_zone
    for r in range(len(group)):
        first_at_rrh[r], group[r] = -1, -1
    for e in range(links):
        first_of_zone[zone[e]] = -1
    for e in range(links):
        next_at_rrh[e], first_at_rrh[rrhs[pair[e]]] = first_at_rrh[rrhs[pair[e]]], e
        next_of_zone[e], first_of_zone[zone[e]] = first_of_zone[zone[e]], e
    count = 0
    for first in range(len(group)):
        root, begin = first, count
        for _ in range(2 if group[first] < 0 else 0):  # the second time, from a wider root
            order[begin], group[root], gain[root], depth[root], way_in[root] = root, root, 1, 0, -1
            at, count, widest, most = begin, begin + 1, root, 16 * width[root]
            while at < count:
                parent, at = order[at], at + 1
                up = first_at_rrh[parent]
                while up >= 0:
                    down = -1
                    if up != way_in[parent]:
                        home[zone[up]], down = pair[up], first_of_zone[zone[up]]
                    while down >= 0:
                        if down != up:
                            r = order[count] = rrhs[pair[down]]
                            group[r], depth[r], count = root, depth[parent] + 1, count + 1
                            way_in[r], way_up[r] = down, up
                            gain[r] = gain[parent] * (load[pair[up]] / load[pair[down]])
                            weight = width[r] * gain[r] * (1.0 if market.capped else gain[r])
                            if weight > most:
                                widest, most = r, weight
                        down = next_of_zone[down]
                    up = next_at_rrh[up]
            if widest == root:
                break
            root = widest


@kernel
def level_out(zones: Zones, flow: Flows, market: Market, forest: Forest, out: Floats) -> None:
    """Level each tree, and overwrite `out`, of shape (R,), with the load that each RRH then has.

    It also overwrites the flow's `unserved`, `level`, `elasticity` and `fullness`, and the forest's
    `demand`, `yielding` and `wanted`. A link's wanted amount may be negative.
    """
    # Which zones are priced out wholly depends on the levels, and the levels depend on that. Any
    # guess gives levels that are too low, so from the third try on zones can only drop out.
    tries = 0
    while _gather(zones, flow, market, forest, tries):
        _solve(flow, market, forest, out)
        tries += 1
    _share_out(zones, flow, market, forest, out)


@portable
def priced_out(load: float, level: float, market: Market) -> float:
    """Return the share of a zone's users who are worth less than they cost. It may be over 1."""
    return load * max(market.base + level, 0.0) / market.value


@kernel
def _gather(zones: Zones, flow: Flows, market: Market, forest: Forest, tries: int) -> bool:
    """Sum the demand of the zones that are served, and return whether to find the levels anew.

    That is so at the first of the `tries`, and whenever the zones that are served have changed. The
    flow's `unserved` and the forest's `demand` and `yielding` are overwritten.
    """
    rrhs, load, share, home, unserved = (
        zones.rrhs,
        zones.load,
        zones.share,
        flow.home,
        flow.unserved,
    )
    demand, yielding, level, splits = forest.demand, forest.yielding, flow.level, forest.splits
    elastic, changed = market.value < np.inf, not tries
    if tries and not elastic:
        return False
    for r in range(len(demand)):
        demand[r] = yielding[r] = 0.0
    for z in range(len(share)):
        r, each = rrhs[home[z]], load[home[z]]
        if not elastic:
            unserved[z] = 0.0
        else:
            left, was_out = priced_out(each, level[r], market), unserved[z] == np.inf
            is_out = not splits[z] and (left > 1.0 + 1e-13 or (was_out and tries > 1))
            unserved[z], changed = np.inf if is_out else left, changed or is_out != was_out
            if is_out:
                continue
            yielding[r] += share[z] * each * each / market.value
        demand[r] += share[z] * each
    return changed


@kernel
def _solve(flow: Flows, market: Market, forest: Forest, out: Floats) -> None:
    """Find the levels at which each group's RRHs hold just what its zones send.

    It overwrites the flow's `level`, `elasticity` and `fullness`, and `out` with each RRH's load.
    """
    width, floor, base, value, capped, _ = market
    order, gain, group, size, begin = forest.order, flow.gain, flow.group, len(out), 0
    demand, yielding = forest.demand, forest.yielding
    levels, elasticities, fullnesses = flow.level, flow.elasticity, flow.fullness
    while begin < size:
        root, end = order[begin], begin
        supply = elasticity = room = across = below = 0.0
        while end < size and group[order[end]] == root:
            r, end = order[end], end + 1
            supply += gain[r] * demand[r]
            elasticity += gain[r] * gain[r] * yielding[r]
            room += gain[r] * width[r]
            across += gain[r] * gain[r] * width[r]
            below += gain[r] * width[r] * (floor[r] - gain[r] * floor[root])
        fullness, depth = 0.0, (supply + below) / across
        if capped:
            fullness, depth = supply / room, 0.0
            if fullness > 1.0 and value < np.inf:
                fullness, depth = 1.0, (supply - room) / elasticity
        elif elasticity and base + floor[root] + depth > 0.0:  # under 0, nobody is priced out
            depth = (supply - elasticity * (base + floor[root]) + below) / (across + elasticity)
        for at in range(begin, end):
            r = order[at]
            height = fullness if capped else gain[r] * depth - (floor[r] - gain[r] * floor[root])
            out[r], levels[r] = width[r] * height, gain[r] * (floor[root] + depth)
            elasticities[r], fullnesses[r] = elasticity, fullness
        begin = end


@kernel
def _share_out(zones: Zones, flow: Flows, market: Market, forest: Forest, out: Floats) -> None:
    """Overwrite the forest's `wanted` with what each link must carry for the RRHs to hold `out`.

    It works from the leaves up. The forest's `demand` is overwritten with what each RRH has so far.
    """
    rrhs, load, share, zone, pair = zones.rrhs, zones.load, zones.share, flow.zone, flow.pair
    order, way_in, way_up, wanted = forest.order, forest.way_in, forest.way_up, forest.wanted
    given, yielding, level, unserved = forest.demand, forest.yielding, flow.level, flow.unserved
    for r in range(len(out)):
        given[r] -= yielding[r] * max(market.base + level[r], 0.0)
        if way_in[r] >= 0:
            z = zone[way_up[r]]
            wanted[way_up[r]] = share[z] * (1.0 - unserved[z])
    for at in range(len(out) - 1, 0, -1):
        r = order[at]
        if way_in[r] >= 0:
            down, up = way_in[r], way_up[r]
            wanted[down] = (out[r] - given[r]) / load[pair[down]]
            wanted[up] -= wanted[down]
            given[rrhs[pair[up]]] -= wanted[down] * load[pair[up]]
