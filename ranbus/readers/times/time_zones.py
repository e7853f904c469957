"""Correcting times for their zones: offsets, zones' names, and changes of the clocks."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import cache
from itertools import islice, product
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.readers.choice import Reading, question, the_one
from ranbus.readers.times.timeline import DAY_S, Timeline, Times, usual_step
from ranbus.text import suggestion

TimeZones = Sequence[int | str | None]  # the zone that each distinct text states

# Names with a fixed meaning, in hours east of UTC. Few people mean anything else by them,
# and the tz database lacks the German ones.
_SETTLED = {"GMT": 0, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3}
_SETTLED |= {"EST": -5, "EDT": -4, "PST": -8, "PDT": -7}
_OFFERED_FIRST = ("Europe/Berlin", "Europe/London", "America/New_York", "Australia/Sydney")
_SHIFTS_S = (3600.0, 1800.0)
_MOST_SUSPECTS = 500


def in_true_time(
    line: Timeline, local: Times, zones: TimeZones, clock_s: Floats, *, dated: bool
) -> Times:
    """Return the times corrected for the zones that they state, or for the key `time_zone`.

    `local` has an entry for each row, and `zones` and `clock_s` one for each distinct text. Times
    in a single zone or none stay as they are. But `dated` times with no zone raise a question, if
    they skip or repeat as some clocks did.
    """
    given, unstated = line.keys.time_zone, set(zones) == {None}
    if dated and clock_s.any():
        if given and (unstated or any(isinstance(zone, str) for zone in zones)):
            seconds = _localised(line, local.seconds, zones, _zone(line, given))
            return Times(seconds, f"{local.form}, in {given}")
        if unstated:
            _ask_if_the_clocks_change(line, local.seconds)
    for at, zone in enumerate(zones):
        if (zone is None) != (zones[0] is None):
            raise line.error("only some times have a time zone", at)
    if len(set(zones)) == 1:  # a single zone changes no interval, whatever its offset
        return local._replace(form=local.form + ", in one zone" * (zones[0] is not None))
    if all(isinstance(zone, int) and zone <= 0 for zone in zones):
        lengths = {
            (-int(zone or 0) - start) % DAY_S for zone, start in zip(zones, clock_s, strict=True)
        }
        if len(lengths) == 1:  # in 00:00-01:00, the second part ends a span and is not an offset
            return local._replace(form=f"{local.form}, each the start of a span")
    if any(isinstance(zone, str) and "/" in zone for zone in zones):
        raise line.error("its times name several zones; give them offsets in place of names", 0)
    first_seen = {zone: zones.index(zone) for zone in dict.fromkeys(zones) if isinstance(zone, str)}
    moments = {name: _moment(local.seconds[line.index == at][0]) for name, at in first_seen.items()}
    readings = []
    for offsets, place in _meanings(moments):
        east = np.array([offsets[zone] if isinstance(zone, str) else zone for zone in zones])
        meaning = ", ".join(f"{name} as UTC{offsets[name] / 3600:+g}" for name in moments)
        times = Times(local.seconds - east[line.index], f"{local.form}, with zones")
        readings.append(Reading(meaning, f'time_zone = "{place}"', times))
    where = line.line_of(min(first_seen.values(), default=0))
    if not readings:
        cause = f"the zones {', '.join(moments)} are not all known; set `time_zone`"
        raise line.source.error(f'{cause}, as in "Europe/Berlin"', where)
    doubt = "a zone's name has several meanings"
    return the_one(line.source, readings, doubt, where, line.same_slots).value


def _meanings(moments: dict[str, datetime]) -> Iterator[tuple[dict[str, float], str]]:
    """Yield each set of offsets that some zones' names may stand for, with a zone to suggest.

    `moments` maps each name, such as "CST", to a local time at which it is used. If some zones use
    all the names, only their offsets count. Otherwise each name's own meanings are combined.
    """
    if moments.keys() <= _SETTLED.keys():
        yield {name: 3600.0 * _SETTLED[name] for name in moments}, ""
        return
    uses = {name: _uses(name, [moment]) for name, moment in moments.items()}
    shared = [key for key in next(iter(uses.values())) if all(key in one for one in uses.values())]
    if shared:
        found = {tuple(uses[name][key] for name in moments): key for key in reversed(shared)}
    else:
        each = [_own_meanings(name, moment) for name, moment in moments.items()]
        found = {
            offsets: max(keys[east] for keys, east in zip(each, offsets, strict=True))
            for offsets in islice(product(*each), 50)
        }
    yield from ((dict(zip(moments, offsets, strict=True)), key) for offsets, key in found.items())


def _own_meanings(name: str, moment: datetime) -> dict[float, str]:
    """Return the offsets that a zone's name has in any season, each with a zone that uses it."""
    if name in _SETTLED:
        return {3600.0 * _SETTLED[name]: ""}
    uses = _uses(name, [moment.replace(month=month, day=15) for month in (1, 7)])
    return {east: key for key, east in reversed(uses.items())}


def _uses(name: str, moments: Sequence[datetime]) -> dict[str, float]:
    """Return the zones that go by `name` at any of these local times, each with its offset then."""
    return {
        zone.key: _offset_s(zone, moment, fold)
        for zone, moment, fold in product(_all_zones(), moments, (0, 1))
        if zone.tzname(moment.replace(fold=fold)) == name
    }


