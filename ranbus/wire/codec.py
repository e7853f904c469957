"""Messages to and from msgpack. Decoding trusts nothing, and builds only plain values."""

from collections.abc import Callable
from typing import Any, get_args, get_origin

import msgpack

from ranbus import limits
from ranbus.text import quoted
from ranbus.wire.messages import VERSION, Message, Round, Update

_TYPES = {
    str: "a string",
    int: "an integer",
    float: "a float",
    bool: "a bool",
    bytes: "a bin",
    list[int]: "an array of integers",
    list[str]: "an array of strings",
}


class MalformedError(ValueError):
    """The peer sent something that is not a message. `mvno` is whom it seems to speak for."""

    def __init__(self, cause: str, mvno: str = "") -> None:
        super().__init__(cause)
        self.mvno = mvno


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
        self.kind, self.name = kind, kind.__name__.lower()
        self.hints = [kind.__annotations__[field] for field in kind._fields]
        self.types = [get_origin(hint) or hint for hint in self.hints]

    def conform(self, values: list[Any]) -> Message:
        """The fields, checked one by one. Later ones are a newer release's, and are left off."""
        if len(values) < len(self.hints) - len(self.kind._field_defaults):
            raise self._error(self.kind._fields[len(values)], "is missing", values)
        fields = []
        for name, hint, wanted, value in zip(
            self.kind._fields, self.hints, self.types, values, strict=False
        ):
            whole = (type(value), wanted) == (int, float)  # as some languages send 0.0
            if not (type(value) is wanted or whole) or (
                wanted is list and any((type(item),) != get_args(hint) for item in value)
            ):
                if name in self.kind._field_defaults:  # to an earlier peer, this place was free
                    break
                raise self._error(name, f"must be {_TYPES[hint]}, not {quoted(value, 30)}", values)
            fields.append(float(value) if whole else value)
        message: Message = self.kind(*fields)
        return message

    def _error(self, field: str, cause: str, values: list[Any]) -> MalformedError:
        mvno = dict(zip(self.kind._fields, values, strict=False)).get("mvno")
        return MalformedError(
            f"in `{self.name}`, {field} {cause}", mvno if type(mvno) is str else ""
        )


_SHAPES = {shape.name: shape for shape in map(_Shape, get_args(Message))}
_HEADS = {shape.kind: (VERSION, name) for name, shape in _SHAPES.items()}
# A round's two messages mostly come without their optional fields. By the types of such a frame's
# items: its head, its class, and the fields that it leaves off.
_REQUIRED: dict[Any, int] = {
    kind: len(kind._fields) - len(kind._field_defaults) for kind in (Round, Update)
}
_USUAL = {
    (int, str, *_SHAPES[kind.__name__.lower()].types[:count]): (
        list(_HEADS[kind]),
        kind,
        list(kind._field_defaults.values()),
    )
    for kind, count in _REQUIRED.items()
}
_new: Callable[[Any, list[Any]], Message] = tuple.__new__  # skips a call in Python
_pack = msgpack.Packer(buf_size=4096).pack  # runs in C under the GIL, so threads may share it
_unpack = msgpack.unpackb  # bounds every declared length by the size of its input


def encode(message: Message) -> bytes:
    """One frame: an array of the version, the type, and the message's fields in order."""
    fields: tuple[Any, ...] = message
    required = _REQUIRED.get(type(message))
    if required and not any(fields[required:]):
        fields = fields[:required]
    frame: bytes = _pack(_HEADS[type(message)] + fields)
    return frame


def decode(frame: bytes) -> Message:
    """The message in a frame, with every field of the right type."""
    try:
        items = _unpack(frame)
    except Exception:  # msgpack documents that bad input may raise anything
        raise MalformedError("the frame is not msgpack") from None
    if type(items) is list:  # a round's two messages are known at a glance, by their types
        usual = _USUAL.get(tuple(map(type, items)))
        if usual is not None and items[:2] == usual[0]:
            last = items[-1]  # only a repeated round has a list whose items need checking
            if type(last) is not list or not last:
                return _new(usual[1], items[2:] + usual[2])
    match items:
        case [version, *_] if type(version) is int and version != VERSION:
            raise VersionError(version)
        case [version, str(name), *values] if type(version) is int and name in _SHAPES:
            return _SHAPES[name].conform(values)
    raise MalformedError("the frame is not an array of a version, a known type and its fields")
