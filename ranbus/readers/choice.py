"""The one rule for what a file leaves open.

List the readings that the file allows. Take one only if it is the only one that fits the whole
file, or if all that fit give the same values. Otherwise ask.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ranbus.readers.source import Source

T = TypeVar("T")
Item = TypeVar("Item")

_MOST_OFFERED = 8


@dataclass(frozen=True)
class Reading(Generic[T]):
    """One way to read something: what it means, the keys that choose it, and what it gives."""

    meaning: str
    keys: str
    value: T


def the_one(
    source: Source,
    fitting: Sequence[Reading[T]],
    doubt: str,
    line: int | None,
    same: Callable[[T, T], Any] = operator.eq,
) -> Reading[T]:
    """The first of the readings that fit, unless their values differ."""
    if not all(same(fitting[0].value, other.value) for other in fitting[1:]):
        raise question(source, fitting, doubt, line)
    return fitting[0]


def question(
    source: Source, readings: Sequence[Reading[Any]], doubt: str, line: int | None
) -> Exception:
    """The error that offers each reading with its keys, and shows the row in doubt."""
    offers = [f"`{reading.keys}` for {reading.meaning}" for reading in readings[:_MOST_OFFERED]]
    offers += [f"likewise for {len(readings) - len(offers)} more"] * (len(readings) > len(offers))
    return source.error(f"{doubt}. Set {', or '.join(offers)}", line)


def the_one_for_rows(
    source: Source,
    readings: Sequence[Reading[Callable[[Item], T | None]]],
    rows: Callable[[], Iterable[tuple[int, Item]]],
    doubt: str,
    same: Callable[[T, T], Any] = operator.eq,
    stray_share: float = 0.0,
) -> Reading[Callable[[Item], T | None]]:
    """`the_one`, where each reading turns a row into a value, or into None if it cannot.

    A reading fits unless it misses more than `stray_share` of the rows that another can read.
    The rows are streamed, and only if there is a choice to make.
    """
    if len(readings) == 1:
        return readings[0]
    readable, misses = 0, [0] * len(readings)
    differ_at: dict[tuple[int, int], int] = {}
    for line, row in rows():
        values = [reading.value(row) for reading in readings]
        if all(value is None for value in values):
            continue
        readable += 1
        for one, value in enumerate(values):
            misses[one] += value is None
            for other, earlier in enumerate(values[:one]):
                if value is not None and earlier is not None and not same(earlier, value):
                    differ_at.setdefault((other, one), line)
    fitting = [at for at, count in enumerate(misses) if count <= stray_share * readable]
    fitting = sorted(fitting or range(len(readings)), key=misses.__getitem__)
    if lines := [line for pair, line in differ_at.items() if set(pair) <= set(fitting)]:
        raise question(source, [readings[at] for at in sorted(fitting)], doubt, min(lines))
    return readings[fitting[0]]
