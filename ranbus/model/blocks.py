"""Slices in whole resource blocks.

Rounding each share by itself would give an RRH too many blocks or too few, and rounding each RRH
by itself could starve a small MVNO everywhere. Here every RRH in use gives out exactly its blocks,
every slice is its share rounded up or down, and so is every MVNO's total.
"""

import numpy as np
from numpy.typing import NDArray

from ranbus.model.arrays import Flags, Floats
from ranbus.model.jit import kernel
from ranbus.model.outcomes import slices_of

Counts = NDArray[np.int64]

RESOURCES_PER_BLOCK = 84  # 7 symbols on 12 subcarriers

_DUST = 1e-9  # a share this near to a whole number counts as that number


def blocks_of_parts(parts: Floats, allocation: Floats, blocks: Floats) -> Counts:
    """Return each MVNO's whole blocks, given its `parts` of RRHs that have so many `blocks`.

    What the parts leave idle is rounded like one more MVNO's. Parts that follow equation (7) are
    rounded from the `allocation` itself, because dividing twice could break ties another way.
    """
    if np.array_equal(parts, slices_of(allocation, 1.0)):
        return whole_blocks(allocation, blocks)
    return whole_blocks(np.vstack([parts, np.maximum(1 - parts.sum(axis=0), 0.0)]), blocks)[:-1]


@kernel
def whole_blocks(allocation: Floats, blocks: Floats) -> Counts:
    """Share each RRH's `blocks` among the MVNOs in whole numbers, in proportion to their users.

    `allocation` and the result have shape (M, R), and `blocks` (R,). No argument is overwritten.
    """
    count, size = allocation.shape
    given, fraction = np.zeros((count, size), np.int64), np.zeros((count, size))
    raised, owed = np.zeros((count, size), np.bool_), np.zeros(count)
    for r in range(size):
        load = 0.0
        for m in range(count):
            load += allocation[m, r]
        left = int(blocks[r]) if load > 0.0 else 0
        for m in range(count if load > 0.0 else 0):
            share = allocation[m, r] / load * blocks[r]
            given[m, r] = int(share + _DUST)
            left -= given[m, r]
            if share - given[m, r] > _DUST:
                fraction[m, r] = share - given[m, r]
                owed[m] += fraction[m, r]
        for _ in range(left):  # each spare block goes to the MVNO that is owed most so far
            best = -1
            for m in range(count):
                if fraction[m, r] and not raised[m, r] and (best < 0 or owed[m] > owed[best]):
                    best = m
            raised[best, r] = True
            owed[best] -= 1.0
    for sign in 1.0, -1.0:
        for m in range(count):
            while sign * owed[m] > 1.0 - _DUST and _pass_a_block(fraction, raised, owed, m, sign):
                pass
    for m in range(count):
        for r in range(size):
            given[m, r] += raised[m, r]
    return given


@kernel
def _pass_a_block(fraction: Floats, raised: Flags, owed: Floats, start: int, sign: float) -> bool:
    """Give MVNO `start` one more block, or one fewer if `sign` is −1. Return whether that worked.

    It searches for a chain of MVNOs, each of which trades a block with the next on one RRH, and the
    last of which can afford the change. The unrounded shares show that such a chain exists, as in
    any flow problem.

    `fraction` is each share's fractional part, and `raised` says whether the share is rounded up;
    both have shape (M, R). `owed`, of shape (M,), is each MVNO's shares less its blocks. `raised`
    and `owed` are updated in place.
    """
    count, size = fraction.shape
    gaining = sign > 0.0
    before, through = np.full(count, -1), np.zeros(count, np.int64)
    queue, tried = np.zeros(count, np.int64), np.zeros(size, np.bool_)
    queue[0], before[start], head, tail = start, start, 0, 1
    while head < tail:
        m, head = queue[head], head + 1
        for r in range(size):
            if tried[r] or not fraction[m, r] or raised[m, r] == gaining:
                continue
            tried[r] = True
            for other in range(count):
                if before[other] >= 0 or not fraction[other, r] or raised[other, r] != gaining:
                    continue
                before[other], through[other], queue[tail], tail = m, r, other, tail + 1
                if sign * owed[other] < -_DUST:
                    owed[other] += sign
                    owed[start] -= sign
                    last = other
                    while last != start:
                        raised[last, through[last]] = not gaining
                        raised[before[last], through[last]] = gaining
                        last = before[last]
                    return True
    return False
