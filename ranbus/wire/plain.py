"""Connects a session's own agents with ZeroMQ's framing (ZMTP 3.0) on a plain local socket.

libzmq hands every message to a thread of its own and back. With many agents to a core, those
switches take a quarter of a round. An agent that its session started needs nothing else of libzmq:
the private socket has no keys and never reconnects. The broker cannot tell the difference.
"""

import select
import socket as system
import struct
import sys
import time
from contextlib import suppress
from typing import Any

import zmq

from ranbus.wire.address import Address

_GREETING = (b"\xff" + bytes(8) + b"\x7f\x03\x00NULL").ljust(64, b"\0")
_LONG, _COMMAND = 2, 4  # flags of a frame
# A long frame's header holds a byte of flags, and then the size of the body.
_long_head, _HEAD_BYTES = struct.Struct(">Bq").pack, 9
_KINDS: dict[int, bytes] = {zmq.DEALER: b"DEALER", zmq.SUB: b"SUB"}
_READ_BYTES = 1 << 16


def dials_plainly(address: Address | None, *, keyed: bool) -> bool:
    """Return whether a session's own agents use a plain socket, as for keyless ipc on Linux.

    With no `address`, the session chooses a private one, which on Linux is ipc.
    """
    return sys.platform == "linux" and (address is None or address.port is None) and not keyed


class PlainSocket:
    """A Unix socket that offers as much of ZeroMQ's DEALER or SUB as a `Host` uses.

    Once the peer has gone, sends are discarded and receives time out.
    """

    def __init__(self, kind: int) -> None:
        self._kind, self._unread, self._timeout_ms = _KINDS[kind], b"", 0
        self.stream: system.socket | None = None

    def connect(self, address: str) -> None:
        """Connect to the broker and do the handshake. A SUB also subscribes to everything.

        If that fails, the socket is closed and no error is raised.
        """
        self.stream = stream = system.socket(system.AF_UNIX)
        stream.setblocking(True)  # whatever `socket.setdefaulttimeout` was given
        ready = b"\x05READY\x0bSocket-Type" + struct.pack(">I", len(self._kind)) + self._kind
        try:
            stream.connect(Address.parse(address).place)
            stream.sendall(_GREETING)
            stream.recv(len(_GREETING), system.MSG_WAITALL)
            stream.sendall(_long_head(_COMMAND | _LONG, len(ready)) + ready)
            self.recv()  # the broker's own READY
        except (OSError, zmq.Again):
            self.close()
        if self._kind == b"SUB":
            self.send(b"\x01")

    def send(self, frame: bytes, _flags: int = 0) -> None:
        """Send one frame. This does not block for long, as the broker's I/O thread always reads."""
        if self.stream:
            try:
                self.stream.sendall(_long_head(_LONG, len(frame)) + frame)
            except OSError:
                self.close()

    def recv(self) -> bytes:
        """Return the next frame, or raise `zmq.Again` if none comes within `rcvtimeo`."""
        data = self._unread or self._read()
        if data.startswith(_long_head(_LONG, len(data) - _HEAD_BYTES)):  # usually, just one frame
            self._unread = b""
            return data[_HEAD_BYTES:]
        while True:
            start = _HEAD_BYTES if data[0] & _LONG else 2
            end = start + int.from_bytes(data[1:start])
            if len(data) >= end:
                self._unread = data[end:]
                return data[start:end]
            self._unread = data
            data += self._read()

    def has_input(self) -> bool:
        """Return whether a frame has begun to arrive."""
        if not self._unread and self.stream:
            with suppress(BlockingIOError, ConnectionError):
                self._unread = self.stream.recv(_READ_BYTES, system.MSG_DONTWAIT)
                if not self._unread:
                    self.close()
        return bool(self._unread)

    @property
    def rcvtimeo(self) -> int:
        """The receive timeout in milliseconds. It starts at 0, which here means no timeout."""
        return self._timeout_ms

    @rcvtimeo.setter
    def rcvtimeo(self, ms: int) -> None:
        self._timeout_ms = ms
        if self.stream:
            timeval = struct.pack("ll", *divmod(1000 * ms, 1_000_000))
            self.stream.setsockopt(system.SOL_SOCKET, system.SO_RCVTIMEO, timeval)

    def close(self, _linger: int = 0) -> None:
        """Close the socket. Frames that were already sent still arrive."""
        if self.stream:
            self.stream.close()
        self.stream, self._unread = None, b""

    def _read(self) -> bytes:
        """Return the next bytes that arrive, or raise `zmq.Again` on a timeout or a lost peer."""
        if not self.stream:
            time.sleep(self._timeout_ms / 1e3)
            raise zmq.Again
        try:
            if data := self.stream.recv(_READ_BYTES):
                return data
        except BlockingIOError:
            raise zmq.Again from None
        except ConnectionError:
            pass
        self.close()
        raise zmq.Again


class PlainDialer:
    """Opens plain sockets to a broker on ipc. It has the methods of a `Dialer`."""

    checked = False
    send = staticmethod(PlainSocket.send)
    has_input = staticmethod(PlainSocket.has_input)

    def __init__(self, address: Address) -> None:
        self.address, self.direct = address, self.socket(zmq.DEALER)
        self.direct.connect(str(address))

    def __enter__(self) -> "PlainDialer":
        return self

    def __exit__(self, *_: object) -> None:
        self.direct.close()

    def socket(self, kind: int) -> Any:
        """Return a new `PlainSocket` of this kind, unconnected."""
        return PlainSocket(kind)

    def wait(self, feed: Any, ms: int) -> None:
        """Block until `feed` or the direct socket has input, for at most `ms` milliseconds."""
        if not (feed.has_input() or self.direct.has_input()):
            poller = select.poll()
            for stream in filter(None, (feed.stream, self.direct.stream)):
                poller.register(stream, select.POLLIN)
            poller.poll(ms)

    def admitted(self) -> None:
        """Do nothing, because a plain socket has no handshake monitor to stop."""

    def check_handshake(self) -> None:
        """Do nothing, because a plain socket has no key that the broker could reject."""
