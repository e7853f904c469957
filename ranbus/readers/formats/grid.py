"""Rows of text cells: what delimited text, a sheet, Parquet and JSON records all come to."""

import csv
from collections.abc import Collection, Iterator
from datetime import date, datetime, time, timedelta
from itertools import islice

from ranbus import limits
from ranbus.readers.source import Source

Row = list[str]

SAMPLE_ROWS = 200
SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
NO_SEPARATOR = "none"


class Grid:
    """If `named`, the first row is surely the header. `crs` is one that the file declares."""

    form, separator, named = "", "", False
    crs: str | None = None

    def __init__(self, source: Source) -> None:
        self.source = source

    def rows(self, start: int, needed: Collection[int] | None) -> Iterator[tuple[int, Row]]:
        """Each row after the first `start`, with its number from 1. Unneeded cells may be blank."""
        raise NotImplementedError

    def sample(self) -> list[Row]:
        """The first rows."""
        return [row for _, row in islice(self.rows(0, None), SAMPLE_ROWS)]

    def row_at(self, number: int) -> str:
        """A row as a message shows it."""
        return next((", ".join(row) for _, row in self.rows(number - 1, None)), "")


class Delimited(Grid):
    """Text, if its cells are divided by one `separator`. A row's number is its line."""

    form = "text"

    def __init__(self, source: Source, separator: str, first_lines: list[str]) -> None:
        super().__init__(source)
        self.separator, self._first_lines = separator, first_lines
        self._delimiter = "\x1f" if separator == NO_SEPARATOR else separator
        csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_LENGTH))

    def sample(self) -> list[Row]:
        """Line by line, so that a stray quotation mark in a title swallows nothing."""
        return [self._split(line) for line in self._first_lines]

    def row_at(self, number: int) -> str:
        return self.source.line(number)

    def rows(self, start: int, needed: Collection[int] | None) -> Iterator[tuple[int, Row]]:
        # The reader needs the line ends back to keep them inside quoted cells.
        lines = (line + "\n" for line in islice(self.source.lines(), start, None))
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        end, width = start, len(self._split(self._first_lines[max(start - 1, 0)]))
        try:
            for row in reader:
                line, end = end + 1, start + reader.line_num
                if end > line and self._runs_away(row, width):
                    raise self.source.error("a quotation mark is opened and not closed", line)
                yield line, row
        except csv.Error as error:
            raise self.source.error(f"not a readable table: {error}", end + 1) from None

    def _split(self, line: str) -> Row:
        try:
            return next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True), [])
        except csv.Error:
            return []

    def _runs_away(self, row: Row, width: int) -> bool:
        """Whether a cell over several lines has swallowed what look like whole rows."""
        inner = [line for cell in row for line in cell.split("\n")[1:] if line]
        like_rows = sum(line.count(self._delimiter) >= width - 1 for line in inner)
        return width > 1 and like_rows > len(inner) / 2 and (len(row) != width or len(inner) > 1)


def as_text(value: object) -> str:
    """A typed value as a cell, spelled so that it has one reading."""
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() else repr(value)
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value.days} days {datetime.min + value % timedelta(days=1):%H:%M:%S.%f}"
    return str(value)
