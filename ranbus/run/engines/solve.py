"""The ``solve`` engine: each slot's exact equilibrium, with no agents and no rounds."""

from ranbus.run.engines.base import Engine
from ranbus.run.referee import Referee
from ranbus_broker.outputs import Listener, SlotRecord


class SolveEngine(Engine):
    """Ends each slot at the equilibrium that the referee finds, so the game is solved only once."""

    _referee: Referee

    def open(self, referee: Referee) -> None:
        self._referee = referee

    def play(self, record: Listener) -> None:
        nash, terms = self._referee.among_all().nash, self._referee.terms
        seats = len(terms.private.users)
        record(
            SlotRecord(
                terms.slot,
                nash.allocation,
                nash.congestion,
                counted=[True] * seats,
                gap=nash.nash_gap,
                rounds=0,
                duration_s=0.0,
                oscillating=False,
                dropped={},
                learners=[""] * seats,
                scores=[b""] * seats,
            )
        )
