"""Percentiles of times, in memory that does not grow with their number."""

import math

import numpy as np
from numpy.typing import NDArray

from ranbus.model.arrays import Floats
from ranbus.model.jit import kernel

_SHORTEST_S, _BINS, _RATIO = 1e-7, 640, 1.04  # up to two hours, to within 2%
_LEVELS = ("p50", "p99", "max")
_OF_AN_AGENT = ("reply", "compute", "wait")

Counts = NDArray[np.int64]


class Timings:
    """Histograms of the round's time, and of each MVNO's reply time, computing and waiting."""

    def __init__(self, mvnos: int) -> None:
        self._mvnos = mvnos
        self._counts = np.zeros((1 + 3 * mvnos, _BINS), np.int64)
        self._longest = np.zeros(1 + 3 * mvnos)
        self.add(np.empty(0), np.empty(0))  # or loading the kernel would count as a round's time

    def add(self, durations_s: Floats, replies: Floats) -> None:
        """`replies` has each answer's seat, reply time and compute time, one after another."""
        _add(self._counts, self._longest, durations_s, replies)

    def figures(self) -> tuple[dict[str, float | None], dict[str, Floats]]:
        """The round's figures by column; and the MVNOs', with NaN for one that never answered."""
        levels = _levels(self._counts, self._longest)
        of_rounds = {
            f"round_{level}_s": None if math.isnan(time) else time
            for level, time in zip(_LEVELS, levels[:, 0].tolist(), strict=True)
        }
        of_agents = {
            f"{name}_{level}_s": levels[row, 1 + kind * self._mvnos : 1 + (kind + 1) * self._mvnos]
            for kind, name in enumerate(_OF_AN_AGENT)
            for row, level in enumerate(_LEVELS)
        }
        return of_rounds, of_agents

    def drain_into(self, other: "Timings") -> None:
        """Move all times to a longer-lived total."""
        other._counts += self._counts
        np.maximum(other._longest, self._longest, out=other._longest)
        self._counts.fill(0)
        self._longest.fill(0.0)


@kernel
def _count(counts: Counts, longest: Floats, row: int, seconds: float) -> None:
    place = math.log(max(seconds, _SHORTEST_S) / _SHORTEST_S) / math.log(_RATIO)
    counts[row, min(int(place), _BINS - 1)] += 1
    longest[row] = max(longest[row], seconds)


@kernel
def _add(counts: Counts, longest: Floats, durations_s: Floats, replies: Floats) -> None:
    mvnos = len(longest) // 3
    for seconds in durations_s:
        _count(counts, longest, 0, seconds)
    for at in range(0, len(replies), 3):
        row, reply_s, compute_s = 1 + int(replies[at]), replies[at + 1], replies[at + 2]
        _count(counts, longest, row, reply_s)
        _count(counts, longest, row + mvnos, compute_s)
        _count(counts, longest, row + 2 * mvnos, max(reply_s - compute_s, 0.0))


@kernel
def _levels(counts: Counts, longest: Floats) -> Floats:
    """A row for each of `_LEVELS`, and a column for each histogram."""
    levels = np.full((3, len(longest)), np.nan)
    for row in range(len(longest)):
        total = 0
        for place in range(_BINS):
            total += counts[row, place]
        below, place = 0, -1
        for level, share in enumerate((0.5, 0.99)):
            while below < share * total:
                place += 1
                below += counts[row, place]
            if total:
                levels[level, row] = min(_SHORTEST_S * _RATIO ** (place + 0.5), longest[row])
                levels[2, row] = longest[row]
    return levels
