"""Finding the flow of one MVNO's users from zones to RRHs that costs least.

At the solution no zone has a cheaper RRH in its reach than those that it uses. `balance` finds it
by an active-set method on the links, whose terms `forest` explains. It starts from the flow of the
call before, and so has little to do when little has changed:

- The trees are levelled. A link that would then carry less than nothing is cut.
- A zone that reaches a cheaper RRH in another tree gets a link to it.
- A link within one tree would close a cycle. Users are sent round that cycle, which lowers the
  total load, until some link on it runs dry and is cut. This is a *pivot*.

While it makes headway the method is *bold*: it cuts all negative links at once, and moves whole
zones. Bold steps could go on for ever, so otherwise a tree moves toward its level only until the
first link runs dry. Then every step lowers the objective.
"""

from typing import cast

import numpy as np

from ranbus.errors import UncertifiedError
from ranbus.model.arrays import Floats, Places
from ranbus.model.forest import Flows, Forest, Market, level_out, new_forest, priced_out, walk
from ranbus.model.jit import kernel, portable
from ranbus.model.sums import least
from ranbus.model.zones import Zones

NEXT_TO_NOTHING = 1e-30  # what a capped RRH holds in place of nothing, over a user's mean load

_TIE = 1e-12  # two costs that differ by less than this share of the higher need no link
_WIDEST_TIE = 1e-9  # how far that share may be widened, if rounding makes the method cycle
_ROUNDING = 1e-15
_PATIENCE = 6  # the method stays bold for this many searches that find no fewer zones to move
_CUT = -1.0  # the amount that marks a link as cut
_ZERO = cast(int, np.int64(0))  # for a plain 0, numba would compile each kernel once more


@kernel
def start_like(flow: Flows, other: Flows) -> None:
    """Overwrite the homes and links of `flow` with those of `other`, a flow from the same zones.

    That gives `balance` a warm start. Each is one row of `Flows`.
    """
    for z in range(len(flow.home)):
        flow.home[z] = other.home[z]
    for e in range(len(flow.zone)):
        flow.zone[e], flow.pair[e], flow.amount[e] = other.zone[e], other.pair[e], other.amount[e]


@portable
def is_found(flow: Flows) -> bool:
    """Return whether `balance` has a flow to start from, or needs none."""
    return not len(flow.home) or flow.home[0] >= 0


@kernel
def balance(zones: Zones, flow: Flows, market: Market, out: Floats) -> None:
    """Find the flow of least cost, and overwrite `out`, of shape (R,), with each RRH's load.

    `flow` is one row of `Flows`. It is the starting point, and is overwritten with the solution.
    Unless the zones' loads are even, no floor may be under 0.

    If the RRHs are capped, the solution loses the least value. Among such flows it makes the
    fullest RRH as empty as it can be, then the next fullest, and so on.
    """
    if not is_found(flow):
        _first_homes(zones, market, flow.home)
    forest, links = new_forest(flow), _ZERO
    while flow.zone[links] >= 0:
        forest.splits[flow.zone[links]] += 1
        links += 1
    # How many users a zone sends is known only to within rounding, if some are priced out.
    noise = _ROUNDING * zones.mean_load if market.value < np.inf else 0.0
    tie, fewest, idle = _TIE, len(flow.home) + 1, _ZERO
    while True:
        bold = idle < _PATIENCE
        walk(zones, flow, links, market, forest)
        level_out(zones, flow, market, forest, out)
        if not _advance(zones, flow, links, forest.wanted, noise, bold):
            links, moving = _search(zones, flow, links, market, forest, tie, bold)
            if not moving:
                break
            fewest, idle = min(fewest, moving), 0 if moving < fewest else idle + 1
            if idle > 50 + 3 * (len(flow.home) + len(out)):  # only rounding can cause a cycle
                tie, idle = 10 * tie, _ZERO
            if tie > 2 * _WIDEST_TIE:
                raise UncertifiedError(
                    "no flow of an MVNO's users was found; its values lie too far apart"
                )
        links = _without_cut_links(flow, links, forest.splits)
    for r in range(len(out)):
        out[r] = max(out[r], 0.0)
    for z in range(len(flow.home)):
        flow.unserved[z] = min(flow.unserved[z], 1.0)


