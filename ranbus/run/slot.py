"""What a session hands back: a finished slot, or a round of a slot that is still being played."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ranbus.errors import UncertifiedError
from ranbus.model.arrays import Flags, Floats
from ranbus.model.blocks import Counts, blocks_of_parts
from ranbus.model.competition import Takings
from ranbus.model.game import Game
from ranbus.model.placement import Placement, placed_by_rrh
from ranbus.model.rates import Rates, scheduled
from ranbus.model.sharing import Usage, is_exclusive, on_guarantee
from ranbus.model.solvers import cost_ratio
from ranbus.private_values import PrivateValues
from ranbus.results.store.columns import SETTLED, SETTLED_GAP
from ranbus.run.plan import Plan
from ranbus.run.policies import monopoly_in
from ranbus.run.referee import Referee, Solved
from ranbus.run.sharing_rules import Rule
from ranbus.scenario.world import World
from ranbus_broker.outputs import Attendance, SlotRecord


def _by_mvno(name: str, meaning: str) -> Any:
    """Return a property of `Slot` for one figure of its rates, which is None if it has none."""
    return property(lambda slot: slot.rates and slot.rates.figure(name), doc=meaning)


class Slot:
    """How one slot ended, for M MVNOs and R RRHs. The caller is free to change its arrays.

    Attributes:
        number, cluster: which slot this is, and of which cluster. Both count from 0.
        mvnos, rrhs: the names of the MVNOs and of the RRHs, in the order of the arrays.
        allocation: the users ``ξ`` of each MVNO on each RRH, shape (M, R). With loads it is what
            they take of the RRH, and `placed` has their number.
        load: the sum ``n_r`` of `allocation` on each RRH, equation (26).
        congestion: each RRH's load over its capacity, ``φ_r``.
        rounds: how many rounds were played; 0 on the engine "solve".
        profit: the profit of all owners, equation (27).
        owners, owner_of, takings: the owners' names, the number of each RRH's owner, and each
            owner's `profit` and `mean_price_paid`.
        mean_price_paid: the mean price over the users who are served, or None if nobody is.
        in_blocks: whether the radio is 3GPP's. Then capacities and allocations are in blocks,
            prices are for a block, and the slot has rates.
        placement, sharing, scheduler: the keys of [slicing] that the slot was played with.
    """

    def __init__(
        self,
        plan: Plan,
        world: World,
        referee: Referee,
        record: SlotRecord,
        load: Floats,
        takings: tuple[Takings, Sequence[Takings]],
        lost: Sequence[Attendance],
        rule: Rule,
    ) -> None:
        self._plan, self._world, self._referee, self._rule = plan, world, referee, rule
        self.record, self.terms, self.lost = record, referee.terms, lost
        self.number, self.cluster = record.slot, world.cluster
        self.mvnos, self.rrhs = world.mvnos.copy(), world.rrhs.copy()
        self.allocation, self.congestion = record.allocation.copy(), record.congestion.copy()
        self.rounds, self.in_blocks = record.rounds, world.in_blocks
        self.load, (self.profit, self.mean_price_paid) = load, takings[0]
        self.owners, self.owner_of = world.owners.copy(), world.owner_of.copy()
        self.takings = takings[1]
        slicing = plan.scenario.slicing
        self.placement, self.sharing = slicing.placement, slicing.sharing
        self.scheduler = slicing.scheduler

    def __repr__(self) -> str:
        return f"<Slot {self.number}: {self.status}, gap {self.gap:.1e} after {self.rounds} rounds>"

    @cached_property
    def gap(self) -> float:
        """The Nash gap of `allocation`."""
        gap = self.record.gap
        return self.game.nash_gap(self.record.allocation) if math.isnan(gap) else gap

    @property
    def share(self) -> Floats:
        """Each MVNO's contracted share. The shares sum to 1."""
        return self._world.contracts.share.copy()

    @property
    def guarantee(self) -> Floats:
        """The share of each RRH that each MVNO is guaranteed; 0 under a rule that knows none."""
        return self._world.contracts.guarantee * (self.sharing == "proportional")

    @property
    def capacity(self) -> Floats:
        """Each RRH's capacity in this slot; 0 for an RRH that was unavailable."""
        return self.terms.offer.capacity.copy()

    @property
    def price(self) -> Floats:
        """The price that each RRH charged in this slot."""
        return self.terms.offer.price.copy()

    @cached_property
    def private(self) -> PrivateValues[Floats] | None:
        """The MVNOs' private values in this slot, or None for a broker that runs on its own."""
        return self.terms.private.map(lambda values: values.copy()) if self._plan.private else None

    @property
    def solved(self) -> Solved | None:
        """The slot's game with its exact solutions, or None for a broker that runs on its own."""
        return self._referee.among(self.record.counted) if self._plan.private else None

    @property
    def game(self) -> Game:
        """The game that was played. An MVNO that was missing from the bus has no users in it."""
        solved = self.solved
        assert solved
        return solved.game

    @cached_property
    def costs(self) -> Floats:
        """Each MVNO's cost ``c_m``, equation (11)."""
        placements = self.placements if self.game.is_extended else None
        return self.game.costs(self.record.allocation, placements)

    @property
    def equilibrium_costs(self) -> Floats:
        """What each MVNO would pay at the exact equilibrium, which is where honest play ends."""
        assert self.solved
        nash = self.solved.nash.allocation
        return self.costs if nash is self.record.allocation else self.game.costs(nash)

    @property
    def unit_cost(self) -> Floats:
        """What one user, or under 3GPP's radio one block, costs each RRH's owner."""
        costs = np.array([keys.unit_cost for keys, _ in self._world.area.owners.pricing])
        return costs[self._world.owner_of]

    @cached_property
    def monopoly(self) -> tuple[float, float] | None:
        """The best price and its profit if all RRHs had one owner; None without best replies."""
        is_known = self._plan.private and len(self.owners) > 1
        return monopoly_in(self._world, self.game) if is_known else None

    @cached_property
    def placed(self) -> Floats:
        """How many of each MVNO's users each RRH serves, shape (M, R)."""
        if not self.game.has_loads:
            return self.record.allocation.copy()
        return placed_by_rrh(self.placements, len(self.rrhs))

    @cached_property
    def placements(self) -> list[Placement]:
        """For each MVNO, how many users of each of the game's zones each RRH serves."""
        if self.placement == "strongest":
            return self._referee.on_the_strongest
        return self.game.placements(self.record.allocation)

    @cached_property
    def unserved(self) -> Floats:
        """How many of each MVNO's users are priced out, or out of every RRH's reach.

        An MVNO that is `missing` has all its users unserved.
        """
        game = self.game
        left = game.unserved_of(self.placed) if game.is_extended else 0.0
        return np.where(self.record.counted, left, self.terms.private.users)

    @property
    def bills(self) -> Floats:
        """What each MVNO pays the owner: its allocation times the prices."""
        return np.asarray((self.record.allocation * self.terms.offer.price).sum(axis=1))

    @property
    def parts(self) -> Floats:
        """Each MVNO's part of what each RRH offers, by the sharing rule; shape (M, R)."""
        return self._parts.copy()

    @property
    def on_guarantee(self) -> Flags:
        """Whether each slice owes its size to its MVNO's guarantee, shape (M, R)."""
        if not self.guarantee.any():
            return np.zeros(self.record.allocation.shape, bool)
        return on_guarantee(self._usage())

    @property
    def resources(self) -> Floats:
        """Each MVNO's slice ``σ_mr`` of each RRH's resources, shape (M, R)."""
        offered = self.capacity / self._world.blocks if self.in_blocks else 1.0
        return self._parts * (offered * self._world.resources)

    @cached_property
    def blocks(self) -> Counts:
        """Each MVNO's whole resource blocks on each RRH, shape (M, R)."""
        blocks = np.floor(self.capacity) if self.in_blocks else self._world.blocks
        return blocks_of_parts(self._parts, self.record.allocation, blocks)

    @cached_property
    def rates(self) -> Rates | None:
        """What the users get; None under the paper's radio, and for a broker on its own."""
        if not (self.in_blocks and self._plan.private):
            return None
        capacity, exclusive = self.capacity, is_exclusive(self.sharing)
        slices = zip(self.placements, self.record.allocation, self._parts * capacity, strict=True)
        got = [
            scheduled(placement, need, held, held if exclusive else capacity, self.scheduler)
            for placement, need, held in slices
        ]
        return Rates.of(self.game, self.placements, got)

    def shared_by(self, sharing: str, rule: Rule) -> "Slot":
        """Return this slot with its users where they are, and its RRHs shared by another rule."""
        if self.game.is_extended:
            _ = self.costs, self.placed  # found once, for both
        other = copy.copy(self)
        for name in "_parts", "blocks", "rates":
            vars(other).pop(name, None)
        other.sharing, other._rule = sharing, rule
        return other

    @cached_property
    def _parts(self) -> Floats:
        return self._rule.parts(self._usage())

    def _usage(self) -> Usage:
        """Return what the sharing rule is told."""
        need, users = self.record.allocation, None
        if self._rule.needs_users:
            users = self.placed if self.in_blocks else need
        names = self._world.mvnos, self._world.rrhs
        contracts = self._world.contracts
        return Usage(self.number, *names, self.capacity, need, users, *contracts)

    satisfied = _by_mvno("satisfied", "The share of each MVNO's users who get their `rate_mbps`.")
    rate_p5_mbps = _by_mvno("rate_p5_mbps", "The 5th percentile of each MVNO's rates.")
    rate_p50_mbps = _by_mvno("rate_p50_mbps", "The median of each MVNO's rates.")
    rate_mean_mbps = _by_mvno("rate_mean_mbps", "The mean of each MVNO's rates.")
    fairness = _by_mvno("fairness", "Jain's index of each MVNO's rates.")

    @property
    def states(self) -> list[str]:
        """Whether each MVNO was "playing", "missing" from the bus, or "out" of the market."""
        expected = self._world.in_market[self._world.scripted(self.number)] | (
            self.terms.private.users > 0
        )
        return [
            "out" if not is_expected else "playing" if is_counted else "missing"
            for is_expected, is_counted in zip(expected.tolist(), self.record.counted, strict=True)
        ]

    @property
    def missing(self) -> list[str]:
        """The names of the MVNOs that are in the market, but whose agents were not on the bus."""
        if all(self.record.counted):
            return []
        names = zip(self._world.mvnos, self.states, strict=True)
        return [name for name, state in names if state == "missing"]

    @property
    def is_incomplete(self) -> bool:
        """Whether an agent was lost or missing, other than by a fault that the scenario scripts."""
        return bool(self.lost) or any(map(self._plan.must_be_present, self.missing))

    @cached_property
    def misplaced(self) -> float | None:
        """The largest share of one MVNO's users that is not where the equilibrium has it.

        It is None if the equilibrium is not known.
        """
        try:
            return self.solved.misplaced(self.record.allocation) if self.solved else None
        except UncertifiedError:
            return None

    @property
    def price_of_anarchy(self) -> float | None:
        """The cost of the exact equilibrium over the least total cost.

        It is None for a broker that runs on its own, and under ``optimum = false``. Asking raises
        `RunError` if either solution cannot be certified.
        """
        if not self._plan.finds_optimum or not (solved := self.solved):
            return None
        return cost_ratio(solved.nash, solved.best)

    @cached_property
    def status(self) -> str:
        """How the slot went: "completed", "incomplete", "missed-gap", "diverged" or "late"."""
        if self.record.late:
            return "late"
        if self.is_incomplete:
            return "incomplete"
        if self.placement != "game":
            return "completed"
        return slot_status(self._plan, self.record, self.misplaced)


@dataclass(frozen=True)
class RoundState:
    """The round that the broker is about to broadcast, when a slot is played round by round.

    Once the slot is over, `slot` is set, and the other fields say how the slot ended.
    """

    number: int
    game: Game
    allocation: Floats
    congestion: Floats
    slot: Slot | None
    private: PrivateValues[Floats]


def slot_status(plan: Plan, slot: SlotRecord, misplaced: float | None = None) -> str:
    """Return "completed", "missed-gap" or "diverged" for a slot that lost no agent.

    A slot has diverged if it did not settle, a learner has a fixed step, and load still swings to
    and fro. Any other slot without a target is completed.
    """
    scenario = plan.scenario
    figures = (slot.gap, scenario.stop_at_gap), (misplaced, scenario.stop_at_misplaced)
    met = [value is not None and value <= target for value, target in figures if target]
    settled = slot.gap <= SETTLED_GAP if misplaced is None else misplaced <= SETTLED
    if slot.at_rest or (all(met) if met else settled and not scenario.stop_at_move):
        return "completed"
    if slot.oscillating and any(recipe.has_a_given_step for recipe in plan.learners):
        return "diverged"
    return "missed-gap" if met or scenario.stop_at_move else "completed"
