"""Messages to and from msgpack. Decoding trusts nothing, and builds only plain values."""

from collections.abc import Callable
from types import GenericAlias
from typing import Any, Literal, get_args, get_origin

from msgspec import DecodeError
from msgspec.msgpack import Decoder

from ranbus import limits
from ranbus.packing import pack, unpack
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
_new: Callable[[Any, Any], Message] = tuple.__new__  # skips a call in Python
_SHORT_ARRAY = 0x90  # plus its number of items, is the first byte of one with under 16


def _usual(kind: Any, left_off: int) -> tuple[bytes, tuple[Callable[[bytes], Any], Any, Any]]:
    """Such a frame's first byte; then what reads it, its class, and the fields that it lacks."""
    shape, count = _SHAPES[_HEADS[kind][1]], len(kind._fields) - left_off
    exactly: Any = Literal
    items = exactly[VERSION], exactly[shape.name], *shape.hints[:count]
    defaults = tuple(kind._field_defaults[field] for field in kind._fields[count:])
    read = Decoder(GenericAlias(tuple, items)).decode
    return bytes([_SHORT_ARRAY + len(items)]), (read, kind, defaults)


# The frames that make up a round are read and checked in one pass of compiled code.
_USUAL = dict([_usual(Round, 1), _usual(Round, 0), _usual(Update, 2), _usual(Update, 0)])


def encode(message: Message) -> bytes:
    """One frame: an array of the version, the type, and the message's fields in order.

    A round's two messages leave off their optional fields if those are empty.
    """
    if type(message) is Update and not (message.scores or message.slope):
        return pack(_HEADS[Update] + message[:-2])
    if type(message) is Round and not message.resting:
        return pack(_HEADS[Round] + message[:-1])
    return pack(_HEADS[type(message)] + message)


def decode(frame: bytes) -> Message:
    """The message in a frame, with every field of the right type."""
    if usual := _USUAL.get(frame[:1]):
        read, kind, left_off = usual
        try:
            return _new(kind, read(frame)[2:] + left_off)
        except (DecodeError, UnicodeError):  # another message, or a fault that is named below
            pass
    try:
        items = unpack(frame)
    except Exception:  # bad text, deep nesting and odd keys each raise their own
        raise MalformedError("the frame is not msgpack") from None
    match items:
        case [version, *_] if type(version) is int and version != VERSION:
            raise VersionError(version)
        case [version, str(name), *values] if type(version) is int and name in _SHAPES:
            return _SHAPES[name].conform(values)
    raise MalformedError("the frame is not an array of a version, a known type and its fields")