@kernel
def _first_homes(zones: Zones, market: Market, home: Places) -> None:
    """Overwrite `home`, of shape (Z,), with a first guess at the pair that serves each zone.

    Each zone in turn moves to the RRH in its reach where it costs least, four times over.
    """
    start, rrhs, load, width, floor = (
        zones.start,
        zones.rrhs,
        zones.load,
        market.width,
        market.floor,
    )
    level, rise = floor.copy(), np.zeros(len(home))
    for _ in range(4):
        for z in range(len(home)):
            share, lowest, best = zones.share[z], np.inf, start[z]
            if home[z] >= 0:
                level[rrhs[home[z]]] = max(level[rrhs[home[z]]] - rise[z], floor[rrhs[home[z]]])
            for at in range(start[z], start[z + 1]):
                cost = load[at] * (level[rrhs[at]] + share * load[at] / (2 * width[rrhs[at]]))
                if cost < lowest:
                    lowest, best = cost, at
            home[z], rise[z] = best, share * load[best] / width[rrhs[best]]
            level[rrhs[best]] += rise[z]


@kernel
def _advance(
    zones: Zones, flow: Flows, links: int, wanted: Floats, noise: float, bold: bool
) -> bool:
    """Move the links' amounts toward what is `wanted`, and return whether any link was cut.

    Unless `bold`, a tree stops where its first link runs dry. A link whose load would be negative
    by no more than `noise` stays. Only the flow's `amount` is overwritten.
    """
    rrhs, load, pair, amount, group = zones.rrhs, zones.load, flow.pair, flow.amount, flow.group
    pace, was_cut = np.ones(len(group)), False  # by tree, the share of the way that it can go
    for e in range(0 if bold else links):
        if wanted[e] * load[pair[e]] < -noise:
            tree = group[rrhs[pair[e]]]
            pace[tree] = min(pace[tree], amount[e] / (amount[e] - wanted[e]))
    for e in range(links):
        way = pace[group[rrhs[pair[e]]]]
        if wanted[e] * load[pair[e]] < -noise and amount[e] / (amount[e] - wanted[e]) <= way:
            amount[e], was_cut = _CUT, True
        else:
            amount[e] = max((1.0 - way) * amount[e] + way * wanted[e], 0.0)
    return was_cut


@kernel
def _without_cut_links(flow: Flows, links: int, splits: Places) -> int:
    """Take the links that are cut out of the flow, and return the number of links that remain.

    A zone that is left with one link is split no longer, and that link becomes its home. The flow's
    homes and links are overwritten, and so is `splits`, of shape (Z,).
    """
    home, zone, pair, amount, kept = flow.home, flow.zone, flow.pair, flow.amount, 0
    for e in range(links):
        splits[zone[e]] -= amount[e] == _CUT
    for e in range(links):
        z = zone[e]
        if amount[e] != _CUT and splits[z] == 1:
            home[z], splits[z] = pair[e], 0
        elif amount[e] != _CUT:
            zone[kept], pair[kept], amount[kept], kept = z, pair[e], amount[e], kept + 1
    zone[kept] = -1
    return kept


