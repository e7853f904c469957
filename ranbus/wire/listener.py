"""Binds the broker's two sockets, and refuses addresses that are unsafe or in use."""

import os
import socket as unix
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import zmq

from ranbus.errors import InputError, RunError
from ranbus.wire.address import LONGEST_PATH, Address
from ranbus.wire.codec import size_limit
from ranbus.wire.keys import Keyring
from ranbus.wire.sockets import Context, Socket, new_socket


@dataclass(frozen=True)
class Sockets:
    """The broker's bound sockets: a ROUTER for agents' messages, and a PUB for broadcasts.

    `largest` is the size in bytes of the largest message that the broker accepts.
    """

    address: Address
    feed_port: int
    router: Socket
    feed: Socket
    keyring: Keyring | None
    largest: int

    def hang_up_on_listeners(self) -> None:
        """End every connection to the feed. Clients reconnect at once, if their keys still hold.

        ZeroMQ cannot end a single connection, and checks a key only when a client connects.
        """
        address, give_up_at = self.feed.get_string(zmq.LAST_ENDPOINT), time.monotonic() + 5.0
        self.feed.unbind(address)
        while True:
            time.sleep(0.002)  # the old port is closed by another thread
            try:
                self.feed.bind(address)
                break
            except zmq.ZMQError as error:
                if time.monotonic() > give_up_at:
                    raise RunError(f"cannot listen on {address} again: {error}") from None
        if self.address.port is None:
            Path(self.address.feed(0).place).chmod(0o600)


@contextmanager
def listen(
    address: Address | None,
    mvnos: int,
    rrhs: int,
    keyring: Keyring | None = None,
    *,
    insecure: bool = False,
) -> Iterator[Sockets]:
    """Bind the broker's sockets at `address`, yield them, and close them afterwards.

    With no `address`, a private one is chosen. Port 0 takes any free port. With a `keyring`, only
    its keys can connect. Raise InputError if the address is unsafe or cannot be bound.
    """
    check_exposure(address, keyring, insecure=insecure)
    _allow_files(3 * mvnos + 100)
    largest = size_limit(rrhs, mvnos=0)
    with ExitStack() as stack:
        address = address or _private_address(stack)
        context: Context = zmq.Context()
        stack.callback(context.term)
        if keyring:
            _start_gatekeeper(stack, context, keyring)
        # Oversized frames arrive and are counted, but past four times the limit ZeroMQ hangs up.
        router, feed = (
            stack.enter_context(new_socket(context, kind, address, 1000 + 4 * mvnos, 4 * largest))
            for kind in (zmq.ROUTER, zmq.PUB)
        )
        feed.sndhwm = 100  # old broadcasts are of no use to a stalled agent
        for socket in router, feed:
            socket.backlog = max(100, mvnos)
            # Keepalive frees the connections of vanished clients that send no pings of their own.
            socket.tcp_keepalive, socket.tcp_keepalive_idle = 1, 60
            if keyring:
                socket.curve_secretkey = keyring.own.secret.encode()
                socket.curve_server = True
        bound = _bind(stack, router, address)
        feed_at = _bind(stack, feed, address.feed(address.port + 1 if address.port else 0))
        yield Sockets(bound, feed_at.port or 0, router, feed, keyring, largest)


def check_exposure(address: Address | None, keyring: Keyring | None, *, insecure: bool) -> None:
    """Raise InputError if other hosts can reach `address` without keys, unless `insecure`."""
    if address and not (address.is_local or keyring or insecure):
        raise InputError(
            f"{address} can be reached from other hosts: give --keys DIR (see `ranbus keys`), "
            "or --insecure to let anyone there listen and join"
        )


def _private_address(stack: ExitStack) -> Address:
    """Return an ipc address in a new private folder, or else any free loopback port."""
    if zmq.has("ipc") and sys.platform != "win32":
        with suppress(OSError):
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="ranbus-"))
            if len(os.fsencode(folder)) + 4 <= LONGEST_PATH:
                return Address(f"{folder}/bus")
    return Address("127.0.0.1", 0)


def _bind(stack: ExitStack, socket: Socket, address: Address) -> Address:
    """Bind a socket and return its address, with the actual port. Only this user can use ipc."""
    if address.port is None:
        _check_free(Path(address.place))
    try:
        socket.bind(str(address))
    except zmq.ZMQError as error:
        raise InputError(f"cannot listen on {address}: {os.strerror(error.errno or 0)}") from None
    if address.port is None:
        Path(address.place).chmod(0o600)
        stack.callback(Path(address.place).unlink, missing_ok=True)
        return address
    return Address(address.place, int(socket.get_string(zmq.LAST_ENDPOINT).rpartition(":")[2]))


def _check_free(path: Path) -> None:
    """Raise InputError if a file or a live socket is at an ipc path.

    ZeroMQ would delete whatever is there, even another broker's socket.
    """
    if not path.exists():
        return
    if not path.is_socket():
        raise InputError(f"cannot listen on ipc://{path}: a file is in the way")
    with unix.socket(unix.AF_UNIX) as probe:
        probe.setblocking(True)  # under a default timeout, a busy broker would pass for none
        if probe.connect_ex(str(path)) == 0:
            raise InputError(f"cannot listen on ipc://{path}: Address already in use")


def _allow_files(needed: int) -> None:
    """Raise the limit on open files to `needed`, or fail with InputError if it is capped lower.

    A listener that runs out of file descriptors aborts the process.
    """
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < needed:
        if 0 <= hard < needed:
            raise InputError(f"this run needs {needed} open files, but `ulimit -n` allows {hard}")
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))


def _start_gatekeeper(stack: ExitStack, context: Context, keyring: Keyring) -> None:
    """Start a thread that admits only the keyring's keys. Without it, CURVE lets any key in."""
    from zmq.auth.thread import ThreadAuthenticator

    class Known:
        """The credentials provider that pyzmq asks about each key."""

        def callback(self, _domain: str, key: bytes) -> bool:
            """Return whether the keyring admits `key`."""
            return keyring.admits(key.decode())

    gatekeeper = ThreadAuthenticator(context)
    gatekeeper.configure_curve_callback(credentials_provider=Known())
    gatekeeper.start()
    stack.callback(gatekeeper.stop)
