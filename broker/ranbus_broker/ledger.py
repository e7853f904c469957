"""Keeps the MVNOs' allocations during one slot.

Accepted updates collect as *proposals*. `commit` makes them the *held* allocations, from which the
congestion follows. So the held allocations never change between a broadcast and the gaps that
agents report for that broadcast.
"""

from collections import deque

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.outcomes import congestion_of
from ranbus.wire.messages import OPENING

_WINDOW = 17  # how many of the last rounds are examined for oscillation


class Ledger:
    """The proposed and the held allocations of M seats on R RRHs, in one slot.

    Each list has an entry for each seat. A move number of 0 means that the seat has no load.

    Attributes:
        capacity: each RRH's capacity, of shape (R,).
        available: the number of RRHs that have capacity.
        allocation: the held allocations, of shape (M, R). Each commit makes a new array, because
            a round's record keeps the old one.
        congestion: the congestion of the held allocations, of shape (R,).
        held: the move number of the held allocation.
        moves: the move number of the proposal.
        answered: the round that the seat's newest accepted update answers.
        gaps: the gap term that came with the proposal.
        scores: Algorithm 2's scores that came with the proposal, as R float64, or empty.
        slopes: the slope that came with the proposal, as 2R float64, or empty.
        gains: the gains that came with that slope, as R float64, or empty.
        released: whether a seat with a held allocation was released since the last commit.
        joined: whether a seat without load has made a proposal since the last commit.
    """

    def __init__(self, seats: int, capacity: Floats) -> None:
        self.capacity, self.available = capacity, int(np.count_nonzero(capacity))
        self.allocation = np.zeros((seats, len(capacity)))
        self.congestion = np.zeros(len(capacity))
        self.held = [0] * seats
        self.moves = [0] * seats
        self.answered = [OPENING] * seats
        self.gaps = [0.0] * seats
        self.scores = [b""] * seats
        self.slopes = [b""] * seats
        self.gains = [b""] * seats
        self.released = self.joined = False
        # The proposed allocations, M × R float64. They arrive as bytes, and stay so until a commit.
        self._proposals = bytearray(self.allocation.nbytes)
        self._recent_congestion: deque[Floats] = deque(maxlen=_WINDOW)

    def propose(
        self,
        seat: int,
        move: int,
        allocation: bytes,
        gap: float,
        scores: bytes,
        slope: bytes,
        gains: bytes,
    ) -> None:
        """Replace a seat's proposal with the fields of an update that has passed its checks.

        A seat with no held allocation gets a gap term of 1, the largest possible.
        """
        self._store_proposal(seat, allocation)
        if not self.moves[seat]:
            self.joined = True
        self.moves[seat], self.scores[seat] = move, scores
        self.slopes[seat], self.gains[seat] = slope, gains
        self.gaps[seat] = gap if self.held[seat] else 1.0

    def release(self, seat: int) -> None:
        """Take a seat's load away at the next commit."""
        self.released |= self.held[seat] > 0
        self._store_proposal(seat, bytes(self.capacity.nbytes))
        self.moves[seat], self.gaps[seat] = 0, 0.0

    def commit(self) -> None:
        """Make the proposals the held allocations, and compute their congestion."""
        self.allocation = np.frombuffer(self._proposals).reshape(self.allocation.shape).copy()
        self.held = self.moves.copy()
        self.released = self.joined = False
        self.congestion = congestion_of(self.allocation, self.capacity)
        self._recent_congestion.append(self.congestion)

    def oscillating(self) -> bool:
        """Return whether the load swung back and forth in the last rounds without calming down."""
        load = np.array(self._recent_congestion) * self.capacity
        steps = np.abs(np.diff(load, axis=0)).sum(axis=1)
        half = len(steps) // 2
        if half < 2:
            return False
        early, late = steps[:half].mean(), steps[-half:].mean()
        wandered = steps.sum() > 3 * np.abs(load[-1] - load[0]).sum()
        return bool(wandered and late > 0.75 * early and late > 1e-6 * load[-1].sum())

    def _store_proposal(self, seat: int, allocation: bytes) -> None:
        """Overwrite a seat's row of the proposals with `allocation`, which holds R float64."""
        size = self.capacity.nbytes
        self._proposals[seat * size : (seat + 1) * size] = allocation
