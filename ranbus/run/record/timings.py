"""Percentiles of times, in memory that does not grow with their number."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ranbus.model.arrays import Floats
from ranbus.model.jit import kernel

_SHORTEST_S, _BINS, _RATIO = 1e-7, 640, 1.04  # up to two hours, to within 2%
_LEVELS = ("p50", "p99", "max")
_OF_AN_AGENT = ("reply", "compute", "wait")

Counts = NDArray[np.int64]


class Timings:
    """Keeps histograms of the rounds' times, and of each MVNO's replying, computing and waiting."""

    def __init__(self, mvnos: int) -> None:
        self._mvnos = mvnos
        self._counts = np.zeros((1 + 3 * mvnos, _BINS), np.int64)
        self._longest = np.zeros(1 + 3 * mvnos)
        # This loads the kernel now, which would otherwise count towards a round's time.
        self.add(np.empty(0), np.empty(0))

    def add(self, durations_s: Floats, replies: Floats) -> None:
        """Count some rounds' durations, and the answers in those rounds.

        `replies` has three values for each answer: its seat, its reply time and its compute time.
        """
        _add(self._counts, self._longest, durations_s, replies)

    def figures(self) -> tuple[dict[str, float | None], dict[str, Floats]]:
        """Return the percentiles of the rounds' times, and those of each MVNO's, both by column.

        An MVNO that never answered has NaN.
        """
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

    def add_all(self, other: "Timings") -> None:
        """Add all the times that another has counted, such as one slot's to the whole run's."""
        self._counts += other._counts
        np.maximum(self._longest, other._longest, out=self._longest)

    def for_summary(self, mvnos: Sequence[str]) -> dict[str, Any]:
        """Return the figures as a run's summary has them, with each MVNO's under its name."""
        of_rounds, of_agents = self.figures()
        by_mvno = {
            name: {
                key: None if math.isnan(times[seat]) else float(times[seat])
                for key, times in of_agents.items()
            }
            for seat, name in enumerate(mvnos)
        }
        return {**of_rounds, "mvnos": by_mvno}


@kernel
def _count(counts: Counts, longest: Floats, row: int, seconds: float) -> None:
    """Count one time in histogram `row`, by changing `counts` (H, bins) and `longest` (H,)."""
    place = math.log(max(seconds, _SHORTEST_S) / _SHORTEST_S) / math.log(_RATIO)
    counts[row, min(int(place), _BINS - 1)] += 1
    longest[row] = max(longest[row], seconds)


@kernel
def _add(counts: Counts, longest: Floats, durations_s: Floats, replies: Floats) -> None:
    """Count `durations_s` (rounds,) and `replies` (3 × answers,) into `counts` and `longest`.

    Those two are changed in place, and have shapes (H, bins) and (H,), where H is 1 + 3M. The
    rounds' histogram comes first, then M each for reply times, computing and waiting.
    """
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
    """Return each histogram's median, 99th percentile and maximum, shape (3, H); NaN if empty.

    `counts` has shape (H, bins), and `longest` (H,). Neither is changed.
    """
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
