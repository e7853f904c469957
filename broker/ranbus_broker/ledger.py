"""One slot's allocations.

Updates collect as *proposals*. `commit` makes them the *held* allocations, from which congestion
follows. So held state never changes between a broadcast and the gap that agents report for it.
"""

from collections import deque

import numpy as np

from ranbus import limits
from ranbus.model.arrays import Flags, Floats
from ranbus.model.checks import within
from ranbus.model.jit import kernel
from ranbus.model.outcomes import congestion_of
from ranbus.model.zones import Coverage, usable_rrhs
from ranbus.wire.messages import OPENING

_WINDOW = 17  # rounds looked at for oscillation


class Ledger:
    """Rows are seats. A move number of 0 means that the seat has no load."""

    def __init__(self, seats: int, capacity: Floats, coverage: Coverage | None = None) -> None:
        self.capacity, self.available = capacity, int(np.count_nonzero(capacity))
        self.allocation = np.zeros((seats, len(capacity)))
        self.congestion = np.zeros(len(capacity))
        self.held = [0] * seats
        self.moves = [0] * seats
        self.answered = [OPENING] * seats  # the round that each newest move answers
        self.gaps = [0.0] * seats
        self.scores = [b""] * seats  # as they came with the newest update
        self.slopes = [b""] * seats  # likewise
        self.released = False  # since the last commit
        self.joined = False  # likewise
        self._proposals = _Proposals(seats, usable_rrhs(capacity, coverage))
        self._recent: deque[Floats] = deque(maxlen=_WINDOW)

    def propose(
        self,
        seat: int,
        move: int,
        allocation: bytes,
        gap: float,
        scores: bytes = b"",
        slope: bytes = b"",
    ) -> str | None:
        """Take a seat's newest allocation and gap term, or say what is wrong and change nothing."""
        before = self.moves[seat]
        if len(allocation) != self.capacity.nbytes or not 0 < move < 1 << 32:
            return "malformed"
        if move < before:
            return "stale"
        if scores:
            if len(scores) != len(allocation):
                return "malformed"
            if not within(np.frombuffer(scores), -limits.SCORE, limits.SCORE):
                return "non-finite"
        if slope and not is_slope(slope, len(self.capacity)):
            return "malformed"
        if not self._proposals.take(seat, allocation):
            values = np.frombuffer(allocation)
            if not np.isfinite(values).all():
                return "non-finite"
            return "negative" if (values < 0).any() else "infeasible"
        if not before:
            self.joined = True
        self.moves[seat], self.scores[seat], self.slopes[seat] = move, scores, slope
        self.gaps[seat] = gap if self.held[seat] else 1.0  # the most that a gap term can be
        return None

    def release(self, seat: int) -> None:
        """Take a seat's load away at the next commit."""
        self.released |= self.held[seat] > 0
        self._proposals.rows[seat] = 0.0
        self.moves[seat], self.gaps[seat] = 0, 0.0

    def commit(self) -> None:
        """Hold the proposals, and work out their congestion."""
        self.allocation = self._proposals.rows.copy()  # the last one lives on in a record
        self.held = self.moves.copy()
        self.released = self.joined = False
        self.congestion = congestion_of(self.allocation, self.capacity)
        self._recent.append(self.congestion)

    def oscillating(self) -> bool:
        """Whether load lately went to and fro, getting nowhere and not calming down."""
        load = np.array(self._recent) * self.capacity
        steps = np.abs(np.diff(load, axis=0)).sum(axis=1)
        half = len(steps) // 2
        if half < 2:
            return False
        early, late = steps[:half].mean(), steps[-half:].mean()
        wandered = steps.sum() > 3 * np.abs(load[-1] - load[0]).sum()
        return bool(wandered and late > 0.75 * early and late > 1e-6 * load[-1].sum())


def is_slope(data: bytes, size: int) -> bool:
    """Whether it holds a group number under `size` for each RRH, and then an elasticity."""
    if len(data) != 16 * size:
        return False
    values = np.frombuffer(data)
    return within(values[:size], 0.0, size - 1.0) and within(values[size:], 0.0, limits.CONGESTION)


class _Proposals:
    """Each seat's newest allocation, in `rows`.

    Passing an array to a kernel costs more than checking it, so the rows, the most that each RRH
    may have, and the allocation under test all stand in one.
    """

    def __init__(self, seats: int, usable: Flags) -> None:
        ceiling = np.where(usable, limits.MOST_USERS, 0.0)
        self.__setstate__(np.vstack([np.zeros((seats, len(usable))), ceiling, ceiling]))

    def take(self, seat: int, allocation: bytes) -> bool:
        """Make it the seat's row, if it is within its bounds."""
        self._under_test[:] = allocation
        return _file_if_bounded(self._all, seat)

    def __getstate__(self) -> Floats:
        return self._all

    def __setstate__(self, together: Floats) -> None:
        self._all, self.rows, self._under_test = (
            together,
            together[:-2],
            together[-1].data.cast("B"),
        )


@kernel
def _file_if_bounded(rows: Floats, seat: int) -> bool:
    """Copy the last row to a seat's, if each value is from 0 to the row before's; NaN is not."""
    good = 0
    for r in range(rows.shape[1]):
        good += (rows[-1, r] >= 0.0) & (rows[-1, r] <= rows[-2, r])
    if good < rows.shape[1]:
        return False
    for r in range(rows.shape[1]):
        rows[seat, r] = rows[-1, r]
    return True
