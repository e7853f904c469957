"""One slot's allocations.

Updates collect as *proposals*. `commit` makes them the *held* allocations, from which congestion
follows. So held state never changes between a broadcast and the gap that agents report for it.
"""

from collections import deque

import numpy as np

from ranbus import limits
from ranbus.model.arrays import Floats
from ranbus.model.checks import within
from ranbus.model.jit import kernel
from ranbus.model.outcomes import congestion_of

_WINDOW = 17  # rounds looked at for oscillation


class Ledger:
    """Rows are seats. A move number of 0 means that the seat has no load."""

    def __init__(self, seats: int, capacity: Floats) -> None:
        self.capacity, self.available = capacity, int(np.count_nonzero(capacity))
        self.allocation = np.zeros((seats, len(capacity)))
        self.congestion = np.zeros(len(capacity))
        self.held = [0] * seats
        self.moves = [0] * seats
        self.gaps = [0.0] * seats
        self.scores = [b""] * seats  # as they came with the newest update
        self.released = False  # since the last commit
        self.joined = False  # likewise
        # One array for the kernel: the proposals, then their ceiling, then the newest update.
        self._desk = np.zeros((seats + 2, len(capacity)))
        self._desk[-2] = np.where(capacity > 0, limits.MOST_USERS, 0.0)
        self._proposals, self._inbox = self._desk[:-2], self._desk[-1].data.cast("B")
        self._recent: deque[Floats] = deque(maxlen=_WINDOW)

    def propose(
        self, seat: int, move: int, allocation: bytes, gap: float, scores: bytes = b""
    ) -> str | None:
        """Take a seat's newest allocation and gap term, or say what is wrong and change nothing."""
        before = self.moves[seat]
        if len(allocation) != len(self._inbox) or not 0 < move < 1 << 32:
            return "malformed"
        if move < before:
            return "stale"
        if scores:
            if len(scores) != len(allocation):
                return "malformed"
            if not within(np.frombuffer(scores), -limits.SCORE, limits.SCORE):
                return "non-finite"
        self._inbox[:] = allocation
        if not _file_if_bounded(self._desk, seat):
            if not np.isfinite(self._desk[-1]).all():
                return "non-finite"
            return "negative" if (self._desk[-1] < 0).any() else "infeasible"
        if not before:
            self.joined = True
        self.moves[seat], self.scores[seat] = move, scores
        self.gaps[seat] = gap if self.held[seat] else 1.0  # the most that a gap term can be
        return None

    def release(self, seat: int) -> None:
        """Take a seat's load away at the next commit."""
        self.released |= self.held[seat] > 0
        self._proposals[seat] = 0.0
        self.moves[seat], self.gaps[seat] = 0, 0.0

    def commit(self) -> None:
        """Hold the proposals, and work out their congestion."""
        self.allocation = self._proposals.copy()  # the last one lives on in a record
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


@kernel
def _file_if_bounded(desk: Floats, seat: int) -> bool:
    """Copy the last row to a seat's, if each value is from 0 to the row before's; NaN is not."""
    good = 0
    for r in range(desk.shape[1]):
        good += (desk[-1, r] >= 0.0) & (desk[-1, r] <= desk[-2, r])
    if good < desk.shape[1]:
        return False
    for r in range(desk.shape[1]):
        desk[seat, r] = desk[-1, r]
    return True
