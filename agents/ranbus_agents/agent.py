"""An agent as a state machine: a message or the time goes in, and messages for the broker come out.

1. It says `Hello` until it is welcomed, and again whenever it is lost or the broker is silent.
2. It answers each `Open` and `Round` once, and repeats that answer if a broadcast names it.
3. It sends `Alive` when it has sent nothing else for a heartbeat.
4. It ends on `Stop`, on a final `Refuse`, when its learner fails, or when the broker is silent for
   too long.
"""

import copy
import struct
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ranbus import limits
from ranbus.errors import USER_FAULTS, InputError
from ranbus.model.arrays import Floats
from ranbus.model.checks import within
from ranbus.model.coverage import Coverage
from ranbus.model.radio.sites import PublicSites
from ranbus.private_values import PrivateValues
from ranbus.text import note
from ranbus.wire import messages as wire
from ranbus_agents.feedback import Feedback
from ranbus_agents.grants import Grant, grant_in
from ranbus_agents.learner import Learner
from ranbus_agents.learners import BUILT_IN, Recipe
from ranbus_agents.private_sources import PrivateSource
from ranbus_agents.slot_state import Carried, MoveError, Opening, SlotState
from ranbus_agents.warm_up import warm_up
from ranbus_agents.zone_sources import ZoneSource

_FIRST_RETRY_S = 0.05
_NO_RATES = "`rate_mbps` has no effect: the broker's radio is the paper's"
_move_at = struct.Struct("<I").unpack_from


@dataclass(frozen=True)
class Profile:
    """All that an agent is given to play one MVNO, none of which the broker sees.

    Attributes:
        private: where the MVNO's private values come from.
        learner: the learner to play; by default the built-in one that the broker names.
        give_up_s: how long the agent waits for a broker that is silent.
        confide: whether the broker may be told an error's text, which may hold private values.
        seed: the seed of the learner's random numbers; by default the broker's.
        rewindable: whether to copy a user's learner as each slot opens, for `learner_before`.
        zones: where the zones of the MVNO's own users come from, unless they are the public ones.
        service_give_up_s: `give_up_s` once a service has welcomed the agent. It is None for a
            session's own agent, which never meets one.
        feedback: what the learner may see.
        on_grant: takes each grant of a service. It must not block.
    """

    name: str
    private: PrivateSource
    learner: Recipe | None = None
    give_up_s: float = 60.0
    confide: bool = False
    seed: int | None = None
    rewindable: bool = False
    zones: ZoneSource | None = None
    feedback: Feedback = Feedback()  # noqa: RUF009 (it is immutable)
    service_give_up_s: float | None = None
    on_grant: Callable[[Grant], None] | None = None

    @property
    def features(self) -> list[str]:
        """The features that the agent announces."""
        has = {
            wire.OWN_ZONES: self.zones,
            wire.SERVICE: self.service_give_up_s,
            wire.GRANTS: self.on_grant,
        }
        return wire.FEATURES + [feature for feature, given in has.items() if given]


class Ending(NamedTuple):
    """How an agent ended. `failure` is empty if the agent played the run to its end."""

    failure: str = ""
    traceback: str = ""


