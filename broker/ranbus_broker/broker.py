"""The broker as a state machine: a message or the time goes in, and outputs come out.

The caller opens each slot. The broker goes through these phases:

- *lobby*: it waits for a quorum of agents, and for the caller to open the first slot.
- *playing*: it runs one slot, as a `Rounds`.
- *between*: it waits for the caller to open the next slot.
- *stopping*: it repeats `Stop` until all agents have left, or for a second at most.
- *done*: the run is over.

Agents may come and go in any phase, and every wait for an agent has a timeout.
"""

from ranbus import limits
from ranbus.model.arrays import Floats
from ranbus.text import listed
from ranbus.wire import messages as wire
from ranbus_broker import replies
from ranbus_broker.complaints import Complaints
from ranbus_broker.drops import DropCounts
from ranbus_broker.flaws import NO_OPEN_SLOT, Flaw
from ranbus_broker.outputs import PROCESS_LOST, Attendance, Output, Send, SlotRecord
from ranbus_broker.retransmission import RetransmissionTimer
from ranbus_broker.roster import NO_ROW, Roster, Seat
from ranbus_broker.rounds import Goal, Rounds
from ranbus_broker.rules import Offer, Rules, Start

_FAREWELL_S = 1.0  # the longest time for which `Stop` is repeated
_SHOWN_LIVE_S = 1.0  # how long a slot must last before observers see it, and not the one before
_STATUS_S = 0.02  # the least time between two answers to observers, however many ask


