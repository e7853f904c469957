"""Noticing that competing owners' prices go up and down without settling."""

from collections.abc import Iterator

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.results.store.reader import StoredRun
from ranbus.text import listed

_FEWEST_SLOTS, _MOST_SLOTS = 6, 200
_SWING = 0.01  # the share of its level by which a price must both rise and fall
_STEADY = 0.02  # the share by which users and capacities may vary, if they are not the cause


def price_cycles(run: StoredRun, cluster: int, owners: list[str]) -> Iterator[str]:
    """Yield a sentence if some owners' prices still swing in a cluster's last slots.

    They must swing in the later half of those slots, by at least half as much as just before, and
    while demand and capacities are steady.
    """
    count = run.finished.get(cluster, 0)
    slots = range(max(count - _MOST_SLOTS, 0), count)
    if len(slots) < _FEWEST_SLOTS:
        return
    half = len(slots) // 2

    def by_slot(table: str, key: str) -> Floats:
        column = run.table(table, cluster=cluster, slot=slots, columns=[key])[key]
        return np.nan_to_num(np.asarray(column, np.float64))

    prices = by_slot("owners", "price")
    world = [by_slot("mvnos", key) for key in ("users", "price_weight", "user_value")]
    world = [one.reshape(len(slots), -1) for one in world]
    world.append(by_slot("rrhs", "capacity").reshape(len(slots), -1).sum(axis=1, keepdims=True))
    varies = (np.ptp(one[half:], axis=0) > _STEADY * one[half:].max(axis=0) for one in world)
    if len(prices) != len(slots) * len(owners) or any(map(np.any, varies)):
        return
    swinging = [
        f"{name!r} between {price[half:].min():.4g} and {price[half:].max():.4g}"
        for name, price in zip(owners, prices.reshape(len(slots), -1).T, strict=True)
        if name and _swings(price, half)
    ]
    if swinging:
        yield f"from slot {slots[half]} on, {listed(swinging, 4)}"


def _swings(price: Floats, half: int) -> bool:
    """Return whether a price both rises and falls after `half`, and is not calming down."""
    late, before = np.diff(price[half - 1 :]), np.diff(price[half // 2 : half + 1])
    both_ways = min(late[late > 0].sum(), -late[late < 0].sum()) > _SWING * price[half:].max()
    return bool(both_ways and np.abs(late[1:]).max() > np.abs(before).max() / 2)
