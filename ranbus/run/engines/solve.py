"""The ``solve`` engine: each slot's placement is worked out, with no agents and no rounds."""

import math

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.model.outcomes import congestion_of
from ranbus.run.engines.base import Engine
from ranbus.run.referee import Referee
from ranbus_broker.outputs import Listener, SlotRecord


class SolveEngine(Engine):
    """Ends each slot at the `placement` that the referee finds, so a game is solved only once."""

    _referee: Referee

    def __init__(self, placement: str) -> None:
        super().__init__()
        self._placement = placement

    def open(self, referee: Referee) -> None:
        self._referee = referee

    def play(self, record: Listener) -> None:
        allocation, congestion, gap = self._ending()
        seats = len(allocation)
        record(
            SlotRecord(
                self._referee.terms.slot,
                allocation,
                congestion,
                counted=[True] * seats,
                gap=gap,
                rounds=0,
                duration_s=0.0,
                oscillating=False,
                dropped={},
                learners=[""] * seats,
                scores=[b""] * seats,
            )
        )

    def _ending(self) -> tuple[Floats, Floats, float]:
        """Return the slot's allocation, its congestion, and its Nash gap, or NaN if unknown."""
        solved = self._referee.among_all()
        if self._placement != "strongest":
            solution = solved.nash if self._placement == "game" else solved.best
            return solution.allocation, solution.congestion, solution.nash_gap
        capacity, placements = solved.game.capacity, self._referee.on_the_strongest
        rows = [np.bincount(one.rrh, one.users * one.load, len(capacity)) for one in placements]
        allocation = np.array(rows, np.float64)
        return allocation, congestion_of(allocation, capacity), math.nan
