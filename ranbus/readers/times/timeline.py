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


class Times(NamedTuple):
    """Seconds for each row, from any origin, and the format in words."""

    seconds: Floats
    form: str


class Texts:
    """Gathers a column whose texts repeat, keeping each once."""

    def __init__(self) -> None:
        self._places: dict[str, int] = {}
        self._index = array("i")

    def add(self, text: str) -> None:
        """Take the next row's."""
        self._index.append(self._places.setdefault(text, len(self._places)))

    @property
    def distinct(self) -> list[str]:
        """In the order in which they came."""
        return list(self._places)

    @property
    def index(self) -> Indices:
        """For each row, the place of its text among the `distinct`."""
        return np.array(self._index, np.intp)


class Series(NamedTuple):
    """A column that may tell a row's cell or user; `sure` if its name or a key says so."""

    name: str
    of_row: Indices
    sure: bool


@dataclass(frozen=True)
class Timeline:
    """Row i is on ``lines[i]``, and its time is ``texts[index[i]]``.

    Unless `in_sequence`, there is no reason to expect the rows in order of time.
    """

    source: Source
    texts: list[str]
    index: Indices
    lines: Sequence[int]
    keys: TimeKeys
    slot_s: float
    series: Sequence[Series] = ()
    in_sequence: bool = True

    def line_of(self, text: int) -> int:
        """Where one of the `texts` first stands."""
        return self.lines[int(np.argmax(self.index == text))]

    def error(self, cause: str, text: int) -> Exception:
        """An error at the first row with one of the `texts`."""
        return self.source.error(cause, self.line_of(text))

    def slots(self, times: Times) -> Floats:
        """Each row's slot. Slot 0 starts at the earliest time."""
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
        """Whether two readings come to the same."""
        return np.array_equal(self.slots(one), self.slots(other))

    def owners(self) -> Indices:
        """For each row, a number that it shares with the other rows of its cell or user."""
        sure = [series.of_row for series in self.series if series.sure]
        if len(sure) > 1:
            return np.unique(np.column_stack(sure), axis=0, return_inverse=True)[1].ravel()
        return sure[0] if sure else np.zeros(len(self.index), np.intp)


def usual_step(steps: Floats) -> float:
    """The lower median of the steps that go forward; 0 if none does."""
    forward = np.sort(steps[steps > 0])
    return float(forward[(len(forward) - 1) // 2]) if len(forward) else 0.0
