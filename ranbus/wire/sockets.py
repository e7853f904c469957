"""Socket habits that the broker and its clients share."""

import math
from typing import Any

import zmq

from ranbus.wire.address import Address

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

LINGER_MS = 300  # long enough for a last message to leave, short enough never to hang an exit
DONTWAIT = int(zmq.DONTWAIT)  # as plain integers: enum arithmetic is slow in a loop
MORE = int(zmq.SNDMORE)
_EVENTS, _POLLIN = zmq.EVENTS, int(zmq.POLLIN)

# pyzmq's public send() checks keyword arguments in Python before it calls this.
send = zmq.backend.Socket.send
_get: Any = zmq.backend.Socket.get


def new_socket(context: Context, kind: int, address: Address, queue: int, largest: int) -> Socket:
    """A socket that queues `queue` messages a peer, and hangs up on frames past `largest` bytes."""
    socket = context.socket(kind)
    socket.linger = LINGER_MS
    socket.hwm = queue
    socket.maxmsgsize = largest
    socket.ipv6 = address.place.startswith("[")
    return socket


def has_input(socket: Socket) -> bool:
    """Whether a receive would return at once."""
    return bool(_get(socket, _EVENTS) & _POLLIN)


class Timeout:
    """Keeps a socket's receive time-out within a wait, as a blocking receive beats a poll.

    Waits are rounded down to a power of two, so the option seldom needs to be set.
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
