"""Splitting sites into compact groups, by repeated 2-means. No randomness is involved."""

import heapq

import numpy as np

from ranbus.model.arrays import Floats, Indices
from ranbus.scenario.geography import span_m

_ITERATIONS = 30


def split(points: Floats, size: int, count: int, widest_m: float) -> list[Indices]:
    """Split points into compact groups, and return the indices of each group's points.

    There are at least `count` groups, if there are that many points. No group has more than `size`
    points, or is wider than `widest_m`.
    """
    done: list[Indices] = []
    pending = [(-len(points), 0, np.arange(len(points)))]
    while pending:
        _, _, group = heapq.heappop(pending)
        wanted = len(done) + len(pending) + 1 < count
        if len(group) > 1 and (wanted or len(group) > size or span_m(points[group]) > widest_m):
            side = _halve(points[group])
            for half in group[side], group[~side]:
                heapq.heappush(pending, (-len(half), int(half[0]), half))
        else:
            done.append(group)
    return done


def _halve(points: Floats) -> np.ndarray:
    """Split points in two by 2-means, and return a mask of one side.

    The first guess is a cut across the axis along which the points vary most.
    """
    centred = points - points.mean(axis=0)
    side = np.asarray(centred[:, np.argmax(centred.var(axis=0))] > 0)
    if side.all() or not side.any():  # all points are at one position
        return np.arange(len(points)) < len(points) // 2
    for _ in range(_ITERATIONS):
        one, other = centred[side].mean(axis=0), centred[~side].mean(axis=0)
        moved = ((centred - (one + other) / 2) * (one - other)).sum(axis=1) > 0
        if (moved == side).all():
            break
        side = moved
    return side