class Broker:
    """Seats the agents, plays the rounds of each slot with them, and evicts those that fail.

    The broker does no I/O. Call `open_slot`, and then `receive` and `tick` for as long as the
    broker is `busy`. Those return the messages to send and the records to keep.
    """

    def __init__(self, rules: Rules, start: Start, now: float, feed_port: int = 0) -> None:
        self.rules, self._feed_port = rules, feed_port
        self.phase, self.failure, self.busy = "lobby", "", False
        self.roster = Roster(rules.mvnos)
        for seat, saved in zip(self.roster.seats, start.scores, strict=True):
            seat.scores = saved
        self.rounds: Rounds | None = None
        self._out: list[Output] = []
        self._slot, self._timer = start.slot, RetransmissionTimer(eager=rules.mode != "barrier")
        # How the previous slot ended.
        self._allocation, self._congestion = start.allocation, start.congestion
        self._finished: tuple[SlotRecord, str] | None = None  # with its status, for observers
        self._next: tuple[Offer, Goal | None] | None = None  # the slot that is waiting to begin
        self._excused: set[str] = set()
        self._drops = DropCounts(self._out)
        self._complaints = Complaints(self._drops, rules.dead_after_s)
        self._give_up_at = now + rules.join_timeout_s
        self._check_at = self.wake_at = now

    def open_slot(self, offer: Offer, goal: Goal | None, now: float) -> None:
        """Schedule the next slot. It begins at the next `tick`, or once there is a quorum."""
        if self.phase in ("lobby", "between"):
            self._next, self.busy = (offer, goal), True
            self._check_at = self.wake_at = min(self._check_at, now)

    def receive(
        self, message: wire.Message, route: bytes, now: float, owner: str | None = None
    ) -> list[Output]:
        """Handle a message from the peer at `route`, and return the outputs.

        On a bus with keys, `owner` is the MVNO that the sender's key belongs to.
        """
        if type(message) is wire.Update:
            if seat := self._speaker(message, route, owner, now):
                if not seat.present or seat.index == NO_ROW:
                    self._update_of_absent(seat, message, route, now)
                elif flaw := self.rounds.take(seat, message, now) if self.rounds else NO_OPEN_SLOT:
                    self._drop_update(flaw, seat, route, now)
                if not self._out:  # most updates cause no output, and leave `wake_at` valid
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
                self._out.append(Send(self._status(now), route))
        else:
            cause = f"`{type(message).__name__.lower()}` is not for an agent to send"
            return self.reject("malformed", cause, route, now)
        return self._flush(now)

    def tick(self, now: float) -> list[Output]:
        """Handle the timeouts that are due, and return the outputs. Call this by `wake_at`."""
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
        """Count a frame as dropped under `reason`, explain `cause`, and return the outputs.

        This is for a frame that is no message an agent may send. `mvno` is the name in the frame,
        if one could be read.
        """
        self._drops.drop(reason, now)
        if reason == "version":
            self._refuse(wire.Refuse("", "", cause, False), route, now)
        else:
            self._complaints.of_frame(cause, mvno or self.roster.name_at(route), route, now)
        return self._flush(now)

    def turn_away(self, route: bytes, now: float) -> list[Output]:
        """Dismiss the peer at `route`, whose key is no longer admitted, and return the outputs."""
        self._refuse(wire.Refuse("", "", "this key has been revoked", False), route, now)
        if seat := self.roster.by_name.get(self.roster.name_at(route)):
            seat.session, seat.route = "", None
            self._release(seat, "evicted", "its key was revoked", now)
        return self._flush(now)

    def excuse(self, mvno: str, now: float) -> list[Output]:
        """Lower the quorum for an MVNO whose process has ended, and return the outputs."""
        self._excuse(mvno)
        return self._flush(now)

    def lose(self, mvno: str, cause: str, now: float) -> list[Output]:
        """Evict at once an MVNO whose process died, and return the outputs.

        `cause` continues the words "its process", as in "was killed by SIGKILL".
        """
        seat = self.roster.by_name[mvno]
        seat.session = ""  # messages that are still queued must not readmit the seat
        self._release(seat, "evicted", PROCESS_LOST + cause, now, news=True)
        return self.excuse(mvno, now)

    def stop(self, now: float, failure: str = "") -> list[Output]:
        """Begin to end the run, and return the outputs. The agents are told of any `failure`."""
        self._stop(failure, now)
        return self._flush(now)

    def _flush(self, now: float) -> list[Output]:
        """Change phase if that is due, set `wake_at`, and return and clear the pending outputs."""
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
        """Return how many agents the run needs to start: one less for each excused, at least 1."""
        return max(self.rules.quorum - len(self._excused), 1)

    def _starting(self) -> bool:
        """Return whether the run still waits for its quorum, of hellos or of first answers."""
        return self.phase == "lobby" or bool(self.rounds and self.rounds.inquorate)

    def _ending(self) -> bool:
        """Return whether the run is stopping, or is already over."""
        return self.phase in ("stopping", "done")

    def _excuse(self, mvno: str) -> None:
        """Stop counting on an MVNO for the quorum, also in an opening that is under way."""
        self._excused.add(mvno)
        if self.rounds and self.rounds.quorum:
            self.rounds.quorum = self._quorum()

    def _start_slot(self, now: float) -> None:
        """Begin the slot that `open_slot` scheduled, which broadcasts its `Open`."""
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
        """Output a finished slot's record, and keep what the next slot starts from."""
        ledger, seats = rounds.ledger, self.roster.seats
        for seat, scores in zip(seats, ledger.scores, strict=True):
            seat.scores = scores if ledger.held[seat.index] else seat.scores
        self._allocation, self._congestion = ledger.allocation, ledger.congestion
        self._out.append(record := self._slot_record(rounds, now))
        self._finished = record, "finished"
        self.phase, self.busy, self._slot = "between", False, self._slot + 1

    def _slot_record(self, rounds: Rounds, now: float) -> SlotRecord:
        """Return the record of a slot whose rounds are finished."""
        ledger, seats = rounds.ledger, self.roster.seats
        return SlotRecord(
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
            at_rest=rounds.at_rest,
        )

    def _stop(self, failure: str, now: float) -> None:
        """Enter the phase "stopping" and broadcast `Stop`, unless the run is already ending."""
        if not self._ending():
            self.phase, self.failure, self.busy = "stopping", failure, True
            if self.rounds:
                self.rounds.finished = True
            self._give_up_at = now + _FAREWELL_S
            self._repeat_stop(now)

    def _repeat_stop(self, now: float) -> None:
        """Broadcast `Stop` and schedule its next repeat, or finish if the time for that is up."""
        self._out.append(Send(wire.Stop(self.rules.run, bool(self.failure), self.failure)))
        self._check_at = now + _FAREWELL_S / 25
        if now >= self._give_up_at:
            self.phase, self.busy = "done", False

    # Time

    def _check(self, now: float) -> None:
        """Do the periodic work: begin a scheduled slot, evict silent agents, and apply timeouts."""
        if self._ending():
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
        self._evict_the_silent(now)
        self._check_waiting(now)

    def _evict_the_silent(self, now: float) -> None:
        for seat in self.roster.silent_since(now - self.rules.dead_after_s):
            self._release(seat, "evicted", f"silent for {self.rules.dead_after_s:g} s", now)

    def _check_waiting(self, now: float) -> None:
        """Apply the timeouts on agents' answers, and on their joining.

        If too few agents come within `join_timeout_s`, the run fails. A resumed run plays on
        instead, if any agent is present.
        """
        rules, rounds = self.rules, self.rounds
        if not self.busy:  # nobody is waited for until a slot is opened
            self._give_up_at = now + rules.join_timeout_s
        elif rounds and self.roster.present and (rounds.waiting or not rounds.inquorate):
            self._check_answers(rounds, now)
        elif now < self._give_up_at:
            return
        elif not (self._slot and self.roster.present):
            missing = listed(self.roster.missing() or self.roster.unheard())
            self._stop(f"waited {rules.join_timeout_s:g} s in vain for {missing}", now)
        elif rounds:  # a resumed run: some agents may have left for good before it resumed
            rounds.quorum = 0
        else:
            self._start_slot(now)

    def _check_answers(self, rounds: Rounds, now: float) -> None:
        """Log the agents that hold up the round, and evict them after `answer_timeout_s`."""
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
        """Return the seat that sent a message, and note that its agent is alive.

        If the MVNO, the key or the session is wrong, drop the message and return None.
        """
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
        """Readmit an absent seat that has sent an update, and pass the update to the round.

        The seat stays out if the update has a flaw that is the agent's own fault. A seat that was
        evicted for its updates stays out on any flaw.
        """
        flaw = self.rounds.flaw_of(seat, update) if self.rounds else None
        if not flaw or (flaw.routine and not seat.rejected):
            self._admit(seat, now)
            flaw = self.rounds.take(seat, update, now) if self.rounds else NO_OPEN_SLOT
        if flaw:
            self._drop_update(flaw, seat, route, now)

    def _drop_update(self, flaw: Flaw, seat: Seat, route: bytes, now: float) -> None:
        """Count and explain a dropped update, and evict an agent that keeps sending bad ones."""
        self._drops.drop(flaw.reason, now)
        if not self.rounds or self.rounds.finished:
            return
        cause = self._complaints.of_update(flaw, seat, self.rounds, route, now)
        if cause and seat.present:
            self._give_up_on(seat, self.rounds, cause, now)

    def _give_up_on(self, seat: Seat, rounds: Rounds, cause: str, now: float) -> None:
        """Evict an agent that is alive but gives no usable answer.

        Heartbeats alone do not bring that agent back.
        """
        rejected = seat.dropped_since(rounds.slot) is not None
        self._excuse(seat.name)
        self._release(seat, "evicted", cause, now, news=True)
        seat.stuck, seat.rejected = True, rejected

    def _refuse(self, refusal: wire.Refuse, route: bytes, now: float) -> None:
        """Send a refusal, and log it the first time. A peer that asks again gets it again."""
        self._out.append(Send(refusal, route))
        self._drops.explain((route, refusal.reason), refusal, None, now)

    def _hello(self, hello: wire.Hello, route: bytes, owner: str | None, now: float) -> None:
        """Answer a `Hello` with a refusal, or seat the agent and send it the run's state."""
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
            advice, advised = rules.of(seat.name).learner, hello.learner == wire.AS_ADVISED
            seat.learner = advice if advised else hello.learner[: limits.NAME_LENGTH]
        seat.route, seat.features = route, frozenset(hello.features)
        seat.own_zones = wire.OWN_ZONES in seat.features
        self._welcome(seat)
        if self.phase == "stopping":
            self._out.append(Send(wire.Stop(rules.run, bool(self.failure), self.failure), route))
        elif self.phase == "playing" and self.rounds:
            self._out.append(Send(self.rounds.opening, route))
        self._greeted(seat, hello, now)
        seat.heard_at = now

    def _greeted(self, seat: Seat, hello: wire.Hello, now: float) -> None:
        """Admit a seat whose hello was accepted, unless it was evicted while alive."""
        if not seat.present and not seat.stuck:
            self._admit(seat, now)

    def _carried(self, seat: Seat) -> Floats:
        """Return the allocation with which a seat's last slot ended."""
        row: Floats = self._allocation[seat.index]
        return row

    def _welcome(self, seat: Seat) -> None:
        """Send a seat's agent its `Welcome`."""
        welcome = replies.welcome(self.rules, seat, self._feed_port, self._carried(seat))
        self._out.append(Send(welcome, seat.route))

    def _welcome_again(self, rounds: Rounds) -> None:
        """Resend `Welcome` to the agents that have not answered the run's first opening.

        An agent whose welcome was lost can neither answer that opening nor hear its repeats.
        """
        for seat in rounds.holding_up():
            self._welcome(seat)
            rounds.repeats_out += 1

    def _admit(self, seat: Seat, now: float) -> None:
        """Mark a seat as present, and report its arrival, unless the run is ending."""
        if self._ending():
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
        """Mark a seat as not present, take its load away, and report an event of this `kind`.

        With `news`, the event is reported even if the seat was already out, or never played.
        """
        present = seat.present
        self.roster.release(seat)
        if self._ending():
            return
        if kind == "evicted" and not news and self._starting() and seat.answered < wire.OPENING:
            seat.known = False  # it only said hello, so it may be a stray agent of another run
        elif present or news:
            self._event(kind, seat.name, detail[:1000])
        if present and self.rounds:
            self._give_up_at = now + self.rules.join_timeout_s
            if not self.rounds.finished:
                self.rounds.release(seat)
                self.rounds.proceed(now)

    # Reports

    def _status(self, now: float) -> wire.Status:
        """Return what an observer is told: how the last slot ended, unless this one lasts long."""
        status = replies.status(self.rules, self.roster, self.rounds, self.phase, *self._position())
        rounds = self.rounds if self.phase == "playing" and not self.rules.service else None
        if not self._finished or (rounds and now > rounds.opened_at + _SHOWN_LIVE_S):
            return status
        record, finished = self._finished
        return status._replace(
            slot=record.slot,
            round=record.rounds - 1,
            gap=record.gap,
            congestion=record.congestion.tobytes(),
            finished=finished,
        )

    def _position(self) -> tuple[int, int]:
        """Return the slot and the round to name in a report. Outside a slot the round is 0."""
        if self.phase == "playing" and self.rounds:
            return self._slot, max(self.rounds.round, 0)
        return min(self._slot, self.rules.slots - 1), 0

    def _event(self, kind: str, mvno: str, detail: str = "") -> None:
        """Output an `Attendance` record for the current slot and round."""
        self._out.append(Attendance(kind, mvno, *self._position(), detail))
