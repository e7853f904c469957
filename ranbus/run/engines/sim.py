"""The ``sim`` engine: the bus's own broker and agents, in one process on a virtual clock."""

import heapq
import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count

from ranbus.errors import RunError
from ranbus.run.plan import NO_PAST, Past, Plan
from ranbus.scenario.world import World
from ranbus.wire.codec import encode
from ranbus.wire.messages import Message
from ranbus_broker.outputs import Output, Record, Send, Traffic

HOP_S = 1e-4  # each way on a clean link; time must pass, or nothing scripted by time would happen


class Simulation:
    """One cluster's run. Thinking takes no virtual time. Messages are counted in `traffic`."""

    def __init__(
        self,
        plan: Plan,
        world: World,
        record: Callable[[Record], None],
        traffic: Traffic | None = None,
        past: Past = NO_PAST,
    ) -> None:
        self.now = 0.0
        self.broker = plan.broker(world, "sim.0", self.now, past)
        self._record, self._traffic = record, traffic
        self._order = count()
        sessions = (f"{number:016x}" for number in count())
        self._actors = [
            plan.part(world, seat).cast(lambda: next(sessions), lambda: 0.0, self.now)
            for seat in range(len(world.mvnos))
        ]
        self._queue: list[tuple[float, int, Callable[[], None]]] = []
        self._alarms = [math.inf] * len(self._actors)
        self._after(range(len(self._actors)), [])

    def run(self) -> None:
        """Play to the end; `RunError` if the broker gives up."""
        broker, queue = self.broker, self._queue
        while broker.phase != "done":
            if queue and queue[0][0] <= broker.wake_at:
                self.now, _, action = heapq.heappop(queue)
                action()
            else:
                self.now = max(self.now, broker.wake_at)
                self._perform(broker.tick(self.now))
        if broker.failure:
            raise RunError(broker.failure)

    def _at(self, moment: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._queue, (moment, next(self._order), action))

    def _perform(self, outputs: list[Output]) -> None:
        for output in outputs:
            if not isinstance(output, Send):
                self._record(output)
                continue
            if self._traffic:
                self._traffic.messages_out += 1
                self._traffic.bytes_out += len(encode(output.message))
            seats = range(len(self._actors)) if output.route is None else [int(output.route)]
            self._at(self.now + HOP_S, partial(self._to_agents, seats, output.message))

    def _to_agents(self, seats: Sequence[int], message: Message) -> None:
        actors, now = self._actors, self.now
        self._after(
            seats, [(seat, reply) for seat in seats for reply in actors[seat].receive(message, now)]
        )

    def _wake(self, seat: int) -> None:
        if self._alarms[seat] <= self.now:
            self._alarms[seat] = math.inf
            self._after([seat], [(seat, message) for message in self._actors[seat].tick(self.now)])

    def _after(self, seats: Sequence[int], sent: list[tuple[int, Message]]) -> None:
        """Carry what agents sent, and set their alarms."""
        if sent:
            self._at(self.now + HOP_S, partial(self._to_broker, sent))
        for seat in seats:
            actor = self._actors[seat]
            if actor.wake_at < self._alarms[seat] and not actor.ending:
                self._alarms[seat] = max(actor.wake_at, self.now)
                self._at(self._alarms[seat], partial(self._wake, seat))

    def _to_broker(self, sent: list[tuple[int, Message]]) -> None:
        for seat, message in sent:
            if self._traffic:
                self._traffic.messages_in += 1
                self._traffic.bytes_in += len(encode(message))
            self._perform(self.broker.receive(message, b"%d" % seat, self.now))
