"""Finding the columns of a table that hold its times."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from datetime import date as calendar_date
from functools import partial
from itertools import product

from ranbus.readers.choice import Reading, question, the_one
from ranbus.readers.formats.grid import Row
from ranbus.readers.formats.table import Table
from ranbus.readers.headers import vocabulary
from ranbus.readers.keys import TimeKeys
from ranbus.readers.times import time_kinds as names
from ranbus.readers.times.time_kinds import HOUR_SPAN, Column, free_columns
from ranbus.readers.times.timeline import UNITS_S

_WEEKDAYS = vocabulary("weekday dow dayofweek wochentag")
_PARTS_OF_A_DAY = names.COUNTS["hours"] | vocabulary("slot period interval quarter he std")
_STEPS = vocabulary("step timestep tick frame")
_ENDS = vocabulary("end ende fin stop until to bis")
# How bare numbers beside a date may give the time of day, from the likeliest kind to the least.
# Each kind has a meaning for messages, and a pattern that all the first values must match.
_BARE_CLOCKS = {
    "hours": ("hours", r"[01]?\d|2[0-4]"),
    "hhmm": ("hours and minutes", r"\d|([01]?\d|2[0-4])?[0-5]\d"),
    "hhmmss": ("hours, minutes and seconds", r"\d{6}"),
}
_MIDNIGHT = re.compile(r"[ T]+(0?0:00(:00(\.0+)?)?|12:00(:00)? AM)Z?$")


@dataclass(frozen=True, order=True)
class TimeColumns:
    """One or more columns that together give each row's time.

    `kinds` says which part of the time each column holds. `unit` is what the numbers count, if
    there is a single column of bare numbers. `slot_s` is a slot's length, for slots beside a date.
    `rank` is 0 for the likeliest candidates, and 1 for their rivals.
    """

    columns: tuple[int, ...]
    kinds: tuple[str, ...]
    unit: str | None = None
    slot_s: float = 0.0
    rank: int = 0

    def reader(self) -> Callable[[Row], str]:
        """Return a function that gives a row's time as one text. Call it on the rows in order.

        A blank date is taken from the row above, as a spreadsheet's merged cells require. Where
        several columns are joined, a missing part gives "" and an unreadable one "?".
        """
        if len(self.columns) == 1:
            at = self.columns[0]
            if self.unit == "hours":
                return lambda row: HOUR_SPAN.sub(r"\1", row[at].strip())
            return lambda row: row[at].strip()
        above: dict[str, str] = {}

        def read(row: Row) -> str:
            cells = {
                kind: row[at].strip() for kind, at in zip(self.kinds, self.columns, strict=True)
            }
            for kind in self.kinds[:-1]:
                above[kind] = cells[kind] = cells[kind] or above.get(kind, "")
            try:
                return _joined(cells, self.slot_s) if all(cells.values()) else ""
            except (ValueError, OverflowError):
                return "?"

        return read


def time_columns_of(
    table: Table,
    keys: TimeKeys,
    taken: Collection[int],
    *,
    of_users: bool = False,
    slot_s: float = 0.0,
) -> list[TimeColumns]:
    """Return the equally good candidates for a table's time columns; [] if it has no times.

    The key `time_column` overrides the search. The `taken` columns hold other values, and are
    passed over. In a table `of_users`, a column's header must also suggest a time. A number beside
    a date can count slots only if their length, `slot_s`, is given.
    """
    if keys.time_column is False:
        return []
    if keys.time_column is not None:
        given = _given(table, keys)
        if "slots" in given.kinds[1:] and not slot_s:
            raise table.source.error("slots beside a date cannot be read here; give hours")
        return [replace(given, slot_s=slot_s)]
    columns = free_columns(table, taken)
    found = _of_users(table, keys, columns) if of_users else _best(keys, columns)
    if found and found[0].kinds == ("date",):
        return [_with_part_of_day(table, found[0], columns, slot_s), *found[1:]]
    return found


def rivals_of(table: Table, best: list[TimeColumns], taken: Collection[int]) -> list[TimeColumns]:
    """Return the less likely candidates that could give the rows' times in place of the `best`.

    They are the other stamps, a date with a clock, and the best with another date or clock. Columns
    that never vary are passed over, and so is a clock that may be a duration or a period's end.
    """
    columns = {column.at: column for column in free_columns(table, taken)}
    varying = [one for one in columns.values() if one.kind and one.varies]
    found = [[one] for one in varying if one.kind == "stamp"]
    date, _, clock = _day_and_clock(list(columns.values()))
    if date and clock and any(one.varies for one in date + clock):
        found.append(date + clock)
    chosen = [columns.get(at) or Column(table, at) for at in best[0].columns]
    for old, new in product(chosen, varying):
        starts = new.kind in ("clock", "hours") and new.is_named and not new.words & _ENDS
        if new.kind == old.kind and (new.kind == "date" or starts):
            found.append([new if one is old else one for one in chosen])
    rivals = {_together(one, rank=1) for one in found}
    rivals = {one for one in rivals if all(one.columns != other.columns for other in best)}
    return sorted(one for one in rivals if not {"", "number"} & {*one.kinds})


def _of_users(table: Table, keys: TimeKeys, columns: list[Column]) -> list[TimeColumns]:
    """Return the candidates in a table of users, and note a stamp whose header names no time."""
    stamps = [one for one in columns if one.kind == "stamp"]
    for column in columns:
        if column.name in _STEPS:
            column.kind = "number"
    found = _best(keys, [one for one in columns if one.is_named or one.name in _STEPS])
    if found or not stamps:
        return found
    seen = [one for one in stamps if one.words & names.NOT_OF_THE_ROW <= {"created"}]
    found = _best(keys, [one for one in seen if one.name != "created"])
    name = table.spelled(found[0].columns if found else [stamps[0].at])
    table.source.note(
        f"its times are taken from {name}; `time_column = false` pools all rows"
        if found
        else f"all rows are pooled; set `time_column = {name}` if that says when each was seen"
    )
    return found


def _best(keys: TimeKeys, columns: list[Column]) -> list[TimeColumns]:
    """Return the equally good candidates for the times among some columns."""
    date, day, clock = _day_and_clock(columns)
    stamps = [one for one in columns if one.kind == "stamp"]
    varying = [one for one in stamps if one.varies]
    bare, slots = _bare(columns, alone=not (day or clock)), _first(columns, "slots")
    may_be_a_duration = len(date) == 1 and date[0].is_daily and clock and not clock[0].is_named
    # The ways in which a table may give its times, from the clearest to the vaguest. The first
    # that the table has is taken, and its candidates compete as equals.
    ranking = (
        [[one] for one in stamps if one.name in names.STAMPS],
        [date + clock, date if may_be_a_duration else []] if date and clock else [],
        [[one] for one in stamps if one.name in names.TIMES | names.DATES],
        [] if date or bare or _first(columns, "clock") else [slots],
        [[one] for one in varying if one.words & names.STARTS][:1],
        [[one] for one in varying if one.is_named],
        [[one] for one in varying],
        [day + clock],
        [bare or _first(columns, "ms") or slots],
        [[one] for one in stamps if one.is_named],
    )
    return [_with_unit(keys, one) for one in next(filter(any, ranking), []) if one]


def _day_and_clock(columns: list[Column]) -> tuple[list[Column], list[Column], list[Column]]:
    """Return the best columns for a whole date, for a day of any kind, and for a time of day."""
    first = partial(_first, columns)
    of_month = [one for one in first("days") if one.name not in _WEEKDAYS]
    month_day = first("month") + of_month if first("month") and of_month else []
    date = first("date") or (first("year") + month_day if first("year") and month_day else [])
    day = date or month_day or first("weekday") or first("days")
    clock = first("clock") or first("hours") + first("minutes") + first("s")
    return date, day, clock or (_bare(columns, alone=False) if day else [])


def _first(columns: list[Column], kind: str) -> list[Column]:
    """Return the best-named column of a kind as a list of one, or [] if there is none."""
    return sorted(
        (one for one in columns if one.kind == kind),
        key=lambda one: (one.name in _WEEKDAYS, one.name not in names.ALL_WORDS, not one.is_named),
    )[:1]


def _bare(columns: list[Column], *, alone: bool) -> list[Column]:
    """Return the best column of numbers with no unit. Unless `alone`, it needs a time's name."""
    return [one for one in _first(columns, "number") if alone or one.name in names.ALL_WORDS]


