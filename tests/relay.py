"""A TCP forwarder on loopback, like ``ssh -L``, whose connections can be made to die in silence."""

import random
import socket
import threading
from contextlib import ExitStack, suppress

HOST = "127.0.0.2"


class Relay:
    """Forwards two neighbouring ports of `HOST` to the same of 127.0.0.1, where a broker may be.

    While none does, it accepts a connection and closes it.
    """

    def __enter__(self):
        self._sockets, self._paths = [], []
        while not self._listen(random.randrange(10_000, 30_000)):  # below the ephemeral ports
            pass
        self.broker, self.address = (f"tcp://{host}:{self.port}" for host in ("127.0.0.1", HOST))
        self.turned_away = 0
        return self

    def __exit__(self, *_):
        for one in self._sockets:
            with suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)
            one.close()

    def silence(self, sockets=("direct", "feed"), directions=("up", "down")):
        """From now on nothing passes on the connections so far, not even their end."""
        for name, direction, silent, both in self._paths:
            if name in sockets:
                both.set()
                if direction in directions:
                    silent.set()

    def _listen(self, port):
        try:
            with ExitStack() as stack:
                for at in port, port + 1:
                    socket.create_server(("127.0.0.1", at)).close()
                servers = [
                    stack.enter_context(socket.create_server((HOST, at))) for at in (port, port + 1)
                ]
                stack.pop_all()
        except OSError:
            return False
        self.port = port
        self._sockets += servers
        for name, server in zip(("direct", "feed"), servers, strict=True):
            threading.Thread(target=self._accept, args=(name, server), daemon=True).start()
        return True

    def _accept(self, name, server):
        with suppress(OSError):
            while True:
                near = server.accept()[0]
                try:
                    far = socket.create_connection(("127.0.0.1", server.getsockname()[1]))
                except OSError:
                    near.close()
                    self.turned_away += 1
                    continue
                self._sockets += near, far
                no_end = threading.Event()
                for direction, ends in ("up", (near, far)), ("down", (far, near)):
                    ends[1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    silent = threading.Event()
                    self._paths.append((name, direction, silent, no_end))
                    threading.Thread(
                        target=_carry, args=(*ends, silent, no_end), daemon=True
                    ).start()


def _carry(source, sink, silent, no_end):
    with suppress(OSError):
        while data := source.recv(1 << 16):
            if not silent.is_set():
                sink.sendall(data)
    if not no_end.is_set():
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