def _ask_if_the_clocks_change(line: Timeline, seconds: Floats) -> None:
    """Raise `InputError` if times with no zone skip or repeat just when some zone's clocks did.

    The error asks for the key `time_zone`.
    """
    owners = line.owners()
    rows = np.argsort(owners, kind="stable")
    steps = np.where(np.diff(owners[rows]) == 0, np.diff(seconds[rows]), np.nan)
    if (steps < 0).sum() > (steps > 0).sum():
        rows, steps = rows[::-1], -steps[::-1]
    most_repeats = max(np.isfinite(steps).sum() / 3, 1 + 3600 / max(usual_step(steps), 1))
    repeats = (steps == 0) & ((steps == 0).sum() <= most_repeats)  # more are usual in this file
    again = rows[1:][(steps > -3600) & (steps < 0) | repeats]
    suspects = [(moment, moment, 0.0) for moment in np.unique(seconds[again])]
    moments = np.unique(seconds)
    gaps = np.diff(moments)
    step_s = usual_step(gaps)
    for shift_s, sign in product(_SHIFTS_S, (1, -1)):
        odd = np.flatnonzero(np.abs(gaps - step_s - sign * shift_s) <= min(step_s / 2, 900))
        suspects += [(moments[at], moments[at + 1], sign * shift_s) for at in odd]
    at_night = [one for one in suspects if (one[1] + 7200) % DAY_S <= 7 * 3600 + step_s]
    for before, after, shift_s in at_night[:_MOST_SUSPECTS]:
        ends = _moment(before), _moment(after)
        if zone := next((one for one in _all_zones() if _changed(one, *ends, shift_s)), None):
            readings = [
                Reading("local time there, or name your own zone", f'time_zone = "{zone}"', None),
                Reading("the times as they stand", 'time_zone = "UTC"', None),
            ]
            doubt = f"the times {'skip' if shift_s > 0 else 'repeat'} here, as some clocks did then"
            where = line.lines[int(np.argmax(seconds == after))]
            raise question(line.source, readings, doubt, where)


def _changed(zone: ZoneInfo, before: datetime, after: datetime, shift_s: float) -> bool:
    """Return whether a zone's clocks moved by `shift_s` between two times; 0 is any step back."""
    change_s = _offset_s(zone, after, fold=shift_s <= 0) - _offset_s(zone, before, fold=0)
    moved = change_s == shift_s if shift_s else change_s < 0
    return moved and _offset_s(zone, after, 0) >= _offset_s(zone, after, 1)  # `after` must exist


def _localised(line: Timeline, seconds: Floats, zones: TimeZones, zone: ZoneInfo) -> Floats:
    """Convert each row's local time in `zone` to UTC, in seconds.

    When the clocks go back, a local time occurs twice. The name of the zone that the row states, or
    else the order of the rows, shows which is meant. Raise `InputError` for a skipped time.
    """
    local = np.zeros(len(line.texts))
    local[line.index] = seconds
    east = np.zeros((2, len(local)))
    for at, (stated, moment) in enumerate(zip(zones, map(_moment, local), strict=True)):
        folds = [fold for fold in (0, 1) if zone.tzname(moment.replace(fold=fold)) == stated]
        if isinstance(stated, int) or (not folds and stated in _SETTLED):
            east[:, at] = stated if isinstance(stated, int) else 3600 * _SETTLED[str(stated)]
            continue
        passes = folds * 2 if len(folds) == 1 else [0, 1]
        east[:, at] = [_offset_s(zone, moment, fold) for fold in passes]
        if east[0, at] < east[1, at]:
            raise line.error(f"its time does not exist in {zone.key}, as the clocks skip it", at)
    first, second = seconds - east[:, line.index]
    owners, doubtful = line.owners(), first != second
    for owner in np.unique(owners[doubtful]):
        rows = np.flatnonzero(owners == owner)
        rows = rows[::-1] if seconds[rows[0]] > seconds[rows[-1]] else rows
        _choose_passes(first, second, rows, doubtful[rows], usual_step(np.diff(first[rows])))
    return np.asarray(first)


def _choose_passes(
    first: Floats, second: Floats, rows: np.ndarray, doubtful: np.ndarray, step_s: float
) -> None:
    """Decide, for one cell's or user's `rows`, which occurrence of a repeated local time each is.

    `first` and `second` hold each row's UTC time under the two occurrences, and `doubtful` marks
    the `rows` in which they differ. `first` is overwritten for the rows of the second occurrence.
    """
    places = np.flatnonzero(doubtful)
    _, group, counts = np.unique(first[rows[places]], return_inverse=True, return_counts=True)
    seen = np.zeros(len(counts), int)
    for place, same in zip(places, group, strict=True):
        row, previous = rows[place], first[rows[place - 1]]
        seen[same] += 1
        nearer = abs(second[row] - previous - step_s) < abs(first[row] - previous - step_s)
        follows = place > 0 and (first[row] <= previous or nearer)
        later = seen[same] > counts[same] / 2 if counts[same] > 1 else follows
        if later:
            first[row] = second[row]


def _zone(line: Timeline, name: str) -> ZoneInfo:
    """Return the time zone with this name, or raise `InputError` with a suggestion."""
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        hint = suggestion(name, [zone.key for zone in _all_zones()])
        raise line.source.error(f"unknown `time_zone` {name!r}; {hint}") from None


@cache
def _all_zones() -> list[ZoneInfo]:
    """Return all regional time zones, starting with those that questions should suggest first."""
    keys = sorted(key for key in available_timezones() if "/" in key)
    return [ZoneInfo(key) for key in dict.fromkeys([*_OFFERED_FIRST, *keys])]


def _moment(seconds: float) -> datetime:
    """Return the `datetime`, with no zone, that is this many seconds after the start of 1970."""
    return datetime(1970, 1, 1) + timedelta(seconds=float(seconds))


def _offset_s(zone: ZoneInfo, moment: datetime, fold: int) -> float:
    """Return a zone's UTC offset at a local time. `fold` is 1 for that time's second occurrence."""
    return (zone.utcoffset(moment.replace(fold=int(fold))) or timedelta()).total_seconds()
