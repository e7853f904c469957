"""Playing one cluster, slot by slot: the only place where a broker and agents are given a slot."""

import copy
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ranbus.errors import InputError, UncertifiedError
from ranbus.model.arrays import Floats
from ranbus.model.checks import within
from ranbus.model.competition import Competition
from ranbus.run.engines.base import Engine
from ranbus.run.plan import Plan
from ranbus.run.policies import check_prices_are_bounded
from ranbus.run.record.slot_entries import SlotEntries
from ranbus.run.record.status import lost_agents, raise_if_failed
from ranbus.run.referee import Referee, Terms
from ranbus.run.sharing_rules import Custom, Rule
from ranbus.run.slot import RoundState, Slot
from ranbus.scenario import steering
from ranbus.scenario.steering import Replaced, merged
from ranbus.scenario.world import World
from ranbus_broker.outputs import Attendance, Record, RoundRecord, SlotRecord
from ranbus_broker.rules import Offer, Start


def terms_of(
    plan: Plan, world: World, slot: int, given: Mapping[str, Any]
) -> tuple[Terms, Replaced]:
    """Return what a slot would be played with at list prices, and the values replaced in it.

    The values that are `given` go over those of the plan's steering file. This changes nothing, and
    raises `InputError` for a bad value or a slot that cannot be played.
    """
    scripted = world.scripted(slot)
    replaced = plan.steering.get((world.cluster, scripted), {}).copy()
    if given:
        for key, vector in steering.checked(given, world.names).items():
            replaced[key] = merged(replaced[key], vector) if key in replaced else vector
    if "rate_mbps" in replaced and not world.in_blocks:
        raise InputError('rate_mbps needs a `radio.model` of "uma" or "umi"')
    ground = world.ground(scripted, replaced.get("capacity"))
    capacity = ground.capacity
    private = world.private.at(scripted)
    if replaced and plan.private:
        private = steering.steered(private, replaced)
    if within(capacity, 0.0, 0.0) and private.users.any() and not ground.coverage:
        raise InputError(world.no_capacity(slot))
    terms = Terms(slot, Offer(capacity, world.list_price[scripted], ground.public), private, ground)
    check_prices_are_bounded(world, terms.game)
    return terms, replaced


@dataclass
class Standing:
    """What one cluster carries from a slot to the next, apart from its engine.

    Attributes:
        sharing: the sharing rule, with what it remembers.
        start: the next slot's number, and how the last slot ended.
        prices: the owners' pricing policies, with what they remember.
        rounds_before: how many rounds the last slot had.
        agents_are_new: whether the agents have yet to play a slot.
        attendance: each MVNO's latest coming or going.
        late: the broker's records that came after the last slot's end, and belong to the next.
    """

    world: World
    sharing: Rule
    start: Start
    prices: Competition
    rounds_before: int
    agents_are_new: bool = True
    attendance: dict[str, Attendance] = field(default_factory=dict)
    late: list[Record] = field(default_factory=list)


class Checkpoint(NamedTuple):
    """A copy of a cluster between two slots. Without an `engine`, it goes on with new agents."""

    standing: Standing
    engine: Engine | None = None


