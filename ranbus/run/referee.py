"""Judging a slot's play against the exact solutions, which takes the MVNOs' private values."""

from collections.abc import Sequence
from functools import cache, cached_property
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ranbus.errors import InputError, UncertifiedError
from ranbus.model.arrays import Floats
from ranbus.model.game import Game
from ranbus.model.outcomes import misplaced_share
from ranbus.model.placement import Placement
from ranbus.model.regret import Regrets
from ranbus.model.solvers import Solution, equilibrium, optimum
from ranbus.private_values import PrivateValues
from ranbus.scenario.ground import Ground
from ranbus.scenario.world import World
from ranbus_broker.outputs import RoundRecord
from ranbus_broker.rounds import Goal
from ranbus_broker.rules import Offer


class Terms(NamedTuple):
    """All the values that one slot is played with. Of these the broker sees only the `offer`."""

    slot: int
    offer: Offer
    private: PrivateValues[Floats]
    ground: Ground

    def game(self, counted: list[bool] | None = None) -> Game:
        """Return the slot's game. An MVNO that is not `counted` has no users in it."""
        (capacity, price, _), private, coverage = self.offer, self.private, self.ground.coverage
        users = private.users * np.array(counted) if counted else private.users
        rate = private.rate_mbps if self.ground.in_blocks else None
        terms = capacity, price, users, private.price_weight
        return Game(*terms, coverage, user_value=private.user_value, rate=rate)


class Solved:
    """A game with its equilibrium and its optimum, each solved once when it is first needed."""

    def __init__(self, game: Game) -> None:
        self.game = game
        self.optimum_s = 0.0  # how long `best` took, once its kernels were loaded
        self._nash: Solution | UncertifiedError | None = None

    @property
    def nash(self) -> Solution:
        """The game's Nash equilibrium. Asking raises `UncertifiedError` if none is found."""
        if self._nash is None:
            try:
                self._nash = equilibrium(self.game)
            except UncertifiedError as error:  # it took long to fail, so do not try every round
                self._nash = error
        if isinstance(self._nash, UncertifiedError):
            raise self._nash.with_traceback(None)
        return self._nash

    @cached_property
    def best(self) -> Solution:
        """The game's allocation of least total cost."""
        if self.game.is_extended:
            _load_extended_optimum()
        started = perf_counter()
        try:
            return optimum(self.game)
        finally:
            self.optimum_s = perf_counter() - started

    def misplaced(self, allocation: Floats) -> float:
        """Return the largest share of one MVNO's users that is away from the equilibrium.

        With loads, each user counts by what it takes.
        """
        return misplaced_share(allocation, self.nash.allocation, self._demand)

    @cached_property
    def _demand(self) -> Floats:
        """What each MVNO's users would take, if all were like those that the equilibrium serves."""
        game, nash = self.game, self.nash
        if not game.has_loads:
            return game.users
        taken, served = nash.allocation.sum(axis=1), nash.placed.sum(axis=1)
        each: Floats = np.divide(taken, served, out=game.rates.copy(), where=served > 0)
        return game.users * each


@cache
def load_kernels() -> None:
    """Load the solvers' kernels by solving a tiny game, before anything is timed or threaded."""
    solved = Solved(Game(1, 0, 1, 0))
    solved.misplaced(solved.best.allocation)
    Regrets(solved.game).add(solved.best.allocation, solved.best.congestion, [1])


@cache
def _load_extended_optimum() -> None:
    """Load the kernels of the optimum under the extensions, so that compiling is not timed."""
    optimum(Game(1, 0, 1, 0, user_value=1))


class Referee:
    """Compares one slot's rounds with the exact equilibrium.

    It always judges by the game among those MVNOs whose load the broker counts.
    """

    def __init__(self, world: World, terms: Terms, most_misplaced: float | None) -> None:
        self._world, self.terms, self._most_misplaced = world, terms, most_misplaced
        self._solved: tuple[list[bool] | None, Solved] | None = None
        self._judged: tuple[int, float] = -1, 1.0  # the last round, and its `misplaced`

    @property
    def goal(self) -> Goal | None:
        """The test by which the broker ends a slot under `stop_at_misplaced`, or else None."""
        return self._is_near if self._most_misplaced else None

    def among_all(self) -> Solved:
        """Return the slot's game with every MVNO in it."""
        return self.among(())

    def among(self, held: Sequence[int]) -> Solved:
        """Return the slot's game among the seats whose entry in `held` is not 0."""
        counted = [bool(move) for move in held] if 0 in held else None
        if not self._solved or self._solved[0] != counted:
            self._solved = counted, Solved(self.terms.game(counted))
        return self._solved[1]

    @cached_property
    def on_the_strongest(self) -> list[Placement]:
        """Each MVNO's placement if every user joins the strongest RRH, whatever that costs."""
        game, samples, placements = self.among_all().game, self.terms.ground.samples, []
        distinct = {id(sample): sample for sample in samples}
        joined = {
            key: self._world.on_the_strongest(one, game.capacity) for key, one in distinct.items()
        }
        for seat, sample in enumerate(samples):
            zone, rrh, share, load = joined[id(sample)]
            if game.coverage:
                zone = game.coverage.zones_of(seat)[zone]
            elif game.users[seat] and not len(rrh):
                raise InputError(
                    f"slot {self.terms.slot}: the users of {self._world.mvnos[seat]!r} have no "
                    "positions, so no RRH is the strongest"
                )
            users = game.users[seat] * share
            placements.append(
                Placement(zone, rrh, users, 0.0, game.rates[seat] * load, users.sum())
            )
        return placements

    def misplaced(self, record: RoundRecord) -> float:
        """Return a round's share of misplaced users, or raise if the equilibrium is not found."""
        if self._judged[0] != record.round:
            self._judged = record.round, self.among(record.held).misplaced(record.allocation)
        return self._judged[1]

    def _is_near(self, record: RoundRecord) -> bool:
        return self.misplaced(record) <= (self._most_misplaced or 0.0)
