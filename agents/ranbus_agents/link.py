"""Emulation of an imperfect network and host around an agent, with no I/O, for both engines."""

import heapq
import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ranbus.wire import messages as wire
from ranbus_agents.agent import Agent, Ending
from ranbus_agents.learner import Learner
from ranbus_agents.slot_state import SlotState

PATHS = ("up", "down", "feed")


@dataclass(frozen=True)
class Outage:
    """A scripted fault, in which the agent is down or some of its paths are cut.

    It begins at the first broadcast at or after `round` of `slot`. `kind` is crash, partition or
    silence. The paths are ``up`` and ``down`` the direct socket, and the ``feed``.
    """

    slot: int
    round: int
    duration_ms: float  # infinite if it never ends
    kind: str
    paths: Sequence[str] = PATHS


@dataclass(frozen=True)
class Impairment:
    """The faults of one agent's link and host: delay, loss, duplicates, slowness and outages.

    Delay, loss and duplication apply to each message, in each direction.
    """

    seed: str = ""
    delay_ms: float = 0.0
    jitter_ms: float = 0.0
    loss: float = 0.0
    duplicate: float = 0.0
    compute_ms: float = 0.0
    start_after_ms: float = 0.0
    outages: tuple[Outage, ...] = ()


class Link:
    """Wraps an `Agent`, with the same methods, and applies an `Impairment` to it.

    `start` makes the agent, and is called again to restart it after each crash.
    """

    unsettled = True  # any message may change when it must next wake

    def __init__(self, start: Callable[[float], Agent], impairment: Impairment, now: float) -> None:
        self._start, self._impairment = start, impairment
        self._random = random.Random(impairment.seed)
        self._outages = sorted(impairment.outages, key=lambda o: (o.slot, o.round), reverse=True)
        self._agent = start(now)
        self._down_until = now + impairment.start_after_ms / 1e3
        self._crashed = impairment.start_after_ms > 0
        self._cut_until, self._busy_until = dict.fromkeys(PATHS, now), now
        self._backlog: list[wire.Open | wire.Round] = []
        self._queue: list[tuple[float, int, bool, wire.Message]] = []
        self._sent = 0
        self.profile = self._agent.profile
        self.wake_at = now

    @property
    def session(self) -> str:
        """The id that tells the wrapped agent from earlier agents of its MVNO."""
        return self._agent.session

    @property
    def state(self) -> SlotState | None:
        """The wrapped agent's state in the current slot, or None if it has none yet."""
        return self._agent.state

    @property
    def dropped(self) -> int:
        """The number of messages that the wrapped agent has dropped."""
        return self._agent.dropped

    @property
    def ending(self) -> Ending | None:
        """How the agent ended; None while it plays, or while messages from it are in transit."""
        if self._crashed and self._down_until == math.inf:
            return Ending()
        return None if any(outward for _, _, outward, _ in self._queue) else self._agent.ending

    def learner_before(self, slot: int) -> Learner | None:
        """Return the current agent's learner, as it was before a slot opened."""
        return self._agent.learner_before(slot)

    def receive(self, message: wire.Message, now: float) -> list[wire.Message]:
        """Put a message from the broker on the link, and return those now due at the broker."""
        if isinstance(message, wire.Open | wire.Round):
            number = message.round if isinstance(message, wire.Round) else wire.OPENING
            self._begin_outages((message.slot, number), now)
        elif isinstance(message, wire.Stop) and self._crashed:
            self._down_until = math.inf  # there is nothing left to come back to
        self._transmit(message, now, outward=False)
        return self.tick(now)

    def tick(self, now: float) -> list[wire.Message]:
        """Advance the link and the agent to `now`, and return the messages due at the broker."""
        if self._crashed and now >= self._down_until:
            self._agent, self._crashed, self._busy_until = self._start(now), False, now
        out = []
        while True:
            if not self._crashed:
                if self._backlog and now >= self._busy_until:
                    self._think(self._backlog.pop(0), now)
                    continue
                for message in self._agent.tick(now):
                    self._transmit(message, now, outward=True)
            if not self._queue or self._queue[0][0] > now:
                break
            _, _, outward, message = heapq.heappop(self._queue)
            if outward:
                out.append(message)
            elif not self._crashed:
                self._arrive(message, now)
        self.wake_at = min(
            self._queue[0][0] if self._queue else math.inf,
            self._busy_until if self._backlog else math.inf,
            self._down_until if self._crashed else math.inf,
            math.inf if self._crashed or self._agent.ending else self._agent.wake_at,
        )
        return out

    def leave(self, reason: str) -> list[wire.Message]:
        """Make the agent leave, and return its last messages, which bypass the link's faults."""
        return self._agent.leave(reason)

    def _begin_outages(self, position: tuple[int, int], now: float) -> None:
        """Start every outage that is due by `position`, which is a slot and a round."""
        while self._outages and (self._outages[-1].slot, self._outages[-1].round) <= position:
            outage = self._outages.pop()
            until = now + outage.duration_ms / 1e3
            if outage.slot < position[0] and self._agent.state is None and until < math.inf:
                continue  # the outage ended before the slot at which this run was resumed
            if outage.kind == "crash":
                self._crashed, self._down_until = True, max(until, self._down_until)
                self._backlog.clear()
            else:
                for path in outage.paths:
                    self._cut_until[path] = max(until, self._cut_until[path])

    def _transmit(self, message: wire.Message, now: float, *, outward: bool) -> None:
        """Queue a message for delivery after the link's delay, unless it is lost or cut off."""
        link, draw = self._impairment, self._random.random
        # Never lose the news that a learner failed. That failure is no part of the experiment, and
        # must not be mistaken for a lost agent.
        failed = type(message) is wire.Leave and message.failed
        is_direct = type(message) in (wire.Welcome, wire.Refuse, wire.Grant)
        path = "up" if outward else "down" if is_direct else "feed"
        if not failed and (now < self._cut_until[path] or draw() < link.loss):
            return
        for _ in range(1 + (draw() < link.duplicate)):
            delay_ms = max(link.delay_ms + link.jitter_ms * (2 * draw() - 1), 0.0)
            self._sent += 1
            heapq.heappush(self._queue, (now + delay_ms / 1e3, self._sent, outward, message))

    def _arrive(self, message: wire.Message, now: float) -> None:
        """Hand a message to the agent, or hold it back if it is a broadcast and the agent busy."""
        if now >= self._busy_until or not isinstance(message, wire.Open | wire.Round):
            self._think(message, now)
        else:  # a busy agent skips to the newest broadcast of each kind
            self._backlog = [old for old in self._backlog if type(old) is not type(message)]
            self._backlog.append(message)

    def _think(self, message: wire.Message, now: float) -> None:
        """Let the agent handle a message, and send its replies, with updates `compute_ms` late."""
        compute_s, before = self._impairment.compute_ms / 1e3, self._agent.answered
        replies = self._agent.receive(message, now)
        if compute_s and self._agent.answered != before:
            self._busy_until = now + compute_s
        for reply in replies:
            if compute_s and isinstance(reply, wire.Update):
                slowed = reply._replace(compute_s=reply.compute_s + compute_s)
                self._transmit(slowed, max(now, self._busy_until), outward=True)
            else:
                self._transmit(reply, now, outward=True)
