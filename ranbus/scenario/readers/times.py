"""A column of times, in any usual spelling, as seconds."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import accumulate, pairwise

from dateutil import parser, tz

from ranbus.scenario.readers.numbers import coordinate
from ranbus.scenario.readers.source import Source
from ranbus.text import quoted

UNITS_S = {"ms": 1e-3, "s": 1.0, "minutes": 60.0, "hours": 3600.0, "days": 86400.0}

_DAY_AND_MONTH = re.compile(r"(?<![\d:./-])(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?")
_DEFAULT = datetime(2000, 1, 1)
_ZONES = {"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "PST": -8, "PDT": -7}


def read_times(
    source: Source,
    cells: Sequence[tuple[int, str]],
    unit_s: float | None,
    day_first: bool | None,
) -> list[float]:
    """Seconds for each (line, text). A bare number counts `unit_s`, or is a Unix time if large."""
    texts = [text.strip().lstrip("'") for _, text in cells]
    numbers = [coordinate(t) if re.fullmatch(r"[\d.,eE+]+", t) else math.nan for t in texts]
    compact = unit_s is None and all(map(_COMPACT.fullmatch, texts))
    if not compact and all(map(math.isfinite, numbers)):
        if unit_s is None and min(numbers) < 1e8:
            raise source.error(
                f"the time {quoted(texts[0])} is a bare number; set `time_unit` to one of "
                f"{', '.join(UNITS_S)} or slots (a spreadsheet's dates count days)",
                cells[0][0],
            )
        scale = unit_s or 1000.0 ** -int(math.log10(min(numbers) / 1e8) // 3)
        seconds = [value * scale for value in numbers]
        return _across_midnights(seconds) if scale == 3600 and max(numbers) <= 24 else seconds

    if day_first is None:
        day_first = _day_comes_first(source, cells)
    moments = [
        _moment(source, line, text, day_first) for (line, _), text in zip(cells, texts, strict=True)
    ]
    for (line, text), moment in zip(cells, moments, strict=True):
        if (moment.tzinfo is None) != (moments[0].tzinfo is None):
            raise source.error(f"only some times have a time zone: {quoted(text)}", line)
    seconds = [moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() for moment in moments]
    dateless = all(moment.date() == _DEFAULT.date() for moment in moments)
    return _across_midnights(seconds) if dateless else seconds


def _across_midnights(seconds: list[float]) -> list[float]:
    """For times of day: going back means that midnight has passed, unless they only go back."""
    back = [after < before for before, after in pairwise(seconds)]
    if len(back) > 1 and all(back):
        return seconds
    return [
        time + 86400.0 * days
        for time, days in zip(seconds, accumulate(back, initial=0), strict=True)
    ]


def _day_comes_first(source: Source, cells: Sequence[tuple[int, str]]) -> bool:
    dates = [(line, found) for line, text in cells if (found := _DAY_AND_MONTH.search(text))]
    for _, date in dates:
        if max(int(date[1]), int(date[3])) > 12:
            return int(date[1]) > 12
    # On a single date the order changes no interval, and dots are only written day first.
    if (
        len({(int(date[1]), int(date[3]), date[4]) for _, date in dates}) > 1
        and dates[0][1][2] != "."
    ):
        line, date = next((line, date) for line, date in dates if int(date[1]) != int(date[3]))
        raise source.error(
            f"{date[0]} may have the day or the month first; set `day_first` to true or false", line
        )
    return True


def _moment(source: Source, line: int, text: str, day_first: bool) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        pass
    spelled = text
    if date := _DAY_AND_MONTH.search(text):  # rewritten, or the parser would swap them at will
        day, month = (date[1], date[3]) if day_first else (date[3], date[1])
        year = date[4] if len(date[4]) == 4 else f"20{date[4]}"
        spelled = text.replace(
            date[0], f"{year}-{month:0>2}-{day:0>2}" if int(month) <= 12 else "?"
        )
    try:
        if re.fullmatch(r"[\d.,]{0,7}", spelled):
            raise ValueError(spelled)
        return parser.parse(spelled, default=_DEFAULT, tzinfos=_zone)
    except (ValueError, OverflowError):
        raise source.error(f"{quoted(text)} is not a date or time", line) from None


def _zone(name: str | None, offset_s: int | None) -> tz.tzoffset | None:
    if offset_s is None and name is not None:
        if name not in _ZONES:
            raise ValueError(name)
        offset_s = 3600 * _ZONES[name]
    return None if offset_s is None else tz.tzoffset(name, offset_s)
