"""Converting a column of times to seconds, under the one reading that the column allows."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import partial
from typing import TypeVar

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.readers.choice import Reading, question, the_one, the_one_tried
from ranbus.readers.numbers import number
from ranbus.readers.times import cycles, time_zones
from ranbus.readers.times.stamps import (
    EPOCH,
    NO_YEAR,
    ORDERS,
    Stamp,
    in_each_language,
    stamp_at,
    stamp_of,
)
from ranbus.readers.times.timeline import DAY_S, UNITS_S, Timeline, Times
from ranbus.text import quoted

T = TypeVar("T")

_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_SHORT_COMPACT = {10: "%y%m%d%H%M", 12: "%y%m%d%H%M%S"}
_ORDER_KEYS = {
    "dmy": ("day, month, year", "day_first = true"),
    "mdy": ("month, day, year", "day_first = false"),
    "ymd": ("year, month, day", "year_first = true"),
}
_KINDS = {
    "date": "dates",
    "yearless": "dates with no year",
    "weekday": "weekdays",
    "count": "numbered days",
    "none": "times of day",
}
_NEW_YEAR = date(NO_YEAR, 1, 1).toordinal() - EPOCH


def the_times(timelines: Sequence[Reading[Timeline]]) -> Times:
    """Return the time of each row of a table in seconds, and record its format in the account.

    `timelines` has one entry for each candidate for the time columns, with the likeliest first. If
    they put rows in different slots, `the_one` asks or notes. A less likely one that cannot be read
    is dropped.
    """
    first = timelines[0].value
    doubt = "more than one column holds times, and they give other slots"
    times = _choose(first, timelines, lambda line: _Reader(line).times(), doubt)
    distinct = np.unique(times.seconds)
    first.source.account |= {
        "time_format": times.form,
        "start": first.texts[first.index[int(times.seconds.argmin())]],
        "end": first.texts[first.index[int(times.seconds.argmax())]],
        "span_s": float(distinct[-1] - distinct[0]),
        "step_s": round(float(np.median(np.diff(distinct))), 6) if len(distinct) > 1 else None,
    }
    return times


def _choose(
    line: Timeline, among: Sequence[Reading[T]], read: Callable[[T], Times], doubt: str, at: int = 0
) -> Times:
    """Return the times that `read` makes of the likeliest `among` some readings.

    A question shows the first row whose time is ``line.texts[at]``.
    """
    tries = [Reading(one.meaning, one.keys, partial(read, one.value), one.rank) for one in among]
    return the_one_tried(line.source, tries, doubt, line.line_of(at), line.same_slots)


@dataclass(frozen=True)
class _Reader:
    """Converts one timeline's texts to seconds."""

    line: Timeline

    def times(self) -> Times:
        """Return each row's time, parsed by `time_format`, as a bare number, or as a date."""
        texts, keys = self.line.texts, self.line.keys
        if "" in texts:
            raise self.line.error("this row has no time", texts.index(""))
        if keys.time_format:
            return self._of_stamps(self._by_format(keys.time_format), keys.time_format)
        if all(re.fullmatch(r"'?-?[\d.,]+([eE]\+?\d+)?", text) for text in texts):
            numbers = np.array([_bare(text) for text in texts])
            if np.isfinite(numbers).all():
                return self._of_numbers(numbers)
        doubt = "its weekdays fit several languages, as they are not written in full"
        return _choose(self.line, in_each_language(texts), self._of_texts, doubt)

    def _of_texts(self, texts: list[str]) -> Times:
        """Return each row's time from written dates or times, one for each distinct text."""
        stamps = [stamp_of(text) for text in texts]
        if None in stamps:
            raise self._unreadable(stamps.index(None))
        return self._of_stamps([stamp for stamp in stamps if stamp])

    def _unreadable(self, at: int) -> Exception:
        """Return the error for the distinct text at index `at`, which is not a readable time."""
        cause = "its time is not a date or time like the others; or set `time_format`"
        return self.line.error(cause if at else cause.replace(" like the others", ""), at)

    def _by_format(self, form: str) -> list[Stamp]:
        """Parse each distinct text with a `strptime` format, or raise `InputError`."""
        stamps, dated = [], re.search("%[djYycx]", form)
        for at, text in enumerate(self.line.texts):
            try:
                stamp = stamp_at(datetime.strptime(text, form))
            except (ValueError, re.error):
                raise self.line.error(f"its time does not fit `time_format` {form!r}", at) from None
            stamps.append(stamp if dated else stamp._replace(day=stamp.day._replace(kind="none")))
        return stamps

    def _of_numbers(self, numbers: Floats) -> Times:
        """Return each row's time from bare numbers: a date's digits, a count, or Unix time.

        `numbers` has one value for each distinct text. Raise an error that asks the user to choose,
        if their meaning is unclear.
        """
        line, unit = self.line, self.line.keys.time_unit or self.line.unit
        if not line.keys.time_unit and (form := self._compact(_COMPACT)):
            return self._of_stamps(self._by_format(form), form)
        if unit:
            seconds = numbers * (line.slot_s if unit == "slots" else UNITS_S[unit])
            if unit in ("hours", "days"):
                decimals = max(len(re.sub(r"^[^.,]*.?", "", text)) for text in line.texts)
                even = _unrounded(seconds, 0.5 * UNITS_S[unit] * 0.1**decimals)
                seconds = even if len(np.unique(even)) == len(np.unique(seconds)) else seconds
            seconds = seconds[line.index]
            of_a_day = {"hours": numbers.max() <= 24, "minutes": 1380 <= numbers.max() < 1440}
            if of_a_day.get(unit):
                seconds = cycles.unwrapped(line, seconds, DAY_S)
            return Times(seconds, f"a count of {unit}")
        if numbers.min() < 1e8:
            offers = [Reading(name, f'time_unit = "{name}"', None) for name in (*UNITS_S, "slots")]
            for mark in "", ".":
                clock = rf"([01]\d|2[0-3]){re.escape(mark)}[0-5]\d"
                if all(re.fullmatch(clock, text) for text in line.texts):
                    offers.append(Reading("a clock", f'time_format = "%H{mark}%M"', None))
            doubt = f"the time {quoted(line.texts[0])} is a bare number (spreadsheets count days)"
            raise question(line.source, offers, doubt, line.lines[0])
        power = int(math.log10(numbers.min() / 1e8) // 3)
        name = ("s", "ms", "µs", "ns")[min(power, 3)]
        seconds = numbers[line.index] * 1000.0**-power
        readings = [
            Reading("Unix time", f'time_unit = "{name}"', Times(seconds, f"Unix time in {name}"))
        ]
        if form := self._compact(_SHORT_COMPACT):
            digits = self._of_stamps(self._by_format(form), form)
            lately = 1990 <= datetime.fromtimestamp(seconds[0], UTC).year <= 2037
            readings = readings * lately + [Reading("a date", f'time_format = "{form}"', digits)]
        doubt = "its times may be Unix time, or the digits of a date"
        return the_one(line.source, readings, doubt, line.lines[0], line.same_slots).value

    def _compact(self, forms: dict[int, str]) -> str | None:
        """Return the one of `forms` that reads every time as a date's digits, or None."""
        texts = self.line.texts
        form = forms.get(len(texts[0]))
        if not form or any(len(text) != len(texts[0]) for text in texts):
            return None
        try:
            years = {datetime.strptime(text, form).year for text in texts}
        except ValueError:
            return None
        return form if min(years) >= 1900 and max(years) < 2100 else None

    def _of_stamps(self, stamps: list[Stamp], form: str = "") -> Times:
        """Return each row's time from parsed stamps, settling the order of dates and the zones.

        `stamps` has one entry for each distinct text. `form` is the format that parsed them, if
        any.
        """
        line, kind = self.line, stamps[0].day.kind
        for at, stamp in enumerate(stamps):
            if stamp.day.kind != kind or (kind == "date" and (stamp.clock_s or 0) > DAY_S + 7200):
                raise self._unreadable(at)
        clock_s = np.array([stamp.clock_s or 0.0 for stamp in stamps])
        if (clock_s % 1).any():  # a series that a spreadsheet filled in drifts off whole seconds
            whole = {(*stamp.day.days.values(), round(stamp.clock_s or 0)) for stamp in stamps}
            clock_s = _unrounded(clock_s, 0.5) if len(whole) == len(stamps) else clock_s
        doubtful = [at for at, one in enumerate(stamps) if len(set(one.day.days.values())) > 1]
        ordered = bool(doubtful) or any(len(one.day.days) < len(ORDERS) for one in stamps)
        orders = self._orders(stamps)[: None if ordered else 1]
        likely = self._likely(stamps, orders) if len(orders) > 1 else orders
        readings = {}
        for order in orders:
            meaning, keys = _ORDER_KEYS[order]
            meaning = meaning.removesuffix(", year") if kind == "yearless" else meaning
            readings[order] = Reading(meaning, keys, order, rank=int(order not in likely))

        def local(order: str) -> Times:
            days = np.array([stamp.day.days[order] for stamp in stamps], dtype=np.float64)
            described = form or _KINDS[kind] + f" as {readings[order].meaning}" * ordered
            return Times(self._in_sequence(kind, days, clock_s), described)

        def zoned(order: str) -> Times:
            zones = [stamp.zone for stamp in stamps]
            return time_zones.in_true_time(line, local(order), zones, clock_s, dated=kind == "date")

        doubt, at = "its dates can be read in more than one order", min(doubtful, default=0)
        if len(orders) > 1:
            _choose(line, list(readings.values()), local, doubt, at)
        # Orders that agree so far may still differ in whether the clocks changed on that date.
        return _choose(line, [readings[order] for order in likely], zoned, doubt, at)

    def _orders(self, stamps: list[Stamp]) -> list[str]:
        """Return the orders of day, month and year that the keys allow and that fit every date."""
        keys, orders = self.line.keys, list(ORDERS)
        if keys.year_first or keys.day_first is not None:
            orders = ["ymd" if keys.year_first else "dmy" if keys.day_first else "mdy"]
        elif keys.year_first is False:
            orders.remove("ymd")
        for at, stamp in enumerate(stamps):
            orders = [order for order in orders if order in stamp.day.days]
            if not orders:
                raise self._unreadable(at)
        return orders

    def _likely(self, stamps: list[Stamp], orders: list[str]) -> list[str]:
        """Return the likeliest of the `orders` that fit all the dates."""
        text = self.line.texts[0]
        years = {one: _years_spanned({stamp.day.days[one] for stamp in stamps}) for one in orders}
        steadiest = {order for order in orders if years[order] == min(years.values())}
        # The first sign that holds decides. The year is the field that changes least, but dates
        # such as 01/01/24, with no dash and no time of day, may well be a year apart.
        signs = (
            ("dmy" in orders and re.search(r"\d\.\d+\.", text), {"dmy"}),
            ("ymd" in orders and ("-" in text or stamps[0].clock_s is not None), steadiest),
            (True, {"dmy", "mdy", *steadiest}),
        )
        likely = next(favoured for holds, favoured in signs if holds)
        return [order for order in orders if order in likely]

    def _in_sequence(self, kind: str, days: Floats, clock_s: Floats) -> Floats:
        """Return each row's seconds, from the day and time of day of each distinct text.

        Times that lack their date, week or year repeat in a cycle, and are unwrapped.
        """
        period_s = {"none": DAY_S * (clock_s.max() <= DAY_S), "weekday": 7 * DAY_S}.get(kind, 0.0)
        if kind == "count" and days.min() <= 1 and days.max() <= 366:
            period_s = (np.ptp(days) + 1) * DAY_S  # the days of a week or a month start again
        elif kind == "yearless":
            leap_day = _NEW_YEAR + 59
            days = days if leap_day in days else days - (days > leap_day)
            period_s = (365 + (leap_day in days and days.max() > leap_day)) * DAY_S
        seconds: Floats = (days * DAY_S + clock_s)[self.line.index]
        return cycles.unwrapped(self.line, seconds, period_s) if period_s else seconds


def _unrounded(seconds: Floats, error_s: float) -> Floats:
    """Snap the times to the coarsest round step that all are within `error_s` of, if any.

    For example, 0.3333 hours becomes exactly 20 minutes.
    """
    for step_s in 3600, 900, 600, 300, 60, 1:
        even = step_s * np.round(seconds / step_s)
        if step_s > 2 * error_s and (np.abs(even - seconds) <= error_s + 1e-5).all():
            return np.asarray(even)
    return seconds


def _years_spanned(days: set[int]) -> int:
    return date.fromordinal(EPOCH + max(days)).year - date.fromordinal(EPOCH + min(days)).year


def _bare(text: str) -> float:
    """Parse a bare number, in which a single comma with no point is the decimal mark."""
    return number(text, "," if text.count(",") == 1 and "." not in text else ".")