class ClusterPlay:
    """Plays one cluster's slots on an engine: call `open`, then play, then `finish` each.

    The session's state says which of these may come next.
    """

    _referee: Referee  # of the slot that is open

    def __init__(self, plan: Plan, standing: Standing, engine: Engine) -> None:
        self._plan, self.standing, self.engine = plan, standing, engine
        self.on_round: Callable[[RoundRecord], None] | None = None
        self._entries: SlotEntries | None = None
        self._ending: tuple[SlotRecord, dict[str, int]] | None = None  # with the slot's traffic

    @property
    def slot_is_over(self) -> bool:
        """Whether the broker has ended the open slot, so that `finish` can be called."""
        return self._ending is not None

    def await_tick(self, gives_up: Callable[[], bool]) -> bool:
        """Wait for a service's next tick, and take that slot's MVNOs into the `standing` world.

        Return False if it `gives_up` first.
        """
        standing = self.standing
        mvnos = self.engine.await_tick(standing.late.append, gives_up)
        if mvnos is not None and list(mvnos) != standing.world.mvnos:
            standing.world = standing.world.among(mvnos)
        return mvnos is not None

    def open(self, terms: Terms, replaced: Replaced, entries: SlotEntries | None) -> None:
        """Set a slot's prices and begin it. Its rounds and events will go to `entries`."""
        plan, standing = self._plan, self.standing
        capacity, listed, coverage = terms.offer
        price = standing.prices.open(
            terms.slot, capacity, listed, replaced.get("price"), terms.game
        )
        terms = Terms(terms.slot, Offer(capacity, price, coverage), terms.private, terms.ground)
        self._referee = referee = Referee(standing.world, terms, plan.scenario.stop_at_misplaced)
        self._entries, self._ending = entries, None
        if (entries or referee.goal) and plan.private and standing.world.is_extended:
            # Solving this game takes long, so do it before the first round's time is measured.
            with suppress(UncertifiedError):
                _ = referee.among_all().nash
        while standing.late:
            self._take(standing.late.pop(0))
        self.engine.open(referee)

    def play(self) -> None:
        """Play the open slot to its end."""
        self.engine.play(self._take)

    def play_round(self, moves: dict[int, Floats]) -> RoundState:
        """Play the open slot up to its next broadcast, with these moves by seat."""
        game, private = self._referee.among_all().game, self._referee.terms.private
        if moves and self._entries:
            self._entries.moved_by_hand = True
        number, allocation, congestion = self.engine.play_round(self._take, moves)
        return RoundState(number, game, allocation.copy(), congestion.copy(), None, private)

    def checked_moves(self, moves: Mapping[str, Any]) -> dict[int, Floats]:
        """Return a user's moves by seat, or raise `InputError` if one is impossible in the slot."""
        if not isinstance(moves, Mapping):
            raise InputError("give the moves as a dictionary by MVNO")
        game, found = self._referee.among_all().game, {}
        for name, move in moves.items():
            seat = steering.place_of(name, self.standing.world.mvnos, "MVNO")
            try:
                found[seat] = game.checked_move(seat, move)
            except InputError as error:
                raise InputError(f"the move of {name!r}: {error}") from None
        return found

    def finish(self) -> Slot:
        """Work out the result of a slot that is over, and move on to the start of the next."""
        assert self._ending
        (record, traffic), plan, standing = self._ending, self._plan, self.standing
        lost = lost_agents(plan, standing.attendance.values())
        world, load = standing.world, record.allocation.sum(axis=0)
        takings = standing.prices.close(load)
        slot = Slot(plan, world, self._referee, record, load, takings, lost, standing.sharing)
        if isinstance(standing.sharing, Custom):  # it may remember, so it is asked in every slot
            _ = slot.parts
        if self._entries:
            self._entries.finish(slot, traffic)
        standing.start = Start(record.slot + 1, record.allocation, record.congestion, record.scores)
        standing.rounds_before, standing.agents_are_new = record.rounds, False
        return slot

    def checkpoint(self, *, with_engine: bool) -> Checkpoint:
        """Return a copy of the cluster between two slots, which is independent of it.

        Raises:
            InputError: a user's learner or pricing policy cannot be copied.
        """
        standing = self.standing
        if not with_engine:
            standing = replace(standing, agents_are_new=True, attendance={}, late=[])
        unchanging = {id(one): one for one in (self._plan, standing.world, standing.start)}
        try:
            copies = copy.deepcopy((standing, self.engine if with_engine else None), unchanging)
        except Exception as error:  # copying passes on whatever an object raises
            raise InputError(f"a learner or policy cannot be copied: {error}") from error
        return Checkpoint(*copies)

    def _take(self, record: Record) -> None:
        """Handle one of the broker's records, as the engine plays."""
        entries = self._entries
        if type(record) is RoundRecord:
            if entries:
                entries.add_round(record, self._referee)
            if self.on_round:
                self.on_round(record)
        elif type(record) is SlotRecord:
            self._ending = record, self.engine.take_traffic() if entries else {}
        elif self._ending:
            self.standing.late.append(record)
        else:
            if entries:
                entries.note(record)
            if type(record) is Attendance and record.kind != "slow" and self._plan.private:
                self.standing.attendance[record.mvno] = record
                raise_if_failed(record)
