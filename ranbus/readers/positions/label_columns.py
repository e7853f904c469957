"""Finding the columns that label a table's points: a site's name and radio, or a user's time."""

import re
from collections.abc import Callable, Collection
from functools import lru_cache, partial
from typing import Any

from ranbus.readers.choice import Reading, the_one, the_one_for_rows
from ranbus.readers.formats.grid import Row
from ranbus.readers.formats.table import Table
from ranbus.readers.headers import columns_named, find_columns, squeezed
from ranbus.readers.keys import ColumnOrNone, Columns, PointKeys, SiteKeys, UserKeys
from ranbus.readers.numbers import is_number
from ranbus.readers.positions.feature import SPELLINGS, whole_rows
from ranbus.readers.positions.labels import operator_code, radio_filter
from ranbus.readers.positions.radio_columns import radio_candidates, radio_reader
from ranbus.readers.positions.user_columns import user_column
from ranbus.readers.times.time_columns import TimeColumns, rivals_of, time_columns_of
from ranbus.readers.times.time_kinds import free_columns

# These headers give a label only if no other does. A site's code is expected to differ from its
# name, and a network's code from its operator's name, so neither is worth a note.
_CODES = {"name": SPELLINGS["name"][2:], "operator": SPELLINGS["net"]}
# A column with such a header may give a label, but may also mean something else, so it needs a key.
_LOOKALIKES = {
    "mvno": ("mvno|tenant|operator|carrier|provider", "whose user each row is"),
    "azimuth": (
        r"(azimuth?|bearing|^az|^direction|^orientation)(deg|degrees|rad|radians)?$",
        "where each row's one sector points",
    ),
}
_OF_ONE_SECTOR = re.compile(r"(azimuth?|bearing|^az)[ _]*\d\b", re.IGNORECASE)  # "azimuth_2"


