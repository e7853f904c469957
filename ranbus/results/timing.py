"""Percentiles of times, in memory that does not grow with their number."""

import numpy as np
from numpy.typing import NDArray

from ranbus.model.arrays import Floats

_SHORTEST_S, _BINS, _RATIO = 1e-7, 640, 1.04  # up to two hours, to within 2%


class Histogram:
    """Times for each of `rows` subjects."""

    def __init__(self, rows: int) -> None:
        self._counts = np.zeros((rows, _BINS), dtype=np.int64)
        self._longest = np.zeros(rows)

    def add(self, rows: NDArray[np.intp], seconds: Floats) -> None:
        """Count ``seconds[i]`` for the subject ``rows[i]``."""
        bins = np.log(np.maximum(seconds, _SHORTEST_S) / _SHORTEST_S) / np.log(_RATIO)
        places = rows * _BINS + np.minimum(bins.astype(np.intp), _BINS - 1)
        np.add.at(self._counts.reshape(-1), places, 1)
        np.maximum.at(self._longest, rows, seconds)

    def drain_into(self, other: "Histogram") -> None:
        """Move all counts to a histogram with the same subjects."""
        other._counts += self._counts
        other._longest = np.maximum(other._longest, self._longest)
        self._counts[...], self._longest[...] = 0, 0.0

    def figures(self, name: str) -> dict[str, list[float | None]]:
        """``NAME_p50_s``, ``NAME_p99_s`` and ``NAME_max_s`` by subject; None with no times."""
        below = self._counts.cumsum(axis=1)
        total, levels = below[:, -1], {}
        for level, share in ("p50", 0.5), ("p99", 0.99):
            bins = (below < share * total[:, None]).sum(axis=1)
            levels[level] = np.minimum(_SHORTEST_S * _RATIO ** (bins + 0.5), self._longest)
        levels["max"] = self._longest
        return {
            f"{name}_{level}_s": [
                float(t) if n else None for t, n in zip(times, total, strict=True)
            ]
            for level, times in levels.items()
        }


class Timings:
    """Round times, and each MVNO's reply time, split into computing and waiting."""

    def __init__(self, mvnos: int) -> None:
        self._round = Histogram(1)
        self._agents = {name: Histogram(mvnos) for name in ("reply", "compute", "wait")}

    def add(self, durations_s: Floats, replies: Floats) -> None:
        """`replies` has a row of seat, reply time and compute time for each answer."""
        self._round.add(np.zeros(len(durations_s), np.intp), durations_s)
        seats, reply_s, compute_s = replies.T
        times = reply_s, compute_s, np.maximum(reply_s - compute_s, 0.0)
        for histogram, seconds in zip(self._agents.values(), times, strict=True):
            histogram.add(seats.astype(np.intp), seconds)

    def drain_into(self, other: "Timings") -> None:
        """Move all times to a longer-lived total."""
        self._round.drain_into(other._round)
        for name, histogram in self._agents.items():
            histogram.drain_into(other._agents[name])

    def of_rounds(self) -> dict[str, float | None]:
        """The round time's figures."""
        return {key: values[0] for key, values in self._round.figures("round").items()}

    def of_agents(self) -> dict[str, list[float | None]]:
        """Columns with a value for each MVNO."""
        figures = (histogram.figures(name) for name, histogram in self._agents.items())
        return {key: values for part in figures for key, values in part.items()}
