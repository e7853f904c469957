"""Converts messages to and from msgpack. Decoding trusts nothing, and builds only plain values."""

from collections.abc import Callable
from typing import Any, get_args, get_origin

from ranbus import limits
from ranbus.packing import pack, unpack
from ranbus.text import quoted
from ranbus.wire.messages import VERSION, Message, Round, Status, Update, Welcome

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
    """Raised for a frame that is no valid message. `mvno` is the name in the frame, or empty."""

    def __init__(self, cause: str, mvno: str = "") -> None:
        super().__init__(cause)
        self.mvno = mvno


class VersionError(MalformedError):
    """Raised for a frame of another protocol version, whose number is `theirs`."""

    def __init__(self, theirs: int) -> None:
        super().__init__(f"protocol version {theirs}, not {VERSION}")
        self.theirs = theirs


def size_limit(rrhs: int = limits.RRHS, mvnos: int = limits.MVNOS) -> int:
    """Return the most bytes that a broker's message can need, for so many RRHs and MVNOs.

    With `mvnos` 0, this is the limit for an agent's message.
    """
    return 8192 + 32 * rrhs + (4 * limits.NAME_LENGTH + 32) * mvnos


class _Shape:
    """The fields and types of one message class, against which a frame's values are checked."""

    def __init__(self, kind: Any) -> None:
        self.kind, self.name = kind, kind.__name__.lower()
        self._hints = [kind.__annotations__[field] for field in kind._fields]
        self._types = [get_origin(hint) or hint for hint in self._hints]
        self._defaults = list(kind._field_defaults.values())
        self._required = len(self._types) - len(self._defaults)
        self._exact_types = [self._types[:n] for n in range(self._required, len(self._types) + 1)]
        self._arrays = [at for at, wanted in enumerate(self._types) if wanted is list]

    def message_of(self, values: list[Any]) -> Message:
        """Return the message that has these values as its fields, or raise MalformedError.

        The types are compared in one step. Fields are looked at one by one only if that fails, or
        if an array has items, whose types that step does not see.
        """
        exact = [*map(type, values)] in self._exact_types
        for at in self._arrays:
            if at < len(values) and values[at]:
                exact = False
        if not exact:
            values = self._conformed(values)
        return _new(self.kind, values + self._defaults[len(values) - self._required :])

    def _conformed(self, values: list[Any]) -> list[Any]:
        """Return the values in their fields' types, or raise MalformedError naming a wrong field.

        Values past the last field come from a newer release, and are left off. So is everything
        from an optional field of the wrong type on: an earlier peer was free to use that place.
        """
        if len(values) < self._required:
            raise self._error(self.kind._fields[len(values)], "is missing", values)
        fields = []
        for name, hint, wanted, value in zip(
            self.kind._fields, self._hints, self._types, values, strict=False
        ):
            if type(value) is int and wanted is float:  # some languages send 0.0 as 0
                fields.append(float(value))
            elif type(value) is wanted and (
                wanted is not list or set(map(type, value)).issubset(hint.__args__)
            ):
                fields.append(value)
            elif name in self.kind._field_defaults:
                break
            else:
                raise self._error(name, f"must be {_TYPES[hint]}, not {quoted(value, 30)}", values)
        return fields

    def _error(self, field: str, cause: str, values: list[Any]) -> MalformedError:
        """Return the error for a wrong field, with the sender's MVNO if the values name one."""
        mvno = dict(zip(self.kind._fields, values, strict=False)).get("mvno")
        return MalformedError(
            f"in `{self.name}`, {field} {cause}", mvno if type(mvno) is str else ""
        )


_SHAPES = {shape.name: shape for shape in map(_Shape, get_args(Message))}
_HEADS = {shape.kind: (VERSION, name) for name, shape in _SHAPES.items()}
# Builds a named tuple without calling its constructor, which is written in Python.
_new: Callable[[Any, list[Any]], Message] = tuple.__new__


def encode(message: Message) -> bytes:
    """Return a message's frame: a msgpack array of the version, the type and the fields in order.

    Some optional fields at the end are left off if they are empty, so that a run which needs none
    of them has the frames of earlier releases.
    """
    if type(message) is Update and not message.gains:
        return pack(_HEADS[Update] + message[: -1 if message.scores or message.slope else -3])
    if type(message) is Round and not message.resting:
        return pack(_HEADS[Round] + message[:-1])
    if type(message) is Welcome and not message.every_s:
        return pack(
            _HEADS[Welcome] + message[: -2 if any(message.told) else -2 - len(message.told)]
        )
    if type(message) is Status and not message.finished:
        return pack(_HEADS[Status] + message[:-1])
    return pack(_HEADS[type(message)] + message)


def decode(frame: bytes) -> Message:
    """Return the message in a frame, with every field of the right type.

    Raise VersionError if the frame is of another protocol version, and MalformedError if anything
    else is wrong with it.
    """
    try:
        items = unpack(frame, limits.MVNOS)  # the longest arrays have an item for each MVNO
    except Exception:  # msgpack documents that bad input may raise anything
        raise MalformedError("the frame is not msgpack") from None
    if type(items) is list and items and type(items[0]) is int:
        if items[0] != VERSION:
            raise VersionError(items[0])
        if len(items) > 1 and type(items[1]) is str and items[1] in _SHAPES:
            return _SHAPES[items[1]].message_of(items[2:])
    raise MalformedError("the frame is not an array of a version, a known type and its fields")
