"""Grids: rows of text cells, the common form of delimited text, sheets, Parquet and JSON."""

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
    """The base class of anything that can be read as rows of text cells.

    `form` names the format. If `named`, the first row is certainly the header. `crs` is the
    coordinate system that the file declares, if any.
    """

    form, separator, named = "", "", False
    crs: str | None = None

    def __init__(self, source: Source) -> None:
        self.source = source

    def rows(self, start: int, needed: Collection[int] | None) -> Iterator[tuple[int, Row]]:
        """Skip `start` rows, then yield each row with its number, counted from 1.

        Cells outside the `needed` columns may be blank. None asks for all columns.
        """
        raise NotImplementedError

    def sample(self) -> list[Row]:
        """Return the first rows, from which the table's layout is worked out."""
        return [row for _, row in islice(self.rows(0, None), SAMPLE_ROWS)]

    def row_at(self, number: int) -> str:
        """Return the text of the row with this number, for an error message."""
        return next((", ".join(row) for _, row in self.rows(number - 1, None)), "")


class Delimited(Grid):
    """A text file, read as a grid whose cells are divided by one given `separator`.

    A row's number is that of the line on which the row starts.
    """

    form = "text"

    def __init__(self, source: Source, separator: str, first_lines: list[str]) -> None:
        super().__init__(source)
        self.separator, self._first_lines = separator, first_lines
        self._delimiter = "\x1f" if separator == NO_SEPARATOR else separator
        csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_LENGTH))

    def sample(self) -> list[Row]:
        """Return the first lines as rows.

        Each line is split alone, so that a stray quotation mark in a title swallows nothing.
        """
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
        """Return whether a quoted cell of several lines has swallowed what look like whole rows."""
        inner = [line for cell in row for line in cell.split("\n")[1:] if line]
        like_rows = sum(line.count(self._delimiter) >= width - 1 for line in inner)
        return width > 1 and like_rows > len(inner) / 2 and (len(row) != width or len(inner) > 1)


def as_text(value: object) -> str:
    """Return a typed value as the text of a cell, spelled so that it is unambiguous."""
    if value is None:
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() else repr(value)
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value.days} days {datetime.min + value % timedelta(days=1):%H:%M:%S.%f}"
    return str(value)
