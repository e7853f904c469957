"""Unwrapping times that repeat in a cycle, such as times of day with no date.

When such a time goes back, it may mark a new day, another cell's first row, a corrected clock, or
rows out of order. This module decides which.
"""

import numpy as np

from ranbus.model.arrays import Floats, Indices
from ranbus.readers.choice import Reading, the_one
from ranbus.readers.times.timeline import DAY_S, Timeline, Times, usual_step

# A step back of at most this many seconds is a corrected clock, and not the start of a new cycle.
# Only a step of exactly this size, back to the file's first time, can still start one.
_SLIP_S = 3600.0


def unwrapped(line: Timeline, seconds: Floats, period_s: float) -> Floats:
    """Return each row's seconds, with `period_s` added each time that the cycle starts again.

    The seconds are returned unchanged if the rows are only out of order. If the file does not show
    which is the case, an error asks for the key `in_order`.
    """
    in_order = line.keys.in_order
    if in_order is False or not (np.diff(seconds) < 0).any():
        return seconds
    starts, back = _starts(line.owners(), seconds), np.diff(seconds) < 0
    running = _run_on(seconds, period_s, starts)
    if in_order:
        return running
    # A column may tell cells apart although its name does not say so.
    unsure = () if starts.any() else line.series
    cells = [one.name for one in unsure if np.array_equal(_starts(one.of_row, seconds), back)]
    if cells and not _is_even(running):
        return seconds
    if not cells:
        if np.array_equal(running, seconds) or _is_even(running):
            return running
        repeats = len(np.unique(seconds)) < len(np.unique(running))
        if _is_even(seconds) and not repeats:
            return seconds
        wraps = np.flatnonzero(np.diff(running - seconds) * ~starts)
        far_back = (np.abs(np.diff(seconds))[wraps] >= period_s / 2).all()
        same_start = repeats and np.ptp(np.r_[seconds[0], seconds[wraps + 1]]) <= _SLIP_S
        if line.in_sequence and (far_back or same_start):
            return running
    period = {DAY_S: "day", 7 * DAY_S: "week"}.get(period_s, "month or year")
    sorting = f"each `{cells[0]}` alike" if cells else "rows to be sorted"
    readings = [
        Reading(f"a new {period}", "in_order = true", Times(running, "")),
        Reading(f"one {period}, with {sorting}", "in_order = false", Times(seconds, "")),
    ]
    at = line.lines[int(back.argmax()) + 1]
    return the_one(line.source, readings, "the time goes back", at, line.same_slots).value.seconds


def _starts(owners: Indices, seconds: Floats) -> np.ndarray:
    """Return, for each pair of adjacent rows, whether the second starts another cell's rows.

    All are False unless each cell's rows stand together, and some cell has more than one time.
    """
    changes = np.diff(owners) != 0
    together = changes.sum() == len(np.unique(owners)) - 1
    return np.asarray(changes & together & (np.diff(seconds)[~changes] != 0).any())


def _run_on(seconds: Floats, period_s: float, starts: np.ndarray) -> Floats:
    """Return the seconds with one more period added after each wrap of the cycle.

    The count of periods restarts wherever `starts` marks a new cell. If the newest row comes first,
    periods are subtracted instead.
    """
    steps = np.diff(seconds)
    shortest = ((steps + period_s / 2) % period_s - period_s / 2)[~starts]
    backward = (shortest < 0) & (shortest > -period_s / 2)
    falls = backward.sum() > 2 * (shortest > 0).sum() and (steps[~starts] < period_s / 2).any()
    direction = -1 if falls else 1
    steps *= direction
    home = (seconds[1:] == seconds[0]) & (-steps >= usual_step(steps)) & (len(seconds) > 3)
    turns = ((steps < -_SLIP_S) | ((steps < 0) & home & (-steps >= _SLIP_S))).astype(np.int64)
    # Undo a wrap if the clock then slips back over midnight.
    turns[1:] -= (steps[1:] > period_s - _SLIP_S) & (turns[:-1] > 0)
    total = np.r_[0, (turns * ~starts).cumsum()]
    first_row = np.maximum.accumulate(np.r_[0, np.where(starts, np.arange(1, len(seconds)), 0)])
    return np.asarray(seconds + direction * period_s * (total - total[first_row]))


def _is_even(seconds: Floats) -> bool:
    """Return whether the distinct times are about evenly spaced."""
    steps = np.diff(np.unique(seconds))
    return bool(len(steps) > 0 and steps.max() < 1.5 * steps.min())
