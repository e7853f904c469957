"""Playing one cluster, slot by slot: the only place where a broker and agents are given a slot."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ranbus import limits
from ranbus.errors import InputError, UncertifiedError
from ranbus.model.arrays import Floats
from ranbus.model.best_price import check_bounded
from ranbus.model.checks import within
from ranbus.model.pricing import PriceSetter
from ranbus.run.engines.base import Engine
from ranbus.run.plan import Plan
from ranbus.run.record.recorder import Recorder
from ranbus.run.record.status import lost_agents, raise_if_failed
from ranbus.run.referee import Referee, Terms
from ranbus.run.slot import RoundState, Slot
from ranbus.scenario import steering
from ranbus.scenario.steering import Replaced, merged
from ranbus.scenario.world import World
from ranbus_broker.outputs import Attendance, Record, RoundRecord, SlotRecord
from ranbus_broker.rules import Offer, Start


def terms_of(
    plan: Plan, world: World, slot: int, given: Mapping[str, Any]
) -> tuple[Terms, Replaced]:
    """A slot's terms at list prices, and all that is replaced in it. This changes nothing."""
    replaced = plan.steering.get((world.cluster, slot), {}).copy()
    if given:
        for key, vector in steering.checked(given, world.names).items():
            replaced[key] = merged(replaced[key], vector) if key in replaced else vector
    ground = world.ground(slot)
    capacity = ground.capacity
    if "capacity" in replaced:
        capacity = merged(capacity, replaced["capacity"])
        capacity[capacity < limits.LEAST_CAPACITY] = 0.0
    private = steering.steered(world.private.at(slot), replaced if plan.private else {})
    if within(capacity, 0.0, 0.0) and private.users.any() and not ground.coverage:
        raise InputError(world.no_capacity(slot))
    offer = Offer(capacity, world.list_price[slot], ground.coverage)
    terms = Terms(slot, offer, private, ground)
    if plan.scenario.pricing.policy == "best-uniform" and plan.scenario.pricing.max_price is None:
        check_bounded(terms.game(), world.mvnos)
    return terms, replaced


class ClusterPlay:
    """`start` has the next slot, and how the last one ended.

    `referee` is there while one is open.
    """

    def __init__(
        self,
        plan: Plan,
        world: World,
        start: Start,
        prices: PriceSetter,
        engine: Engine,
        recorder: Recorder | None,
    ) -> None:
        self.plan, self.world, self.start = plan, world, start
        self.prices, self.engine, self.recorder = prices, engine, recorder
        self.referee: Referee | None = None
        self.on_round: Callable[[RoundRecord], None] | None = None
        self.attendance: dict[str, Attendance] = {}  # each MVNO's latest coming or going
        self._finished: Slot | None = None

    def open(self, terms: Terms, replaced: Replaced) -> None:
        """Set the prices, and begin the slot."""
        capacity, listed, coverage = terms.offer
        price = self.prices.open(terms.slot, capacity, listed, replaced.get("price"), terms.game)
        terms = Terms(terms.slot, Offer(capacity, price, coverage), *terms[2:])
        self.referee, self._finished = Referee(terms, self.plan.scenario.stop_at_misplaced), None
        if (self.recorder or self.referee.goal) and self.plan.private and self.world.is_extended:
            with suppress(
                UncertifiedError
            ):  # it takes long, which must not count as a round's time
                _ = self.referee.among_all().nash
        self.engine.open(self.referee)

    def play(self) -> Slot:
        """Play the open slot to its end."""
        self.engine.play(self._take)
        assert self._finished
        return self._finished

    def play_round(self, moves: dict[int, Floats]) -> RoundState:
        """Play the open slot up to its next broadcast."""
        assert self.referee
        game, private = self.referee.among_all().game, self.referee.terms.private
        number, allocation, congestion = self.engine.play_round(self._take, moves)
        return RoundState(
            number, game, allocation.copy(), congestion.copy(), self._finished, private
        )

    def checked_moves(self, moves: Mapping[str, Any]) -> dict[int, Floats]:
        """Allocations by MVNO, if they are possible in the open slot; by seat."""
        assert self.referee
        game, found = self.referee.among_all().game, {}
        if not isinstance(moves, Mapping):
            raise InputError("give the moves as a dictionary by MVNO")
        for name, move in moves.items():
            seat = steering.place_of(name, self.world.mvnos, "MVNO")
            try:
                found[seat] = game.checked_move(seat, np.asarray(move))
            except InputError as error:
                raise InputError(f"the move of {name!r}: {error}") from None
        return found

    def _take(self, record: Record) -> None:
        recorder = self.recorder
        if type(record) is RoundRecord:
            if recorder and self.referee:
                recorder.add_round(record, self.referee)
            if self.on_round:
                self.on_round(record)
        elif type(record) is SlotRecord:
            self._finish(record)
        else:
            if recorder:
                recorder.note(record)
            if type(record) is Attendance and record.kind != "slow":
                self.attendance[record.mvno] = record
                if self.plan.private:
                    raise_if_failed(record)

    def _finish(self, record: SlotRecord) -> None:
        assert self.referee
        last = record.slot == self.plan.scenario.slots - 1
        lost = lost_agents(self.plan, self.attendance.values(), at_the_end=last)
        load = record.allocation.sum(axis=0)
        takings = self.prices.close(load)
        slot = Slot(self.plan, self.world, self.referee, record, load, takings, lost)
        if self.recorder:
            self.recorder.add_slot(slot, self.engine.traffic)
        self.start = Start(record.slot + 1, record.allocation, record.congestion, record.scores)
        self.referee, self._finished = None, slot
