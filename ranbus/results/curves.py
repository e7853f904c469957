"""A run's curves by round, thinned to what a picture can show."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ranbus.model.arrays import Floats
from ranbus.results.store.reader import StoredRun, matrix

GAP_FLOOR = 1e-16  # where a gap of 0 is drawn on a logarithmic axis


@dataclass(frozen=True)
class Curves:
    """A run's gap, congestion and load at a sample of its rounds, ready to plot.

    `rounds` count on through all slots: slot s covers those from ``edges[s]`` up to ``edges[s +
    1]``. `gap`, `misplaced` (NaN if unknown) and `duration_s` are the largest since the round shown
    before, so that thinning hides no spike. `congestion` and `load` (in users) have a column for
    each of `rrhs`, with NaN where the RRH is unavailable. `places` are the indices of `rrhs` among
    all `rrh_count` RRHs.
    """

    rounds: NDArray[np.intp]
    edges: NDArray[np.intp]
    gap: Floats
    misplaced: Floats
    duration_s: Floats
    congestion: Floats
    load: Floats
    rrhs: list[str]
    places: NDArray[np.intp]
    rrh_count: int
    solved: bool = False  # no round was played, so each slot stands as one


def curves(run: StoredRun, cluster: int = 0, points: int = 2000, lines: int = 100) -> Curves:
    """Return a cluster's curves, thinned to about `points` rounds and at most `lines` RRHs.

    Each slot's first and last rounds are kept too, unless there are very many slots.
    """
    counts = run.table("slots", cluster=cluster, columns=["rounds"])["rounds"].to_numpy()
    solved = not counts.any()
    edges = np.r_[0, (counts + solved).cumsum()].astype(np.intp)
    total = int(edges[-1])
    if not total:
        none, no_lines = np.empty(0), np.empty((0, 0))
        return Curves(edges[:0], edges, none, none, none, no_lines, no_lines, [], edges[:0], 0)
    chosen = [np.linspace(0, total - 1, min(points, total)).round().astype(np.intp)]
    if len(counts) <= points // 4:
        chosen += [edges[:-1], edges[1:] - 1]
    rounds = np.unique(np.concatenate(chosen).clip(0, total - 1))

    rrhs = run.table("rrhs", cluster=cluster, slot=0)
    size = len(rrhs)
    shown = np.linspace(0, size - 1, min(lines, size)).round().astype(np.intp)
    peaks = {key: np.full(len(rounds), np.nan) for key in ("gap", "misplaced", "duration_s")}
    congestion, start = [], 0
    for figures, vectors in _pieces(run, cluster, size, solved=solved):
        numbers = np.arange(start, start + len(figures))
        bucket = np.searchsorted(rounds, numbers)
        for key, peak in peaks.items():
            np.fmax.at(peak, bucket, figures[key].to_numpy())
        congestion.append(vectors[rounds[bucket] == numbers][:, shown])
        start += len(figures)
    chunks = run.chunks("rrhs", cluster=cluster, columns=["capacity"])
    by_slot = np.vstack([one["capacity"].to_numpy().reshape(-1, size)[:, shown] for one in chunks])
    capacity = by_slot[np.searchsorted(edges, rounds, side="right") - 1]
    shown_congestion = np.where(capacity > 0, np.vstack(congestion), np.nan)
    return Curves(
        rounds,
        edges,
        gap=np.maximum(peaks["gap"], GAP_FLOOR),
        misplaced=np.maximum(peaks["misplaced"], GAP_FLOOR),
        duration_s=peaks["duration_s"],
        congestion=shown_congestion,
        load=shown_congestion * capacity,
        rrhs=rrhs["rrh"].take(shown).to_pylist(),
        places=shown,
        rrh_count=size,
        solved=solved,
    )


def _pieces(
    run: StoredRun, cluster: int, size: int, *, solved: bool
) -> Iterator[tuple[pa.Table, Floats]]:
    """Yield the rounds in chunks: a table of their figures, and their congestion, (rounds, R).

    If the run was `solved` directly, each slot stands for one round.
    """
    tables = ("slots", "rrhs") if solved else ("rounds", "congestion")
    for figures, rows in zip(*(run.chunks(one, cluster=cluster) for one in tables), strict=True):
        yield figures, rows["congestion"].to_numpy().reshape(-1, size) if solved else matrix(rows)
