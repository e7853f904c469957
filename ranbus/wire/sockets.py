"""Socket options and helpers that the broker and its clients share."""

import math
import socket as system
from typing import Any

import zmq

from ranbus.wire.address import Address
from ranbus.wire.messages import SILENT_CONNECTION_S

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

LINGER_MS = 300  # long enough for a last message to leave, short enough never to hang an exit
DONTWAIT = int(zmq.DONTWAIT)  # plain integers, because enum arithmetic is slow in a loop
MORE = int(zmq.SNDMORE)
_EVENTS, _POLLIN = zmq.EVENTS, int(zmq.POLLIN)

# pyzmq's public send() checks keyword arguments in Python before it calls this.
send = zmq.backend.Socket.send
_get: Any = zmq.backend.Socket.get


def new_socket(context: Context, kind: int, address: Address, queue: int, largest: int) -> Socket:
    """Return a new socket for `address`, neither bound nor connected.

    It queues up to `queue` messages for each peer, and hangs up on a frame over `largest` bytes.
    """
    socket = context.socket(kind)
    socket.linger = LINGER_MS
    socket.hwm = queue
    socket.maxmsgsize = largest
    socket.ipv6 = _needs_ipv6(address)
    return socket


def keep_checking(socket: Socket) -> None:
    """Make a client's socket detect a connection that has died silently, and reconnect.

    ZeroMQ pings from its own thread, so a learner that computes for long does not delay the pings.
    If a ping timed out while a full queue had stopped the input, the next receive would abort the
    process (libzmq 3937 and 4767). So the receive queue is unbounded, and the socket's owner must
    keep it from growing.
    """
    limit_ms = round(1e3 * SILENT_CONNECTION_S)
    socket.rcvhwm = 0
    socket.heartbeat_ivl, socket.heartbeat_timeout = limit_ms // 5, limit_ms
    socket.heartbeat_ttl = 4 * limit_ms  # asks the broker to close its end, if the client vanishes
    # A host that is down answers no SYN, and the system's own retries grow a minute apart.
    socket.connect_timeout = socket.handshake_ivl = 2 * limit_ms


def _needs_ipv6(address: Address) -> bool:
    """Return whether the host has only IPv6 addresses, and so needs ZeroMQ's `ipv6` option.

    With that option ZeroMQ tries only a name's IPv6 address, even if the name has an IPv4 one too.
    """
    if address.port is None or address.place == "*":
        return False
    try:
        found = system.getaddrinfo(address.place.strip("[]"), None)
    except (OSError, UnicodeError):  # an interface's name, or a host that is not known yet
        return False
    return all(family == system.AF_INET6 for family, *_ in found)


def has_input(socket: Socket) -> bool:
    """Return whether a message is waiting, so that a receive would not block."""
    return bool(_get(socket, _EVENTS) & _POLLIN)


class Timeout:
    """Sets a socket's receive timeout to fit each wait. A blocking receive is quicker than a poll.

    Waits are rounded down to a power of two milliseconds, so the option seldom needs to be set.
    """

    def __init__(self, socket: Socket) -> None:
        self._socket = socket
        self._low_s = self._high_s = 0.0

    def limit(self, wait_s: float) -> None:
        """Let the next receive block for at most `wait_s`, or for 1 ms if that is less."""
        if not self._low_s <= wait_s < self._high_s:
            ms = 1 << int(math.log2(min(max(wait_s * 1e3, 1.0), 128.0)))
            self._socket.rcvtimeo = ms
            self._low_s = ms / 1e3 if ms > 1 else -math.inf
            self._high_s = 4 * ms / 1e3 if ms < 128 else math.inf