def _with_part_of_day(
    table: Table, dates: TimeColumns, columns: list[Column], slot_s: float
) -> TimeColumns:
    """Check a lone date column for a second column that numbers the parts of each day.

    Return `dates` if there is none. If there is one, its unit is unknown, so raise an error that
    asks the user. Only a "slot" column with slots of an hour is clear, and is returned with the
    date.
    """
    date = dates.columns[0]
    days = len({row[date] for row in table.sample})
    for column in columns:
        at, cells = column.at, set(column.cells)
        likely = column.words & _PARTS_OF_A_DAY or cells == set(map(str, range(24)))
        if not likely or column.words & names.OF_A_MEASURE or not "".join(cells).isdecimal():
            continue
        if len({(row[date], row[at]) for row in table.sample}) > days:
            if column.name == "slot" and slot_s == 3600 and max(map(int, cells)) <= 24:
                return TimeColumns((date, at), ("date", "hours"))  # slots and hours agree
            both = f"time_column = {table.spelled([date, at])}"
            readings = [
                Reading(f"{unit} of the day", f'{both}, time_unit = "{unit}"', None)
                for unit in ("hours", "minutes", "slots")
            ]
            readings.append(Reading("whole days", f"time_column = {table.spelled([date])}", None))
            doubt = f"its dates repeat, and column {table.name(at)!r} may count parts of a day"
            raise question(table.source, readings, doubt, table.first_line)
    return dates


