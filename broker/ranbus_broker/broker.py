"""The broker as a state machine: a message or the time goes in, and outputs come out.

Its caller opens each slot. In the *lobby* it waits for a quorum, and for the first. *Playing*, it
runs a slot as a `Rounds`; *between* slots it waits for the next. *Stopping*, it repeats `Stop`
until all agents have left, or briefly. Then it is *done*. Agents may come and go in any phase, and
every wait for them has a limit.
"""

from ranbus import limits
from ranbus.text import listed
from ranbus.wire import messages as wire
from ranbus_broker import replies
from ranbus_broker.complaints import Complaints
from ranbus_broker.drops import DropCounts
from ranbus_broker.flaws import NO_OPEN_SLOT, Flaw
from ranbus_broker.outputs import PROCESS_LOST, Attendance, Output, Send, SlotRecord
from ranbus_broker.retransmission import RetransmissionTimer
from ranbus_broker.roster import Roster, Seat
from ranbus_broker.rounds import Goal, Rounds
from ranbus_broker.rules import Offer, Rules, Start

_FAREWELL_S = 1.0
_STATUS_S = 0.02  # between answers to observers, however many ask


class Broker:
    """Call `open_slot`, then pass it messages and the time for as long as it is `busy`."""

    def __init__(self, rules: Rules, start: Start, now: float, feed_port: int = 0) -> None:
        self.rules, self._feed_port = rules, feed_port
        self.phase, self.failure, self.busy = "lobby", "", False
        self.roster = Roster(rules.mvnos)
        for seat, saved in zip(self.roster.seats, start.scores, strict=True):
            seat.scores = saved
        self.rounds: Rounds | None = None
        self._out: list[Output] = []
        self._slot, self._timer = start.slot, RetransmissionTimer(eager=rules.mode != "barrier")
        self._allocation, self._congestion = start.allocation, start.congestion  # of the last slot
        self._next: tuple[Offer, Goal | None] | None = None  # opened, but not yet begun
        self._excused: set[str] = set()
        self._drops = DropCounts(self._out)
        self._complaints = Complaints(self._drops, rules.dead_after_s)
        self._give_up_at = now + rules.join_timeout_s
        self._check_at = self.wake_at = now

    def open_slot(self, offer: Offer, goal: Goal | None, now: float) -> None:
        """Have the next slot begin at the next `tick`, or once there is a quorum."""
        if self.phase in ("lobby", "between"):
            self._next, self.busy = (offer, goal), True
            self._check_at = self.wake_at = min(self._check_at, now)

    def receive(
        self, message: wire.Message, route: bytes, now: float, owner: str | None = None
    ) -> list[Output]:
        """Handle a message. On a bus with keys, `owner` is the MVNO that its key belongs to."""
        if type(message) is wire.Update:
            if seat := self._speaker(message, route, owner, now):
                if not seat.present:
                    self._update_of_absent(seat, message, route, now)
                elif flaw := self.rounds.take(seat, message, now) if self.rounds else NO_OPEN_SLOT:
                    self._drop_update(flaw, seat, route, now)
                if not self._out:  # as after most updates: nothing is due any sooner
                    return []
        elif isinstance(message, wire.Hello):
            self._hello(message, route, owner, now)
        elif isinstance(message, wire.Alive):
            seat = self._speaker(message, route, owner, now)
            if seat and not seat.present and not seat.stuck:
                self._admit(seat, now)
        elif isinstance(message, wire.Leave):
            if seat := self._speaker(message, route, owner, now):
                seat.session = ""
                kind = "failed" if message.failed else "left"
                if self.rounds:
                    self._excuse(seat.name)
                self._release(seat, kind, message.reason, now, news=message.failed)
        elif isinstance(message, wire.Watch):
            if self._drops.due("status", now, _STATUS_S):
                state = self.rounds, self.phase, *self._position()
                self._out.append(Send(replies.status(self.rules, self.roster, *state), route))
        else:
            cause = f"`{type(message).__name__.lower()}` is not for an agent to send"
            return self.reject("malformed", cause, route, now)
        return self._flush(now)

    def tick(self, now: float) -> list[Output]:
        """Act on the time. Call it no later than `wake_at`."""
        if now >= self._check_at:
            self._check(now)
        if self.phase == "playing" and (rounds := self.rounds):
            repeats = rounds.repeats_out
            rounds.proceed(now)
            if rounds.repeats_out > repeats and rounds.quorum and rounds.round == wire.OPENING:
                self._welcome_again(rounds)
        return self._flush(now)

    def reject(
        self, reason: str, cause: str, route: bytes, now: float, mvno: str = ""
    ) -> list[Output]:
        """Count a frame that never became a message, and say why."""
        self._drops.drop(reason, now)
        if reason == "version":
            self._refuse(wire.Refuse("", "", cause, False), route, now)
        else:
            self._complaints.of_frame(cause, mvno or self.roster.name_at(route), route, now)
        return self._flush(now)

    def excuse(self, mvno: str, now: float) -> list[Output]:
        """Do not hold the start for an MVNO whose process has ended."""
        self._excuse(mvno)
        return self._flush(now)

    def lose(self, mvno: str, cause: str, now: float) -> list[Output]:
        """Play on at once without an MVNO whose process died, as in "was killed by SIGKILL"."""
        seat = self.roster.by_name[mvno]
        seat.session = ""  # what it sent before must not bring it back
        self._release(seat, "evicted", PROCESS_LOST + cause, now, news=True)
        return self.excuse(mvno, now)

    def stop(self, now: float, failure: str = "") -> list[Output]:
        """End the run, and tell the agents of any failure."""
        self._stop(failure, now)
        return self._flush(now)

    def _flush(self, now: float) -> list[Output]:
        """Change phase or slot if it is time to, and hand over the outputs."""
        rounds = self.rounds
        if self.phase == "playing" and rounds:
            if rounds.finished:
                self._end_slot(rounds, now)
        elif self.phase == "lobby" and self._next and len(self.roster.present) >= self._quorum():
            self._start_slot(now)
            if self.rounds:
                self.rounds.quorum = self._quorum()
        if self.phase == "playing" and self.rounds:
            self.wake_at = min(self._check_at, self.rounds.wake_at)
        else:
            self.wake_at = self._check_at
            if self.phase == "stopping" and not self.roster.present:
                self.phase, self.busy = "done", False
        out = self._out.copy()
        self._out.clear()
        return out

    # Slots

    def _quorum(self) -> int:
        return max(self.rules.quorum - len(self._excused), 1)

    def _starting(self) -> bool:
        return self.phase == "lobby" or bool(self.rounds and self.rounds.inquorate)

    def _excuse(self, mvno: str) -> None:
        self._excused.add(mvno)
        if self.rounds and self.rounds.quorum:
            self.rounds.quorum = self._quorum()

    def _start_slot(self, now: float) -> None:
        assert self._next
        (offer, goal), self._next, self.phase = self._next, None, "playing"
        self.rounds = Rounds(
            self.rules,
            self.roster,
            self._out,
            self._slot,
            offer,
            self._congestion,
            self._timer,
            goal,
            now,
        )

    def _end_slot(self, rounds: Rounds, now: float) -> None:
        ledger, seats = rounds.ledger, self.roster.seats
        for seat, scores in zip(seats, ledger.scores, strict=True):
            seat.scores = scores if ledger.held[seat.index] else seat.scores
        self._allocation, self._congestion = ledger.allocation, ledger.congestion
        self._out.append(
            SlotRecord(
                rounds.slot,
                allocation=ledger.allocation,
                congestion=ledger.congestion,
                counted=[move > 0 for move in ledger.held],
                gap=rounds.gap,
                rounds=rounds.round + 1,
                duration_s=now - rounds.opened_at,
                oscillating=ledger.oscillating(),
                dropped=self._drops.take_counts(),
                learners=[seat.learner for seat in seats],
                scores=[seat.scores for seat in seats],
                repeats_in=rounds.repeats_in,
                repeats_out=rounds.repeats_out,
            )
        )
        self.phase, self.busy, self._slot = "between", False, self._slot + 1

    def _stop(self, failure: str, now: float) -> None:
        if self.phase not in ("stopping", "done"):
            self.phase, self.failure, self.busy = "stopping", failure, True
            if self.rounds:
                self.rounds.finished = True
            self._give_up_at = now + _FAREWELL_S
            self._repeat_stop(now)

    def _repeat_stop(self, now: float) -> None:
        self._out.append(Send(wire.Stop(self.rules.run, bool(self.failure), self.failure)))
        self._check_at = now + _FAREWELL_S / 25
        if now >= self._give_up_at:
            self.phase, self.busy = "done", False

    # Time

    def _check(self, now: float) -> None:
        if self.phase in ("stopping", "done"):
            self._repeat_stop(now)
            return
        rules = self.rules
        pause_s = now - self._check_at
        self._check_at = now + rules.heartbeat_s
        if pause_s > rules.heartbeat_s:
            self.roster.forgive(pause_s)
            self._give_up_at += pause_s
        if self.phase == "between" and self._next:
            self._start_slot(now)
            return
        for seat in self.roster.silent_since(now - rules.dead_after_s):
            self._release(seat, "evicted", f"silent for {rules.dead_after_s:g} s", now)
        rounds = self.rounds
        if not self.busy:  # nobody is waited for until a slot is opened
            self._give_up_at = now + rules.join_timeout_s
        elif rounds and self.roster.present and (rounds.waiting or not rounds.inquorate):
            self._check_answers(rounds, now)
        elif now < self._give_up_at:
            return
        elif not (self._slot and self.roster.present):
            missing = listed(self.roster.missing() or self.roster.unheard())
            self._stop(f"waited {rules.join_timeout_s:g} s in vain for {missing}", now)
        elif rounds:  # resumed, and some may have left for good before that
            rounds.quorum = 0
        else:
            self._start_slot(now)

    def _check_answers(self, rounds: Rounds, now: float) -> None:
        rules, waited_s = self.rules, now - rounds.started_at
        if waited_s <= min(rules.dead_after_s, rules.answer_timeout_s) or rounds.finished:
            return
        for seat in rounds.holding_up():
            if waited_s > rules.answer_timeout_s:
                self._give_up_on(seat, rounds, f"no answer in {rules.answer_timeout_s:g} s", now)
            elif seat.heard_at > now - rules.dead_after_s / 2 and self._drops.due(
                f"slow {seat.name}", now, 30.0
            ):
                self._event("slow", seat.name, f"alive, but no answer for {waited_s:.1f} s")

    # Agents

    def _speaker(
        self,
        message: wire.Update | wire.Alive | wire.Leave,
        route: bytes,
        owner: str | None,
        now: float,
    ) -> Seat | None:
        """The seat that a message rightly speaks for."""
        seat = self.roster.by_name.get(message.mvno)
        if seat is None or (owner is not None and owner != seat.name):
            reason = "unauthorised"
        elif seat.session != message.session or not seat.session:
            reason = "stale"
        else:
            seat.heard_at = now
            return seat
        self._drops.drop(reason, now)
        self._complaints.of_speaker(message, reason, route, now)
        return None

    def _update_of_absent(self, seat: Seat, update: wire.Update, route: bytes, now: float) -> None:
        """An update seats its agent again, unless it shows that nothing would come of that."""
        flaw = self.rounds.flaw_of(seat, update) if self.rounds else None
        if not flaw or (flaw.routine and not seat.rejected):
            self._admit(seat, now)
            flaw = self.rounds.take(seat, update, now) if self.rounds else NO_OPEN_SLOT
        if flaw:
            self._drop_update(flaw, seat, route, now)

    def _drop_update(self, flaw: Flaw, seat: Seat, route: bytes, now: float) -> None:
        self._drops.drop(flaw.reason, now)
        if not self.rounds or self.rounds.finished:
            return
        cause = self._complaints.of_update(flaw, seat, self.rounds, route, now)
        if cause and seat.present:
            self._give_up_on(seat, self.rounds, cause, now)

    def _give_up_on(self, seat: Seat, rounds: Rounds, cause: str, now: float) -> None:
        """Evict an agent that is alive, but of no use."""
        rejected = seat.dropped_since(rounds.slot) is not None
        self._excuse(seat.name)
        self._release(seat, "evicted", cause, now, news=True)
        seat.stuck, seat.rejected = True, rejected

    def _refuse(self, refusal: wire.Refuse, route: bytes, now: float) -> None:
        """It is sent each time, as the peer may be waiting for an answer, but logged once."""
        self._out.append(Send(refusal, route))
        self._drops.explain((route, refusal.reason), refusal, None, now)

    def _hello(self, hello: wire.Hello, route: bytes, owner: str | None, now: float) -> None:
        rules = self.rules
        if refusal := replies.refusal(rules, self.roster, hello, owner, now):
            self._refuse(refusal, route, now)
            if not refusal.retry:
                self._drops.drop("unauthorised", now)
            return
        seat = self.roster.by_name[hello.mvno]
        if seat.session != hello.session:
            self._release(seat, "evicted", "replaced by a new agent", now)
            seat.session, seat.stuck, seat.answered = hello.session, False, wire.OPENING - 1
            advice, advised = rules.seats[seat.index].learner, hello.learner == wire.AS_ADVISED
            seat.learner = advice if advised else hello.learner[: limits.NAME_LENGTH]
        seat.route = route
        self._welcome(seat)
        if self.phase == "stopping":
            self._out.append(Send(wire.Stop(rules.run, bool(self.failure), self.failure), route))
        elif self.phase == "playing" and self.rounds:
            self._out.append(Send(self.rounds.opening, route))
        if not seat.present and not seat.stuck:
            self._admit(seat, now)
        seat.heard_at = now

    def _welcome(self, seat: Seat) -> None:
        welcome = replies.welcome(self.rules, seat, self._feed_port, self._allocation[seat.index])
        self._out.append(Send(welcome, seat.route))

    def _welcome_again(self, rounds: Rounds) -> None:
        """An agent whose welcome was lost cannot answer the first opening, nor hear its repeats."""
        for seat in rounds.holding_up():
            self._welcome(seat)
            rounds.repeats_out += 1

    def _admit(self, seat: Seat, now: float) -> None:
        if self.phase in ("stopping", "done"):
            return
        if seat.known:
            self._event("returned", seat.name)
        else:
            self._event("joined", seat.name, "" if self._starting() else "after the start")
            self._give_up_at = now + self.rules.join_timeout_s
        self.roster.admit(seat)
        if not self.rounds:
            self._excused.discard(seat.name)
        if self.phase == "playing" and self.rounds:
            self.rounds.admit(seat)
            self.rounds.proceed(now)

    def _release(
        self, seat: Seat, kind: str, detail: str, now: float, *, news: bool = False
    ) -> None:
        """Count a seat out. `news` is reported even if the seat was out, or never played."""
        present = seat.present
        self.roster.release(seat)
        if self.phase in ("stopping", "done"):
            return
        if kind == "evicted" and not news and self._starting() and seat.answered < wire.OPENING:
            seat.known = False  # it only said hello, as an agent of another run may
        elif present or news:
            self._event(kind, seat.name, detail[:1000])
        if present and self.rounds:
            self._give_up_at = now + self.rules.join_timeout_s
            if not self.rounds.finished:
                self.rounds.release(seat)
                self.rounds.proceed(now)

    # Reports

    def _position(self) -> tuple[int, int]:
        if self.phase == "playing" and self.rounds:
            return self._slot, max(self.rounds.round, 0)
        return min(self._slot, self.rules.slots - 1), 0

    def _event(self, kind: str, mvno: str, detail: str = "") -> None:
        self._out.append(Attendance(kind, mvno, *self._position(), detail))
