"""Judging play against the exact solutions, which takes the MVNOs' private values."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ranbus.errors import UncertifiedError
from ranbus.model.arrays import Floats
from ranbus.model.game import Game
from ranbus.model.outcomes import misplaced_share
from ranbus.model.solvers import Solution, equilibrium, optimum
from ranbus.scenario.world import World
from ranbus_broker.outputs import RoundRecord, SlotRecord
from ranbus_broker.rules import Offer


class Solved:
    """A game, and its two solutions, each found once when it is first needed."""

    def __init__(self, game: Game) -> None:
        self.game = game

    @cached_property
    def nash(self) -> Solution:
        """The equilibrium."""
        return equilibrium(self.game)

    @cached_property
    def best(self) -> Solution:
        """The optimum."""
        return optimum(self.game)

    def misplaced(self, allocation: Floats) -> float:
        """The largest share of one MVNO's users that is not where the equilibrium has it."""
        return misplaced_share(allocation, self.nash.allocation, self.game.users)


class Referee:
    """Follows one cluster. The game is always that among the MVNOs whose load is counted."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._state: tuple[Floats, list[bool] | None] | None = None
        self._failure: UncertifiedError | None = None
        self._solved = Solved(Game(1, 0, 1, 0))
        self._solved.misplaced(np.ones((1, 1)))  # or a timed round would load the kernels

    def of_slot(self, record: SlotRecord) -> Solved:
        """The game as a slot ended."""
        self._follow(record.slot, record, record.counted)
        return self._solved

    def misplaced(self, record: RoundRecord) -> float:
        """That of a round's allocations; `UncertifiedError` if there is nothing to hold it to."""
        self._follow(record.slot, record.offer, record.held)
        if not self._failure:
            try:
                return self._solved.misplaced(record.allocation)
            except UncertifiedError as error:  # it took long to fail, so do not try every round
                self._failure = error
        raise self._failure.with_traceback(None)

    def _follow(self, slot: int, offer: Offer | SlotRecord, held: Sequence[int]) -> None:
        """Take up a new game if the slot or its players have changed."""
        counted = [move > 0 for move in held] if 0 in held else None
        if not self._state or self._state[0] is not offer.price or self._state[1] != counted:
            world, self._state, self._failure = self._world, (offer.price, counted), None
            users = world.users[slot] * (counted or 1)
            self._solved = Solved(
                Game(offer.capacity, offer.price, users, world.price_weight[slot])
            )
