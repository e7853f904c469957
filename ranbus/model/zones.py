"""One MVNO's zones, in the form in which the kernels work on them."""

from typing import NamedTuple

import numpy as np

from ranbus.model.arrays import Flags, Floats, Places
from ranbus.model.coverage import Coverage
from ranbus.model.jit import kernel


class Zones(NamedTuple):
    """The Z zones in which one MVNO has users that can be served, and the RRHs in their reach.

    A *pair* is a zone and an RRH in its reach. Zone z has the pairs from ``start[z]`` up to
    ``start[z + 1]``. RRHs are numbered among the usable ones only.

    Attributes:
        start: shape (Z + 1,).
        rrhs: each pair's RRH, shape (pairs,).
        load: what one user takes in each pair, with the MVNO's rate in it; shape (pairs,).
        share: each zone's share of the MVNO's users, shape (Z,).
        number: each zone's row in the `Coverage`, shape (Z,).
        mean_load: the mean over users of the least load in their reach.
        even: whether all loads are the same, so that the MVNO's total load is fixed.
    """

    start: Places
    rrhs: Places
    load: Floats
    share: Floats
    number: Places
    mean_load: float
    even: bool


@kernel
def zones_of(coverage: Coverage, seat: int, usable: Flags, rate: float) -> Zones:
    """Return the zones in which an MVNO has users, and which reach a `usable` RRH.

    `usable` has shape (R,), over all RRHs. No argument is overwritten.
    """
    table, shares = coverage
    row = seat if len(shares.start) > 2 else 0
    first, last = shares.start[row], shares.start[row + 1]
    renumbered, pairs = np.empty(len(usable), np.int64), 0
    for r in range(len(usable)):
        renumbered[r] = (renumbered[r - 1] if r else -1) + usable[r]
    for zone in shares.columns[first:last]:
        pairs += table.start[zone + 1] - table.start[zone]
    start, number = np.zeros(last - first + 1, np.int64), np.empty(last - first, np.int64)
    rrhs, load, share = np.empty(pairs, np.int64), np.empty(pairs), np.empty(last - first)
    count, pairs, even, least_in_all, in_reach = 0, 0, True, 0.0, 0.0
    for entry in range(first, last):
        zone, lightest = shares.columns[entry], np.inf
        for at in range(table.start[zone], table.start[zone + 1]):
            if usable[table.columns[at]]:
                rrhs[pairs], load[pairs] = renumbered[table.columns[at]], rate * table.values[at]
                lightest, even = min(lightest, load[pairs]), even and load[pairs] == load[0]
                pairs += 1
        if pairs > start[count]:
            number[count], share[count], start[count + 1] = zone, shares.values[entry], pairs
            least_in_all, in_reach = least_in_all + share[count] * lightest, in_reach + share[count]
            count += 1
    mean_load = rate if not count else load[0] if even else least_in_all / in_reach
    start, share, number = start[: count + 1], share[:count], number[:count]
    return Zones(start, rrhs[:pairs], load[:pairs], share, number, mean_load, even)
