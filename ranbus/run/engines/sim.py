"""The ``sim`` engine: the bus's own broker and agents, in one process on a virtual clock.

It holds only plain objects and their methods, so a deep copy of it is a fork.
"""

import heapq
import math
from collections.abc import Callable, Sequence
from typing import Any

from ranbus.errors import RunError
from ranbus.model.arrays import Floats
from ranbus.run.engines.base import Engine
from ranbus.run.engines.posting import Pigeonholes
from ranbus.run.plan import Plan
from ranbus.run.referee import Referee
from ranbus.scenario.world import World
from ranbus.wire.codec import encode
from ranbus.wire.messages import OPENING, Message
from ranbus_agents.learners import BUILT_IN
from ranbus_broker.broker import Broker
from ranbus_broker.outputs import Listener, Output, Send
from ranbus_broker.rules import Start

HOP_S = 1e-4  # each way on a clean link; time must pass, or nothing scripted by time would happen


class SimEngine(Engine):
    """Plays the broker and the agents from a queue of events, which is ordered by virtual time.

    A learner's computing takes no virtual time, and no time passes between slots. Messages are
    never encoded, unless their bytes are to be `counted`.
    """

    can_be_copied = True

    def __init__(self, plan: Plan, world: World, start: Start, *, counted: bool) -> None:
        super().__init__()
        self.now, self._counted = 0.0, counted
        has_own_learners = any(recipe.name not in BUILT_IN for recipe in plan.learners)
        depends_on_time = bool(plan.links) or plan.scenario.bus.mode != "barrier"
        self.remembers = has_own_learners or depends_on_time
        self.broker = Broker(plan.rules(world, "sim.0"), start, self.now)
        self._private = Pigeonholes(world)
        self._order = self._sessions = 0
        self._endpoints = [
            plan.agent(world, seat, *self._private.of(seat)).endpoint(
                self._session, float, self.now
            )
            for seat in range(len(world.mvnos))
        ]
        self._queue: list[
            tuple[float, int, Callable[..., list[Output] | None], tuple[Any, ...]]
        ] = []
        self._alarms = [math.inf] * len(self._endpoints)
        self._record: Listener | None = None  # only while it plays
        self._after(range(len(self._endpoints)), [])

    def open(self, referee: Referee) -> None:
        self._private.post(referee.terms)
        self.broker.open_slot(referee.terms.offer, referee.goal, self.now)

    def play(self, record: Listener) -> None:
        self._play_until(record, math.inf)

    def play_round(self, record: Listener, moves: dict[int, Floats]) -> tuple[int, Floats, Floats]:
        for seat, move in moves.items():
            if state := self._endpoints[seat].state:
                state.give(move)
        self._play_until(record, self._round() + 1)
        rounds = self.broker.rounds
        assert rounds
        return rounds.round, rounds.ledger.allocation, rounds.ledger.congestion

    def _round(self) -> int:
        """Return the number of the round that the broker is playing."""
        broker = self.broker
        return broker.rounds.round if broker.rounds and broker.phase == "playing" else OPENING

    def _play_until(self, record: Listener, number: float) -> None:
        """Handle events in order of time, until the broker reaches a round or ends the slot."""
        broker, queue, self._record = self.broker, self._queue, record
        try:
            while broker.busy and (number == math.inf or self._round() < number):
                if queue and queue[0][0] <= broker.wake_at:
                    self.now, _, action, arguments = heapq.heappop(queue)
                    action(*arguments)
                else:
                    self.now = max(self.now, broker.wake_at)
                    self._perform(broker.tick(self.now))
        finally:
            self._record = None
        if broker.failure:
            raise RunError(broker.failure)

    def _session(self) -> str:
        """Return a new agent's session id. It is a count, so that runs repeat exactly."""
        self._sessions += 1
        return f"{self._sessions:016x}"

    def _at(self, moment: float, action: Callable[..., None], *arguments: object) -> None:
        """Queue a call for a moment of virtual time. Calls for one moment keep their order."""
        self._order += 1
        heapq.heappush(self._queue, (moment, self._order, action, arguments))

    def _perform(self, outputs: list[Output]) -> None:
        """Send the broker's messages on their way, and pass on its records."""
        assert self._record
        for output in outputs:
            if not isinstance(output, Send):
                self._record(output)
                continue
            if self._counted:
                self.traffic.messages_out += 1
                self.traffic.bytes_out += len(encode(output.message))
            seats = range(len(self._endpoints)) if output.route is None else [int(output.route)]
            self._at(self.now + HOP_S, self._to_agents, seats, output.message)

    def _to_agents(self, seats: Sequence[int], message: Message) -> None:
        """Deliver one of the broker's messages to these seats, and send their replies back."""
        endpoints, now = self._endpoints, self.now
        sent = [(seat, reply) for seat in seats for reply in endpoints[seat].receive(message, now)]
        self._after(seats, sent)

    def _wake(self, seat: int) -> None:
        """Let an agent act on the time, unless its alarm has been handled already."""
        if self._alarms[seat] <= self.now:
            self._alarms[seat] = math.inf
            self._after([seat], [(seat, one) for one in self._endpoints[seat].tick(self.now)])

    def _after(self, seats: Sequence[int], sent: list[tuple[int, Message]]) -> None:
        """Queue the messages that agents have `sent`, and set the alarms of these seats."""
        if sent:
            self._at(self.now + HOP_S, self._to_broker, sent)
        for seat in seats:
            endpoint = self._endpoints[seat]
            if endpoint.wake_at < self._alarms[seat] and not endpoint.ending:
                self._alarms[seat] = max(endpoint.wake_at, self.now)
                self._at(self._alarms[seat], self._wake, seat)

    def _to_broker(self, sent: list[tuple[int, Message]]) -> None:
        """Deliver agents' messages, each with its seat, to the broker."""
        for seat, message in sent:
            if self._counted:
                self.traffic.messages_in += 1
                self.traffic.bytes_in += len(encode(message))
            if outputs := self.broker.receive(message, b"%d" % seat, self.now):
                self._perform(outputs)
