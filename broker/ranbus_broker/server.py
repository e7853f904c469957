"""Drives a `Broker` with real sockets and the real clock."""

from collections.abc import Callable
from dataclasses import replace
from time import perf_counter

import numpy as np
import zmq

from ranbus.wire.codec import MalformedError, VersionError, decode, encode
from ranbus.wire.listener import Sockets
from ranbus.wire.messages import VERSION, Update
from ranbus.wire.sockets import MORE, Timeout, has_input, send
from ranbus_broker.broker import Broker
from ranbus_broker.flaws import UpdateChecker
from ranbus_broker.ledger import Ledger
from ranbus_broker.outputs import Listener, Output, Record, Send, Traffic
from ranbus_broker.roster import Seat
from ranbus_broker.rules import Offer, Rules
from ranbus_broker.schedules import schedule_of

_SUPERVISE_S = 0.05


def warm_up(rules: Rules, *, extended: bool) -> None:
    """Load the broker's kernels by playing a tiny game, so that the first round is not slow.

    With `extended`, also load the kernels for coverage and `user_value`.
    """
    rules, offer = replace(rules, seats=rules.all_kinds[:1] * 2), Offer(np.ones(1), np.ones(1))
    ledger, allocation = Ledger(2, offer.capacity), np.ones(1).tobytes()
    update = Update(rules.run, "", "", 0, 0, 1, allocation, 1.0, 0.0, False)
    UpdateChecker(rules.run, 0, offer, 0).flaw_of(update, 0, Seat(0, ""), 0)
    for seat in 0, 1:
        ledger.propose(seat, 1, allocation, 1.0, b"", bytes(16 * extended), b"")
    ledger.commit()
    schedule = schedule_of(rules, offer, ledger.congestion)
    for _ in range(2):  # the second time, one of the two answers is a late one
        schedule.advance(ledger, reshuffled=False)
        ledger.answered[0] += 1


class Server:
    """Carries messages between the sockets and a broker, and gives the broker the time.

    About every 50 ms it calls `supervise` with the time, and performs the outputs that it returns.
    """

    def __init__(
        self,
        broker: Broker,
        sockets: Sockets,
        traffic: Traffic,
        supervise: Callable[[float], list[Output]],
    ) -> None:
        self._broker, self._sockets = broker, sockets
        self._traffic, self._supervise, self._supervise_at = traffic, supervise, 0.0
        self._timeout = Timeout(sockets.router)

    def serve(self, record: Listener, gives_up: Callable[[], bool] = bool) -> None:
        """Run the broker while it is busy, or until `gives_up`. Its records go to `record`."""
        broker = self._broker
        while broker.busy and not gives_up():
            if (outputs := self._timely(now := perf_counter())) is None:
                self._timeout.limit(broker.wake_at - now)
                outputs = self._receive(broker.wake_at)
            self.perform(outputs, record)

    def catch_up(self, record: Listener) -> None:
        """Handle waiting messages and due timers without blocking, for about 50 ms at most."""
        until = perf_counter() + _SUPERVISE_S
        while (now := perf_counter()) < until:
            if has_input(self._sockets.router):
                self.perform(self._receive(now), record)
            elif (outputs := self._timely(now)) is not None:
                self.perform(outputs, record)
            else:
                return

    def supervise(self, record: Listener) -> None:
        """Call the `supervise` function at once, and carry out what the broker makes of it."""
        self.perform(self._supervise(perf_counter()), record)

    def stop(self, failure: str) -> None:
        """Tell the agents that the run is over, and wait a moment for them to leave."""
        self.perform(self._broker.stop(perf_counter(), failure), _ignore)
        self.serve(_ignore)

    def _timely(self, now: float) -> list[Output] | None:
        """Tick the broker or supervise, and return the outputs. Return None if neither is due."""
        if now >= self._broker.wake_at and self._broker.phase != "done":
            return self._broker.tick(now)
        if now >= self._supervise_at:
            self._supervise_at = now + _SUPERVISE_S
            return self._supervise(now)
        return None

    def _receive(self, until: float) -> list[Output]:
        """Pass messages to the broker, and return the outputs of the last one.

        Without a barrier this takes one message. With one, it goes on while messages are updates
        that cause no output, up to the time `until`. It returns no outputs if a receive times out.
        """
        broker, sockets, traffic = self._broker, self._sockets, self._traffic
        receive, largest, keyring = sockets.router.recv, sockets.largest, sockets.keyring
        timed = broker.rules.mode != "barrier"  # each receive then needs its own timeout
        while True:
            try:
                route = receive()
            except zmq.Again:
                return []
            frame, now = receive(0, False), perf_counter()
            data = frame.bytes
            traffic.messages_in += 1
            traffic.bytes_in += len(data)
            if frame.more or len(data) > largest:
                if self._skip_rest(frame):
                    return broker.reject("malformed", "it has more than one frame", route, now)
                return broker.reject("oversized", f"it has over {largest:,} bytes", route, now)
            try:
                message = decode(data)
            except VersionError as error:
                cause = f"the broker speaks protocol version {VERSION}, the agent {error.theirs}"
                return broker.reject("version", cause, route, now)
            except MalformedError as error:
                return broker.reject("malformed", str(error), route, now, error.mvno)
            owner = None
            if keyring:  # a peer can choose its route, but not its User-Id
                if not (key := keyring.admitted.get(str(frame.get("User-Id")))):
                    return broker.turn_away(route, now)
                owner = key.name if key.role == "mvno" else ""
            outputs = broker.receive(message, route, now, owner)
            if outputs or timed or now >= until or type(message) is not Update:
                return outputs

    def _skip_rest(self, frame: zmq.Frame) -> bool:
        """Discard a message's further frames, and return whether there were any."""
        had_more = bool(frame.more)
        while frame.more:
            frame = self._sockets.router.recv(copy=False)
        return had_more

    def perform(self, outputs: list[Output], record: Listener) -> None:
        """Send the outputs that are messages, and pass the others to `record`."""
        router, feed = self._sockets.router, self._sockets.feed
        for output in outputs:
            if not isinstance(output, Send):
                record(output)
                continue
            data = encode(output.message)
            if output.route is None:
                send(feed, data)
            else:  # a ROUTER drops what it cannot deliver, and never blocks
                send(router, output.route, MORE)
                send(router, data)
            self._traffic.messages_out += 1
            self._traffic.bytes_out += len(data)


def _ignore(_: Record) -> None:
    """Discard a record."""
