"""Plays one slot, round by round. It does no I/O: time is passed in, and outputs go to a list.

1. The slot opens with `Open`, which every present seat answers with a first allocation. A run's
   first opening also waits for a `quorum` of answers, as a hello may come from a stray agent.
2. A round broadcasts the congestion of the held allocations and collects answers. A *barrier*
   round waits for every present seat's answer to it. Any other round ends when its time is up,
   unless a seat is too far behind. In the mode "deadline" it also ends once every seat has
   answered, even if about an earlier round.
3. A broadcast whose answers are overdue is repeated, and the repeat names the missing seats.
4. The slot can end only on a barrier round in which nobody was released. That round's gap is
   exactly the gap of the held allocations. The proposals in its answers are discarded.
"""

import math
from array import array
from collections import deque
from collections.abc import Callable

from ranbus.model.arrays import Floats
from ranbus.wire.messages import OPENING, Open, Round, Update
from ranbus_broker.flaws import NO_OPEN_SLOT, Flaw, UpdateChecker
from ranbus_broker.ledger import Ledger
from ranbus_broker.movement import Movement
from ranbus_broker.outputs import Output, RoundRecord, Send
from ranbus_broker.retransmission import RetransmissionTimer
from ranbus_broker.roster import NO_ROW, Roster, Seat
from ranbus_broker.rules import Offer, Rules
from ranbus_broker.schedules import schedule_of
from ranbus_broker.stragglers import Stragglers

# A function that says whether a round is close enough for its slot to end. The broker can judge
# only by the gap, so any other test comes from a caller that knows the MVNOs' private values.
Goal = Callable[[RoundRecord], bool]


