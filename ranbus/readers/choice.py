"""The one rule by which every reader settles an ambiguous file.

A reader lists the readings that the file allows. It takes one only if no other fits the whole file,
or if all that fit give the same values. Otherwise it raises an error that asks the user to choose.
Where headers make some readings likelier, only those compete, and a note names any other that
gives other values.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar, cast

from ranbus.errors import InputError
from ranbus.readers.source import Source

T = TypeVar("T")
Item = TypeVar("Item")

_MOST_OFFERED = 8


@dataclass(frozen=True)
class Reading(Generic[T]):
    """One possible way to read an ambiguous file.

    `meaning` describes the reading to the user, `keys` is the TOML that chooses it, and `value` is
    its result. A reading of a higher `rank` is less likely. If no key can choose among some
    readings, their `keys` are empty and their ranks must all differ.
    """

    meaning: str
    keys: str
    value: T
    rank: int = 0


class Question(InputError):
    """An error that asks the user to choose. It keeps what it was made from, without the values."""

    offers: Sequence[Reading[None]]
    doubt: str
    line: int | None


def the_one(
    source: Source,
    fitting: Sequence[Reading[T]],
    doubt: str,
    line: int | None,
    same: Callable[[T, T], Any] = operator.eq,
) -> Reading[T]:
    """Return the first of the likeliest `fitting` readings, provided that they give the same value.

    If their values differ, raise a `question` that states the `doubt` and shows the row at `line`.
    If only less likely readings differ, offer those in a note.
    """
    best, *rest = sorted(fitting, key=lambda reading: reading.rank)
    differing = [other for other in rest if not same(best.value, other.value)]
    if any(other.rank == best.rank for other in differing):
        raise question(source, [one for one in fitting if one.rank == best.rank], doubt, line)
    if differing and differing[0].keys:
        source.note(f"{doubt}. It is read with {best.meaning}; or set {offered(differing)}")
    elif differing:
        source.note(f"{doubt}. It is read with {best.meaning}, and not {differing[0].meaning}")
    return best


def the_one_tried(
    source: Source,
    readings: Sequence[Reading[partial[T]]],
    doubt: str,
    line: int | None,
    same: Callable[[T, T], Any],
) -> T:
    """Call the function that each reading holds, and return the result that `the_one` chooses.

    An error in one of the likeliest readings is raised. A less likely reading leaves no notes. It
    is dropped if it fails, and is taken to differ if it raises a question.
    """
    best = min(reading.rank for reading in readings)
    results: list[Reading[Any]] = [
        Reading(one.meaning, one.keys, one.value(), best) for one in readings if one.rank == best
    ]
    notes = source.notes.copy()
    for rival in (one for one in readings if one.rank > best):
        try:
            results.append(Reading(rival.meaning, rival.keys, rival.value(), rival.rank))
        except Question:
            results.append(Reading(rival.meaning, rival.keys, None, rival.rank))
        except InputError:
            pass
    source.notes[:] = notes
    the_one(source, results, doubt, line, lambda one, other: other is not None and same(one, other))
    return cast(T, results[0].value)


def question(
    source: Source, readings: Sequence[Reading[Any]], doubt: str, line: int | None
) -> Question:
    """Return an error that asks the user to choose among `readings`.

    It states the `doubt`, offers each reading with its keys, and shows the row at `line`.
    """
    asked = Question(*source.error(f"{doubt}. Set {offered(readings)}", line).args)
    asked.offers = [replace(reading, value=None) for reading in readings]
    asked.doubt, asked.line = doubt, line
    return asked


def offered(readings: Sequence[Reading[Any]]) -> str:
    """Return the keys and the meaning of each reading, as a message offers them."""
    offers = [f"`{reading.keys}` for {reading.meaning}" for reading in readings[:_MOST_OFFERED]]
    offers += [f"likewise for {len(readings) - len(offers)} more"] * (len(readings) > len(offers))
    return ", or ".join(offers)


def the_one_for_rows(
    source: Source,
    readings: Sequence[Reading[Callable[[Item], T | None]]],
    rows: Callable[[], Iterable[tuple[int, Item]]],
    doubt: str,
    same: Callable[[T, T], Any] = operator.eq,
    stray_share: float = 0.0,
) -> Reading[Callable[[Item], T | None]]:
    """Return the reading that best fits a file's rows; raise an error if fitting ones differ.

    Each reading's value is a function that turns a row into a value, or into None if it cannot. A
    reading fits unless it misses more than `stray_share` of the rows that any reading can read; if
    none fits, all compete. The rows are streamed, and only if there is a choice to make.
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
