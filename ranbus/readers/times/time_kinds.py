"""Classifying one column as a part of a time, by its header and its first values."""

import re

from ranbus.readers.formats.table import Table
from ranbus.readers.headers import squeezed, vocabulary, words_of
from ranbus.readers.numbers import is_blank, is_number, number
from ranbus.readers.times.stamps import stamp_of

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
_SHORT_BUT_PLAIN = vocabulary("day tag día ora uur año mes")
CLOCK_UNITS_S = {"hours": 3600, "minutes": 60, "s": 1}
STARTS = vocabulary("start begin from beginn von début inicio utc")
NOT_OF_THE_ROW = vocabulary("created updated modified update exported published birth")
# Words that do not change what a header means: HOUR_ID is still an hour.
_FILLERS = vocabulary("id key report start begin beginning end ending utc local")
# Words that mark a count of some unit as a running time, as in "elapsed seconds".
_RUNNING = TIMES | vocabulary("elapsed sim in of day")
OF_A_MEASURE = vocabulary(
    "duration dauer durée duración durata granularity avg average mean total busy peak uptime"
)
_UNIX = re.compile(r"[12]\d{9}(\d{3})*(\.\d+)?")
HOUR_SPAN = re.compile(r"^(\d\d?) ?[-–] ?\d\d?$")


def name_at(table: Table, at: int) -> str:
    """Return the `squeezed` header of column `at`, or "" if the table has no header."""
    return squeezed(table.header[at]) if table.header else ""


def _core_name(table: Table, at: int) -> str:
    """Return a column's name without filler words, if what is left names a date, hour or minute.

    So "HOUR_ID" gives "hour". Any other column gives its whole squeezed name.
    """
    words = words_of(table.header[at]) if table.header else ()
    core = "".join(word for word in words if word not in _FILLERS)
    known = core in DATES or core in COUNTS["hours"] or core in COUNTS["minutes"]
    return core if known else name_at(table, at)


def words_at(table: Table, at: int) -> set[str]:
    """Return the words in the header of column `at`."""
    return set(words_of(table.header[at])) if table.header else set()


def is_named(table: Table, at: int) -> bool:
    """Return whether the header of column `at` suggests that it holds the time of each row.

    A blank header counts too, as pandas gives its index none. A header such as "updated" does not.
    """
    words, name = words_at(table, at), _core_name(table, at)
    timely = words & (STAMPS | TIMES | DATES | STARTS) or name in STAMPS or not name
    return (
        bool(timely or any(name in names for names in COUNTS.values()))
        and not words & NOT_OF_THE_ROW
    )


def _may_count_time(table: Table, at: int) -> bool:
    """Return whether a column's header is blank, or has any word for a time or its units."""
    name = name_at(table, at)
    return not name or bool({name, *words_at(table, at)} & ALL_WORDS)


def kind_at(table: Table, at: int) -> str:
    """Return which part of a time column `at` holds, or "" if it holds none.

    The kind is "stamp" (a date with a time of day), "date", "clock" or "weekday". For bare numbers
    it is what they count, a key of `COUNTS`, or "number" if their unit is unknown.
    """
    first = next((row[at] for row in table.sample if not is_blank(row[at])), "")
    if not first or (is_number(first) and not (_may_count_time(table, at) or _UNIX.match(first))):
        return ""
    cells = table.cells(at)
    if _core_name(table, at) in COUNTS["hours"] and all(map(HOUR_SPAN.match, cells)):
        return "hours"
    if all(map(is_number, cells[:20])):
        return _kind_of_numbers(table, at, cells)
    stamps = [stamp for cell in cells[:20] + cells[20:][-5:] if (stamp := stamp_of(cell))]
    if len(stamps) < min(len(cells), 25) / 2:
        if name_at(table, at) in COUNTS["month"]:
            return "month"
        # A column that is named as a time is taken, so that reading it reports what is wrong.
        return "stamp" if name_at(table, at) in STAMPS | TIMES else ""
    day = stamps[0].day.kind
    if day == "none":
        return "clock"
    if any(stamp.clock_s for stamp in stamps):
        return "stamp"
    if day == "yearless" and not is_named(table, at):
        return ""  # such as "1-2", or "3/4"
    return "weekday" if day == "weekday" else "date"


def _kind_of_numbers(table: Table, at: int, cells: list[str]) -> str:
    """Return the kind, as `kind_at` defines it, of a column whose `cells` are bare numbers."""
    name, words = _core_name(table, at), words_at(table, at)
    # "data" is Italian for a date, but seldom means that above a column of numbers.
    dated = name in DATES - {"data"}
    if (dated or name in COUNTS["days"]) and all(re.fullmatch(r"(19|20)\d{6}", c) for c in cells):
        return "date"
    # Names such as "min" and "s" often mean something else, unless a column of hours is there too.
    plain = len(name) > 3 or name in _SHORT_BUT_PLAIN
    plain |= any(
        _core_name(table, other) in COUNTS["hours"] - {"h"} for other in range(table.width)
    )
    values = [number(cell, ".") for cell in cells]
    rising = values == sorted(values)
    for unit, names in COUNTS.items():
        if (plain and name in names) or (
            len(words) == 2 and words & names and words & (STAMPS | TIMES)
        ):
            return unit
        running = len(words) > 1 and len(words & names) == 1 and words - names <= _RUNNING
        if running and rising and unit in (*CLOCK_UNITS_S, "ms") and words - names - {"in", "day"}:
            return unit
    if dated and all(20_000 < value < 80_000 for value in values):
        return "days"  # a spreadsheet's serial day numbers
    if dated or name in STAMPS | TIMES or (words & (STAMPS | {"time"}) and len(words) <= 3):
        return "stamp" if min(values) >= 1e8 else "number"
    if not all(map(_UNIX.fullmatch, cells)):
        return ""
    # Counters and codes may have as many digits as Unix time, but do not all fall on whole minutes.
    on_minutes = len(set(cells)) > 2 and not any(int(cell[:10]) % 60 for cell in cells)
    hinted = is_named(table, at) or words & {"at", "unix", "index"}
    return "stamp" if on_minutes or (rising and hinted) else ""


def is_a_measure(table: Table, at: int, kinds: dict[int, str]) -> bool:
    """Return whether a column that looks like part of a time is really a measured value.

    Examples are a duration, and a "min" that stands beside a "max". `kinds` holds each column's
    kind.
    """
    if kinds[at] not in ("clock", "minutes", "s"):
        return False
    hours = "hours" in kinds.values()
    if kinds[at] == "clock":
        unnamed = hours and not is_named(table, at)
        return unnamed or bool(words_at(table, at) & OF_A_MEASURE)
    if not hours:
        return any(kind == "date" and is_daily(table, day) for day, kind in kinds.items())
    least = name_at(table, at) == "min" and "max" in map(squeezed, table.header)
    return least or any(number(cell, ".") > 60 for cell in table.cells(at))


def is_daily(table: Table, date: int) -> bool:
    """Return whether column `date` differs in every row of a sample of three or more rows."""
    return len(set(table.cells(date))) == len(table.sample) > 2