class Agent:
    """One MVNO's side of the protocol. It does no I/O: its host passes in messages and the time.

    `session` tells this agent from earlier agents of its MVNO, and `stopwatch` times its learner.
    An `unsettled` agent is lost or ending. Any other needs only broadcasts until `wake_at`.
    """

    def __init__(
        self, profile: Profile, session: str, now: float, stopwatch: Callable[[], float]
    ) -> None:
        self.profile, self.session, self._stopwatch = profile, session, stopwatch
        self.welcome: wire.Welcome | None = None
        self.ending: Ending | None = None
        self.state: SlotState | None = None
        self.learner: Learner | None = None
        self.dropped = 0
        self.wake_at = self._heard_at = self._spoke_at = now
        self._run = self._refusal = ""
        self._slot = self._number = self._seat = self._held_bytes = self._granted = -1
        self._give_up_s = profile.give_up_s
        self._quoted = self._takes_turns = False
        self.unsettled = True
        self._retry_s = _FIRST_RETRY_S
        self._answer: wire.Update | None = None
        self._sites: PublicSites | None = None
        self._finds_zones = False
        self._copied: tuple[int, Learner | InputError] | None = None  # as that slot opened

    @property
    def answered(self) -> tuple[int, int]:
        """The slot and the round that the agent answered last."""
        return self._slot, self._number

    def learner_before(self, slot: int) -> Learner | None:
        """Return the learner as it was before a slot opened, if the slot is the open or the next.

        Raises:
            InputError: the slot is open, and the learner could not be copied as it opened.
        """
        copied = self._copied
        if not copied or copied[0] != slot:
            return self.learner
        if isinstance(copied[1], InputError):
            raise copied[1]
        return copied[1]

    def receive(self, message: wire.Message, now: float) -> list[wire.Message]:
        """Handle a message from the broker, and return the messages to send back."""
        if self.ending:
            return []
        try:
            if type(message) is wire.Round:
                return self._round(message, now)
            if type(message) is wire.Open:
                return self._open(message, now)
            if isinstance(message, wire.Stop) and message.run == self._run:
                failure = f"the broker stopped: {message.reason}" if message.failed else ""
                self._end(failure)
                return [wire.Leave(self.profile.name, self.session, "stopped", False)]
            if isinstance(message, wire.Welcome) and message.session == self.session:
                self._seated(message, now)
            elif isinstance(message, wire.Refuse) and message.session in (self.session, ""):
                self._refused(message)
            elif isinstance(message, wire.Grant) and message.session == self.session:
                self._take_grant(message)
        except USER_FAULTS as error:
            return self._fail(error)
        return []

    def tick(self, now: float) -> list[wire.Message]:
        """Return any hello or heartbeat that is due, or give up. Call it by `wake_at`."""
        if self.ending or now < self.wake_at:
            return []
        heartbeat_s = self.welcome.heartbeat_s if self.welcome else 0.5
        if now - self.wake_at > heartbeat_s:  # its own pause is not the broker's silence
            self._heard_at = min(self._heard_at + now - self.wake_at, now)
        silence_s = now - self._heard_at
        if silence_s > self._give_up_s:
            self._end(self._refusal or f"no word from the broker for {self._give_up_s:g} s")
            return []
        if self.unsettled or silence_s > 2 * heartbeat_s:
            self.unsettled = True
            self.wake_at = now + min(self._retry_s, heartbeat_s)
            self._retry_s = min(2 * self._retry_s, heartbeat_s)
            learner = self.profile.learner.name if self.profile.learner else wire.AS_ADVISED
            features = self.profile.features
            return [wire.Hello(self.profile.name, self.session, learner, self._run, features)]
        self.wake_at = now + heartbeat_s
        if now - self._spoke_at < heartbeat_s / 2:
            return []
        return [wire.Alive(self.profile.name, self.session)]

    def leave(self, reason: str) -> list[wire.Message]:
        """End the agent, and return the message that spares the broker waiting for a timeout."""
        self._end(reason)
        return [wire.Leave(self.profile.name, self.session, reason, False)]

    def _end(self, failure: str, trace: str = "") -> None:
        """End the agent. If it has ended already, the first cause stands."""
        self.ending, self.unsettled = self.ending or Ending(failure, trace), True

    def _refused(self, refusal: wire.Refuse) -> None:
        """Remember why the broker refused, and end unless the agent may retry."""
        self._refusal = f"the broker refused: {refusal.reason}"
        if not refusal.retry:
            self._end(self._refusal)

    def _seated(self, welcome: wire.Welcome, now: float) -> None:
        """Check a welcome and take the seat. In a new run, also make the learner."""
        sites = PublicSites.from_wire(welcome.told, welcome.rrhs)
        if not (
            0 <= welcome.seat < welcome.seats <= limits.MVNOS
            and 0 < welcome.rrhs <= limits.RRHS
            and 0 < welcome.heartbeat_s <= 60
            and 0 <= welcome.feed_port < 65536
            and 0 <= welcome.step <= limits.QUANTITY
            and 0 <= welcome.step_decay <= 1
            and 0 <= welcome.every_s <= limits.LONGEST_PERIOD_S
            and (sites or not welcome.sites)
            and _vector(welcome.allocation, welcome.rrhs, 0.0, limits.CONGESTION) is not None
            and (
                not welcome.scores
                or _vector(welcome.scores, welcome.rrhs, -limits.SCORE, limits.SCORE) is not None
            )
        ):
            self.dropped += 1
            return
        is_first = not self._run
        if welcome.run != self._run:
            # A resumed broker keeps the part before the dot. Any other is a stranger.
            if self._run and welcome.run.partition(".")[0] != self._run.partition(".")[0]:
                self._end("another run has taken the broker's address")
                return
            self._begin(welcome, sites)
        self._heard_at, self.unsettled, self._refusal = now, False, ""
        self._retry_s = _FIRST_RETRY_S
        if is_first and welcome.every_s:  # a service waits for a second hello
            self._get_ready(welcome)
            self.unsettled, self.wake_at = True, now

    def _begin(self, welcome: wire.Welcome, sites: PublicSites | None) -> None:
        """Take the seat of a new or a resumed run, and make the learner."""
        profile, self.welcome, self._run = self.profile, welcome, welcome.run
        self.state, self._answer, self._slot, self._granted = None, None, -1, -1
        self._seat, self._held_bytes = welcome.seat, 4 * welcome.seats
        self._quoted, self._takes_turns = (welcome.schedule == one for one in ("quote", "turns"))
        if welcome.every_s:
            self._give_up_s = profile.service_give_up_s or profile.give_up_s
        else:
            profile.private.check(welcome.slots)
        own, slots, self._sites = profile.zones, None if welcome.every_s else welcome.slots, sites
        self._finds_zones = bool(own and own.begin(sites, slots))
        if not (profile.confide or (sites and sites.cells)):  # a session has noted its own keys
            given = profile.private.of(0)
            note([_NO_RATES] * bool(given and given.rate_mbps != PrivateValues[float]().rate_mbps))
        self._seed = welcome.seed if profile.seed is None else profile.seed
        self.learner = self._recipe(welcome).make(self._seed, profile.name)
        if self.learner.schedule != welcome.schedule:
            raise InputError(
                f"this learner's schedule is {self.learner.schedule!r}, "
                f"but the broker's scenario gives this MVNO one of {welcome.schedule!r}"
            )

    def _get_ready(self, welcome: wire.Welcome) -> None:
        """Load the kernels that the first slot will need, so that it holds up no other MVNO."""
        private = self.profile.private.of(0)
        has_a_value = bool(private and private.user_value < np.inf)
        warm_up(self._recipe(welcome).name, extended=has_a_value or bool(self._sites))
        if self.profile.zones and self._finds_zones:
            self.profile.zones.of(0, np.ones(welcome.rrhs, bool))

    def _take_grant(self, message: wire.Grant) -> None:
        """Pass a grant on, unless it is a repeat, or has been overtaken by a later slot's."""
        on_grant, is_ours = self.profile.on_grant, message[:2] == (self._run, self.profile.name)
        if not (on_grant and self.welcome and is_ours and message.slot > self._granted):
            return
        if grant := grant_in(message, self.welcome):
            self._granted = message.slot
            on_grant(grant)
        else:
            self.dropped += 1

    def _recipe(self, welcome: wire.Welcome) -> Recipe:
        """Return the learner to play. The broker may name a built-in one, but no code to import."""
        if self.profile.learner:
            return self.profile.learner
        if welcome.learner not in BUILT_IN:
            raise InputError("this run has a custom learner; give it to the agent with --learner")
        return Recipe.built_in(welcome.learner, welcome.step, welcome.step_decay)

    def _open(self, message: wire.Open, now: float) -> list[wire.Message]:
        """Begin a new slot, and return the update with the learner's first allocation."""
        welcome, run, slot, waiting = self.welcome, message.run, message.slot, message.waiting
        if welcome is None or run != self._run or slot <= self._slot:
            return self._not_new(run, slot, wire.OPENING, waiting, now)
        started = self._stopwatch()
        if not (opening := _opening(message, welcome)):
            self.dropped += 1
            return []
        if not (private := self.profile.private.of(slot)) or not self.learner:
            return []
        own = self.profile.zones
        if own and self._sites and (self._finds_zones or own.has_own_places):
            if not (coverage := own.of(slot, opening.capacity > 0)):
                return []
            rate = private.rate_mbps if self._sites.cells else 1.0
            opening = opening._replace(coverage=coverage, rate=rate)
        elif own and own.has_own_places and opening.coverage:
            raise InputError(
                "this MVNO's users have places of their own, but the broker does not tell its "
                "sites; update the broker"
            )
        if self.profile.rewindable and type(self.learner) not in BUILT_IN.values():
            self._copied = slot, _copy_of(self.learner)
        self.state = SlotState(
            self.learner,
            opening,
            private,
            self.state.carried if self.state else Carried(welcome.allocation, welcome.scores),
            name=self.profile.name,
            seed=self._seed,
            synchronous=welcome.mode == "barrier",
            feedback=self.profile.feedback,
        )
        self._slot = slot
        return self._update(self.state, wire.OPENING, 1.0, started, waiting, now)

    def _round(self, message: wire.Round, now: float) -> list[wire.Message]:
        """Take in a round's broadcast, and return the update that answers it."""
        run, slot, number, congestion, quoted, held, turn, waiting, resting = message
        state, seat = self.state, self._seat
        if state is None or run != self._run or slot != self._slot or number <= self._number:
            return self._not_new(run, slot, max(number, 0), waiting, now)
        if resting and seat in resting and seat not in waiting:
            self._heard_at = now
            return []
        started = self._stopwatch()
        quote, sound = None, len(held) == self._held_bytes
        if self._quoted:
            quote = _vector(quoted, state.size, -limits.CONGESTION, limits.CONGESTION)
            sound = sound and quote is not None
        may_move = turn < 0 or turn == seat or not self._takes_turns
        gap = (
            state.answer(congestion, quote, _move_at(held, 4 * seat)[0], may_move)
            if sound
            else None
        )
        if gap is None:
            self.dropped += 1
            return []
        return self._update(state, number, gap, started, waiting, now)

    def _update(
        self,
        state: SlotState,
        number: int,
        gap: float,
        started: float,
        waiting: list[int],
        now: float,
    ) -> list[wire.Message]:
        """Return the update that answers round `number`, and keep it in case a repeat is needed."""
        self._heard_at = self._spoke_at = now
        self._number, self.unsettled = number, False
        fields = (
            self._run,
            self.profile.name,
            self.session,
            self._slot,
            number,
            state.move,
            state.proposal,
            gap,
            self._stopwatch() - started,
            len(waiting) > 0,
            state.scores,
            state.slope,
            state.gains,
        )
        self._answer = answer = tuple.__new__(wire.Update, fields)  # skips a call in Python
        return [answer]

    def _not_new(
        self, run: str, slot: int, number: int, waiting: list[int], now: float
    ) -> list[wire.Message]:
        """Handle a broadcast that the agent cannot play.

        If the agent has missed something, it says hello again. If the broker still waits for the
        answer to this broadcast, the agent repeats it.
        """
        if self._answer is None or run != self._run or slot > self._slot:
            if not self.unsettled:
                self.unsettled, self.wake_at = True, now
            return []
        self._heard_at = now
        if (slot, number) != self.answered or self._seat not in waiting:
            return []
        self._spoke_at = now
        return [self._answer._replace(repeat=True)]

    def _fail(self, error: BaseException) -> list[wire.Message]:
        """End the agent after its learner failed, and return the message that tells the broker."""
        if isinstance(error, MoveError | InputError):
            cause = str(error)
        else:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            cause = f"{type(error).__name__}: {error} ({Path(frame.filename).name}:{frame.lineno})"
        self._end(cause, "".join(traceback.format_exception(error)))
        reason = cause[:1000] if self.profile.confide else type(error).__name__
        return [wire.Leave(self.profile.name, self.session, reason, True)]


