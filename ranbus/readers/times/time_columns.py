"""Finding the columns of a table that hold its times."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from datetime import date as calendar_date

from ranbus.readers.choice import Reading, question
from ranbus.readers.formats.grid import Row
from ranbus.readers.formats.table import Table
from ranbus.readers.headers import vocabulary
from ranbus.readers.keys import TimeKeys
from ranbus.readers.times.time_kinds import (
    ALL_WORDS,
    CLOCK_UNITS_S,
    COUNTS,
    DATES,
    HOUR_SPAN,
    NOT_OF_THE_ROW,
    OF_A_MEASURE,
    STAMPS,
    STARTS,
    TIMES,
    is_a_measure,
    is_daily,
    is_named,
    kind_at,
    name_at,
    words_at,
)

_WEEKDAYS = vocabulary("weekday dow dayofweek wochentag")
_PARTS_OF_A_DAY = COUNTS["hours"] | vocabulary("slot period interval quarter he std")
_STEPS = vocabulary("step timestep tick frame")
_ENDS = vocabulary("end ende fin stop until to bis")
# The ways in which a table may give its times, from the clearest to the vaguest. Each names one or
# more of `_ways`. The first rank that a table has is taken, and its candidates compete as equals.
_RANKS = (
    ("stamps named as stamps",),
    ("date and clock", "date beside a clock that may be a duration"),
    ("stamps named as times",),
    ("slots alone",),
    ("the stamp of a start",),
    ("named stamps that vary",),
    ("stamps that vary",),
    ("day and clock",),
    ("bare numbers",),
    ("named stamps",),
)
_MIDNIGHT = re.compile(r"[ T]+(0?0:00(:00(\.0+)?)?|12:00(:00)? AM)Z?$")


@dataclass(frozen=True)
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
            except ValueError:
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
    kinds = _kinds(table, taken)
    stamps = [at for at in kinds if kinds[at] == "stamp"]
    if of_users:
        kinds = {at: kind for at, kind in kinds.items() if is_named(table, at)}
        kinds |= {at: "number" for at in range(table.width) if name_at(table, at) in _STEPS}
    found = _best(table, keys, kinds)
    if of_users and not found and stamps:
        seen = [at for at in stamps if words_at(table, at) & NOT_OF_THE_ROW <= {"created"}]
        found = _best(table, keys, {at: "stamp" for at in seen if name_at(table, at) != "created"})
        name = table.spelled(found[0].columns if found else stamps[:1])
        table.source.note(
            f"its times are taken from {name}; `time_column = false` pools all rows"
            if found
            else f"all rows are pooled; set `time_column = {name}` if that says when each was seen"
        )
    if found and found[0].kinds == ("date",):
        return [_with_part_of_day(table, found[0], taken, slot_s), *found[1:]]
    return found


def rivals_of(table: Table, best: list[TimeColumns], taken: Collection[int]) -> list[TimeColumns]:
    """Return the less likely candidates that could give the rows' times in place of the `best`.

    They are the other stamps, a date with a clock, and the best with another date or clock. Columns
    that never vary are passed over, and so is a clock that may be a duration or a period's end.
    """
    kinds = _kinds(table, taken)
    varying = [at for at in kinds if len(set(table.cells(at))) > 1]
    found = [[at] for at in varying if kinds[at] == "stamp"]
    found += [way for way in _ways(table, kinds)["date and clock"] if {*way} & {*varying}]
    for old, kind in zip(best[0].columns, best[0].kinds, strict=True):
        for new in varying:
            starts = is_named(table, new) and not words_at(table, new) & _ENDS
            if kinds[new] == kind and (kind == "date" or (kind in ("clock", "hours") and starts)):
                found.append([new if at == old else at for at in best[0].columns])
    others = dict.fromkeys(map(tuple, found)).keys() - {one.columns for one in best}
    rivals = [_together(list(one), [kinds.get(at, "") for at in one]) for one in sorted(others)]
    return [replace(one, rank=1) for one in rivals if not {"", "number"} & {*one.kinds}]


def _kinds(table: Table, taken: Collection[int]) -> dict[int, str]:
    """Return the kind of each column that is neither `taken` nor a measured value."""
    kinds = {at: kind_at(table, at) for at in range(table.width) if at not in taken}
    return {at: kind for at, kind in kinds.items() if not is_a_measure(table, at, kinds)}


def _best(table: Table, keys: TimeKeys, kinds: dict[int, str]) -> list[TimeColumns]:
    """Return the candidates for the time columns from the first of `_RANKS` that has any."""
    ways = _ways(table, kinds)
    ranks = ([columns for way in rank for columns in ways[way] if columns] for rank in _RANKS)
    return [
        _together(columns, _with_unit(table, keys, columns, [kinds[at] for at in columns]))
        for columns in next(filter(None, ranks), [])
    ]


def _with_part_of_day(
    table: Table, dates: TimeColumns, taken: Collection[int], slot_s: float
) -> TimeColumns:
    """Check a lone date column for a second column that numbers the parts of each day.

    Return `dates` if there is none. If there is one, its unit is unknown, so raise an error that
    asks the user. Only a "slot" column with slots of an hour is clear, and is returned with the
    date.
    """
    date = dates.columns[0]
    days = len({row[date] for row in table.sample})
    for at in sorted(set(range(table.width)) - {date, *taken}):
        cells = set(table.cells(at))
        likely = words_at(table, at) & _PARTS_OF_A_DAY or cells == set(map(str, range(24)))
        if not likely or words_at(table, at) & OF_A_MEASURE or not all(map(str.isdecimal, cells)):
            continue
        if len({(row[date], row[at]) for row in table.sample}) > days:
            if name_at(table, at) == "slot" and slot_s == 3600 and max(map(int, cells)) <= 24:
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


def _ways(table: Table, kinds: dict[int, str]) -> dict[str, list[list[int]]]:
    """Return the candidates for the time columns under each way that `_RANKS` names.

    Each candidate is a list of column indices, and may be empty.
    """

    def first(kind: str) -> list[int]:
        """Return the best-named column of a kind as a list of one, or [] if there is none."""
        found = [at for at in kinds if kinds[at] == kind]
        return sorted(
            found,
            key=lambda at: (
                name_at(table, at) in _WEEKDAYS,
                name_at(table, at) not in ALL_WORDS,
                not is_named(table, at),
            ),
        )[:1]

    of_month = [at for at in first("days") if name_at(table, at) not in _WEEKDAYS]
    month_day = first("month") + of_month if first("month") and of_month else []
    date = first("date") or (first("year") + month_day if first("year") and month_day else [])
    day = date or month_day or first("weekday") or first("days")
    clock = first("clock") or first("hours") + first("minutes") + first("s")
    bare = [at for at in first("number") if name_at(table, at) in ALL_WORDS or not (day or clock)]
    clock = clock or (bare if day else [])
    vague = len(date) == 1 and clock and is_daily(table, date[0]) and not is_named(table, clock[0])
    stamps = [at for at in kinds if kinds[at] == "stamp"]
    varying = [at for at in stamps if len(set(table.cells(at))) > 1]
    return {
        "stamps named as stamps": [[at] for at in stamps if name_at(table, at) in STAMPS],
        "date and clock": [date + clock] if date and clock else [],
        "date beside a clock that may be a duration": [date] if vague else [],
        "stamps named as times": [[at] for at in stamps if name_at(table, at) in TIMES | DATES],
        "slots alone": [] if date or bare or first("clock") else [first("slots")],
        "the stamp of a start": [[at] for at in varying if words_at(table, at) & STARTS][:1],
        "named stamps that vary": [[at] for at in varying if is_named(table, at)],
        "stamps that vary": [[at] for at in varying],
        "day and clock": [day + clock],
        "bare numbers": [bare or first("ms") or first("slots")],
        "named stamps": [[at] for at in stamps if is_named(table, at)],
    }


def _given(table: Table, keys: TimeKeys) -> TimeColumns:
    """Return the time columns that the key `time_column` names, or raise `InputError`."""
    columns = []
    for wanted in keys.time_column if isinstance(keys.time_column, list) else [keys.time_column]:
        if wanted is None or (at := table.column(wanted)) is None:
            raise table.source.error(f"no column is named {wanted!r}")
        columns.append(at)
    kinds = _with_unit(table, keys, columns, [kind_at(table, at) for at in columns])
    if len(columns) > 1 and (len(set(kinds)) < len(kinds) or set(kinds) & {"", "number", "stamp"}):
        raise table.source.error(
            "`time_column` must list a date and a time of day, or columns named for their parts"
        )
    return _together(columns, kinds)


def _together(columns: list[int], kinds: list[str]) -> TimeColumns:
    """Return the columns as `TimeColumns`, with a unit if they are a single column of counts."""
    counted = len(columns) == 1 and kinds[0] in ("days", "hours", "minutes", "s", "ms", "slots")
    return TimeColumns(tuple(columns), tuple(kinds), kinds[0] if counted else None)


def _with_unit(table: Table, keys: TimeKeys, columns: list[int], kinds: list[str]) -> list[str]:
    """Return the `kinds` of some columns, with a unit for a bare number that follows a day."""
    bare = kinds[-1] in ("number", "") or (kinds[-1] == "slots" and keys.time_unit)
    if len(columns) > 1 and bare:
        return [*kinds[:-1], _unit_beside_a_date(table, columns[-1], keys)]
    return kinds


def _unit_beside_a_date(table: Table, at: int, keys: TimeKeys) -> str:
    """Return the kind of a column of bare numbers that gives the time of day beside a date.

    The key `time_unit` decides, unless it is unset or "ms". Otherwise the values do: 23 is "hours",
    2345 is "hhmm", 234500 is "hhmmss", and 23.45 is "clock". Anything else is "clock" if
    `time_format` is set, and raises a question if not.
    """
    if keys.time_unit in (*CLOCK_UNITS_S, "slots"):
        return str(keys.time_unit)
    if keys.time_unit == "days":
        return "fraction"
    cells = table.cells(at)
    if all(re.fullmatch(r"\d\d?", cell) and int(cell) <= 24 for cell in cells):
        return "hours"
    if all(
        re.fullmatch(r"([01]?\d|2[0-4])?[0-5]?\d", cell) and int(cell) % 100 < 60 for cell in cells
    ):
        return "hhmm"
    if all(re.fullmatch(r"\d{6}", cell) for cell in cells):
        return "hhmmss"
    dotted = all(re.fullmatch(r"[012]?\d\.[0-5][05]", cell) for cell in cells)
    if keys.time_format or (dotted and any(cell[-2:] in ("15", "30", "45") for cell in cells)):
        return "clock"
    units = (*CLOCK_UNITS_S, "days")
    readings = [Reading(f"{unit} since midnight", f'time_unit = "{unit}"', None) for unit in units]
    doubt = f"the time {cells[0]!r} beside the date is a bare number, with no `time_format`"
    raise question(table.source, readings, doubt, table.first_line)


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
    seconds = sum(
        _value(cells[kind]) * size for kind, size in CLOCK_UNITS_S.items() if kind in cells
    )
    seconds += round(86400 * _value(cells.get("fraction", "0")))
    seconds += slot_s * _value(cells.get("slots", "0"))
    packed = int(cells.get("hhmmss", 0)) + 100 * int(cells.get("hhmm", 0))
    seconds += 3600 * (packed // 10_000) + 60 * (packed // 100 % 100) + packed % 100
    minutes, milliseconds = divmod(round(1000 * seconds), 60_000)
    return f"{day} {minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"


def _value(cell: str) -> float:
    """Parse a cell as a number with either decimal mark, or raise `ValueError`."""
    return float(cell.replace(",", "."))
