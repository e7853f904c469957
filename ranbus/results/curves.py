"""A run's curves by round, thinned to what a picture can show."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ranbus.model.arrays import Floats
from ranbus.results.store.columns import load_column
from ranbus.results.store.reader import StoredRun, matrix

GAP_FLOOR = 1e-16  # where a gap of 0 is drawn on a logarithmic axis
_FIRST_ROUNDS = 20  # play changes fastest in these, so thinning keeps them all


@dataclass(frozen=True)
class Curves:
    """A run's gap, congestion and load at a sample of its rounds, ready to plot.

    `rounds` count on through all slots: the s-th covers those from ``edges[s]`` up to ``edges[s +
    1]``. `gap`, `misplaced` and `duration_s` are the largest since the round shown before, so that
    thinning hides no spike. The first two are NaN where they are not known, as the gap is while an
    MVNO has yet to report. `congestion` and `load` have a column for each of `rrhs`, with NaN where
    the RRH is unavailable. `places` are the indices of `rrhs` among all `rrh_count` RRHs.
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
    in_blocks: bool = False  # `load` counts the blocks that users need, and not the users


def curves(
    run: StoredRun,
    cluster: int = 0,
    points: int = 2000,
    lines: int = 100,
    *,
    keep_rounds: Sequence[tuple[int, int]] = (),
    keep_rrhs: Sequence[str] = (),
) -> Curves:
    """Return a cluster's curves, thinned to about `points` rounds and at most `lines` RRHs.

    Thinning keeps the run's first rounds, `keep_rounds` (pairs of a slot and a round in it) and
    the first `lines` of `keep_rrhs`. It keeps each slot's first and last rounds too, unless there
    are very many slots.
    """
    counts = run.table("slots", cluster=cluster, columns=["rounds"])["rounds"].to_numpy()
    solved = not counts.any()
    edges = np.r_[0, (counts + solved).cumsum()].astype(np.intp)
    total = int(edges[-1])
    if not total:
        none, no_lines = np.empty(0), np.empty((0, 0))
        return Curves(edges[:0], edges, none, none, none, no_lines, no_lines, [], edges[:0], 0)
    chosen = [np.linspace(0, total - 1, min(points, total)).round().astype(np.intp)]
    kept = [edges[slot - run.first_slot] + number for slot, number in keep_rounds]
    chosen.append(np.array([*range(_FIRST_ROUNDS), *kept], np.intp))
    if len(counts) <= points // 4:
        chosen += [edges[:-1], edges[1:] - 1]
    rounds = np.unique(np.concatenate(chosen).clip(0, total - 1))

    rrhs = run.table("rrhs", cluster=cluster, slot=run.first_slot)
    size = len(rrhs)
    place_of = {name: at for at, name in enumerate(rrhs["rrh"].to_pylist())}
    named = [place_of[name] for name in dict.fromkeys(keep_rrhs) if name in place_of]
    shown = thinned(size, lines, named[:lines])
    peaks = {key: np.full(len(rounds), np.nan) for key in ("gap", "misplaced", "duration_s")}
    congestion, start = [], 0
    for figures, vectors in _pieces(run, cluster, size, solved=solved):
        numbers = np.arange(start, start + len(figures))
        bucket = np.searchsorted(rounds, numbers)
        for key, peak in peaks.items():
            np.fmax.at(peak, bucket, _measured(figures, key))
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
        in_blocks=load_column(rrhs) == "need",
    )


def thinned(count: int, most: int, keep: Collection[int] = ()) -> NDArray[np.intp]:
    """Return `most` of `count` indices in order: all of `keep`, and others evenly spaced.

    The others end with the last index. If `keep` has more than `most`, it is returned whole.
    """
    kept = np.unique(np.array(list(keep), np.intp))
    others = np.setdiff1d(np.arange(count), kept)
    room = min(max(most - len(kept), 0), len(others))
    spaced = np.linspace(len(others) - 1, 0, room).round().astype(np.intp)
    return np.union1d(kept, others[spaced]).astype(np.intp)


def _measured(figures: pa.Table, key: str) -> Floats:
    """Return a column, with NaN for each gap of 1 that stands in for an MVNO's missing report."""
    values: Floats = figures[key].to_numpy()
    if key != "gap" or "exact" not in figures.column_names:
        return values
    return np.where((values == 1) & ~figures["exact"].to_numpy().astype(bool), np.nan, values)


def _pieces(
    run: StoredRun, cluster: int, size: int, *, solved: bool
) -> Iterator[tuple[pa.Table, Floats]]:
    """Yield the rounds in chunks: a table of their figures, and their congestion, (rounds, R).

    If the run was `solved` directly, each slot stands for one round.
    """
    tables = ("slots", "rrhs") if solved else ("rounds", "congestion")
    for figures, rows in zip(*(run.chunks(one, cluster=cluster) for one in tables), strict=True):
        yield figures, rows["congestion"].to_numpy().reshape(-1, size) if solved else matrix(rows)
