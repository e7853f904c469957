"""Classifying one column as a part of a time, by its header and its first values."""

import re
from collections.abc import Collection
from functools import cached_property

from ranbus.readers.formats.table import Table
from ranbus.readers.headers import squeezed, vocabulary, words_of
from ranbus.readers.numbers import is_blank, is_number, number
from ranbus.readers.times.stamps import COMPACT_DATE, stamp_of

STAMPS = vocabulary("timestamp datetime zeitstempel horodatage horodate epoch unixtime")
TIMES = vocabulary("time timeutc ts t zeit uhrzeit tiempo temps tempo tijd tid время 时间")
DATES = vocabulary("date datum fecha data дата 日期")
# What a column of bare numbers counts, by its name.
COUNTS = {
    "year": vocabulary("year yr yyyy jahr année año anno ano jaar"),
    "month": vocabulary("month mon monat mois mes mese maand"),
    "days": vocabulary("day days weekday dow dayofweek tag wochentag jour día giorno dag"),
    "hours": vocabulary(
        "hour hours hr hh h hourofday stunde heure heures hora horas ora uur godzina hodina saat "
        "timme tunti час 小时"
    ),
    "minutes": vocabulary("minute minutes min mins minuten minuto minutos minuti minuut"),
    "s": vocabulary("second seconds sec secs s times sekunde seconde segundo secondo"),
    "ms": vocabulary("ms millis milliseconds"),
    "slots": vocabulary("slot slots"),
}
ALL_WORDS = STAMPS.union(TIMES, DATES, *COUNTS.values())
_PLAIN_NAMES = STAMPS.union({""}, *COUNTS.values())
_SHORT_BUT_PLAIN = vocabulary("day tag día ora uur año mes")
_CLOCK = ("hours", "minutes", "s", "ms")
STARTS = vocabulary("start begin from beginn von début inicio utc")
NOT_OF_THE_ROW = vocabulary("created updated modified update exported published birth")
# Words that do not change what a header means: HOUR_ID is still an hour.
_FILLERS = vocabulary("id key report start begin beginning end ending utc local")
_CORES = DATES | COUNTS["hours"] | COUNTS["minutes"]
# Words that mark a count of some unit as a running time, as in "elapsed seconds".
_RUNNING = TIMES | vocabulary("elapsed sim in of day")
OF_A_MEASURE = vocabulary(
    "duration dauer durée duración durata granularity avg average mean total busy peak uptime"
)
_UNIX = re.compile(r"[12]\d{9}(\d{3})*(\.\d+)?")
HOUR_SPAN = re.compile(r"^(\d\d?) ?[-–] ?\d\d?$")


