"""Times that come round again, such as hours with no date: what does it mean if they go back?

It may be a new day, another cell's first row, a clock that was put right, or rows out of order.
"""

import numpy as np

from ranbus.model.arrays import Floats, Indices
from ranbus.readers.choice import Reading, the_one
from ranbus.readers.times.timeline import DAY_S, Timeline, Times, usual_step

_SLIP_S = 3600.0  # a clock that goes back by no more than this has not been round


def unwrapped(line: Timeline, seconds: Floats, period_s: float) -> Floats:
    """Seconds that run on from one period into the next."""
    in_order = line.keys.in_order
    if in_order is False or not (np.diff(seconds) < 0).any():
        return seconds
    starts = _starts(line.owners(), seconds)
    for series in line.series:  # one whose name does not say that it tells cells apart
        if not starts.any() and not in_order:
            restarts = _starts(series.of_row, seconds)
            if restarts.any() and np.array_equal(restarts, np.diff(seconds) < 0):
                if not _is_even(_run_on(seconds, period_s, starts)):
                    return seconds
                return _ask(line, seconds, period_s, starts, f"each `{series.name}` alike")
    running = _run_on(seconds, period_s, starts)
    if in_order or np.array_equal(running, seconds) or _is_even(running):
        return running
    repeats = len(np.unique(seconds)) < len(np.unique(running))
    if _is_even(seconds) and not repeats:
        return seconds
    wraps = np.flatnonzero(np.diff(running - seconds) * ~starts)
    far_back = (np.abs(np.diff(seconds))[wraps] >= period_s / 2).all()
    same_start = repeats and np.ptp(np.r_[seconds[0], seconds[wraps + 1]]) <= _SLIP_S
    if line.in_sequence and (far_back or same_start):
        return running
    return _ask(line, seconds, period_s, starts, "rows to be sorted")


def _ask(
    line: Timeline, seconds: Floats, period_s: float, starts: np.ndarray, sorting: str
) -> Floats:
    period = {DAY_S: "day", 7 * DAY_S: "week"}.get(period_s, "month or year")
    readings = [
        Reading(
            f"a new {period}", "in_order = true", Times(_run_on(seconds, period_s, starts), "")
        ),
        Reading(f"one {period}, with {sorting}", "in_order = false", Times(seconds, "")),
    ]
    back = line.lines[int(np.argmax(np.diff(seconds) < 0)) + 1]
    return the_one(line.source, readings, "the time goes back", back, line.same_slots).value.seconds


def _starts(owners: Indices, seconds: Floats) -> np.ndarray:
    """Between which rows another cell's begin, if each cell's stand together and several times."""
    changes = np.diff(owners) != 0
    together = changes.sum() == len(np.unique(owners)) - 1
    return np.asarray(changes & together & (np.diff(seconds)[~changes] != 0).any())


def _run_on(seconds: Floats, period_s: float, starts: np.ndarray) -> Floats:
    steps = np.diff(seconds)
    shortest = ((steps + period_s / 2) % period_s - period_s / 2)[~starts]
    backward = (shortest < 0) & (shortest > -period_s / 2)
    if backward.sum() > 2 * (shortest > 0).sum() and not (steps[~starts] >= period_s / 2).all():
        steps, direction = -steps, -1  # the newest row comes first
    else:
        direction = 1
    home = (seconds[1:] == seconds[0]) & (-steps >= usual_step(steps)) & (len(seconds) > 3)
    turns = ((steps < -_SLIP_S) | ((steps < 0) & home & (-steps >= _SLIP_S))).astype(np.int64)
    turns[1:] -= (steps[1:] > period_s - _SLIP_S) & (
        turns[:-1] > 0
    )  # it slipped back over midnight
    total = np.r_[0, (turns * ~starts).cumsum()]
    first_row = np.maximum.accumulate(np.r_[0, np.where(starts, np.arange(1, len(seconds)), 0)])
    return np.asarray(seconds + direction * period_s * (total - total[first_row]))


def _is_even(seconds: Floats) -> bool:
    steps = np.diff(np.unique(seconds))
    return bool(len(steps) > 0 and steps.max() < 1.5 * steps.min())
