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
_new: Callable[[Any, list[Any]], Message] = tuple.__new__  # skips a call in Python
_pack: Callable[[Any], bytes] = msgpack.Packer(buf_size=4096).pack  # in C, so threads may share it
_unpack = msgpack.unpackb  # bounds every declared length by the size of its input


def _usual(kind: Any, left_off: int) -> tuple[list[type], str, Any, list[Any]]:
    """The types of such a frame's items, its name and class, and the fields that it leaves off."""
    shape, count = _SHAPES[_HEADS[kind][1]], len(kind._fields) - left_off
    defaults = [kind._field_defaults[field] for field in kind._fields[count:]]
    return [int, str, *shape.types[:count]], shape.name, kind, defaults


# The frames that make up a round, by their number of items.
_USUAL = {len(one[0]): one for one in (_usual(Round, 1), _usual(Update, 2), _usual(Update, 0))}


def encode(message: Message) -> bytes:
    """One frame: an array of the version, the type, and the message's fields in order.

    A round's two messages leave off their optional fields if those are empty.
    """
    if type(message) is Update and not (message.scores or message.slope):
        return _pack(_HEADS[Update] + message[:-2])
    if type(message) is Round and not message.resting:
        return _pack(_HEADS[Round] + message[:-1])
    return _pack(_HEADS[type(message)] + message)


def decode(frame: bytes) -> Message:
    """The message in a frame, with every field of the right type."""
    try:
        items = _unpack(frame)
    except Exception:  # msgpack documents that bad input may raise anything
        raise MalformedError("the frame is not msgpack") from None
    if type(items) is list and len(items) in _USUAL:  # these are known at a glance, by their types
        types, name, kind, left_off = _USUAL[len(items)]
        known = [*map(type, items)] == types and items[0] == VERSION and items[1] == name
        if known and not (kind is Round and items[-1]):  # a repeat has seats, which need checking
            return _new(kind, items[2:] + left_off)
    match items:
        case [version, *_] if type(version) is int and version != VERSION:
            raise VersionError(version)
        case [version, str(name), *values] if type(version) is int and name in _SHAPES:
            return _SHAPES[name].conform(values)
    raise MalformedError("the frame is not an array of a version, a known type and its fields")
