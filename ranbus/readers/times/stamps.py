"""Parsing one written time into its day, its time of day and its zone.

Nothing here guesses the order of day, month and year: a date keeps every order that fits it.
"""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from dateutil import parser

from ranbus.readers.choice import Reading
from ranbus.readers.headers import squeezed
from ranbus.readers.numbers import PLAIN_FORMS

EPOCH = date(1970, 1, 1).toordinal()
NO_YEAR = 1904  # stands in for a missing year, because it has a 29 February
ORDERS = ("dmy", "mdy", "ymd")

# How the months' names begin, and the weekdays' names, in
# English, French, German, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan ene gen", "feb fev", "mar mrz maa mrt", "apr avr abr", "may mai mag mei", "jun juin giu",
    "jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov", "dec dez dic",
)  # fmt: skip
_WEEKDAYS = (
    "monday lundi montag lunes lunedi segundafeira maandag",
    "tuesday mardi dienstag martes martedi tercafeira dinsdag",
    "wednesday mercredi mittwoch miercoles mercoledi quartafeira woensdag",
    "thursday jeudi donnerstag jueves giovedi quintafeira donderdag",
    "friday vendredi freitag viernes venerdi sextafeira vrijdag",
    "saturday samedi samstag sabado sabato sabado zaterdag",
    "sunday dimanche sonntag domingo domenica domingo zondag",
)
_CLOCKS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?<!\d)(\d{1,4})[:h](\d\d?)(?:[:m](\d\d?)(?:[.,:](\d+))?s?)?(?!\d)\s*(?:([ap])\.?\s?m\b\.?)?",
        r"(?<![\d./-])(\d\d?)()()()\s*(?:([ap])\.?\s?m\b\.?|h\b|uhr\b)",
        r"(?<=[\d,])[ _T]+(\d\d?)[.-](\d\d)(?:[.-](\d\d)(?:[.,](\d+))?)?(?![\d/.])"
        r"(?: ?([ap])m\b)?",
        r"(?<=\d\d)[ _T-](\d\d)(\d\d)(?:(\d\d)(?:[.,](\d+))?)?()(?=$|Z|[ +-])",
        r"(?<=\d\d)[ _T](\d\d?)()()()()$",
    )
]
COMPACT_DATE = re.compile(r"(19|20)\d{6}")
_WHOLE_DATE = re.compile(r"\d{8}|\d+([./-])\d+\1\d+|\d+-[A-Za-z]{3}-\d+")
_COLON_AFTER_DATE = re.compile(r"(?<=[A-Za-z/.-])(\d{4}|\d\d(?=(?::\d\d){3})):(?=\d\d:\d\d)")
_OFFSET = re.compile(r"(?:GMT|UTC?)?\s*([+-])(\d\d?)(?::?(\d\d))?(?!\d)")
_ZONE = re.compile(r"\[?([A-Z][A-Za-z]+(?:/[\w+-]+)+)\]?|\b(Z|[A-Z]{1,4}[TZK]|UTC)\b")


class Day(NamedTuple):
    """The day part of a written time, under each order of day, month and year that fits it.

    `kind` is "date", "yearless", "weekday", "count" or "none". `days` maps each fitting order to a
    number of days: since 1970 for a date, and since Monday for a weekday.
    """

    kind: str
    days: Mapping[str, int]


class Stamp(NamedTuple):
    """A written time, parsed into its day, its seconds since midnight and its zone.

    `clock_s` is None or 0 for a date alone. `zone` is an offset in seconds east of Greenwich, a
    name, or None if the text states no zone.
    """

    day: Day
    clock_s: float | None
    zone: int | str | None


def stamp_of(text: str) -> Stamp | None:
    """Parse a date, a time of day, or both. Return None if the text is neither."""
    text = text.translate(PLAIN_FORMS).strip().lstrip("'")
    if len(text) > 80:
        return None
    if text[4:5] == "-" and not re.search(r"[ T]\d\d-", text):
        with suppress(ValueError):
            return stamp_at(datetime.fromisoformat(text))
    text = re.sub(r"\s*\([^()]*\)$", "", text)  # JavaScript names the zone after its offset
    text = re.sub(r"^(\d{4}):(\d\d):(?=\d\d )", r"\1-\2-", text)  # cameras write 2024:01:31
    text = _COLON_AFTER_DATE.sub(r"\1 ", text)
    text = re.sub(r"[时時](\d+)分(?:(\d+)秒)?", lambda found: f":{found[1]}:{found[2] or 0}", text)
    for at, pattern in enumerate(_CLOCKS):
        found = pattern.search(text)
        if found and (at < 2 or _WHOLE_DATE.search(text[: found.start()])):
            zone, rest = _zone(text[found.end() :])
            day = _day(f"{text[: found.start()].removesuffix('T')} {rest}")
            clock_s = _clock_s(found)
            return Stamp(day, clock_s, zone) if day and clock_s is not None else None
    day = _day(text) if text else None
    return Stamp(day, None, None) if day else None


def in_each_language(texts: list[str]) -> list[Reading[list[str]]]:
    """Return the texts with English names for their two-letter weekdays, in each fitting language.

    "Do" is Thursday in German and Sunday in Spanish. A language is the likelier, the more closely
    the days follow each other in it. Any other texts give one reading, and are unchanged.
    """
    short = all(re.match(r"[^\W\d_]{2}[.,]*($| +\d+ ?[:hU])", text) for text in texts)
    seen = list(dict.fromkeys(squeezed(text[:2]) for text in texts)) if short else []
    weeks = zip(*([name[:2] for name in names.split()] for names in _WEEKDAYS), strict=True)
    fitting = {tuple(map(week.index, seen)) for week in weeks if {*map(week.count, seen)} == {1}}
    ranked = sorted(fitting, key=lambda days: (sum((b - a) % 7 for a, b in pairwise(days)), days))
    readings = []
    for rank, days in enumerate(ranked):
        names = {name: _WEEKDAYS[day].split()[0] for name, day in zip(seen, days, strict=True)}
        meaning = ", ".join(f"{name!r} as {full.title()}" for name, full in names.items())
        spelled = [names[squeezed(text[:2])] + text[2:] for text in texts]
        readings.append(Reading(meaning, "", spelled, rank))
    return readings or [Reading("the times as they stand", "", texts)]