class Column:
    """One column of a table, as its header and its first values describe it.

    `name` is the `squeezed` header, and `words` are the header's words. `core` is the name without
    filler words. `is_named` is true if the header suggests the time of each row: a blank header
    does, as pandas gives its index none, but a header such as "updated" does not.
    """

    def __init__(self, table: Table, at: int) -> None:
        header = table.header[at] if table.header else ""
        self.table, self.at = table, at
        self.name, self.words, self.core = squeezed(header), set(words_of(header)), _core(header)
        timely = self.words & (STAMPS | TIMES | DATES | STARTS) or self.core in _PLAIN_NAMES
        self.is_named = bool(timely) and not self.words & NOT_OF_THE_ROW

    @cached_property
    def cells(self) -> list[str]:
        """The column's first values, without the blanks."""
        return self.table.cells(self.at)

    @property
    def varies(self) -> bool:
        """Whether the first values are not all the same."""
        return len(set(self.cells)) > 1

    @property
    def is_daily(self) -> bool:
        """Whether the column holds dates that differ in each of three or more first rows."""
        return self.kind == "date" and len(set(self.cells)) == len(self.table.sample) > 2

    @cached_property
    def kind(self) -> str:
        """Which part of a time the column holds, or "" if it holds none.

        The kind is "stamp" (a date with a time of day), "date", "clock" or "weekday". For bare
        numbers it is what they count, a key of `COUNTS`, or "number" if their unit is unknown.
        """
        first = next((row[self.at] for row in self.table.sample if not is_blank(row[self.at])), "")
        may_count_time = not self.name or {self.name, *self.words} & ALL_WORDS
        if not first or (is_number(first) and not (may_count_time or _UNIX.match(first))):
            return ""
        cells = self.cells
        if self.core in COUNTS["hours"] and all(map(HOUR_SPAN.match, cells)):
            return "hours"
        if all(map(is_number, cells[:20])):
            return self._kind_of_numbers()
        stamps = [stamp for cell in cells[:20] + cells[20:][-5:] if (stamp := stamp_of(cell))]
        if len(stamps) < min(len(cells), 25) / 2:
            if self.name in COUNTS["month"]:
                return "month"
            # A column that is named as a time is taken, so that reading it reports what is wrong.
            return "stamp" if self.name in STAMPS | TIMES else ""
        day = stamps[0].day.kind
        if day == "none":
            return "clock"
        if any(stamp.clock_s for stamp in stamps):
            return "stamp"
        if day == "yearless" and not self.is_named:
            return ""  # such as "1-2", or "3/4"
        return "weekday" if day == "weekday" else "date"

    def _kind_of_numbers(self) -> str:
        """Return the `kind` of a column of bare numbers."""
        name, words, cells = self.core, self.words, self.cells
        # "data" is Italian for a date, but seldom means that above a column of numbers.
        dated = name in DATES - {"data"}
        if (dated or name in COUNTS["days"]) and all(map(COMPACT_DATE.fullmatch, cells)):
            return "date"
        # Names such as "min" and "s" often mean something else, unless there is a column of hours.
        plain = len(name) > 3 or name in _SHORT_BUT_PLAIN
        plain |= any(_core(header) in COUNTS["hours"] - {"h"} for header in self.table.header)
        values = [number(cell, ".") for cell in cells]
        rising = values == sorted(values)
        for unit, names in COUNTS.items():
            rest = words - names
            in_a_unit = len(words & names) == 1 and len(words) == 2 and rest & (STAMPS | TIMES)
            running = len(words & names) == 1 and rest <= _RUNNING and rest - {"in", "day"}
            if (plain and name in names) or in_a_unit or (running and rising and unit in _CLOCK):
                return unit
        if dated and all(20_000 < value < 80_000 for value in values):
            return "days"  # a spreadsheet's serial day numbers
        if dated or name in STAMPS | TIMES or (words & (STAMPS | {"time"}) and len(words) <= 3):
            return "stamp" if min(values) >= 1e8 else "number"
        if not all(map(_UNIX.fullmatch, cells)):
            return ""
        # Counters and codes may be as long as Unix time, but do not all fall on whole minutes.
        on_minutes = len(set(cells)) > 2 and not any(int(cell[:10]) % 60 for cell in cells)
        hinted = self.is_named or words & {"at", "unix", "index"}
        return "stamp" if on_minutes or (rising and hinted) else ""


def free_columns(table: Table, taken: Collection[int]) -> list[Column]:
    """Return the columns that are neither `taken`, nor measured values that look like times."""
    columns = [Column(table, at) for at in range(table.width) if at not in taken]
    return [column for column in columns if not _is_a_measure(column, columns)]


def _is_a_measure(column: Column, columns: list[Column]) -> bool:
    """Return whether one of the `columns` is a duration, or a "min" that stands beside a "max"."""
    if column.kind not in ("clock", "minutes", "s"):
        return False
    hours = any(other.kind == "hours" for other in columns)
    if column.kind == "clock":
        return (hours and not column.is_named) or bool(column.words & OF_A_MEASURE)
    if not hours:
        return any(other.is_daily for other in columns)
    least = column.name == "min" and "max" in map(squeezed, column.table.header)
    return least or any(number(cell, ".") > 60 for cell in column.cells)


def _core(header: str) -> str:
    """Return a header's name without filler words, if what is left names a date, hour or minute.

    So "HOUR_ID" gives "hour". Any other header gives its whole squeezed name.
    """
    core = "".join(word for word in words_of(header) if word not in _FILLERS)
    return core if core in _CORES else squeezed(header)
