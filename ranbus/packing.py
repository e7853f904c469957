"""Plain values to and from msgpack, for the wire and for the journal."""

from collections.abc import Callable
from typing import Any

from msgspec.msgpack import Decoder, Encoder


def _plain(value: object) -> object:
    """A float, integer or string in place of one of a subclass, such as NumPy's."""
    for kind in float, int, str:
        if isinstance(value, kind):
            return kind(value)
    raise TypeError(f"a {type(value).__name__} cannot be packed")


# Threads may share both. Unpacking bounds every declared length by the size of its input.
_pack_into = Encoder(enc_hook=_plain).encode_into
unpack: Callable[[bytes], Any] = Decoder().decode


def pack(value: Any) -> bytes:
    """Through a buffer of our own, as msgspec's `encode` crashes when memory runs out."""
    buffer = bytearray()
    _pack_into(value, buffer)
    return bytes(buffer)
