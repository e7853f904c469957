"""Users' positions from a file, each in its slot if the file has slots or times."""

from array import array
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ranbus import limits
from ranbus.model.arrays import Floats, Indices
from ranbus.readers.choice import Reading
from ranbus.readers.keys import UserKeys
from ranbus.readers.numbers import number
from ranbus.readers.positions.points import Points, open_points
from ranbus.readers.times.seconds import the_times
from ranbus.readers.times.timeline import Series, Texts, Timeline


class Owners(NamedTuple):
    """The MVNOs that a file's rows name, where "" stands for none.

    `lines` has the first line of each name, and `of_row` each row's place among those names.
    `unit` is what this format has for a line, such as "feature".
    """

    lines: dict[str, int]
    of_row: Indices
    unit: str


@dataclass(frozen=True)
class UserFile:
    """The users' positions that a file holds, with the account of how it was read.

    `lat_lon` is (n, 2), in degrees or, if `planar`, in metres north and east. `slots` gives each
    position's slot, or is None if the positions hold for all slots. `mvnos` is None unless the
    file says whose users its rows are.
    """

    lat_lon: Floats
    planar: bool
    slots: Floats | None
    account: dict[str, Any]
    mvnos: Owners | None = None


def read_users(
    keys: UserKeys, slots: int, slot_minutes: float, rrh_units: str, notes: list[str]
) -> UserFile:
    """Read a file of users' positions, and place each in its slot if the file has slots or times.

    In a file with times, a user who is seen several times in a slot counts once, at its first
    position there. Notes for the user are appended to `notes`.
    """
    with open_points(keys, rrh_units, slots, 60 * slot_minutes) as points:
        rows = _Rows(points, by_mvno=keys.mvno_column is not False)
        if not (mvnos := rows.owners()) and keys.mvno_column:
            raise points.source.error(f"no row names an MVNO under {keys.mvno_column!r}")
        lat_lon, slot_of_row = np.array(rows.positions).reshape(-1, 2), rows.numbered_slots()
        if slot_of_row is None and keys.time_column is not False and rows.has_times():
            kept, slot_of_row = rows.by_time(keys, 60 * slot_minutes)
            lat_lon, mvnos = lat_lon[kept], mvnos and mvnos._replace(of_row=mvnos.of_row[kept])
        if len(lat_lon) > limits.KEPT_ROWS:
            raise points.source.error(f"more than the limit of {limits.KEPT_ROWS:,} users")
        if slot_of_row is not None:
            _note_slots(points, slot_of_row, slots)
        return UserFile(lat_lon, points.planar, slot_of_row, points.source.report(notes), mvnos)


class _Rows:
    """The usable rows of a file of users, held in compact arrays."""

    def __init__(self, points: Points, *, by_mvno: bool) -> None:
        self._points, self._source = points, points.source
        self.positions, self._lines = array("d"), array("i")
        self._slots, self._users, self._mvnos = Texts(), Texts(), Texts()
        self._times = [Texts() for _ in points.features.times]
        most = limits.TRACE_ROWS if self._times else limits.KEPT_ROWS
        for point in points:
            if len(self._lines) == most:
                raise self._source.error(f"more than the limit of {most:,} rows")
            self._lines.append(point.place)
            self.positions.extend((point.lat, point.lon))
            self._slots.add(point.slot.strip())
            self._mvnos.add(mvno := point.mvno if by_mvno else "")
            self._users.add(point.user and mvno + "\n" + point.user)  # each MVNO numbers its own
            for texts, text in zip(self._times, point.times, strict=False):
                texts.add(text)

    def owners(self) -> Owners | None:
        """Return the MVNO of each row, or None if no row names one."""
        if not any(self._mvnos.distinct):
            return None
        of_row = np.asarray(self._mvnos.index, np.intp)
        lines = (self._lines[at] for at in np.unique(of_row, return_index=True)[1])
        first_lines = dict(zip(self._mvnos.distinct, lines, strict=True))
        return Owners(first_lines, of_row, self._points.features.unit)

    def numbered_slots(self) -> Floats | None:
        """Return each row's slot from the column `slot`, or None if no row has a number there."""
        slots = np.array([number(text.replace(",", "."), ".") for text in self._slots.distinct])
        if np.isnan(slots).all():
            return None
        slots = slots[self._slots.index]
        if not (whole := (slots >= 0) & (slots % 1 == 0)).all():
            raise self._source.error(
                "`slot` must be a whole number from 0", self._lines[whole.argmin()]
            )
        named = np.array([bool(name) for name in self._users.distinct])[self._users.index]
        pairs = (slots * len(self._users.distinct) + self._users.index)[named]
        if again := len(pairs) - len(np.unique(pairs)):
            self._source.note(f"{again:,} rows repeat a user in its `slot`; each counts as a user")
        return np.asarray(slots)

    def has_times(self) -> bool:
        """Return whether any row has a time."""
        return bool(self._times) and any(self._times[0].distinct)

    def by_time(self, keys: UserKeys, slot_s: float) -> tuple[np.ndarray, Floats]:
        """Return the indices of the rows to keep, and the slot that each one's time falls in.

        Of a user's rows in one slot, only the earliest is kept.
        """
        users, names = self._users.index, self._users.distinct
        recur = len(names) < len(users)
        shared = partial(
            Timeline,
            self._source,
            lines=self._lines,
            keys=keys,
            slot_s=slot_s,
            series=[Series("user", users, sure=True)] if recur else [],
            in_sequence=recur and names != [""],
        )
        timelines = [
            Reading(
                f"times from {texts.distinct[0]!r}",
                one.keys,
                shared(texts.distinct, texts.index, unit=one.value),
                one.rank,
            )
            for one, texts in zip(self._points.features.times, self._times, strict=True)
        ]
        times = the_times(timelines)
        slots = timelines[0].value.slots(times)
        if "" in names:  # a row that names nobody is a user of its own
            users = np.where(users == names.index(""), -1 - np.arange(len(users)), users)
        if names == [""]:
            self._source.note("no column names the users, so each row is one; else set `id_column`")
        elif not (recur or keys.id_column) and self._points.has_columns and slots.any():
            self._source.note(
                "no user is seen twice, so each row is one; if another column names the users, "
                "set `id_column`"
            )
        order = np.lexsort((times.seconds, users, slots))
        first = np.r_[True, (np.diff(slots[order]) != 0) | (np.diff(users[order]) != 0)]
        kept = np.sort(order[first])
        if again := len(order) - len(kept):
            self._source.left_out("of a user already seen in the slot", again)
            self._source.note(
                f"{again:,} rows are of a user already seen in that slot of {slot_s / 60:g} "
                "minutes, who counts once, where it was first seen"
            )
        return kept, slots[kept]


def _note_slots(points: Points, slot_of_row: Floats, slots: int) -> None:
    """Record how many slots the file covers, and note empty slots and rows after the last slot."""
    source = points.source
    source.account["slots"] = int(slot_of_row.max()) + 1
    if len(empty := np.setdiff1d(np.arange(slots), slot_of_row)):
        source.note(
            f"{len(empty):,} slots have no rows, first slot {empty[0]}; each keeps the positions "
            "of the last slot that has some"
        )
    if late := int(np.count_nonzero(slot_of_row >= slots)):
        source.left_out("after the last slot", late)
        source.note(
            f"{late:,} rows come after the last slot; the file covers {source.account['slots']:,}"
        )
