"""The broker as a service: its slots follow a clock, anyone may join, and agents get grants.

Each slot takes three calls. `await_tick` keeps the broker busy until the tick, and then fixes who
takes part. `open_slot` plays the slot, as for any broker. `grant` tells the agents what they got.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.text import quoted
from ranbus.wire import messages as wire
from ranbus_broker import replies
from ranbus_broker.broker import Broker
from ranbus_broker.clock import Clock
from ranbus_broker.open_roster import OpenRoster
from ranbus_broker.outputs import Output, Send, SlotRecord
from ranbus_broker.roster import NO_ROW, Seat
from ranbus_broker.rounds import Rounds
from ranbus_broker.rules import Rules, Start


class ServiceBroker(Broker):
    """A `Broker` that never waits for a quorum, and that ends each slot by the next tick.

    Only a slot's opening may run past that tick, up to a heartbeat in all, because an MVNO that has
    not answered the opening can be granted nothing. `rules` has the seats of the current slot.
    """

    roster: OpenRoster

    def __init__(self, rules: Rules, start: Start, now: float, feed_port: int = 0) -> None:
        assert rules.service
        blank = Start.afresh(len(rules.seats), rules.rrhs)
        first = blank._replace(slot=start.slot, congestion=start.congestion)
        super().__init__(rules, first, now, feed_port)
        self.phase, self._service, self._listed = "between", rules.service, rules
        self.roster = OpenRoster(rules.mvnos, rules.service.seats)
        self._last_rows: dict[str, Floats] = dict(zip(start.mvnos, start.allocation, strict=False))
        for name, scores in zip(start.mvnos, start.scores, strict=False):
            if seat := self.roster.reserve(name, now):
                seat.scores = scores
        # After a restart, the clock starts once these are back, or once they would count as dead.
        self._awaited = set(start.mvnos)
        self._clock: Clock | None = None
        self._is_waiting, self._skipped, self._start_by = False, 0, now
        self._lined_up: set[str] = set()  # the sessions that were present as the slot opened

    def await_tick(self, now: float) -> None:
        """Be busy until the next tick. Then `rules.mvnos` names the MVNOs of that tick's slot."""
        self._is_waiting, self.busy, self.wake_at = True, True, now
        self._start_by = now + self.rules.dead_after_s

    def grant(self, status: str, blocks: Floats, bills: Floats, now: float) -> list[Output]:
        """Tell each agent its own row of the slot that has just ended, and return the outputs.

        `blocks` has shape (M, R), and `bills` (M,).
        """
        assert self._finished
        self._finished = (record := self._finished[0]), status
        congestion = record.congestion.tobytes()
        for seat, counted in zip(self.roster.seats, record.counted, strict=True):
            is_owed = counted or seat.session in self._lined_up
            if is_owed and seat.session and seat.route and wire.GRANTS in seat.features:
                own = record.allocation[seat.index].tobytes(), blocks[seat.index].tobytes()
                head = self.rules.run, seat.name, seat.session, record.slot
                word, bill = status if counted else "missing", float(bills[seat.index])
                seat.grant = wire.Grant(*head, word, *own, congestion, bill)
                self._out.append(Send(seat.grant, seat.route))
        return self._flush(now)

    def keep_only(self, mvnos: Collection[str], now: float) -> list[Output]:
        """Dismiss every MVNO but these, which still have a key, and return the outputs."""
        self._awaited.intersection_update(mvnos)
        seats = self.roster.by_name.values()
        routes = [seat.route for seat in seats if seat.route and seat.name not in mvnos]
        return [output for route in routes for output in self.turn_away(route, now)]

    # The clock

    def _flush(self, now: float) -> list[Output]:
        if self.phase == "playing" and self.rounds and not self.rounds.finished:
            self._cut_if_due(self.rounds, now)
        elif self._is_waiting and self.phase == "between":
            self._take_tick(now)
        outputs = super()._flush(now)
        if self.phase == "playing" and self.rounds:
            self.wake_at = min(self.wake_at, self._cut_at(self.rounds))
        elif self._is_waiting and self.phase == "between":
            self.wake_at = min(self.wake_at, self._clock.next_at if self._clock else self._start_by)
        return outputs

    def _take_tick(self, now: float) -> None:
        """If a tick is due, line the MVNOs up for its slot, and stop being busy."""
        if not self._clock:
            if now < self._start_by and not self._awaited.issubset(
                one.name for one in self._here()
            ):
                return
            self._clock = Clock(self._service.every_s, now)
        if (skipped := self._clock.take(now)) is None:
            return
        self._evict_the_silent(now)
        self.roster.line_up(now - self.rules.dead_after_s)
        if (names := tuple(seat.name for seat in self.roster.seats)) != self.rules.mvnos:
            self.rules = replace(self._listed, seats=tuple(map(self._listed.of, names)))
        self._lined_up = {seat.session for seat in self.roster}
        self.rounds, self._skipped, self._is_waiting, self.busy = None, skipped, False, False

    def _cut_at(self, rounds: Rounds) -> float:
        """Return the time at which the slot is ended, however far its rounds have come."""
        assert self._clock
        grace_s = self.rules.heartbeat_s if rounds.round == wire.OPENING else 0.0
        return max(self._clock.next_at, rounds.opened_at + grace_s)

    def _cut_if_due(self, rounds: Rounds, now: float) -> None:
        """End a slot that nobody is left in, or whose time is up.

        Agents that have not even answered its opening are evicted, so the next does not wait too.
        """
        if self.roster.present and now < self._cut_at(rounds):
            return
        silent = rounds.holding_up() if rounds.round == wire.OPENING else []
        rounds.cut_short()
        for seat in silent:
            self._give_up_on(seat, rounds, "no answer to the slot's opening in time", now)

    def _start_slot(self, now: float) -> None:
        super()._start_slot(now)
        if self.rounds and not self.rounds.ledger.available:
            self._out.pop()  # the `Open`, on which an agent whose users must be served would fail
            self.rounds.cut_short()

    def _slot_record(self, rounds: Rounds, now: float) -> SlotRecord:
        assert self._clock
        record = super()._slot_record(rounds, now)
        return record._replace(late=now >= self._clock.next_at, skipped_ticks=self._skipped)

    def _end_slot(self, rounds: Rounds, now: float) -> None:
        """Also keep a late slot's quote for the next slot to start from.

        The congestion of unsettled answers overshoots by far, so as a quote it would make that slot
        late too.
        """
        super()._end_slot(rounds, now)
        self._last_rows = dict(zip(self.rules.mvnos, self._allocation, strict=True))
        if rounds.quote and self._finished and self._finished[0].late:
            self._congestion = np.frombuffer(rounds.quote).copy()

    def _check_waiting(self, now: float) -> None:
        if self.rounds:
            self._check_answers(self.rounds, now)

    # Coming and going

    def _here(self) -> list[Seat]:
        """Return the seats that are present, with those that have yet to get a row."""
        return [seat for seat in self.roster.by_name.values() if seat.present]

    def _excuse(self, mvno: str) -> None:
        """Do nothing, as a service has no quorum."""

    def _carried(self, seat: Seat) -> Floats:
        return self._last_rows.get(seat.name, np.zeros(self.rules.rrhs))

    def _hello(self, hello: wire.Hello, route: bytes, owner: str | None, now: float) -> None:
        is_new = hello.mvno not in self.roster.by_name
        if is_new and not replies.refusal(self.rules, self.roster, hello, owner, now):
            if hello.run == self.rules.run:
                self._refuse(_displaced(hello), route, now)
                return
            if not self.roster.reserve(hello.mvno, now - self.rules.dead_after_s):
                cause = f"the market is full, with {self._service.seats:,} MVNOs"
                self._refuse(wire.Refuse(hello.mvno, hello.session, cause, True), route, now)
                return
        super()._hello(hello, route, owner, now)

    def _greeted(self, seat: Seat, hello: wire.Hello, now: float) -> None:
        """Admit a seat whose agent is ready to play, and repeat its last grant, which may be lost.

        An agent that knows of services gets ready after its first welcome, and then names the run.
        """
        if seat.grant and seat.grant.session == seat.session:
            self._out.append(Send(seat.grant, seat.route))
        if seat.present or (seat.stuck and seat.rejected):
            return
        if hello.run or wire.SERVICE not in seat.features:
            self._admit(seat, now)
        else:
            seat.stuck, seat.rejected = True, False  # so that heartbeats alone do not admit it

    def _speaker(
        self,
        message: wire.Update | wire.Alive | wire.Leave,
        route: bytes,
        owner: str | None,
        now: float,
    ) -> Seat | None:
        is_welcomed = type(message) is wire.Update and message.run == self.rules.run
        if is_welcomed and message.mvno not in self.roster.by_name:
            self._refuse(_displaced(message), route, now)
        return super()._speaker(message, route, owner, now)

    def _update_of_absent(self, seat: Seat, update: wire.Update, route: bytes, now: float) -> None:
        """Readmit a seat only on an answer that was quick enough for a slot's opening."""
        if not update.compute_s < max(self._service.every_s, self.rules.heartbeat_s) / 2:
            return
        if seat.index != NO_ROW:
            super()._update_of_absent(seat, update, route, now)
        elif not seat.present:
            self._admit(seat, now)


def _displaced(message: wire.Hello | wire.Update | wire.Alive | wire.Leave) -> wire.Refuse:
    """Return the refusal of an agent that was away so long that another MVNO has its seat."""
    cause = f"the seat of {quoted(message.mvno)} has gone to another MVNO; start the agent again"
    return wire.Refuse("", message.session, cause, False)
