"""What an MVNO keeps to itself, as one record that is passed whole and never crosses the bus.

The keys that can be steered, the flags of ``ranbus agent``, the layout of the file from which local
agents read their values, and the keys that ``ranbus broker`` blanks all follow from its fields.
docs/architecture.md says how to add one. The command's help imports this, so it imports no NumPy.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any, Generic, NamedTuple, TypeVar

from ranbus import limits

T = TypeVar("T")
U = TypeVar("U")


class Number(NamedTuple):
    """Describes a private value that is one number for each MVNO and slot.

    Attributes:
        plural: what messages call these values.
        default: the value of an MVNO that gives none. A broker on its own assumes it for all.
        help: what ``ranbus agent --help`` adds about the value's flag.
        least: the smallest value that is allowed, other than 0.
        most: the largest value that is allowed.
        may_be_zero: whether 0 is allowed.
    """

    plural: str
    default: float
    help: str
    least: float = 0.0
    most: float = limits.QUANTITY
    may_be_zero: bool = True

    def flaw(self, value: float) -> str:
        """Return what is wrong with a value, as the end of a sentence; or "" if nothing is."""
        if self.least <= value <= self.most or (value == 0 and self.may_be_zero):
            return ""
        low = (
            f"0, or from {self.least:g}"
            if self.least and self.may_be_zero
            else f"from {self.least:g}"
        )
        return f"must be {low} to {self.most:g}"


def _number(plural: str, default: float, help: str = "", **bounds: Any) -> Any:
    """Return the dataclass field that declares a `Number`."""
    return field(default=default, metadata={Number: Number(plural, default, help, **bounds)})


@dataclass(frozen=True)
class PrivateValues(Generic[T]):
    """The private values of one MVNO in one slot, or arrays of them over MVNOs or slots.

    All fields have the same leading axes: none, (M,) or (slots, M). A field that is declared as a
    `Number` has no others. Any other field may be a vector, whose own axes come last.
    """

    users: T = _number("users", 0.0, least=limits.LEAST_USERS)
    price_weight: T = _number("price weights", 0.0, "By default 0.")
    user_value: T = _number(
        "user values", math.inf, "By default every user is served.", least=limits.LEAST_USERS
    )
    rate_mbps: T = _number(
        "rates",
        1.0,
        "What each user wants, if the broker has 3GPP's radio; by default 1.",
        least=1e-6,
        most=1e6,
        may_be_zero=False,
    )

    def map(self, convert: Callable[[T], U]) -> "PrivateValues[U]":
        """Return a record with `convert` applied to every field."""
        kind: Any = type(self)
        converted: PrivateValues[U] = kind(*map(convert, vars(self).values()))
        return converted

    def at(self, index: int) -> "PrivateValues[Any]":
        """Return the values of one slot or one MVNO, by indexing the first axis of every field."""
        return self.map(lambda values: _item(values, index))


NUMBERS: dict[str, Number] = {
    one.name: one.metadata[Number] for one in fields(PrivateValues) if Number in one.metadata
}


def _item(values: Any, index: int) -> Any:
    """Index an array. A single number comes out as Python's float, and not as NumPy's."""
    return values[index] if values.ndim > 1 else float(values[index])