@kernel
def _search(
    zones: Zones, flow: Flows, links: int, market: Market, forest: Forest, tie: float, bold: bool
) -> tuple[int, int]:
    """Move, link or pivot each zone that has a cheaper RRH in reach, as far as one pass can.

    It returns the new number of links, and how many zones had a cheaper RRH. That takes a saving of
    more than the share `tie`. The flow must be level. Its homes and links are overwritten, and so
    are the levels of the RRHs between which a zone moves.
    """
    start, rrhs, load, share = zones.start, zones.rrhs, zones.load, zones.share
    home, zone, pair, amount = flow.home, flow.zone, flow.pair, flow.amount
    group, gain, level, fullness = flow.group, flow.gain, flow.level, flow.fullness
    width, capped, splits, yielding = market.width, market.capped, forest.splits, forest.yielding
    closed = 2 * NEXT_TO_NOTHING * zones.mean_load if capped else 0.0
    is_cycling = tie > _TIE  # then no zone moves between closed RRHs, which serves nobody anyway
    joined, moving = np.arange(len(group)), 0  # `joined` leads from a tree to one that it has met
    cycle, change = np.empty(len(zone), np.int64), np.empty(len(zone))
    # With even loads, a zone that costs no more than the cheapest RRH of all need not look around.
    enough, by_gains = market.enough, capped and not zones.even
    if zones.even:
        enough = max(enough, least(fullness + zones.mean_load * level) * (1.0 + tie / 2))
    for z in range(len(home)):
        here, best = home[z], -1
        ours = rrhs[here]
        cost = fullness[ours] + load[here] * level[ours]
        if cost <= enough:
            continue
        lowest = cost - tie * abs(cost)
        for at in range(start[z], start[z + 1]):
            r = rrhs[at]
            other = fullness[r] + load[at] * level[r]
            if by_gains and group[r] == group[ours] and not level[r]:  # only their gains differ
                other = cost * (load[at] * gain[r]) / (load[here] * gain[ours])
            may_go = width[r] > closed or (width[ours] <= closed and not is_cycling)
            if other < lowest and may_go:
                lowest, best = other, at
        if best < 0:
            continue
        theirs = rrhs[best]
        if not splits[z]:
            leaving = share[z] * max(1.0 - priced_out(load[here], level[ours], market), 0.0)
            arriving = share[z] * max(1.0 - priced_out(load[best], level[theirs], market), 0.0)
            is_out = flow.unserved[z] == np.inf
            if is_out and not arriving:
                home[z] = best
                continue
            fall = load[here] * leaving / (width[ours] + yielding[ours])
            rise = load[best] * arriving / (width[theirs] + yielding[theirs])
            may_move = bold and not capped
            if is_out or (may_move and lowest + load[best] * rise <= cost - load[here] * fall):
                home[z], moving = best, moving + 1
                level[ours] -= fall * may_move
                level[theirs] += rise * may_move
                continue
        moving += 1
        if links + 2 >= len(zone):
            continue
        one, another = _leader(joined, group[ours]), _leader(joined, group[theirs])
        saves_load = load[best] * gain[theirs] < (1.0 - tie / 2) * load[here] * gain[ours]
        if one == another and not (group[ours] == group[theirs] and saves_load):
            continue
        joined[another], at_home = one, links
        if splits[z]:
            at_home = forest.first_of_zone[z]
            while pair[at_home] != here:
                at_home = forest.next_of_zone[at_home]
        else:
            zone[links], pair[links], amount[links] = z, here, leaving
            links, splits[z] = links + 1, 1
        zone[links], pair[links], amount[links] = z, best, 0.0
        links, splits[z] = links + 1, splits[z] + 1
        if one == another:
            _pivot(zones, flow, forest, at_home, links - 1, cycle, change)
    return links, moving


@kernel
def _leader(joined: Places, tree: int) -> int:
    """Return the tree that stands for all that `tree` has met. This shortens paths in `joined`."""
    while joined[tree] != tree:
        joined[tree] = joined[joined[tree]]
        tree = joined[tree]
    return tree


@kernel
def _pivot(
    zones: Zones,
    flow: Flows,
    forest: Forest,
    at_home: int,
    entering: int,
    cycle: Places,
    change: Floats,
) -> None:
    """Send users round the cycle that the link `entering` closes, and cut the first to run dry.

    `at_home` is the home link of the same zone. Only one RRH's load changes, and that falls. If an
    earlier pivot has cut a link of the cycle, `entering` itself is cut, to be tried again later.

    The flow's `amount` is overwritten. `cycle` and `change`, of shape (K,), are scratch space for
    the cycle's links, and for the users that each gains as one user enters.
    """
    rrhs, load, zone, pair, amount = zones.rrhs, zones.load, flow.zone, flow.pair, flow.amount
    way_in, way_up, depth, gain = forest.way_in, forest.way_up, forest.depth, flow.gain
    gaining, losing, leaving, count = rrhs[pair[entering]], rrhs[pair[at_home]], at_home, 0
    pushed = load[pair[entering]] * gain[gaining]
    while gaining != losing:  # climb from both ends until they meet
        sign, r = (1.0, gaining) if depth[gaining] >= depth[losing] else (-1.0, losing)
        down, up = way_in[r], way_up[r]
        if zone[down] == zone[entering]:  # the cycle closes at another link of the same zone
            leaving = down
            break
        parent = rrhs[pair[up]]
        users = sign * pushed / (load[pair[up]] * gain[parent])
        cycle[count], change[count] = down, -users
        if count and cycle[count - 1] == up:  # the ends meet at this zone, and not at its parent
            cycle[count - 1], change[count - 1] = down, -users
            break
        cycle[count + 1], change[count + 1], count = up, users, count + 2
        gaining, losing = (parent, losing) if sign > 0.0 else (gaining, parent)
    cycle[count], change[count], count = leaving, -1.0, count + 1
    step, dry = np.inf, entering
    for at in range(count):
        if amount[cycle[at]] == _CUT:
            step, dry = 0.0, entering
            break
        if change[at] < 0.0 and amount[cycle[at]] / -change[at] < step:
            step, dry = amount[cycle[at]] / -change[at], cycle[at]
    if dry != entering:
        for at in range(count):
            amount[cycle[at]] = max(amount[cycle[at]] + step * change[at], 0.0)
    amount[entering], amount[dry] = step, _CUT