def stamp_at(moment: datetime) -> Stamp:
    """Return a `datetime` as a `Stamp`."""
    clock_s = 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6
    offset = moment.utcoffset()
    zone = None if offset is None else int(offset.total_seconds())
    return Stamp(_known(moment.toordinal()), clock_s, zone)


@lru_cache(maxsize=1 << 14)
def _known(ordinal: int, kind: str = "date") -> Day:
    """Return the `Day` for an unambiguous date, given as its ordinal."""
    return Day(kind, dict.fromkeys(ORDERS, ordinal - EPOCH))


def _clock_s(found: re.Match[str]) -> float | None:
    """Return the seconds since midnight for a match of `_CLOCKS`, or None if it is invalid."""
    hours, minutes, seconds = (int(part or 0) for part in found.groups()[:3])
    if found[5]:
        if hours > 12:
            return None
        hours = hours % 12 + 12 * (found[5].lower() == "p")
    if minutes > 59 or seconds > 60:
        return None
    return 3600 * hours + 60 * minutes + seconds + float(f"0.{found[4] or 0}")


def _zone(text: str) -> tuple[int | str | None, str]:
    """Split the text after a time of day into its zone and the rest, which may hold a date."""
    # Drop the end of a span such as "10:00 - 11:00", and the German "Uhr".
    text = re.sub(r"^\s*(-|to|bis)\s.*\d[:h]\d.*|^\s*uhr\b", "", text, flags=re.IGNORECASE)
    offset, name = _OFFSET.search(text), _ZONE.search(text)
    rest = _ZONE.sub("", _OFFSET.sub("", text, 1))
    if offset and int(offset[2]) <= 24:
        return int(f"{offset[1]}1") * (3600 * int(offset[2]) + 60 * int(offset[3] or 0)), rest
    if name:
        return 0 if name[2] in ("Z", "UT", "UTC") else name[1] or name[2], rest
    return None, text


@lru_cache(maxsize=1 << 14)
def _day(text: str) -> Day | None:
    """Parse the day part of a time, or return None. An empty text gives the kind "none"."""
    text = text.strip(" ,_@")
    if not text:
        return _known(EPOCH, "none")
    if counted := re.fullmatch(r"(\d{1,6}) days?", text):
        return _known(EPOCH + int(counted[1]), "count")
    if (weekday := _weekday(text)) is not None:
        return _known(EPOCH + weekday, "weekday")
    if COMPACT_DATE.fullmatch(text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(de|of|at|à|um)\b|[年月日]", " ", text)
    fields = re.findall(r"\d+|[^\W\d_]+", text)
    names = [field for field in fields if not field.isdecimal()]
    for name in names[:1] + names[1:][-1:]:  # a weekday beside a date adds nothing
        if _weekday(name) is not None and (len(names) > 1 or len(fields) > 3 or not _month(name)):
            fields.remove(name)
            break
    if found := _in_each_order(fields, text):
        return found
    with suppress(ValueError, OverflowError):  # such as "2024-01", or "Jan 2024"
        if re.search(r"\b\d{4}\b", text) and len(fields) == 2:
            return _known(parser.parse(text, default=datetime(NO_YEAR, 1, 1)).toordinal())
    return None


def _in_each_order(fields: list[str], text: str) -> Day | None:
    """Return the date that two or three fields give in each order; None if no order fits."""
    if (len(fields) == 2 and re.fullmatch(r"\d+[.,]\d+", text)) or len(fields) not in (2, 3):
        return None
    days = {}
    for order in ORDERS:
        letters = order if len(fields) == 3 else order.replace("y", "")
        named = dict(zip(letters, fields, strict=True))
        year, month, day = named.get("y", str(NO_YEAR)), _month(named["m"]), named["d"]
        if year.isdecimal() and len(year) in (2, 4) and day.isdecimal() and len(day) <= 2:
            century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
            with suppress(ValueError):
                days[order] = date(century + int(year), month, int(day)).toordinal() - EPOCH
    if len(fields) == 2:
        days.pop("ymd", None)
    unmistakable = not all(map(str.isdecimal, fields)) or len(fields[0]) == 4
    if unmistakable and len(days) == 1:
        days = dict.fromkeys(ORDERS, *days.values())
    elif unmistakable and "dmy" in days:  # a named month gives the same date in both orders
        days["mdy"] = days["dmy"]
    return Day("date" if len(fields) == 3 else "yearless", days) if days else None


def _month(field: str) -> int:
    """Return a month's number from 1, given its name or digits; 0 if the field is neither."""
    if field.isdecimal():
        return int(field) if len(field) <= 2 else 0
    name = squeezed(field)
    return next(
        (at for at, starts in enumerate(_MONTHS, 1) if name.startswith(tuple(starts.split()))), 0
    )


def _weekday(text: str) -> int | None:
    """Return a weekday's number, from 0 for Monday, given the start of its name; or else None."""
    start = squeezed(text)
    if len(start) < 2 or not start.isalpha():
        return None
    # Two letters may fit several days, so the first three languages are then tried before all.
    for languages in (3 if len(start) == 2 else None), None:
        for at, names in enumerate(_WEEKDAYS):
            if any(name.startswith(start) for name in names.split()[:languages]):
                return at
    return None
