"""Delimited text: finding the delimiter and the header, then streaming the rows."""

import csv
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from typing import Generic, TypeVar

from ranbus.scenario.readers.source import Source

Layout = TypeVar("Layout")
Row = list[str]

_DELIMITERS = ",;\t| "
_SAMPLE_LINES = 200


def plain(header: str) -> str:
    """A header reduced to lower-case words, with no accents or punctuation."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c)
    )
    return " ".join(re.findall(r"[^\W_]+", letters.casefold()))


def find_column(header: Row, wanted: str | int) -> int | None:
    """The place of a column given by its number from 1, or by its name however it is spelled."""
    if isinstance(wanted, int):
        return wanted - 1 if 0 < wanted <= len(header) else None
    exact = [at for at, cell in enumerate(header) if cell.strip() == wanted]
    return exact[0] if exact else first_column(header, [plain(wanted).replace(" ", "")])


def first_column(header: Row, names: Sequence[str]) -> int | None:
    """The column with the earliest of `names`, which are lower-case with no spaces."""
    cells = [plain(cell).replace(" ", "") for cell in header]
    return next((cells.index(name) for name in names if name and name in cells), None)


class Table(Generic[Layout]):
    """A table that starts at the first row which `recognise` makes a layout of.

    Anything above that row is a title. `recognise` returns the layout, and whether the row is a
    header as opposed to data. `layout` is None if no row was recognised.
    """

    def __init__(
        self, source: Source, recognise: Callable[[Row], tuple[Layout, bool] | None]
    ) -> None:
        self._source = source
        lines = source.lines()
        sample = list(islice(lines, _SAMPLE_LINES))
        self.first_line = next((line.strip() for line in sample if line.strip()), "")
        if not self.first_line:
            raise source.error("the file is empty")
        self.layout: Layout | None = None
        self.header: Row = []
        self.delimiter, self._start, self._skip = ",", 0, 0
        best = 0.0
        for delimiter in _DELIMITERS:
            rows = [_split(line, delimiter) for line in sample]
            for at, row in enumerate(rows):
                found = recognise(row) if any(row) and (len(row) > 1 or delimiter == ",") else None
                if found and (score := _fit(row, rows[at + 1 :], delimiter)) > best:
                    best, (self.layout, is_header) = score, found
                    self.header, self.delimiter = (row if is_header else []), delimiter
                    self._start, self._skip = at + is_header, _row_labels(row, rows[at + 1 :])
                    self._width = len(row)
                if found and len(row) >= max(map(_used, rows[at : at + 4])):
                    break
        if not self.header and any(
            line.strip(self.delimiter + " ") for line in sample[: self._start]
        ):
            source.note(f"the data starts on line {self._start + 1}; what is above is skipped")
        self._lines = chain(sample[self._start :], lines)

    def rows(self) -> Iterator[tuple[int, Row, bool]]:
        """Each row that is not empty: its line, its cells padded to the header's width, and
        whether it had more cells than that, in which case they cannot be trusted."""
        # The reader needs the line ends back to keep them inside quoted cells.
        lines = (line + "\n" for line in self._lines)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        width, skip, start, before = self._width, self._skip, self._start, 0
        try:
            for cells in reader:
                row = cells[skip:] if skip else cells
                line, before = start + before + 1, reader.line_num
                if before + start > line and _runaway(row, self.delimiter, width):
                    raise self._source.error("a quotation mark is opened and not closed", line)
                if len(row) < width:
                    row += [""] * (width - len(row))
                blank = not row[0].strip() and not "".join(row).strip()
                if not blank and row != self.header and not row[0].startswith("# "):
                    yield line, row, len(row) > width and _used(row) > width
        except csv.Error as error:
            raise self._source.error(f"not a readable table: {error}", start + before + 1) from None


def _split(line: str, delimiter: str) -> Row:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _used(row: Row) -> int:
    """The width without trailing blanks."""
    return max((at for at, cell in enumerate(row, 1) if cell.strip()), default=0)


def _fit(row: Row, below: list[Row], delimiter: str) -> float:
    """How well a row heads those below: mostly their agreeing in width, then its own width."""
    widths = [len(other) for other in below if any(other)]
    agreeing = sum(width == len(row) for width in widths) / len(widths) if widths else 1.0
    score = 1 + agreeing + min(_used(row), 50) / 100
    return score / 10 if delimiter == " " else score


def _row_labels(header: Row, below: list[Row]) -> int:
    """1 if rows start with a counter that has no cell in the header, as R writes them."""
    rows = [row for row in below if any(row)]
    if len(rows) < 2 or any(len(row) != len(header) + 1 for row in rows):
        return 0
    labels = [row[0].strip() for row in rows]
    return int(any(labels == [str(first + n) for n in range(len(rows))] for first in (0, 1)))


def _runaway(row: Row, delimiter: str, width: int) -> bool:
    """Whether a cell over several lines has swallowed what look like whole rows."""
    inner = [line for cell in row for line in cell.split("\n")[1:] if line]
    return (
        width > 1
        and sum(line.count(delimiter) >= width - 1 for line in inner) > len(inner) / 2
        and (len(row) != width or len(inner) > 1)
    )
