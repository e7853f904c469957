"""One value a slot, from a column of a table."""

import math
from itertools import islice, pairwise
from pathlib import Path

import numpy as np

from ranbus import limits
from ranbus.model.arrays import Floats
from ranbus.scenario.readers.numbers import decimal_mark, is_blank, number
from ranbus.scenario.readers.source import Source, open_source
from ranbus.scenario.readers.table import Row, Table, find_column, first_column, plain
from ranbus.scenario.readers.times import UNITS_S, read_times
from ranbus.scenario.schema import Trace
from ranbus.text import quoted

_DATES = ("date", "day", "datum", "fecha")
_TIMES = ("timestamp", "datetime", "time", "timeutc", "ts", "t", "zeit", "uhrzeit", "heure")
_COUNTED = {"slot": "slots", "hour": "hours", "minute": "minutes", "second": "s", "times": "s"}

Rows = list[tuple[int, Row]]


def read_trace(trace: Trace, slots: int, slot_minutes: float, notes: list[str]) -> Floats:
    """Slot 0 starts at the earliest time. With no time column, each row is a slot."""
    with open_source(Path(trace.trace), notes, trace.encoding) as source:
        table = Table(source, lambda row: _recognise(row, trace))
        if table.layout is None:
            raise source.error(
                f"no header has the column {trace.column!r}; it starts {quoted(table.first_line)}"
            )
        rows = _rows(source, table)
        values = _values(source, [(line, row[table.layout]) for line, row in rows], trace, table)
        times = _times(source, table.header, table.layout, rows, trace, 60 * slot_minutes)
        # A millisecond of slack keeps a rounded time on the right side of a slot's start.
        place = (times - times.min() + 1e-3) // (60 * slot_minutes)
        if place.max() + 1 < slots:
            raise source.error(
                f"the trace covers {place.max() + 1:.0f} slots of {slot_minutes:g} minutes, "
                f"but the scenario has {slots}; lower `slots` or `slot_minutes`"
            )
        return trace.scale * _resampled(source, place, values, slots, trace)


def _recognise(row: Row, trace: Trace) -> tuple[int, bool] | None:
    at = find_column(row, trace.column)
    return (
        None
        if at is None
        else (at, math.isnan(number(row[at], ".")) or isinstance(trace.column, str))
    )


def _rows(source: Source, table: Table[int]) -> Rows:
    rows = []
    for line, row, overfull in islice(table.rows(), limits.KEPT_ROWS + 1):
        if overfull:
            raise source.error("more cells than the header has; quote numbers with commas", line)
        rows.append((line, row))
    if not 0 < len(rows) <= limits.KEPT_ROWS:
        raise source.error(f"a trace needs from 1 to {limits.KEPT_ROWS:,} rows")
    return rows


def _values(
    source: Source, cells: list[tuple[int, str]], trace: Trace, table: Table[int]
) -> Floats:
    """The column, with NaN for blanks."""
    mark = trace.decimal or decimal_mark([text for _, text in cells], table.delimiter)
    if mark is None:
        line, text = next(cell for cell in cells if "," in cell[1] or "." in cell[1])
        raise source.error(
            f'{quoted(text)} may be a fraction or thousands; set `decimal` to "." or ","', line
        )
    values = np.array([number(text, mark) for _, text in cells])
    for at in np.flatnonzero(~((values >= 0) & (values <= limits.QUANTITY))):
        line, text = cells[at]
        if not is_blank(text):
            raise source.error(f"{quoted(text)} is not a number of at least 0", line)
    if blanks := int(np.isnan(values).sum()):
        source.note(f"column {trace.column!r} has {blanks:,} blank cells, which count as no sample")
    return values


def _times(
    source: Source, header: Row, values_at: int, rows: Rows, trace: Trace, slot_s: float
) -> Floats:
    columns = _time_columns(source, header or rows[0][1], values_at, trace)
    if not columns:
        if len(header) > 1:
            source.note("no time column found, so each row is a slot; else set `time_column`")
        elif empty := [line + 1 for (line, _), (after, _) in pairwise(rows) if after > line + 1]:
            source.note(
                f"line {empty[0]} is empty, and is skipped; write NA for a slot with no value"
            )
        return np.arange(len(rows), dtype=np.float64) * slot_s
    unit = trace.time_unit
    if unit is None and header:
        name = plain(header[columns[0]]).replace(" ", "")
        unit = _COUNTED.get(name) or _COUNTED.get(name.removesuffix("s"))  # type: ignore[assignment]
    unit_s = slot_s if unit == "slots" else UNITS_S.get(unit or "")
    cells = [
        (line, " ".join(_clock(row[at], len(columns)) for at in columns)) for line, row in rows
    ]
    times = np.array(read_times(source, cells, unit_s, trace.day_first))
    if (np.diff(times) < 0).any():
        source.note("the rows are not in order of time, and were sorted")
    if repeats := len(times) - len(np.unique(times)):
        source.note(f'{repeats:,} rows repeat a time; combined by `resample = "{trace.resample}"`')
    return times


def _clock(text: str, columns: int) -> str:
    """Beside a date, a bare hour is a time of day."""
    return f"{text.strip()}:00" if columns > 1 and len(text.strip()) <= 2 else text


def _time_columns(source: Source, header: Row, values_at: int, trace: Trace) -> list[int]:
    """The column of times, or one of dates and one of clock times."""
    if trace.time_column is not None:
        at = find_column(header, trace.time_column)
        if at is None:
            raise source.error(f"no column is named {trace.time_column!r}")
        return [at]
    others = ["" if at == values_at else cell for at, cell in enumerate(header)]
    date = first_column(others, _DATES)
    if (stamp := first_column(others, _TIMES[:2])) is not None:
        return [stamp]
    time = first_column(others, [*_TIMES, *_COUNTED, "hours", "minutes", "seconds"])
    if date is None and time is None:
        words = {*_DATES, *_TIMES[:3]}
        return [at for at, cell in enumerate(others) if words & set(plain(cell).split())][:1]
    return [at for at in (date, time) if at is not None]


def _resampled(source: Source, place: Floats, values: Floats, slots: int, trace: Trace) -> Floats:
    sampled = ~np.isnan(values)
    if not sampled.any():
        raise source.error(f"column {trace.column!r} has no number")
    known, group = np.unique(place[sampled], return_inverse=True)
    level: Floats = np.bincount(group, values[sampled]).astype(np.float64)
    if trace.resample == "mean":
        level = level / np.bincount(group)
    elif trace.resample == "max":
        level = np.zeros(len(known))
        np.maximum.at(level, group, values[sampled])

    wanted = np.arange(slots)
    gaps = wanted[~np.isin(wanted, known)]
    if len(gaps) and trace.gaps == "error":
        raise source.error(f"column {trace.column!r} has no sample in slot {gaps[0]}")
    if len(gaps):
        source.note(
            f"column {trace.column!r} has no sample in {len(gaps):,} slots, first in slot "
            f'{gaps[0]}; filled by `gaps = "{trace.gaps}"`'
        )
    if trace.gaps == "hold":
        return np.asarray(level[np.maximum(np.searchsorted(known, wanted, side="right") - 1, 0)])
    series = np.asarray(np.interp(wanted, known, level))
    if trace.gaps == "zero":
        series[gaps] = 0.0
    return series
