"""The times of a table's rows: as the file has them, and as seconds."""

from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ranbus.model.arrays import Floats, Indices
from ranbus.readers.keys import TimeKeys
from ranbus.readers.source import Source

DAY_S = 86400.0
UNITS_S = {"ms": 1e-3, "s": 1.0, "minutes": 60.0, "hours": 3600.0, "days": DAY_S}


class Times(NamedTuple):
    """Each row's time in seconds from an arbitrary origin, and a description of their format."""

    seconds: Floats
    form: str


class Texts:
    """A column of texts that repeat, stored as the distinct texts and an index for each row."""

    def __init__(self) -> None:
        self._places: dict[str, int] = {}
        self._index = array("i")

    def add(self, text: str) -> None:
        """Append the next row's text."""
        self._index.append(self._places.setdefault(text, len(self._places)))

    @property
    def distinct(self) -> list[str]:
        """The distinct texts, in the order in which they first appeared."""
        return list(self._places)

    @property
    def index(self) -> Indices:
        """An array that gives, for each row, the index of its text in `distinct`."""
        return np.array(self._index, np.intp)


class Series(NamedTuple):
    """A column that may say which cell or user each row belongs to.

    `of_row` numbers each row's value. `sure` is true if the column's name or a key confirms its
    role.
    """

    name: str
    of_row: Indices
    sure: bool


@dataclass(frozen=True)
class Timeline:
    """The times of a table's rows as text, with all that is needed to turn them into slots.

    Row i is on line ``lines[i]``, and its time is ``texts[index[i]]``. `in_sequence` is false if
    there is no reason to expect the rows in order of time. `unit` is what a bare number counts,
    according to its header.
    """

    source: Source
    texts: list[str]
    index: Indices
    lines: Sequence[int]
    keys: TimeKeys
    slot_s: float
    series: Sequence[Series] = ()
    in_sequence: bool = True
    unit: str | None = None

    def line_of(self, text: int) -> int:
        """Return the line of the first row whose time is ``texts[text]``."""
        return self.lines[int(np.argmax(self.index == text))]

    def error(self, cause: str, text: int) -> Exception:
        """Return an error that points to the first row whose time is ``texts[text]``."""
        return self.source.error(cause, self.line_of(text))

    def slots(self, times: Times) -> Floats:
        """Return each row's slot. Slot 0 starts at the earliest time."""
        seconds = times.seconds - times.seconds.min()
        if not self.slot_s % DAY_S:
            # Daily rows are an hour off after a change of the clocks, but each is still a day.
            days = DAY_S * np.round(seconds / DAY_S)
            daily = np.isin(np.abs(seconds - days), (0, 3600)).all()
            if daily and len(np.unique(days)) == len(np.unique(seconds)):
                seconds = days
        # A millisecond of slack keeps a rounded time on the right side of a slot's start.
        return np.asarray((seconds + 1e-3) // self.slot_s)

    def same_slots(self, one: Times, other: Times) -> bool:
        """Return whether two readings of the times put every row in the same slot."""
        return np.array_equal(self.slots(one), self.slots(other))

    def owners(self) -> Indices:
        """Return a number for each row, which it shares with the other rows of its cell or user."""
        sure = [series.of_row for series in self.series if series.sure]
        if len(sure) > 1:
            return np.unique(np.column_stack(sure), axis=0, return_inverse=True)[1].ravel()
        return sure[0] if sure else np.zeros(len(self.index), np.intp)


def usual_step(steps: Floats) -> float:
    """Return the lower median of the positive steps, or 0 if there are none."""
    forward = np.sort(steps[steps > 0])
    return float(forward[(len(forward) - 1) // 2]) if len(forward) else 0.0