class LabelColumns:
    """The columns of a table that give each point's labels, found by keys, headers or values.

    `columns` maps each label to its columns, and leaves out a label that has none. `times` has the
    candidates for a user's time, with the likeliest first. The `taken` columns hold positions.
    """

    def __init__(self, table: Table, keys: PointKeys, taken: Collection[int]) -> None:
        self._table = table
        self.times: list[TimeColumns] = []
        if isinstance(keys, SiteKeys):
            found = self._of_sites(keys, taken)
        else:
            found = self._of_users(keys, taken)
        self.columns = {label: columns for label, columns in found.items() if columns}

    def needed(self) -> set[int]:
        """Return all the columns that `reader` reads."""
        return set().union(*self.columns.values(), *(one.columns for one in self.times))

    def time_readings(self) -> list[Reading[str | None]]:
        """Return the key that chooses each candidate for the time, with the candidate's unit."""
        return [
            Reading("", f"time_column = {self._table.spelled(one.columns)}", one.unit, one.rank)
            for one in self.times
        ]

    def reader(self) -> Callable[[Row], tuple[Any, ...]]:
        """Return a function that gives the fields of a row's `Feature`, from `name` onwards."""
        name, operator, mcc, net, slot, user, mvno, azimuth = (
            self.columns.get(label, [-1])[0]
            for label in ("name", "operator", "mcc", "net", "slot", "user", "mvno", "azimuth")
        )
        radio = radio_reader(self._table, self.columns.get("radio", ()))
        code, times = lru_cache(4096)(operator_code), [one.reader() for one in self.times]

        def read(row: Row) -> tuple[Any, ...]:
            row.append("")  # a label with no column reads this blank
            owner, network = row[operator].strip(), code(row[mcc], row[net])
            when = tuple([time(row) for time in times]) if times else ()
            rest = row[user].strip(), row[mvno].strip(), row[azimuth].strip()
            return row[name].strip(), radio(row), owner, network, row[slot], *rest, when

        return read

    def _of_sites(self, keys: SiteKeys, taken: Collection[int]) -> dict[str, tuple[int, ...]]:
        """Return the columns of a site's name, operator, azimuth, network and radio."""
        found = {
            "name": self._given(keys.name_column) or self._by_header("name"),
            "operator": self._given(keys.operator_column) or self._by_header("operator"),
            "azimuth": self._optional("azimuth", keys.azimuth_column),
            "mcc": self._first("mcc"),
            "net": self._first("net"),
        }
        header = next(filter(_OF_ONE_SECTOR.search, self._table.header), None)
        if header and keys.azimuth_column is None and not found["azimuth"]:
            self._table.source.note(
                f"columns such as {header!r} are not read; give each sector a row of its own"
            )
        taken = set(taken).union(*found.values())
        return found | {"radio": self._given(keys.radio_column) or self._radios(keys, taken)}

    def _of_users(self, keys: UserKeys, taken: Collection[int]) -> dict[str, tuple[int, ...]]:
        """Return the columns of a row's time, slot, user and MVNO. Slots overrule times."""
        table, slot = self._table, () if keys.time_column else self._first("slot")
        if slot and not any(map(is_number, table.cells(slot[0]))):
            slot, taken = (), {*taken, *slot}
        self.times = [] if slot else time_columns_of(table, keys, taken, of_users=True)
        if self.times and keys.time_column is None:
            self.times += rivals_of(table, self.times, taken)
        if slot and keys.time_column is None:
            self._note_times(slot, taken)
        time = self.times[0].columns if self.times else ()
        user = self._given(keys.id_column) or user_column(table, time)
        return {
            "time": time,
            "slot": slot,
            "user": user,
            "mvno": self._optional("mvno", keys.mvno_column),
        }

    def _note_times(self, slot: tuple[int, ...], taken: Collection[int]) -> None:
        """Note any times beside a column of slots, since a radio's log numbers slots of its own."""
        table, slots = self._table, TimeColumns(slot, ("slots",))
        counts = [
            TimeColumns((one.at,), (one.kind,), rank=1)
            for one in free_columns(table, taken)
            if one.is_named and one.varies and one.kind in ("s", "ms", "clock")
        ]
        readings = [
            Reading(
                f"the times in {table.spelled(one.columns)}" if one.rank else "its slots",
                f"time_column = {table.spelled(one.columns)}",
                one.columns,
                one.rank,
            )
            for one in (slots, *(rivals_of(table, [slots], taken) or counts))
        ]
        the_one(table.source, readings, "it has both slots and times", None)

    def _given(self, key: Columns | None) -> tuple[int, ...]:
        """Return the columns that a key names, or () if it is unset. Raise if one is missing."""
        found = find_columns(self._table.header or [""] * self._table.width, key)
        if key is not None and not found:
            raise self._table.source.error(f"no column is named {key!r}")
        return found

    def _optional(self, label: str, key: ColumnOrNone | None) -> tuple[int, ...]:
        """Return the column that a key names, or else the best-named; () if the key is false.

        If there is none, note any column that may be meant.
        """
        if key is False:
            return ()
        found, table = self._given(key) or self._by_header(label), self._table
        pattern, meaning = _LOOKALIKES[label]
        for at, header in enumerate([] if found else table.header):
            if re.search(pattern, squeezed(header)) and len(set(table.cells(at))) > 1:
                table.source.note(
                    f"the column {table.name(at)!r} is not read. If it says {meaning}, set "
                    f"`{label}_column = {table.spelled([at])}`"
                )
        return found

    def _first(self, label: str) -> tuple[int, ...]:
        """Return the column with the label's best spelling, or () if there is none."""
        return tuple(columns_named(self._table.header, SPELLINGS[label])[:1])

    def _by_header(self, label: str) -> tuple[int, ...]:
        """Return the best-named column of a label, and note any other that differs."""
        spellings = [name for name in SPELLINGS[label] if name not in _CODES.get(label, ())]
        named = columns_named(self._table.header, spellings)
        if len(named) < 2:
            return self._first(label)
        candidates = named[0], *filter(self._table.cells, named[1:])
        return self._choose(label, {(at,): n for n, at in enumerate(candidates)}, str.casefold)

    def _radios(self, keys: SiteKeys, taken: Collection[int]) -> tuple[int, ...]:
        """Return the columns of radios. Candidates compete only if the filter `radio` needs one."""
        ranks = radio_candidates(self._table, keys.wanted_radios(), taken)
        if ranks and keys.wanted_radios():
            return self._choose("radio", ranks, lru_cache(4096)(radio_filter(keys.wanted_radios())))
        likeliest = [columns for columns in ranks if ranks[columns] == min(ranks.values())]
        return likeliest[0] if len(likeliest) == 1 else ()

    def _choose(
        self, label: str, ranks: dict[tuple[int, ...], int], effect: Callable[[str], object]
    ) -> tuple[int, ...]:
        """Return the likeliest candidate for a label, comparing the `effect` of each row's text.

        Equal candidates that differ in any row raise a question. Lesser ones that differ in the
        table's sample get a note.
        """
        table, doubt = self._table, f"more than one column may give the {label}"

        def reading(columns: tuple[int, ...]) -> Reading[Callable[[Row], object]]:
            text = radio_reader(table, columns)
            meaning = f"labels such as {next(filter(None, map(text, table.sample)), '')!r}"
            key = f"{label}_column = {table.spelled(columns)}"
            return Reading(meaning, key, lambda row: effect(text(row)), ranks[columns])

        readings = {reading(columns): columns for columns in ranks}
        equals = [one for one in readings if one.rank == min(ranks.values())]
        rows = partial(whole_rows, table, sum(ranks, ()))
        best = the_one_for_rows(table.source, equals, rows, doubt)
        sampled = [
            Reading(one.meaning, one.keys, list(map(one.value, table.sample)), one.rank)
            for one in readings
            if one is best or one not in equals
        ]
        the_one(table.source, sampled, doubt, None)
        return readings[best]
