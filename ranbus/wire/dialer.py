"""Connects a client, which is an agent or an observer, to a broker through libzmq."""

import socket as system

import zmq
from zmq.utils.monitor import recv_monitor_message

from ranbus.errors import InputError, RunError
from ranbus.wire.address import Address
from ranbus.wire.codec import size_limit
from ranbus.wire.keys import Credentials
from ranbus.wire.sockets import Context, Socket, has_input, keep_checking, new_socket, send

_FAILURES = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_FAILURES_A_PROBE = 3


class Dialer:
    """Opens a client's sockets to one broker, and closes them all at the end of a ``with`` block.

    `direct` is the DEALER socket, which connects at once. With `checked`, the sockets send pings to
    detect a connection that has died silently. That is not needed within one machine.
    """

    # Callers use these on the dialer's sockets, so that a `PlainDialer` can stand in.
    send, has_input = staticmethod(send), staticmethod(has_input)

    def __init__(
        self,
        address: Address,
        credentials: Credentials | None,
        mvnos: int = 1,
        *,
        checked: bool = True,
    ) -> None:
        if address.port == 0 or address.place == "*":
            raise InputError(f"cannot connect to {address}: name the broker's host and port")
        self.address, self.checked = address, checked
        self._credentials = credentials
        self._queue = 1000 + 4 * mvnos
        self._context: Context = zmq.Context()
        self.direct = self.socket(zmq.DEALER)
        self._monitor: Socket | None = self.direct.get_monitor_socket(_FAILURES)
        self._failures = self._greetings = 0
        self._is_admitted = False
        self.direct.connect(str(address))

    def __enter__(self) -> "Dialer":
        return self

    def __exit__(self, *_: object) -> None:
        self._stop_monitoring()
        self._context.destroy()

    def socket(self, kind: int) -> Socket:
        """Return a new socket with this client's keys, unconnected. A SUB subscribes to all."""
        socket = new_socket(self._context, kind, self.address, self._queue, size_limit())
        if self.checked:
            keep_checking(socket)
        if self._credentials:
            socket.curve_serverkey = self._credentials.broker.public.encode()
            socket.curve_publickey = self._credentials.own.public.encode()
            socket.curve_secretkey = self._credentials.own.secret.encode()
        if kind == zmq.SUB:
            socket.subscribe(b"")
            # A broker that revokes a key hangs up on all, and its next slot waits for them.
            socket.reconnect_ivl, socket.reconnect_ivl_max = 10, 200
        return socket

    def wait(self, feed: Socket, ms: int) -> None:
        """Block until `feed` or the direct socket has input, for at most `ms` milliseconds."""
        zmq.zmq_poll([(feed, zmq.POLLIN), (self.direct, zmq.POLLIN)], ms)

    def admitted(self) -> None:
        """Call this once the broker has answered, after which only a refused key is an error.

        With a key, go on calling `check_handshake`, as a restarted broker may no longer know it. A
        monitor that nobody reads would stall the connection.
        """
        self._is_admitted = True
        if not self._credentials:
            self._stop_monitoring()

    def _stop_monitoring(self) -> None:
        if self._monitor:
            self.direct.disable_monitor()
            self._monitor.close(0)
            self._monitor = None

    def check_handshake(self) -> None:
        """Raise RunError if the broker rejected the handshake, which would look like silence."""
        while self._monitor and self._monitor.poll(0):
            event = recv_monitor_message(self._monitor)["event"]
            if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise RunError(f"the broker at {self.address} does not know this key")
            if self._is_admitted:
                continue
            if event == zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL or self._broker_keeps_closing():
                cause = (
                    "it has another broker key, or uses none"
                    if self._credentials
                    else "it needs a key (--key), or is no ranbus broker"
                )
                raise RunError(f"the handshake with {self.address} failed: {cause}")

    @property
    def hint(self) -> str:
        """A clause for the error that the broker never answered, or "" if no handshake failed."""
        closes = self._failures and not self._is_admitted
        return "; something there accepts and closes, like a tunnel to no broker" if closes else ""

    def _broker_keeps_closing(self) -> bool:
        """Count a handshake that failed with no detail, and return whether a broker is the cause.

        A broker closes the connection like that on a wrong broker key, but so does ``ssh -L`` with
        nothing behind it. Only a broker sends a greeting, so every third failure probes for one.
        Two probes in a row must find it, because the broker may have only just started.
        """
        self._failures += 1
        if self._failures % _FAILURES_A_PROBE == 0:
            self._greetings = self._greetings + 1 if _greets(self.address) else 0
        return self._greetings >= 2


def _greets(address: Address) -> bool:
    """Return whether a ZeroMQ socket listens at `address`. One sends the byte FF on connecting."""
    try:
        if address.port is None:
            probe = system.socket(system.AF_UNIX)
        else:
            probe = system.create_connection((address.place.strip("[]"), address.port), 2.0)
        with probe:
            probe.settimeout(2.0)
            if address.port is None:
                probe.connect(address.place)
            return probe.recv(1) == b"\xff"
    except OSError:
        return False