def _given(table: Table, keys: TimeKeys) -> TimeColumns:
    """Return the time columns that the key `time_column` names, or raise `InputError`."""
    columns = []
    for wanted in keys.time_column if isinstance(keys.time_column, list) else [keys.time_column]:
        if wanted is None or (at := table.column(wanted)) is None:
            raise table.source.error(f"no column is named {wanted!r}")
        columns.append(Column(table, at))
    given = _with_unit(keys, columns)
    kinds = set(given.kinds)
    if len(columns) > 1 and (len(kinds) < len(columns) or kinds & {"", "number", "stamp"}):
        raise table.source.error(
            "`time_column` must list a date and a time of day, or columns named for their parts"
        )
    return given


def _together(columns: Sequence[Column], rank: int = 0) -> TimeColumns:
    """Return the columns as `TimeColumns`, with a unit if they are a single column of counts."""
    kinds = tuple(column.kind for column in columns)
    unit = kinds[0] if len(kinds) == 1 and kinds[0] in (*UNITS_S, "slots") else None
    return TimeColumns(tuple(column.at for column in columns), kinds, unit, rank=rank)


def _with_unit(keys: TimeKeys, columns: list[Column]) -> TimeColumns:
    """Return the columns as `TimeColumns`, and settle what a bare number after a day counts."""
    found, last = _together(columns), columns[-1]
    bare = last.kind in ("number", "") or (last.kind == "slots" and keys.time_unit)
    if len(columns) == 1 or not bare:
        return found
    kind = "fraction" if keys.time_unit == "days" else keys.time_unit or _bare_clock(keys, last)
    return replace(found, kinds=(*found.kinds[:-1], kind))


def _bare_clock(keys: TimeKeys, column: Column) -> str:
    """Return the kind of a column of bare numbers that gives the time of day beside a date.

    It is the first of `_BARE_CLOCKS` that fits, with a note if the numbers may be minutes too.
    Otherwise it is "clock" for 23.45, or if `time_format` is set. Anything else raises a question.
    """
    cells, source = column.cells, column.table.source
    if not cells:
        raise source.error(f"column {column.table.name(column.at)!r} has no time")
    doubt = f"the time {cells[0]!r} beside the date is a bare number"
    offers = {
        unit: Reading(f"{unit} since midnight", f'time_unit = "{unit}"', unit, rank=1)
        for unit in ("hours", "minutes", "s", "days")
    }
    for kind, (meaning, pattern) in _BARE_CLOCKS.items():
        if all(re.fullmatch(pattern, cell) for cell in cells):
            readings = [Reading(meaning, "", kind)]
            if kind != "hhmmss" and max(map(int, cells)) <= 24 * 60:
                readings.append(offers["minutes"])

            def same(one: str, other: str) -> bool:
                return all(_joined({one: cell}, 0) == _joined({other: cell}, 0) for cell in cells)

            return the_one(source, readings, doubt, None, same).value
    dotted = all(re.fullmatch(r"[012]?\d\.[0-5][05]", cell) for cell in cells)
    if keys.time_format or (dotted and any(cell[-2:] in ("15", "30", "45") for cell in cells)):
        return "clock"
    doubt += ", with no `time_format`"
    raise question(source, list(offers.values()), doubt, column.table.first_line)


def _joined(cells: dict[str, str], slot_s: float) -> str:
    """Join the parts of a time, given by kind, into one text that `stamp_of` can parse.

    Raise `ValueError` if a part is unreadable.
    """
    if "hours" in cells:
        cells["hours"] = HOUR_SPAN.sub(r"\1", cells["hours"])
        if max(_value(cells.get(kind, "0")) for kind in ("minutes", "s")) > 60:
            raise ValueError("more minutes or seconds than a clock has")
    if "month" in cells:
        year, month, day = (
            re.sub(r"[.,]0+$", "", cells.get(kind, "")) for kind in ("year", "month", "days")
        )
        if not year and month.isdecimal():  # name the month, so that the order is unambiguous
            month = f"{calendar_date(2000, int(month), 1):%b}"
        day = f"{year}-{month}-{day}".rstrip("-") if year else f"{day} {month}"
    elif "days" in cells:
        day = f"{_value(cells['days']):.0f} days"
    else:
        day = _MIDNIGHT.sub("", cells.get("date") or cells.get("weekday", ""))
    if "clock" in cells:
        return f"{day} {cells['clock']}"
    sizes_s = {"hours": 3600, "minutes": 60, "s": 1, "ms": 1e-3, "slots": slot_s}
    seconds = sum(_value(cell) * sizes_s[kind] for kind, cell in cells.items() if kind in sizes_s)
    seconds += round(86400 * _value(cells.get("fraction", "0")))
    packed = int(cells.get("hhmmss", 0)) + 100 * int(cells.get("hhmm", 0))
    seconds += 3600 * (packed // 10_000) + 60 * (packed // 100 % 100) + packed % 100
    minutes, milliseconds = divmod(round(1000 * seconds), 60_000)
    return f"{day} {minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"


def _value(cell: str) -> float:
    """Parse a cell as a number with either decimal mark, or raise `ValueError`."""
    return float(cell.replace(",", "."))
