"""Loading the columns that some traces need from a table, in one pass over its file."""

import re
from array import array
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ranbus import limits
from ranbus.readers.choice import Reading, question
from ranbus.readers.formats.grid import Row
from ranbus.readers.formats.parts import Part
from ranbus.readers.formats.table import Table
from ranbus.readers.headers import find_column, squeezed, words_of
from ranbus.readers.keys import Trace
from ranbus.readers.numbers import is_blank, is_number
from ranbus.readers.source import Source, UnfitError
from ranbus.readers.times.stamps import stamp_of
from ranbus.readers.times.time_columns import rivals_of, time_columns_of
from ranbus.readers.times.timeline import Series, Texts, Timeline
from ranbus.text import listed, quoted

_BATCH_CELLS = 1 << 18
_MOST_LABELS = 6  # columns that no key names, but that are kept as they may tell cells apart
_CELL = (
    r"cell|zelle|celda|celula|site|sitio|standort|sector|secteur|sektor|antenn?[ae]|tower|mast|"
    r"sta[tz]ion|estac|square|grid|^(id|name|bs|bts|rrh|[eg]n(ode)?b|node|zone|area|operator|mvno)(id)?$"
)
_NAMES_A_CELL = re.compile(_CELL)
# Above numbers, "Cell ID" names a cell, but "Cell Uptime" and "Users per cell" measure one.
_NUMBERS_A_CELL = re.compile(
    rf"^(?!.*per).*({_CELL})(\w?|\w*(id|n[or]|num\w*|code|name|index|identity))$"
)
_NAMES_A_DAY = {"day", "daytype", "week", "tag", "woche", "jour", "semaine", "dia", "giorno"}


def table_of(part: Part, trace: Trace) -> Table:
    """Return the table in a part that has a trace's column, or raise `UnfitError`."""
    if part.form != "table":
        raise part.source.unfit(f"this is {part.form}, but a trace needs a table")

    def failure(first: Row) -> str:
        return f"no header has the column {trace.column!r}; the first row has {listed(first)}"

    return Table(part, trace, partial(_recognise, part.source, trace), failure)


def value_columns(part: Part, trace: Trace, slot_s: float) -> list[str | int]:
    """Return the names of the columns in a part that hold numbers other than times.

    Columns whose headers suggest the names of cells come last.
    """
    part = replace(part, source=part.source.inner())  # this search must leave no notes
    try:  # ask for a second column first, so that no title passes for the header
        table = table_of(part, trace.model_copy(update={"column": 2}))
    except UnfitError:
        table = table_of(part, trace.model_copy(update={"column": 1}))
    times = {at for one in time_columns_of(table, trace, (), slot_s=slot_s) for at in one.columns}
    numeric = [at for at in range(table.width) if any(map(is_number, table.cells(at)[:5]))]
    headed = [at for at in numeric if not table.header or table.header[at].strip()]
    if not (names := [table.name(at) for at in headed if at not in times]):
        raise part.source.unfit(
            f"no column holds numbers. It starts {quoted(table.grid.row_at(1))}"
        )
    return sorted(names, key=lambda name: bool(_NAMES_A_CELL.search(squeezed(str(name)))))


class Labels(NamedTuple):
    """A column that may name cells. Row i has the name ``names[of_row[i]]``."""

    names: list[str]
    of_row: np.ndarray


