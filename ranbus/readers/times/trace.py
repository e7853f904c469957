"""Reading a trace: one value for each slot, from a column of a table."""

import math
import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Floats
from ranbus.readers.choice import Question, question
from ranbus.readers.formats.margins import TOTAL
from ranbus.readers.formats.parts import Part, open_parts, the_part
from ranbus.readers.keys import Trace
from ranbus.readers.numbers import is_blank, is_number, number, the_decimal_mark
from ranbus.readers.source import Source
from ranbus.readers.times.long_form import advice, repeats
from ranbus.readers.times.resampling import Samples, resampled
from ranbus.readers.times.seconds import the_times
from ranbus.readers.times.trace_table import TraceTable, table_of, value_columns
from ranbus.text import listed, quoted, suggestion

_SHOWN = 5


class Traced(NamedTuple):
    """A trace as it was read: a value for each slot, and the account of how the file was read."""

    values: Floats
    account: dict[str, Any]


def read_traces(
    traces: Sequence[Trace],
    slots: int | None,
    slot_minutes: float,
    notes: list[str],
    *,
    any_column: bool = False,
) -> list[tuple[Trace, Traced]]:
    """Read several traces in one pass over their file, and return each with its values.

    The traces must agree in the keys that say how the file is read. The first one chooses the
    table, and any other whose column is not in that table is left out of the result. With
    `any_column`, the first trace is read from the table's first column of values.

    Slot 0 starts at the file's earliest time. With no time column, each row is a slot. If `slots`
    is None, a trace has as many slots as it covers. Notes for the user are appended to `notes`.
    """

    def choices(part: Part, trace: Trace) -> list[Trace]:
        """Return the trace alone, or with `any_column` a copy for each column of values."""
        names = value_columns(part, trace, 60 * slot_minutes) if any_column else [trace.column]
        return [trace.model_copy(update={"column": name}) for name in names]

    def fits(part: Part) -> None:
        """Raise `UnfitError` unless a part has numbers in the first trace's column."""
        trace = choices(part, traces[0])[0]
        table = table_of(part, trace)
        if not any(map(is_number, table.cells(table.column(trace.column) or 0))):
            raise part.source.unfit(f"column {trace.column!r} has no number")

    def follow(part: Part, trace: Trace, keys: dict[str, Any]) -> None:
        """Read a trace with further keys, only to see whether that raises an error."""
        trace = choices(part, trace.model_copy(update=keys))[0]
        _Reader(part, [trace], slot_minutes).read(trace, None, [])

    def read(part: Part, later: Sequence[Trace], notes: list[str]) -> list[tuple[Trace, Traced]]:
        """Read the first trace and some `later` ones, and try the offers of any question."""
        asking, found = traces[0], []
        try:
            first, *others = choices(part, asking)
            reader = _Reader(part, [first, *later], slot_minutes)
            for asking in reader.kept.served:
                found.append((asking, reader.read(asking, slots, notes)))
        except Question as asked:
            raise _with_working_offers(part.source, asked, partial(follow, part, asking)) from None
        if others:
            found[0][1].account["other_columns"] = [one.column for one in others]
        return found

    with open_parts(Path(traces[0].trace), traces[0]) as parts:
        part = the_part(parts, fits, lambda part: read(part, [], [])[0][1].values.tobytes())
        return read(part, traces[1:], notes)


def _with_working_offers(
    source: Source, asked: Question, follow: Callable[[dict[str, Any]], None]
) -> InputError:
    """Follow each offer of a question, and return the question without those that end in an error.

    An offer that leads to another question stays. If none works, return the first one's error.
    """
    working, failures = [], []
    for offer in asked.offers:
        try:
            with suppress(Question):
                follow(tomllib.loads(f"keys = {{ {offer.keys} }}")["keys"])
            working.append(offer)
        except InputError as error:
            failures.append(error)
    return question(source, working, asked.doubt, asked.line) if working else failures[0]