class Rounds:
    """Plays the rounds of one slot: it broadcasts, collects answers, and decides when to stop.

    Creating it broadcasts the slot's `Open`. `gap` is the gap of the last finished round, and
    `waiting` holds the seats whose answers the current round expects.
    """

    def __init__(
        self,
        rules: Rules,
        roster: Roster,
        out: list[Output],
        slot: int,
        offer: Offer,
        last_congestion: Floats,
        timer: RetransmissionTimer,
        goal: Goal | None,
        now: float,
    ) -> None:
        self._rules, self._roster, self._out = rules, roster, out
        self._run, self.slot = rules.run, slot
        self.ledger = Ledger(len(rules.mvnos), offer.capacity)
        self._schedule = schedule_of(rules, offer, last_congestion)
        self._movement = Movement(self.ledger, rules.stop_at_move) if rules.stop_at_move else None
        self.at_rest = False  # whether the last round met `stop_at_move`
        self._lag = 0 if rules.mode == "barrier" else rules.max_staleness
        self._checker = UpdateChecker(rules.run, slot, offer, self._lag)
        self._pace_s = (rules.period_ms if rules.mode == "free" else rules.deadline_ms) / 1e3
        # When each of the last rounds was broadcast, newest first.
        self._sent_at = deque([now], self._lag + 1)
        self._stragglers = Stragglers(self._pace_s, self._lag)
        self._replies: list[float] = []
        self._last: RoundRecord | None = None  # of the newest round that is finished
        self._timer, self._goal = timer, goal
        self.round, self.gap, self.finished = OPENING, 1.0, False
        self.opened_at = self._due_at = self._repeat_at = now
        self.quorum = self.repeats_in = self.repeats_out = 0
        for seat in roster.seats:
            seat.answered = OPENING - 1
        self.opening = Open(
            rules.run,
            slot,
            offer.capacity.tobytes(),
            offer.price.tobytes(),
            self._schedule.quote,
            [],
            *(offer.coverage.as_bytes() if offer.coverage else (b"", b"")),
        )
        self._broadcast(self.opening, now, barrier=True)

    @property
    def inquorate(self) -> bool:
        """Whether the opening is still under way, with fewer answers than the quorum."""
        if self.round != OPENING:
            return False
        return sum(seat.answered == OPENING for seat in self._roster.seats) < self.quorum

    @property
    def quote(self) -> bytes:
        """The newest quote, as R float64; empty under a schedule that has none."""
        return self._schedule.quote

    def flaw_of(self, seat: Seat, update: Update) -> Flaw | None:
        """Return what is wrong with a seat's update in the current round, or None."""
        last_move = self.ledger.moves[seat.index]
        return self._checker.flaw_of(update, self.round, seat, last_move)

    def take(self, seat: Seat, update: Update, now: float) -> Flaw | None:
        """Accept a present seat's update and return None, or return the flaw that drops it."""
        _, _, _, _, answers, move, allocation, gap, compute_s, repeat, scores, slope, gains = update
        self.repeats_in += repeat
        if flaw := NO_OPEN_SLOT if self.finished else self.flaw_of(seat, update):
            return flaw
        index, waiting, age = seat.index, self.waiting, self.round - answers
        if self.ledger.held[index] or not self._closed_to_newcomers():
            self.ledger.propose(index, move, allocation, gap, scores, slope, gains)
        seat.answered = self.ledger.answered[index] = answers
        reply_s = now - self._sent_at[age]
        self._replies += (index, reply_s, compute_s)
        if self._lag:
            self._stragglers.note_answer(index, compute_s, reply_s)
        if repeat:
            self._timer.note_repeated(reply_s, opening=answers == OPENING)
        else:
            self._timer.round_trips_s.append(reply_s)
        if not (age and self._barrier):
            waiting.discard(index)
        if not waiting or now >= self._due_at:
            self.proceed(now)
        return None

    def admit(self, seat: Seat) -> None:
        """Expect a newly present seat to answer from the next round on."""
        seat.answered = max(seat.answered, self.round - 1)

    def release(self, seat: Seat) -> None:
        """Stop waiting for a seat, and take its load away from the next round on."""
        if seat.index != NO_ROW:
            self.waiting.discard(seat.index)
            self.ledger.release(seat.index)

    def cut_short(self) -> None:
        """End the slot now, with the allocations of the last round that was finished.

        If no round was, those of the opening stand, with a gap of 1. If nobody is left, none does.
        """
        ledger, last, present = self.ledger, self._last, self._roster.present
        if present and last and any(last.held):
            ledger.allocation, ledger.congestion, ledger.held = (
                last.allocation,
                last.congestion,
                last.held,
            )
        else:
            if not (present and any(ledger.held)):
                ledger.commit()
            self.gap = float(any(ledger.held))
        self.round, self.finished = last.round if last else OPENING, True

    def holding_up(self) -> list[Seat]:
        """Return the seats whose answers this round must have before it can end."""
        oldest = self.round if self._barrier else self.round - self._lag
        seats = self._roster.seats
        return [seats[index] for index in sorted(self.waiting) if seats[index].answered < oldest]

    def proceed(self, now: float) -> None:
        """End the round if it can end. Otherwise repeat its broadcast, if that is overdue."""
        if self.finished:
            return
        early = not self.waiting and (self._barrier or self._rules.mode == "deadline")
        over = early or (now >= self._due_at and not self.holding_up())
        if over and self._roster.present and not self.inquorate:
            self._end_round(now)
        elif now >= self._repeat_at:
            # With nobody left, ask everyone: an agent that was only cut off will answer.
            seats = sorted(self.waiting) or list(range(len(self._rules.mvnos)))
            self._out.append(Send(self._roster.addressed(self._message._replace(waiting=seats))))
            self.repeats_out += 1
            self.wake_at = self._repeat_at = now + self._timer.next_wait_s(self._rules.heartbeat_s)
            if now < self._due_at:
                self.wake_at = min(self.wake_at, self._due_at)
        elif now >= self._due_at:
            self.wake_at = self._repeat_at

    def _closed_to_newcomers(self) -> bool:
        """Return whether the proposals of seats with no held allocation are ignored.

        They are ignored from the last round on, if any seat has load. Otherwise seats that come and
        go could keep the slot open for ever.
        """
        return self._is_last() and any(self.ledger.moves)

    def _broadcast(self, message: Open | Round, now: float, *, barrier: bool) -> None:
        """Publish the message that begins a round, and set when the round is due and repeated."""
        self._out.append(Send(self._roster.addressed(message)))
        self._message, self._barrier = message, barrier
        self.waiting = set(self._roster.present)
        self.started_at = now
        self._sent_at.appendleft(now)
        wait_s = min(self._timer.first_wait_s(), self._rules.heartbeat_s)
        # Free rounds count from when the last was due, so that the clock does not drift.
        on_time = self._rules.mode == "free" and 0 <= now - self._due_at < self._pace_s / 2
        self._due_at = math.inf if barrier else (self._due_at if on_time else now) + self._pace_s
        self._repeat_at = now + wait_s + (0.0 if barrier else self._pace_s)
        self.wake_at = min(self._due_at, self._repeat_at)

    def _end_round(self, now: float) -> None:
        """Record the current round, unless it is the opening, and begin the next or finish."""
        if self.round == OPENING:
            if self._lag:
                self._stragglers.judge_opening(self._replies)
            self._next_round(now, reshuffled=False, near=False)
            return
        self._last = record = self._record(now)
        self.at_rest = bool(self._movement and self._movement.is_at_rest(self.quote))
        near = self.at_rest or self._on_target(record)
        self.finished = self._ends_the_slot(record, near=near)
        if not self.finished:
            self._next_round(now, reshuffled=self.ledger.joined or self.ledger.released, near=near)
        self._out.append(record)  # after the broadcast, so that recording overlaps the agents' work

    def _ends_the_slot(self, record: RoundRecord, *, near: bool) -> bool:
        """Return whether this round ends the slot. `near` says that it meets the slot's target.

        Its gap must be exact, and some seat must have a held allocation. To end the slot before its
        last round, every present seat must have one.
        """
        if not (record.exact and any(record.held)):
            return False
        all_counted = len(self._roster.present) + record.held.count(0) == len(record.held)
        return self._is_last() or (near and all_counted)

    def _is_last(self) -> bool:
        """Return whether the slot has reached or passed its limit of rounds."""
        return self.round >= self._rules.rounds_per_slot - 1

    def _next_round(self, now: float, *, reshuffled: bool, near: bool) -> None:
        """Commit the proposals, and begin the next round by broadcasting their congestion.

        In any mode, that round is a barrier round if the slot might end on it, or if the schedule
        asks for one.
        """
        ledger, schedule = self.ledger, self._schedule
        ledger.commit()
        if self._movement:
            self._movement.note_commit(reshuffled=reshuffled)
        schedule.advance(ledger, reshuffled=reshuffled)
        self.round += 1
        waits = not self._lag or schedule.waits or near or self._is_last() or self._surely_near()
        fields = (
            self._run,
            self.slot,
            self.round,
            ledger.congestion.tobytes(),
            schedule.quote,
            array("I", ledger.held).tobytes(),
            schedule.turn,
        )
        resting = [] if waits else self._resting(now)
        self._broadcast(Round(*fields, [], resting), now, barrier=waits)
        self.waiting.difference_update(resting)

    def _resting(self, now: float) -> list[int]:
        """Return the slow seats that may skip the round that is about to begin.

        A slow agent's answer to a quote is worth more once the quote has settled, and the others
        have reacted to that agent's last move.
        """
        stragglers, quoted = self._stragglers, bool(self._schedule.quote)
        unsettled = quoted and (self._schedule.swinging or stragglers.just_answered)
        return stragglers.resting(self._roster, self.round, now, unsettled=unsettled)

    def _surely_near(self) -> bool:
        """Return whether the schedule's bound shows that the held allocations meet the target.

        The bound is known before any agent reports on them. It says nothing about a `Goal`.
        """
        return not self._goal and self._schedule.gap_bound <= (self._rules.stop_at_gap or -1.0)

    def _on_target(self, record: RoundRecord) -> bool:
        """Return whether the slot has a target gap or a `Goal`, and the round meets all it has."""
        target = self._rules.stop_at_gap
        if target is not None and max(self.ledger.gaps) > target:
            return False
        return self._goal(record) if self._goal else target is not None

    def _record(self, now: float) -> RoundRecord:
        """Return the record of the round that is ending. Also set `gap`, and clear the replies."""
        ledger = self.ledger
        gaps = ledger.gaps
        if ledger.joined:
            gaps = [gap if held else 0.0 for gap, held in zip(gaps, ledger.held, strict=True)]
        self.gap = max(gaps)
        behind = () if self._barrier else self._roster
        staleness = self.round - min((seat.answered for seat in behind), default=self.round)
        replies, self._replies = self._replies, []
        return RoundRecord(
            self.slot,
            self.round,
            self.gap,
            self._barrier and not ledger.released,
            now - self.started_at,
            staleness,
            ledger.available,
            ledger.congestion,
            replies,
            ledger.allocation,
            ledger.held,
        )
