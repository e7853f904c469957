"""Parses the addresses at which a broker listens.

Agents send to the address itself, and receive broadcasts from a second address, the feed.
"""

import ipaddress
import re
from dataclasses import dataclass

from ranbus.errors import InputError
from ranbus.text import quoted

DEFAULT = "tcp://127.0.0.1:5790"
LONGEST_PATH = 95  # a Unix socket's path is limited to about 100 bytes, and the feed adds 5


@dataclass(frozen=True)
class Address:
    """A broker's address: ``tcp://place:port``, or ``ipc://place`` if `port` is None."""

    place: str
    port: int | None = None

    @classmethod
    def parse(cls, text: str) -> "Address":
        """Return the address that `text` names, or raise InputError. ``tcp://`` may be left out."""
        if text.startswith("ipc://") and text[6:] and text[6] not in "@*":
            if len(text[6:].encode()) > LONGEST_PATH:
                raise InputError(f"{text}: an ipc path can have {LONGEST_PATH} bytes at most")
            return cls(text[6:])
        found = re.fullmatch(r"(?:tcp://)?(\[[0-9A-Fa-f:.]+\]|[\w.-]+|\*):(\d{1,5}|\*)", text)
        if not found or (port := int(found[2].replace("*", "0"))) > 65534:
            raise InputError(
                f"{quoted(text)} is not an address; write tcp://HOST:PORT or ipc://PATH"
            )
        return cls("127.0.0.1" if found[1] == "localhost" else found[1], port)

    def __str__(self) -> str:
        return f"ipc://{self.place}" if self.port is None else f"tcp://{self.place}:{self.port}"

    @property
    def is_local(self) -> bool:
        """Whether the address can be reached only from this machine."""
        try:
            return self.port is None or ipaddress.ip_address(self.place.strip("[]")).is_loopback
        except ValueError:
            return False

    @property
    def dialled(self) -> "Address":
        """The address at which this machine reaches a broker that is bound to this address.

        A wildcard host, which binds every interface, becomes the loopback address.
        """
        loopback = {"*": "127.0.0.1", "0.0.0.0": "127.0.0.1", "[::]": "[::1]"}
        return Address(loopback.get(self.place, self.place), self.port)

    def feed(self, port: int) -> "Address":
        """Return the address of the broadcast socket: `port` on this host, or this path + ".feed".

        A broker can name the feed's port, but never another host.
        """
        return Address(f"{self.place}.feed") if self.port is None else Address(self.place, port)
