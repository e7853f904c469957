"""Driving a `Broker` with real sockets and the real clock."""

from collections.abc import Callable
from contextlib import suppress
from time import perf_counter

import numpy as np
import zmq

from ranbus.wire import sockets
from ranbus.wire.codec import MalformedError, VersionError, decode, encode
from ranbus.wire.keys import Keyring
from ranbus.wire.listener import Listener
from ranbus.wire.messages import VERSION, Update
from ranbus.wire.sockets import MORE, send
from ranbus_broker.broker import Broker
from ranbus_broker.ledger import Ledger
from ranbus_broker.outputs import Output, Record, Send, Traffic
from ranbus_broker.schedules import SCHEDULES

_SUPERVISE_S = 0.05


def warm_up(schedule: str) -> None:
    """Load the broker's kernels now, so that the first round does not pay for it."""
    ledger = Ledger(1, np.ones(1))
    ledger.propose(0, 1, np.ones(1).tobytes(), 1.0, np.ones(1).tobytes())
    ledger.commit()
    SCHEDULES[schedule](ledger.capacity, ledger.congestion).advance(ledger, reshuffled=False)


class Server:
    """Carries messages between a listener and a broker, and passes records to `record`."""

    def __init__(
        self, broker: Broker, listener: Listener, traffic: Traffic, record: Callable[[Record], None]
    ) -> None:
        self._broker, self._listener = broker, listener
        self._traffic, self._record = traffic, record
        self._timeout = sockets.Timeout(listener.router)

    def serve(self, supervise: Callable[[float], list[Output]] | None = None) -> None:
        """Run to the end. `supervise` is called now and then, and may act on the broker.

        If anything is raised, Ctrl-C included, the agents are told before it goes on up.
        """
        try:
            self._loop(supervise)
        except BaseException as error:
            reason = "interrupted" if isinstance(error, KeyboardInterrupt) else "the broker failed"
            self._record = lambda _: None
            with suppress(zmq.ZMQError):
                self._perform(self._broker.abort(reason, perf_counter()))
                self._loop(None)
            raise

    def _loop(self, supervise: Callable[[float], list[Output]] | None) -> None:
        broker, supervise_at = self._broker, 0.0
        while broker.phase != "done":
            now = perf_counter()
            if now >= broker.wake_at:
                self._perform(broker.tick(now))
            elif supervise and now >= supervise_at:
                supervise_at = now + _SUPERVISE_S
                self._perform(supervise(now))
            else:
                self._timeout.limit(broker.wake_at - now)
                self._perform(self._receive(broker.wake_at))

    def _receive(self, until: float) -> list[Output]:
        """Take messages until one has an effect, or it is time for something else."""
        broker, listener, traffic = self._broker, self._listener, self._traffic
        receive, largest, keyring = listener.router.recv, listener.largest, listener.keyring
        timed = broker.rules.mode != "barrier"  # each receive then needs its own time-out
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
            outputs = broker.receive(
                message, route, now, _owner(keyring, frame) if keyring else None
            )
            if outputs or timed or now >= until or type(message) is not Update:
                return outputs

    def _skip_rest(self, frame: zmq.Frame) -> bool:
        """Discard a message's further frames, and say if there were any."""
        had_more = bool(frame.more)
        while frame.more:
            frame = self._listener.router.recv(copy=False)
        return had_more

    def _perform(self, outputs: list[Output]) -> None:
        router, feed = self._listener.router, self._listener.feed
        for output in outputs:
            if not isinstance(output, Send):
                self._record(output)
                continue
            data = encode(output.message)
            if output.route is None:
                send(feed, data)
            else:  # a ROUTER drops what it cannot deliver, and never blocks
                send(router, output.route, MORE)
                send(router, data)
            self._traffic.messages_out += 1
            self._traffic.bytes_out += len(data)


def _owner(keyring: Keyring, frame: zmq.Frame) -> str:
    """The MVNO whose key sent a frame. A peer picks its own route, but not its User-Id."""
    key = keyring.admitted[str(frame.get("User-Id"))]
    return key.name if key.role == "mvno" else ""