def _copy_of(learner: Learner) -> Learner | InputError:
    """Return a deep copy of a user's learner, or the error that says why there is none."""
    try:
        return copy.deepcopy(learner)
    except Exception as error:  # copying passes on whatever an object raises
        return InputError(f"a learner cannot be copied: {error}")


def _opening(message: wire.Open, welcome: wire.Welcome) -> Opening | None:
    """Return the content of an `Open` as arrays, or None if any of it is invalid."""
    size, quoted = welcome.rrhs, welcome.schedule == "quote"
    capacity = _vector(message.capacity, size, 0.0, limits.CONGESTION)
    price = _vector(message.price, size, 0.0, limits.QUANTITY)
    quote = _vector(message.quote, size, -limits.CONGESTION, limits.CONGESTION) if quoted else None
    if capacity is None or price is None or (quoted and quote is None):
        return None
    try:
        zoned = message.reach or message.zone_share
        coverage = Coverage.from_bytes(message.reach, message.zone_share, size) if zoned else None
    except InputError:
        return None
    sound = message.slot < welcome.slots
    return Opening(message.slot, capacity, price, quote, coverage) if sound else None


def _vector(data: bytes, size: int, low: float, high: float) -> Floats | None:
    """Return the vector in `data`, or None unless it has `size` values from `low` to `high`."""
    if len(data) != 8 * size:
        return None
    values = np.frombuffer(data)
    return values if within(values, low, high) else None