class _Reader:
    """Reads traces from one table, whose rows and times it parses only once."""

    def __init__(self, part: Part, traces: Sequence[Trace], slot_minutes: float) -> None:
        self.kept = kept = TraceTable(part, traces, 60 * slot_minutes)
        self._slot_minutes, self._times = slot_minutes, np.arange(len(kept.lines), dtype=float)
        self._slots = self._times
        if timelines := kept.timelines():
            times = the_times(timelines)
            self._times, self._slots = times.seconds, timelines[0].value.slots(times)
            self._note_order(timelines[0].value.owners())
        else:
            self._note_rows_as_slots(traces[0])

    def read(self, trace: Trace, slots: int | None, notes: list[str]) -> Traced:
        """Return one trace's value in each slot, and append the notes on it to `notes`."""
        kept, source = self.kept, self.kept.source.inner()
        column, rows = kept.place(trace.column), self._picked(source, trace)
        owners = None
        if trace.sum_over is not None:
            names, owners = kept.labels[kept.place(trace.sum_over)]
            owners = owners if rows is None else owners[rows]
            if totals := [names[at] for at in np.unique(owners) if TOTAL.match(names[at])]:
                source.note(f"`sum_over` also adds {listed(totals)}; `where` can list the others")
        if not kept.times and owners is not None:
            samples = Samples(_counted_apart(source, owners))
        elif not kept.times and rows is not None:
            samples = Samples(np.arange(len(rows), dtype=float))
        else:
            samples = self._all_samples if rows is None else Samples(self._slots[rows])
        covered = samples.slots[-1] + 1
        if covered < (slots or 0):
            raise source.error(
                f"the trace covers {covered:.0f} slots of {self._slot_minutes:g} minutes, "
                f"but the scenario has {slots}; lower `slots` or `slot_minutes`"
            )
        slots = slots or int(min(covered, limits.SLOTS))
        values = self._values(source, trace, column, rows)
        if kept.times and self._any_repeats:
            self._note_repeats(source, trace, rows, owners, values)
        series = trace.scale * resampled(source, trace, samples, values, owners, slots)
        source.left_out("after the last slot", samples.rows_from(slots))
        times = [kept.table.name(at) for one in kept.times[:1] for at in one.columns]
        scaled = f", times {trace.scale:g}" * (trace.scale != 1)
        source.account |= {
            "units": source.account.get("units", "the file's own") + scaled,
            "columns": {"values": [kept.table.name(column)]} | ({"time": times} if times else {}),
            "rows": len(values),
            "first_values": [None if math.isnan(one) else one for one in values[:_SHOWN].tolist()],
            "slots": int(covered),
            "first_slots": series[:_SHOWN].tolist(),
        }
        return Traced(series, source.report(notes))

    @cached_property
    def _all_samples(self) -> Samples:
        return Samples(self._slots)

    @cached_property
    def _any_repeats(self) -> bool:
        return repeats(self._times) > 0

    def _note_order(self, owners: np.ndarray) -> None:
        """Add a note if any cell's rows are out of order in time."""
        rows = np.argsort(owners, kind="stable")
        if ((np.diff(self._times[rows]) < 0) & (np.diff(owners[rows]) == 0)).any():
            self.kept.source.note("the rows are not in order of time, and were sorted")

    def _note_rows_as_slots(self, trace: Trace) -> None:
        """Record that each row is a slot, and note an empty line, which shifts the later slots."""
        kept = self.kept
        kept.source.account["time_format"] = "none, so each row is a slot"
        if kept.table.width > 1 and trace.time_column is None:
            kept.source.note("no time column found, so each row is a slot; else set `time_column`")
        if "empty" in kept.source.account.get("left_out", ()):
            holes = np.flatnonzero(np.diff(kept.lines, prepend=kept.table.first_line - 1) > 1)
            kept.source.note(
                f"line {kept.lines[holes[0]] - 1} is empty, and is skipped; "
                "write NA for a slot with no value"
            )

    def _note_repeats(
        self,
        source: Source,
        trace: Trace,
        rows: np.ndarray | None,
        owners: np.ndarray | None,
        values: Floats,
    ) -> None:
        """Add a note if some of the chosen `rows` repeat a time within one cell."""
        rows = np.arange(len(values)) if rows is None else rows
        times = self._times[rows]
        if count := repeats(times) if owners is None else repeats(times, owners):
            whole = repeats(self._slots[rows]) == repeats(times) and not np.isnan(values).any()
            within = " that `sum_over` does not tell apart" * (owners is not None)
            source.note(
                f"{count:,} rows repeat a time{within}, so their {trace.resample} is taken"
                + advice(self.kept, trace, rows, times, whole)
            )

    def _picked(self, source: Source, trace: Trace) -> np.ndarray | None:
        """Return the indices of the rows that the key `where` selects, or None if it is not set."""
        if not trace.where:
            return None
        taken = np.ones(len(self.kept.lines), bool)
        for name, wanted in trace.where.items():
            labels, of_row = self.kept.labels[self.kept.place(name)]
            names = {str(label).strip().removesuffix(".0") for label in wanted}
            for label in sorted(names - set(labels)):
                hint = suggestion(label, labels[:5000])
                raise source.error(f"`where`: no row has {name} {label!r}; {hint}")
            taken &= np.array([label in names for label in labels])[of_row]
            if others := [label for label in labels if label not in names]:
                source.account.setdefault("labels_left_out", {})[name] = listed(others)
        if not taken.any():
            raise source.error("no row passes all of `where`")
        source.left_out("by `where`", int((~taken).sum()))
        return np.flatnonzero(taken)

    def _values(self, source: Source, trace: Trace, column: int, rows: np.ndarray | None) -> Floats:
        """Return a column's numbers in the chosen `rows`, with NaN for blank cells.

        Raise `InputError` for any other cell that is not a number from 0 up to the limit.
        """
        kept = self.kept
        cells, lines = kept.cells(column), np.asarray(kept.lines)
        if rows is not None:
            cells, lines = cells.take(rows), lines[rows]
        plain = kept.table.grid.separator != ";" and trace.decimal != ","
        if not plain or (values := _plain_numbers(cells)) is None:
            values = self._spelled_numbers(source, trace, cells, lines)
        missing = np.flatnonzero(~((values >= 0) & (values <= limits.QUANTITY)))
        if len(missing):
            texts = cells.take(missing)
            for text in texts.unique().to_pylist():
                if not is_blank(text):
                    line = int(lines[missing[pc.index(texts, text).as_py()]])
                    raise source.error(f"{quoted(text)} is not a number of at least 0", line)
            if len(missing) == len(values):
                raise source.error(f"column {trace.column!r} has no number")
            source.left_out("blank", len(missing))
            blanks = f"{len(missing):,} blank cells"
            source.note(f"column {trace.column!r} has {blanks}, taken as no sample")
        return values

    def _spelled_numbers(
        self, source: Source, trace: Trace, cells: pa.ChunkedArray, lines: np.ndarray
    ) -> Floats:
        """Parse cells that may have percent signs, decimal commas or grouped thousands.

        A cell that is not a number gives NaN.
        """
        cells = pc.utf8_trim_whitespace(cells)
        percent = pc.ends_with(cells, "%")
        if pc.any(percent).as_py():
            bare = pc.and_not(pc.match_substring_regex(cells, "[1-9]"), percent)
            if (at := pc.index(bare, True).as_py()) >= 0:
                raise source.error("only some values are in percent", int(lines[at]))
            cells = pc.utf8_rtrim(cells, "% \u00a0\u202f")
            source.account["units"] = "percent, so 10% is 10"

        def marked() -> Iterator[tuple[int, str]]:
            for at in np.flatnonzero(pc.match_substring_regex(cells, "[.,]")):
                yield int(lines[at]), cells[at].as_py()

        mark = trace.decimal or the_decimal_mark(source, marked, self.kept.table.grid.separator)
        source.account["decimal"] = mark
        if mark == "." or not pc.any(pc.match_substring(cells, ".")).as_py():
            pointed = cells if mark == "." else pc.replace_substring(cells, ",", ".")
            if (values := _plain_numbers(pointed)) is not None:
                return values
        coded = cells.combine_chunks().dictionary_encode()
        distinct = np.array([number(text, mark) for text in coded.dictionary.to_pylist()])
        return np.asarray(distinct[coded.indices.to_numpy()])


def _counted_apart(source: Source, owners: np.ndarray) -> Floats:
    """Return each row's slot in a table with no times: its rank among the rows of its own cell."""
    counts = np.unique(owners, return_counts=True)[1]
    if np.ptp(counts):
        raise source.error(
            "it has no times, and the cells of `sum_over` have unequal numbers of rows; "
            "set `time_column`"
        )
    slots = np.empty(len(owners))
    slots[np.argsort(owners, kind="stable")] = np.arange(len(owners)) % counts[0]
    return slots


def _plain_numbers(cells: pa.ChunkedArray) -> Floats | None:
    """Parse a column quickly if it has only plain numbers and empty cells; else return None."""
    with suppress(pa.ArrowInvalid):
        return np.asarray(cells.cast(pa.float64()).to_numpy())
    with suppress(pa.ArrowInvalid):
        filled = pc.if_else(pc.equal(cells, ""), "nan", cells)
        return np.asarray(filled.cast(pa.float64()).to_numpy())
    return None
