"""What a session hands back: a finished slot, or a round of one that is still being played."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ranbus.errors import UncertifiedError
from ranbus.model.arrays import Floats
from ranbus.model.blocks import Counts, whole_blocks
from ranbus.model.game import Game
from ranbus.private_values import PrivateValues
from ranbus.run.metrics import slot_status
from ranbus.run.plan import Plan
from ranbus.run.referee import Referee, Solved
from ranbus.scenario.world import World
from ranbus_broker.outputs import Attendance, SlotRecord


class Slot:
    """How one slot ended. Its arrays are the caller's own, and have M rows or R columns.

    Attributes:
        number, cluster: from 0.
        mvnos, rrhs: their names, in the order of the arrays.
        allocation: ``ξ``, the users of each MVNO on each RRH.
        load, congestion: ``n_r`` (26), the users on each RRH; and ``φ``.
        gap: the Nash gap of `allocation`.
        rounds: how many were played; 0 on the engine "solve".
        profit, mean_price_paid: the owner's (27), and the mean over users, or None with no users.
    """

    def __init__(
        self,
        plan: Plan,
        world: World,
        referee: Referee,
        record: SlotRecord,
        load: Floats,
        takings: tuple[float, float | None],
        lost: Sequence[Attendance],
    ) -> None:
        self._plan, self._world, self._referee = plan, world, referee
        self.record, self.terms, self.lost = record, referee.terms, lost
        self.number, self.cluster = record.slot, world.cluster
        self.mvnos, self.rrhs = world.mvnos.copy(), world.rrhs.copy()
        self.allocation, self.congestion = record.allocation.copy(), record.congestion.copy()
        self.gap, self.rounds = record.gap, record.rounds
        self.load, (self.profit, self.mean_price_paid) = load, takings

    def __repr__(self) -> str:
        return f"<Slot {self.number}: {self.status}, gap {self.gap:.1e} after {self.rounds} rounds>"

    @property
    def solved(self) -> Solved | None:
        """The game with its exact solutions; None for a broker that knows no private values."""
        return self._referee.among(self.record.counted) if self._plan.private else None

    @property
    def game(self) -> Game:
        """The game that was played. An MVNO that was missing from the bus has no users in it."""
        solved = self.solved
        assert solved
        return solved.game

    @cached_property
    def costs(self) -> Floats:
        """Each MVNO's ``c_m`` (11)."""
        return self.game.costs(self.record.allocation)

    @cached_property
    def unserved(self) -> Floats:
        """Each MVNO's users who are priced out, or out of every RRH's reach."""
        game = self.game
        return game.unserved(self.record.allocation) if game.is_extended else 0.0 * game.users

    @cached_property
    def blocks(self) -> Counts:
        """Each MVNO's whole resource blocks on each RRH."""
        return whole_blocks(self.record.allocation, self._world.blocks)

    @cached_property
    def misplaced(self) -> float | None:
        """The largest share of one MVNO's users that is not where the equilibrium has it."""
        try:
            return self.solved.misplaced(self.record.allocation) if self.solved else None
        except UncertifiedError:
            return None

    @cached_property
    def status(self) -> str:
        """completed, incomplete, missed-gap or diverged."""
        return "incomplete" if self.lost else slot_status(self._plan, self.record, self.misplaced)


@dataclass(frozen=True)
class RoundState:
    """What the broker is about to broadcast; or, once `slot` is there, how the slot ended."""

    number: int
    game: Game
    allocation: Floats
    congestion: Floats
    slot: Slot | None
    private: PrivateValues[Floats]
