"""The client of ``ranbus watch``. It polls a broker for its status, and hears no broadcasts."""

import time
from collections.abc import Iterator
from contextlib import suppress

import zmq

from ranbus.errors import RunError
from ranbus.wire.address import Address
from ranbus.wire.codec import MalformedError, VersionError, decode, encode
from ranbus.wire.dialer import Dialer
from ranbus.wire.keys import Credentials
from ranbus.wire.messages import VERSION, Status, Watch

_GONE_AFTER_S = 3.0


def follow(
    address: Address, credentials: Credentials | None, interval_s: float, give_up_s: float
) -> Iterator[Status]:
    """Yield the broker's status every `interval_s` seconds, until it stops or falls silent.

    Raise `RunError` if the broker does not answer at all within `give_up_s` seconds.
    """
    with Dialer(address, credentials) as dialer:
        dialer.direct.linger = 0
        heard_at, answered = time.monotonic(), False
        while time.monotonic() < heard_at + (_GONE_AFTER_S if answered else give_up_s):
            dialer.check_handshake()
            if status := _ask(dialer):
                dialer.admitted()
                yield status
                if status.phase in ("stopping", "done"):
                    return
                time.sleep(interval_s)
                heard_at, answered = time.monotonic(), True
        if not answered:
            raise RunError(f"no broker answered at {address} within {give_up_s:g} s{dialer.hint}")


def _ask(dialer: Dialer) -> Status | None:
    """Ask the broker for its status, and return the newest reply, or None after 200 ms without."""
    with suppress(zmq.Again):
        dialer.direct.send(encode(Watch()), zmq.DONTWAIT)
    newest, wait_ms = None, 200
    while dialer.direct.poll(wait_ms):
        wait_ms = 0
        try:
            message = decode(dialer.direct.recv())
        except VersionError as error:
            raise RunError(
                f"the broker speaks protocol version {error.theirs}, not {VERSION}"
            ) from None
        except MalformedError:
            continue
        if isinstance(message, Status) and not len(message.congestion) % 8:
            newest = message
    return newest
