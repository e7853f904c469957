"""Messages to and from msgpack. Decoding trusts nothing, and builds only plain values."""

from operator import itemgetter
from typing import Any, get_args, get_origin

import msgpack

from ranbus import limits
from ranbus.wire.messages import VERSION, Message


class MalformedError(ValueError):
    """The peer sent something that is not a message."""


class VersionError(MalformedError):
    """The peer speaks another version of the protocol."""

    def __init__(self, theirs: int) -> None:
        super().__init__(f"protocol version {theirs}, not {VERSION}")
        self.theirs = theirs


def size_limit(rrhs: int = limits.RRHS, mvnos: int = limits.MVNOS) -> int:
    """The most bytes that a broker's message can need. With no `mvnos`, also an agent's."""
    return 8192 + 24 * rrhs + (4 * limits.NAME_LENGTH + 32) * mvnos


class _Shape:
    """One message class, prepared for checking."""

    def __init__(self, kind: Any) -> None:
        self.kind = kind
        self.name = kind.__name__.lower()
        self.keys = ("v", "type", *kind._fields)
        hints = [kind.__annotations__[field] for field in kind._fields]
        self.types = (int, str, *(get_origin(hint) or hint for hint in hints))
        self.lists = [(at, get_args(hint)[0]) for at, hint in enumerate(hints, 2) if get_args(hint)]
        self.pick = itemgetter(*self.keys)

    def coerce(self, values: tuple[Any, ...]) -> tuple[Any, ...]:
        """Some languages send a whole float as an integer; any other mismatch is an error."""
        for key, value, wanted in zip(self.keys, values, self.types, strict=True):
            if type(value) is not wanted and (type(value), wanted) != (int, float):
                raise MalformedError(f"{self.name}: {key} must be {wanted.__name__}")
        return tuple(wanted(value) for value, wanted in zip(values, self.types, strict=True))


_BY_CLASS = {kind: _Shape(kind) for kind in get_args(Message)}
_BY_NAME = {shape.name: shape for shape in _BY_CLASS.values()}
_pack = msgpack.Packer(buf_size=4096).pack  # runs in C under the GIL, so threads may share it
_unpack = msgpack.unpackb  # bounds every declared length by the size of its input


def encode(message: Message) -> bytes:
    """One frame: a map of ``v``, ``type`` and the message's fields."""
    shape = _BY_CLASS[type(message)]
    frame: bytes = _pack(dict(zip(shape.keys, (VERSION, shape.name, *message))))  # noqa: B905
    return frame


def decode(frame: bytes) -> Message:
    """The message in a frame, with every field of the right type. Unknown keys are ignored."""
    try:
        fields = _unpack(frame)
        version = fields["v"]
    except Exception:  # msgpack documents that bad input may raise anything
        raise MalformedError("not a msgpack map with a version") from None
    if version != VERSION and type(version) is int:
        raise VersionError(version)
    try:
        shape = _BY_NAME[fields["type"]]
        values = shape.pick(fields)
    except (KeyError, TypeError):
        raise MalformedError("an unknown type, or a missing field") from None
    if tuple(map(type, values)) != shape.types:
        values = shape.coerce(values)
    for at, wanted in shape.lists:
        if values[at] and any(type(item) is not wanted for item in values[at]):
            raise MalformedError(f"{shape.name}: {shape.keys[at]} must list {wanted.__name__}")
    message: Message = tuple.__new__(shape.kind, values[2:])
    return message
