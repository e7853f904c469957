"""Noticing that competing owners' prices go up and down without settling."""

from collections.abc import Iterator

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.results.store.reader import StoredRun
from ranbus.run.policies import reacting_owners
from ranbus.scenario.world import World
from ranbus.text import listed

_FEWEST_SLOTS, _MOST_SLOTS = 8, 200
_SWING = 0.01  # the share of its level by which a price must both rise and fall
_STEADY = 0.02  # the share by which what the owners react to may vary, if it is not the cause


def price_cycles(run: StoredRun, world: World) -> Iterator[str]:
    """Yield a clause if some owners' prices keep swinging through a cluster's last steady slots."""
    reacts, count = reacting_owners(world), run.finished.get(world.cluster, 0)
    slots = range(max(count - _MOST_SLOTS, 0), count)
    if not reacts.any() or len(slots) < _FEWEST_SLOTS:
        return

    def by_slot(table: str, key: str) -> Floats:
        column = run.table(table, cluster=world.cluster, slot=slots, columns=[key])[key]
        return np.nan_to_num(np.asarray(column, np.float64)).reshape(len(slots), -1)

    prices = by_slot("owners", "price")
    causes = [by_slot("mvnos", key) for key in ("users", "price_weight", "user_value")]
    causes += [prices[:, ~reacts], world.list_price[[world.scripted(slot) for slot in slots]]]
    capacities = by_slot("rrhs", "capacity")
    causes.append(np.array([np.bincount(world.owner_of, one) for one in capacities]))
    steady = min(map(_steady_slots, causes))
    if steady < _FEWEST_SLOTS:
        return
    late, before = prices[-(steady // 2) :], prices[-(3 * steady // 4) : -(steady // 2)]
    swinging = [
        f"{world.owners[at]!r} between {late[:, at].min():.4g} and {late[:, at].max():.4g}"
        for at in np.flatnonzero(reacts)
        if _swings(before[:, at], late[:, at])
    ]
    if swinging:
        doubt = "; users' new places in each slot may be the cause" * world.scenario.radio.has_zones
        yield f"from slot {count - len(late)} on, {listed(swinging, 4)}{doubt}"


def _steady_slots(values: Floats) -> int:
    """Return over how many of the last rows each column of `values` stays nearly the same."""
    most, least = (ufunc.accumulate(values[::-1]) for ufunc in (np.maximum, np.minimum))
    return int((most - least <= _STEADY * most).all(axis=1).sum())


def _swings(before: Floats, late: Floats) -> bool:
    """Return whether a price both rises and falls in its `late` slots, and is not calming down."""
    steps = np.diff(np.r_[before[-1], late])
    both_ways = min(steps[steps > 0].sum(), -steps[steps < 0].sum()) > _SWING * late.max()
    return bool(both_ways and np.ptp(late) > np.ptp(np.r_[before, late]) / 2)
