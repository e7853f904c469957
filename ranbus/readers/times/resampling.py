"""Resampling: turning samples at any times into one value for each slot."""

import numpy as np

from ranbus.model.arrays import Floats, Indices
from ranbus.readers.keys import Trace
from ranbus.readers.source import Source


class Samples:
    """The rows of a trace, grouped by the slot that each falls in.

    `slots` lists the slots that have rows, in order. `group` gives each row's index into `slots`.
    """

    def __init__(self, slot_of_row: Floats) -> None:
        self.slots, self.group = np.unique(slot_of_row, return_inverse=True)

    def rows_from(self, slot: int) -> int:
        """Return how many rows fall in this slot or a later one."""
        return int(np.count_nonzero(self.group >= self.slots.searchsorted(slot)))


def resampled(
    source: Source,
    trace: Trace,
    samples: Samples,
    values: Floats,
    owners: Indices | None,
    slots: int,
) -> Floats:
    """Return a value for each of `slots` slots, from the rows' `values`; NaN is not a sample.

    The trace's keys `resample` and `gaps` say how samples are combined and empty slots filled. If
    `owners` gives each row's cell, each cell is resampled separately, and the results are added.
    """
    sampled = np.flatnonzero(~np.isnan(values))
    parts = [sampled]
    if owners is not None:
        sampled = sampled[np.argsort(owners[sampled], kind="stable")]
        parts = np.split(sampled, np.flatnonzero(np.diff(owners[sampled])) + 1)
    total, filled = np.zeros(slots), np.zeros(slots, bool)
    for rows in parts:
        known, level = _levels(samples, samples.group[rows], values[rows], trace.resample)
        series, gaps = _filled(known, level, slots, trace.gaps)
        total += series
        filled |= gaps
    if filled.any():
        whose = f" for some `{trace.sum_over}`" * (owners is not None)
        lack, first = f"column {trace.column!r} has no sample{whose}", int(filled.argmax())
        if trace.gaps == "error":
            raise source.error(f"{lack} in slot {first}")
        source.note(
            f"{lack} in {filled.sum():,} slots, first in slot {first}; "
            f'filled by `gaps = "{trace.gaps}"`'
        )
    return total


def _levels(samples: Samples, group: Indices, values: Floats, how: str) -> tuple[Floats, Floats]:
    """Return the slots that have samples, and the mean, max or sum of the samples in each."""
    counts = np.bincount(group)
    if how == "max":
        level = np.zeros(len(counts))
        np.maximum.at(level, group, values)
    else:
        level = np.bincount(group, values) / (np.maximum(counts, 1) if how == "mean" else 1)
    known = np.flatnonzero(counts)
    return samples.slots[known], level[known]


def _filled(known: Floats, level: Floats, slots: int, how: str) -> tuple[Floats, np.ndarray]:
    """Return a value for every slot, and a mask of the slots that had no sample.

    The `known` slots have the values `level`. The others are filled as `how` says.
    """
    if len(known) >= slots and known[slots - 1] == slots - 1:
        return level[:slots], np.zeros(slots, bool)
    wanted = np.arange(slots)
    before = np.maximum(known.searchsorted(wanted, side="right") - 1, 0)
    gaps = known[before] != wanted
    if how == "interpolate":
        return np.asarray(np.interp(wanted, known, level)), gaps
    return level[before] * ~(gaps & (how == "zero")), gaps
