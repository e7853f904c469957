"""The readings that a table allows of which columns hold its times."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

from ranbus.scenario.readers.grid import Row
from ranbus.scenario.readers.headers import squeezed, vocabulary, words_of
from ranbus.scenario.readers.numbers import is_blank, is_number, number
from ranbus.scenario.readers.stamps import stamp_of
from ranbus.scenario.readers.table import Table
from ranbus.scenario.schema import TimeKeys

_STAMPS = vocabulary("timestamp datetime zeitstempel horodatage horodate epoch unixtime")
_TIMES = vocabulary("time timeutc ts t zeit uhrzeit tiempo temps tempo tijd tid время 时间")
_DATES = vocabulary("date datum fecha data дата 日期")
# What a column of bare numbers counts, by its name.
_COUNTS = {
    "year": vocabulary("year yr yyyy jahr année año anno ano jaar"),
    "month": vocabulary("month mon monat mois mes mese maand"),
    "days": vocabulary("day days weekday dow dayofweek tag wochentag jour día giorno dag"),
    "hours": vocabulary("hour hours hr hh h hourofday stunde heure heures hora horas ora uur"),
    "minutes": vocabulary("minute minutes min mins minuten minuto minutos minuti minuut"),
    "s": vocabulary("second seconds sec secs s times sekunde seconde segundo secondo"),
    "ms": vocabulary("ms millis milliseconds"),
    "slots": vocabulary("slot slots"),
}
_ALL_WORDS = _STAMPS.union(_TIMES, _DATES, *_COUNTS.values())
_SHORT_BUT_PLAIN = vocabulary("day tag día ora uur año mes")
_CLOCK_UNITS_S = {"hours": 3600, "minutes": 60, "s": 1}
_STARTS = vocabulary("start begin from beginn von début inicio utc")
_NOT_OF_THE_ROW = vocabulary("created updated modified update exported published")
_MIDNIGHT = re.compile(r"[ T]+(0?0:00(:00(\.0+)?)?|12:00(:00)? AM)Z?$")


@dataclass(frozen=True)
class TimeColumns:
    """Columns that give a time together, and what each holds. `unit` is that of a lone number."""

    columns: tuple[int, ...]
    kinds: tuple[str, ...]
    unit: str | None = None

    def reader(self) -> Callable[[Row], str]:
        """A function from each row in turn to its time as one text.

        A blank date is the one above it, as where a spreadsheet has merged its cells.
        """
        if len(self.columns) == 1:
            at = self.columns[0]
            return lambda row: row[at].strip()
        above: dict[str, str] = {}

        def read(row: Row) -> str:
            cells = {
                kind: row[at].strip() for kind, at in zip(self.kinds, self.columns, strict=True)
            }
            for kind in self.kinds[:-1]:
                above[kind] = cells[kind] = cells[kind] or above.get(kind, "")
            try:
                return _joined(cells) if all(cells.values()) else ""
            except ValueError:
                return "?"

        return read


def time_columns_of(
    table: Table, keys: TimeKeys, taken: Collection[int], *, named_only: bool = False
) -> list[TimeColumns]:
    """The readings of the best kind; none if the table has no times. `taken` hold other values."""
    if keys.time_column is False:
        return []
    if keys.time_column is not None:
        return [_given(table, keys)]
    kinds = {at: _kind(table, at) for at in range(table.width) if at not in taken}
    if named_only:
        kinds = {at: kind for at, kind in kinds.items() if _is_named(table, at)}

    for rank in _candidates(table, keys, kinds):
        if found := [columns for columns in rank if columns]:
            return [_together(columns, [kinds[at] for at in columns]) for columns in found]
    return []


def _candidates(table: Table, keys: TimeKeys, kinds: dict[int, str]) -> Iterator[list[list[int]]]:
    """Ways to take columns for the time, by rank: the more a header tells, the sooner."""

    def first(kind: str) -> list[int]:
        found = [at for at in kinds if kinds[at] == kind]
        return sorted(
            found, key=lambda at: (_name(table, at) not in _ALL_WORDS, not _is_named(table, at))
        )[:1]

    stamps = [at for at in kinds if kinds[at] == "stamp"]
    yield [[at] for at in stamps if _name(table, at) in _STAMPS]

    month_day = first("month") + first("days") if first("month") and first("days") else []
    date = first("date") or (first("year") + month_day if first("year") and month_day else [])
    day = date or month_day or first("weekday") or first("days")
    clock = first("clock") or first("hours") + first("minutes") + first("s")
    bare = [at for at in first("number") if _name(table, at) in _ALL_WORDS or not (day or clock)]
    if day and bare and not clock:
        clock, kinds[bare[0]] = bare, _unit_beside_a_date(table, bare[0], keys)
    yield [date + clock] if date and clock else []
    yield [[at] for at in stamps if _name(table, at) in _TIMES | _DATES]
    yield [] if date or bare or first("clock") else [first("slots")]

    varying = [at for at in stamps if len(set(table.cells(at))) > 1]
    yield [[at] for at in varying if _words(table, at) & _STARTS][:1]
    yield [[at] for at in varying if _is_named(table, at)]
    yield [[at] for at in varying]
    yield [day + clock]
    yield [bare or first("ms") or first("slots")]
    yield [[at] for at in stamps if _is_named(table, at)]


def _given(table: Table, keys: TimeKeys) -> TimeColumns:
    columns = []
    for wanted in keys.time_column if isinstance(keys.time_column, list) else [keys.time_column]:
        if wanted is None or (at := table.column(wanted)) is None:
            raise table.source.error(f"no column is named {wanted!r}")
        columns.append(at)
    kinds = [_kind(table, at) for at in columns]
    if len(columns) > 1 and kinds[-1] in ("number", ""):
        kinds[-1] = _unit_beside_a_date(table, columns[-1], keys)
    if len(columns) > 1 and (len(set(kinds)) < len(kinds) or set(kinds) & {"", "number", "stamp"}):
        raise table.source.error(
            "`time_column` must list a date and a time of day, or columns named for their parts"
        )
    return _together(columns, kinds)


def _together(columns: list[int], kinds: list[str]) -> TimeColumns:
    counted = len(columns) == 1 and kinds[0] in ("days", "hours", "minutes", "s", "ms", "slots")
    return TimeColumns(tuple(columns), tuple(kinds), kinds[0] if counted else None)


def _name(table: Table, at: int) -> str:
    return squeezed(table.header[at]) if table.header else ""


def _words(table: Table, at: int) -> set[str]:
    return set(words_of(table.header[at])) if table.header else set()


def _is_named(table: Table, at: int) -> bool:
    """Whether its header speaks of time, or is blank, as pandas leaves that of its index."""
    words, name = _words(table, at), _name(table, at)
    timely = words & (_STAMPS | _TIMES | _DATES | _STARTS) or name in _STAMPS or not name
    return (
        bool(timely or any(name in names for names in _COUNTS.values()))
        and not words & _NOT_OF_THE_ROW
    )


def _may_count_time(table: Table, at: int) -> bool:
    name = _name(table, at)
    return not name or bool({name, *_words(table, at)} & _ALL_WORDS)


def _kind(table: Table, at: int) -> str:
    """stamp, date, clock or weekday; what its numbers count, or number if unknown; or empty."""
    first = next((row[at] for row in table.sample if not is_blank(row[at])), "")
    if not first or (is_number(first) and not _may_count_time(table, at)):
        return ""
    cells = table.cells(at)
    if all(map(is_number, cells[:20])):
        return _kind_of_numbers(table, at, cells)
    stamps = [stamp for cell in cells[:20] + cells[20:][-5:] if (stamp := stamp_of(cell))]
    if len(stamps) < min(len(cells), 25) / 2:
        if _name(table, at) in _COUNTS["month"]:
            return "month"
        return (
            "stamp" if _name(table, at) in _STAMPS | _TIMES else ""
        )  # reading it says what is wrong
    day = stamps[0].day.kind
    if day == "none":
        return "clock"
    if any(stamp.clock_s for stamp in stamps):
        return "stamp"
    if day == "yearless" and not _is_named(table, at):
        return ""  # such as "1-2", or "3/4"
    return "weekday" if day == "weekday" else "date"


def _kind_of_numbers(table: Table, at: int, cells: list[str]) -> str:
    name, words = _name(table, at), _words(table, at)
    dated = name in _DATES - {"data"}  # which is a date in Italian, but seldom a number's name
    if (dated or name in _COUNTS["days"]) and all(re.fullmatch(r"(19|20)\d{6}", c) for c in cells):
        return "date"
    # Names such as "min" and "s" are often no times, unless they stand beside an hour.
    plain = len(name) > 3 or name in _SHORT_BUT_PLAIN
    plain |= any(_name(table, other) in _COUNTS["hours"] - {"h"} for other in range(table.width))
    for unit, names in _COUNTS.items():
        if (plain and name in names) or (
            len(words) == 2 and words & names and words & (_STAMPS | _TIMES)
        ):
            return unit
    values = [number(cell, ".") for cell in cells]
    if dated and all(20_000 < value < 80_000 for value in values):
        return "days"  # as spreadsheets count
    if dated or name in _STAMPS | _TIMES or (words & (_STAMPS | {"time"}) and len(words) <= 3):
        return "stamp" if min(values) >= 1e8 else "number"
    unix = all(re.fullmatch(r"[12]\d{9}(\d{3})*(\.\d+)?", cell) for cell in cells)
    return "stamp" if unix and not name and values == sorted(values) else ""


def _unit_beside_a_date(table: Table, at: int, keys: TimeKeys) -> str:
    """Hours, as in 23; or hours and minutes, as in 2345; or else seconds if a key says so."""
    if keys.time_unit in _CLOCK_UNITS_S:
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
    raise table.source.error(
        f"the time {cells[0]!r} beside the date is a bare number; set `time_unit` to "
        '"hours", "minutes", "s" or "days"',
        table.first_line,
    )


def _joined(cells: dict[str, str]) -> str:
    if "month" in cells:
        day = "-".join(cells[kind] for kind in ("year", "month", "days") if kind in cells)
        day = day if "year" in cells else f"1904-{day}"
    elif "days" in cells:
        day = f"{_value(cells['days']):.0f} days"
    else:
        day = _MIDNIGHT.sub("", cells.get("date") or cells.get("weekday", ""))
    if "clock" in cells:
        return f"{day} {cells['clock']}"
    seconds = sum(
        _value(cells[kind]) * size for kind, size in _CLOCK_UNITS_S.items() if kind in cells
    )
    seconds += 86400 * _value(cells.get("fraction", "0"))
    packed = int(cells.get("hhmmss", 0)) + 100 * int(cells.get("hhmm", 0))
    seconds += 3600 * (packed // 10_000) + 60 * (packed // 100 % 100) + packed % 100
    minutes, milliseconds = divmod(round(1000 * seconds), 60_000)
    return f"{day} {minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"


def _value(cell: str) -> float:
    return float(cell.replace(",", "."))
