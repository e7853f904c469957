"""Driving one or more agents with real sockets and the real clock. They share one connection."""

import math
import secrets
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from time import perf_counter
from typing import Any

import zmq

from ranbus.errors import RunError
from ranbus.logs import Log
from ranbus.wire import messages as wire
from ranbus.wire.codec import MalformedError, VersionError, decode, encode
from ranbus.wire.dialer import Dialer
from ranbus.wire.plain import PlainDialer
from ranbus.wire.sockets import DONTWAIT, Socket, Timeout
from ranbus_agents.snapshots import Snapshots
from ranbus_agents.specification import AgentSpec, Endpoint

_FEED_HEARTBEATS = 20  # without a broadcast in an open slot, before the feed counts as blocked
_POLL_S = 0.1
_HOARD_S = 10.0  # how long a learner may compute before the broadcasts that pile up are dropped


class Host:
    """Connects some agents to their broker, and passes them messages and the time until all end."""

    def __init__(
        self,
        dialer: Dialer | PlainDialer,
        specs: Sequence[AgentSpec],
        log: Log,
        snapshots: Snapshots | None = None,
    ) -> None:
        self._dialer, self._log, self._snapshots = dialer, log, snapshots
        now = perf_counter()
        self._all = [
            spec.endpoint(lambda: secrets.token_hex(8), perf_counter, now) for spec in specs
        ]
        self._endpoints = self._all.copy()  # those still playing
        self._by_name = {endpoint.profile.name: endpoint for endpoint in self._all}
        self._feed = dialer.socket(zmq.SUB)
        self._send: Callable[[Any, bytes, int], object] = dialer.send
        self._has_input: Callable[[Any], bool] = dialer.has_input
        self._timeout = Timeout(self._feed)
        self._feed_address = ""
        self._feed_due_at: float | None = math.inf  # None once a broadcast has arrived
        self._heartbeat_s = 0.5
        self._skips_ahead = False
        self._awaits_grants = any(spec.profile.on_grant for spec in specs)  # on the direct socket
        self._is_leaving = False
        self._busy_since = math.inf
        self._free = threading.Lock()  # held to end a busy spell, or to use the feed during one
        self._saved: bytes | None = None  # the newest of the broadcasts that were thrown away
        self._refusals: set[tuple[str, str]] = set()
        self._malformed = self._reported = 0
        self._report_at = 0.0

    def run(self) -> dict[str, str]:
        """Play until every agent has ended. Return the cause, by MVNO, for those that failed."""
        finished = threading.Event()
        pulse = threading.Thread(target=self._pulse, args=(finished,), daemon=True)
        pulse.start()
        try:
            self._loop()
        except BaseException:
            self._end_busy_spell()
            for endpoint in self._endpoints:
                self._push(endpoint.leave("interrupted"))
            raise
        finally:
            finished.set()
            pulse.join()
        endings = {endpoint.profile.name: endpoint.ending for endpoint in self._all}
        return {name: end.failure for name, end in endings.items() if end and end.failure}

    def leave(self) -> None:
        """Make all agents leave soon. Any thread may call this."""
        self._is_leaving = True

    def _loop(self) -> None:
        """Tick the agents and deliver what both sockets receive, until no agent is left."""
        feed, direct, has_input = self._feed, self._dialer.direct, self._has_input
        while True:
            self._busy_since = now = perf_counter()  # an emulated link delivers as it ticks
            for endpoint in self._endpoints:
                self._push(endpoint.leave("") if self._is_leaving else endpoint.tick(now))
                if endpoint.ending:
                    self._retire(endpoint)
            self._end_busy_spell()
            if self._saved:
                frame, self._saved = self._saved, None
                self._take_broadcasts(frame)
                continue
            if not self._endpoints:
                return
            self._chores(now)
            wake_at = min(endpoint.wake_at for endpoint in self._endpoints)
            settled = self._feed_due_at is None and not (
                self._awaits_grants or any(one.unsettled for one in self._endpoints)
            )
            if not settled:
                self._dialer.wait(feed, math.ceil(1e3 * min(max(wake_at - now, 0.0), _POLL_S)))
            try:
                while has_input(direct):
                    self._take_direct(direct.recv())
                    settled = False
                if settled:
                    self._play_rounds(wake_at)
                elif has_input(feed):
                    self._feed_due_at = None
                    self._take_broadcasts(feed.recv())
            except zmq.Again:  # the rest of a frame is still to come
                pass

    def _play_rounds(self, until: float) -> None:
        """Answer broadcasts until the time `until`, or until an agent needs more than broadcasts.

        This is the hot path, so it is kept short. A blocking receive costs far less than a poll,
        and with many processes on few cores every line here runs from cold caches.
        """
        receive, direct, endpoints = self._feed.recv, self._dialer.direct, self._endpoints
        send, shares_feed = self._send, self._dialer.checked  # with `_clear_backlog`
        self._timeout.limit(until - perf_counter())
        try:
            while True:
                if self._skips_ahead:
                    self._take_broadcasts(receive())
                    now = perf_counter()
                else:
                    message = decode(receive())
                    self._busy_since = now = perf_counter()
                    for endpoint in endpoints:
                        for reply in endpoint.receive(message, now):
                            send(direct, encode(reply), DONTWAIT)
                    if shares_feed:
                        self._end_busy_spell()
                    else:
                        self._busy_since = math.inf
                for endpoint in endpoints:
                    if endpoint.unsettled or now >= until:
                        return
        except zmq.Again:  # a timeout; or a full queue, which the protocol survives as a loss
            self._end_busy_spell()
        except MalformedError:
            self._malformed += 1

    def _take_broadcasts(self, frame: bytes) -> None:
        """Deliver a broadcast. Without a barrier, skip a round if a newer one is already queued."""
        message = self._decode(frame)
        while self._skips_ahead and self._has_input(self._feed):
            earlier, message = message, self._decode(self._feed.recv())
            if earlier is not None and not (type(earlier) is type(message) is wire.Round):
                self._deliver(earlier, self._endpoints)
        if message is not None:
            self._deliver(message, self._endpoints)

    def _take_direct(self, frame: bytes) -> None:
        """Deliver a message from the direct socket to the agent that it names, or else to all."""
        message = self._decode(frame)
        if message is None:
            return
        self._dialer.admitted()
        if isinstance(message, wire.Refuse) and message.retry:  # a final one ends the agent
            self._note_refusal(message)
        if not isinstance(message, wire.Welcome | wire.Refuse) or not message.mvno:
            if isinstance(message, wire.Open) and self._feed_due_at == math.inf:
                self._feed_due_at = perf_counter() + _FEED_HEARTBEATS * self._heartbeat_s
            self._deliver(message, self._endpoints)
        elif endpoint := self._by_name.get(message.mvno):
            if isinstance(message, wire.Welcome):
                self._tune_in(message)
            self._deliver(message, [endpoint])

    def _note_refusal(self, refusal: wire.Refuse) -> None:
        """Log a refusal that the agent will retry, once for each MVNO and reason."""
        if (refusal.mvno, refusal.reason) not in self._refusals and len(self._refusals) < 1000:
            self._refusals.add((refusal.mvno, refusal.reason))
            self._log.warning("the broker refused", mvno=refusal.mvno, reason=refusal.reason)

    def _tune_in(self, welcome: wire.Welcome) -> None:
        """Subscribe to the broker's broadcasts, at the port that a welcome gives."""
        if not (0 <= welcome.feed_port < 65536 and 0 < welcome.heartbeat_s <= 60):
            return
        self._heartbeat_s, self._skips_ahead = welcome.heartbeat_s, welcome.mode != "barrier"
        address = str(self._dialer.address.feed(welcome.feed_port))
        if address != self._feed_address:
            if self._feed_address:
                self._feed.disconnect(self._feed_address)
            self._feed.connect(address)
            self._feed_address = address
            length = {"every_s": welcome.every_s} if welcome.every_s else {"slots": welcome.slots}
            self._log.info("joined", run=welcome.run, mode=welcome.mode, **length)
            if welcome.every_s:
                self._log.info("loading kernels, which takes a minute or two after an install")
            elif self._awaits_grants:
                self._log.warning("this broker has no --every, and so sends no grants")

    def _decode(self, frame: bytes) -> wire.Message | None:
        """Return a frame's message, or None if it is malformed. Another version ends the run."""
        try:
            return decode(frame)
        except VersionError as error:
            raise RunError(
                f"the broker speaks protocol version {error.theirs}, this agent {wire.VERSION}"
            ) from None
        except MalformedError:
            self._malformed += 1
            return None

    def _deliver(self, message: wire.Message, endpoints: Sequence[Endpoint]) -> None:
        """Pass a message to these agents, and send their replies."""
        self._busy_since = now = perf_counter()
        for endpoint in endpoints:
            self._push(endpoint.receive(message, now))
        self._end_busy_spell()

    def _end_busy_spell(self) -> None:
        """Mark the main thread as free, once the heartbeat thread is not using the feed."""
        with self._free:
            self._busy_since = math.inf

    def _push(self, messages: list[wire.Message], socket: Socket | None = None) -> None:
        """Send messages to the broker without blocking. A message that does not fit is lost."""
        for message in messages:
            with suppress(zmq.Again):
                self._send(socket or self._dialer.direct, encode(message), DONTWAIT)

    def _retire(self, endpoint: Endpoint) -> None:
        """Stop driving an agent that has ended, and log why it ended."""
        self._endpoints = [other for other in self._endpoints if other is not endpoint]
        assert endpoint.ending
        cause, trace = endpoint.ending
        self._log.info(
            "ended", mvno=endpoint.profile.name, cause=cause or "finished", traceback=trace
        )

    def _chores(self, now: float) -> None:
        """Raise if the handshake failed or no broadcast arrives, and log any dropped messages."""
        self._dialer.check_handshake()
        overdue = self._feed_due_at is not None and now > self._feed_due_at
        if overdue and not self._has_input(self._feed):
            raise RunError(f"no broadcast arrives from {self._feed_address}; is that port open?")
        dropped = self._malformed + sum(endpoint.dropped for endpoint in self._all)
        if dropped > self._reported and now >= self._report_at:
            self._reported, self._report_at = dropped, now + 1.0
            self._log.warning("dropped bad messages from the broker", total=dropped)

    def _pulse(self, finished: threading.Event) -> None:
        """Run the heartbeat thread, which also answers a session that asks for the learners.

        It sends `Alive` while a learner holds up the main thread, so that the broker does not take
        a slow agent for a dead one.
        """
        socket = None
        while not finished.wait(self._heartbeat_s):
            if perf_counter() - self._busy_since > self._heartbeat_s:
                with suppress(zmq.ZMQError):
                    if socket is None:
                        socket = self._dialer.socket(zmq.DEALER)
                        socket.connect(str(self._dialer.address))
                    self._push(
                        [wire.Alive(a.profile.name, a.session) for a in self._endpoints], socket
                    )
                self._clear_backlog()
            if self._snapshots:
                self._snapshots.answer(self._all)
        if socket:
            socket.close(0)

    def _clear_backlog(self) -> None:
        """Drop all queued broadcasts but the newest, if a learner has been computing for long.

        The queue of a socket with `checked` connections has no bound, and a learner may never end.
        """
        with self._free:
            if self._dialer.checked and perf_counter() - self._busy_since > _HOARD_S:
                while self._has_input(self._feed):
                    self._saved = self._feed.recv()