class TraceTable:
    """The columns of a table that some traces need, held in memory: values, times and labels.

    The first of `traces` decides how the table is read. `served` lists the traces whose column the
    table has. `times` holds the candidates for the time columns, with the likeliest first. `labels`
    holds the columns that may name cells, and `lines` each row's line number.
    """

    def __init__(self, part: Part, traces: Sequence[Trace], slot_s: float) -> None:
        self.table = table = table_of(part, traces[0])
        self.source, self._slot_s = table.source, slot_s
        if not table.sample:
            raise self.source.unfit("the table has no rows")
        self.served = [trace for trace in traces if table.column(trace.column) is not None]
        self._columns = sorted({self.place(trace.column) for trace in self.served})
        self.times = time_columns_of(table, traces[0], self._columns, slot_s=slot_s)
        self._timed = {at for one in self.times for at in one.columns}
        if self.times and traces[0].time_column is None:
            self.times += rivals_of(table, self.times, self._columns)
        self._asked = {self.place(name) for trace in self.served for name in trace.where or ()}
        self._asked |= {self.place(trace.sum_over) for trace in self.served if trace.sum_over}
        labels = {at: Texts() for at in (*self._asked, *self._likely_labels())}
        self._texts = [Texts() for _ in self.times]
        self.lines = array("i")
        self._batches: list[pa.Array] = []
        self._read(labels)
        self.labels = {at: self._tidied(at, labels.pop(at)) for at in list(labels)}

    def place(self, column: str | int) -> int:
        """Return the index of the column that a key names, or raise `InputError`.

        A text of digits may be a column's number, because the keys of `where` are always text in
        TOML.
        """
        at = self.table.column(column)
        if at is None and isinstance(column, str) and column.isdecimal():
            at = self.table.column(int(column))
        if at is None:
            names = listed(self.table.header)
            raise self.source.error(f"no column is named {column!r}; it has {names}")
        return at

    def cells(self, column: int) -> pa.ChunkedArray:
        """Return the cells of one of the traces' columns of values, as text."""
        at, count = self._columns.index(column), len(self._columns)
        sizes = [(batch, len(batch) // count) for batch in self._batches]
        return pa.chunked_array(
            [batch.slice(at * rows, rows) for batch, rows in sizes], pa.string()
        )

    def timelines(self) -> list[Reading[Timeline]]:
        """Return a timeline for each candidate for the time columns."""
        series = [
            Series(str(self.table.name(at)), of_row, at in self._asked or self.names_cells(at))
            for at, (names, of_row) in self.labels.items()
            if at in self._asked or 1 < len(names) <= len(self.lines) / 2 + 1
        ]
        shared = self.lines, self.served[0], self._slot_s, series
        readings = []
        for one, texts in zip(self.times, self._texts, strict=True):
            line = Timeline(self.source, texts.distinct, texts.index, *shared, unit=one.unit)
            columns = self.table.spelled(one.columns)
            meaning = f"the times in {columns}, from {line.texts[0]!r}"
            readings.append(Reading(meaning, f"time_column = {columns}", line, one.rank))
        return readings

    def holds_numbers(self, at: int) -> bool:
        """Return whether the first values of column `at` are all numbers."""
        return all(map(is_number, self.table.cells(at)[:20]))

    def names_cells(self, at: int) -> bool:
        """Return whether the header of column `at` suggests that it holds the names of cells.

        It does not if the values' header is like a cell's name too, such as "cell1". The table then
        has a column of values for each cell.
        """
        own, values = (squeezed(str(self.table.name(one))) for one in (at, self._columns[0]))
        pattern = _NUMBERS_A_CELL if self.holds_numbers(at) else _NAMES_A_CELL
        return bool(pattern.search(own)) and not (
            _NAMES_A_CELL.search(values) and re.search(r"\d|^\w{,6}$", values)
        )

    def _likely_labels(self) -> list[int]:
        """Return the few columns that most likely tell cells apart.

        Columns that are named for cells come first, then other text, and then numbers that repeat.
        """
        table, found = self.table, []
        times = {tuple(row[at] for at in self._timed) for row in table.sample}
        for at in set(range(table.width if self.times else 0)) - {*self._columns, *self._timed}:
            cells, words = [row[at] for row in table.sample], words_of(str(table.name(at)))
            if re.fullmatch(r"\d*[.,]\d*[1-9]\d*", cells[0]) or _NAMES_A_DAY & set(words):
                continue
            named, numbers = self.names_cells(at), self.holds_numbers(at)
            # A table of many cells may not get to its second time within the sample.
            distinct = len(set(cells)) if numbers else min(len(set(cells)), len(times))
            if named or distinct <= len(cells) / 2:
                found.append((not named, numbers, at))
        return [at for *_, at in sorted(found)[:_MOST_LABELS]]

    def _read(self, labels: dict[int, Texts]) -> None:
        """Stream the table's rows, and store each row's line, values, times and labels."""
        columns, lines, flat = self._columns, self.lines, list[str]()
        only = slice(columns[0], columns[0] + 1)  # so that a single column gives a list too
        pick = itemgetter(*columns) if len(columns) > 1 else itemgetter(only)
        timings = zip(self._texts, self.times, strict=True)
        gathered = [(texts.add, one.reader()) for texts, one in timings]
        gathered += [(texts.add, itemgetter(at)) for at, texts in labels.items()]
        most = min(limits.TRACE_ROWS, limits.TRACE_CELLS // len(columns))
        dates, blanks = self._timed - {one.columns[-1] for one in self.times if not one.rank}, 0
        numeric = {columns[0], *({0} & self._timed)}
        timed = {at for one in self.times for at in one.columns}
        for line, row in self.table.rows(numeric, {*columns, *timed, *labels}):
            if row is None:
                cause = "more cells than the header has; quote numbers with commas"
                raise self.source.error(cause, line)
            if len(lines) == most:
                raise self.source.error(f"more than the limit of {most:,} rows")
            lines.append(line)
            flat += pick(row)
            for add, read in gathered:
                add(read(row))
            if dates:
                blanks += any(not row[at].strip() for at in dates)
            if len(flat) >= _BATCH_CELLS:
                self._keep(flat)
        self._keep(flat)
        if not lines:
            raise self.source.unfit("the table has no rows")
        if blanks:
            self.source.note(f"{blanks:,} rows have no date, and take the one above")

    def _tidied(self, at: int, texts: Texts) -> Labels:
        """Return column `at` as labels, in which "7", "7 " and "7.0" are one name.

        A blank takes the name above, as for merged cells, if that tells apart more of the rows that
        share a time.
        """
        tidy = Texts()
        for text in texts.distinct:
            tidy.add(text.strip().removesuffix(".0"))
        names, of_row = tidy.distinct, tidy.index.astype(np.int32)[texts.index]
        if "" in names[1:] and self.times and (at in self._asked or self.names_cells(at)):
            blank = of_row == names.index("")
            filled = of_row[np.maximum.accumulate(np.where(blank, 0, np.arange(len(of_row))))]
            times = len(names) * self._texts[0].index
            if len(np.unique(times + filled)) > len(np.unique(times + of_row)):
                name, of_row = self.table.name(at), filled
                self.source.note(f"{blank.sum():,} rows have no {name!r}, and take the one above")
        return Labels(names, of_row)

    def _keep(self, flat: list[str]) -> None:
        """Store a batch of cells, reordered from row by row to column by column; empty `flat`."""
        batch = pa.array(flat, pa.string())
        if len(self._columns) > 1:
            batch = batch.take(np.arange(len(flat)).reshape(-1, len(self._columns)).T.ravel())
        self._batches.append(batch)
        flat.clear()


def _recognise(source: Source, trace: Trace, row: Row, below: Sequence[Row]) -> bool | None:
    """Return True if a row is a trace's header, False if it is its first data, or else None."""
    at = find_column(row, trace.column)
    if at is None or (type(trace.time_column) is int and trace.time_column > len(row)):
        return None
    if isinstance(trace.column, str) or not (is_number(row[at]) or is_blank(row[at])):
        return True
    if trace.header is not None:
        return trace.header
    for column, cell in enumerate(row):
        under = [one[column] for one in below[:10] if column < len(one) and one[column].strip()]
        # pandas leaves the header of its index blank. In any other column, a blank is missing data.
        names_it = not is_blank(cell) or (column == 0 != at and not cell.strip())
        if names_it and under and not _is_value(cell) and all(map(_is_value, under)):
            return True
    counting = [cell.strip() for cell in row] == [str(n) for n in range(max(len(row), 3))]
    if counting and [other[0].strip() for other in below[:1]] != ["1"]:
        readings = [
            Reading("the columns' numbers", "header = true", None),
            Reading("data", "header = false", None),
        ]
        doubt = f"its first row, {', '.join(row[:5])}, may be a header"
        raise question(source, readings, doubt, None)
    return False


def _is_value(cell: str) -> bool:
    """Return whether a cell holds a number or a time, and so is unlikely to be a header."""
    return is_number(cell) or stamp_of(cell) is not None
