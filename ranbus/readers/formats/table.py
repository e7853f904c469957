"""A table in a grid: finding the separator and the header, then streaming the rows of data."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from ranbus.readers.choice import Reading, the_one
from ranbus.readers.formats.grid import NO_SEPARATOR, SAMPLE_ROWS, SEPARATORS, Delimited, Grid, Row
from ranbus.readers.formats.margins import (
    Recogniser,
    columns_of_figures,
    is_title,
    is_units,
    summary_in,
    used,
)
from ranbus.readers.formats.parts import Part
from ranbus.readers.headers import find_column
from ranbus.readers.keys import FileKeys
from ranbus.readers.numbers import is_blank, is_number
from ranbus.text import quoted, toml_text

_STATED_SEPARATOR = re.compile(r'"?sep=([,;\t| ])"?[,;\t]*', re.IGNORECASE)  # Excel's first line
# The kinds of skipped rows that get a note, and how each is known.
_SKIPPED = {
    "comments": ", which start with #",
    "rows of units": " under the header; no value is converted",
    "totals": ', which start with a word such as "Total"',
    "footnotes": ", which hold only text",
}
_MOST_UNITS = 2  # rows of units under a header
_ONE_NUMBER = re.compile(r"\s*[+-]?[\d. ]+(,\d+)?\s*%?\s*")


@dataclass(frozen=True)
class _Placement:
    """A candidate for where a table starts in one grid.

    `first` is the table's first row, and `at` is that row's index. `below` holds the rest of the
    sample, without empty rows.
    """

    grid: Grid
    at: int
    first: Row
    below: list[Row]
    is_header: bool

    def fit(self) -> tuple[float, float]:
        """Return a score for how well the grid divides the table; higher is better.

        The first item is the share of rows that are as wide as the first row. The second is minus
        the share of cells that still hold a possible separator.
        """
        widths = [len(row) for row in self.below]
        cells = [cell for row in [self.first, *self.below[:20]] for cell in row]
        split = sum(bool(re.search("[;\t|,]", cell)) and not is_number(cell) for cell in cells)
        return (widths.count(len(self.first)) / len(widths) if widths else 1.0), -split / len(cells)


class Table:
    """A table within a file's part: it finds the separator and header, and streams the rows.

    The table starts at the first row that `recognise` accepts, and anything above is a title. If no
    row is accepted, `UnfitError` is raised with the text that `failure` makes of the first row.
    `header` is empty if the table has none, and `sample` holds the first rows of data.
    """

    def __init__(
        self, part: Part, keys: FileKeys, recognise: Recogniser, failure: Callable[[Row], str]
    ) -> None:
        self.source = source = part.source
        layout = _the_layout(part, keys, recognise, failure)
        self.grid, source.row_at = layout.grid, layout.grid.row_at
        is_header = layout.is_header if keys.header is None else keys.header
        self.header = layout.first if is_header else []
        self.width, self._start = len(layout.first), layout.at + is_header
        self._labelled = _has_row_labels(layout.first, layout.below)
        rows = [row[self._labelled :] for row in [layout.first] * (not is_header) + layout.below]
        rows = [row + [""] * (self.width - len(row)) for row in rows if row != self.header]
        rows = [row for row in rows if row[0][:1] != "#" or is_blank(row[0])] or rows
        self._units: list[Row] = []
        while is_header and not self.grid.named and rows and len(self._units) < _MOST_UNITS:
            if not is_units(rows[0], rows[1:]):
                break
            self._units.append(rows.pop(0))
        self._figures = columns_of_figures([row for row in rows if summary_in(row, ()) is None])
        self.sample = [row for row in rows if not summary_in(row, self._figures)]
        self.first_line = self._start + 1 + len(self._units)
        source.account["form"] = self.grid.form
        if self.grid.separator:
            source.account["separator"] = self.grid.separator
        source.account["header_row"] = layout.at + 1 if is_header else None
        above = self.grid.sample()[: layout.at] if layout.at else []
        titles = sum(bool(used(row)) for row in above)
        source.left_out("above the table", titles)
        if titles and not is_header:
            source.note(f"the data starts on line {self.first_line}; what is above is skipped")

    def column(self, wanted: str | int) -> int | None:
        """Return the index of the column with this name, or number from 1; None if it is absent."""
        return find_column(self.header or [""] * self.width, wanted)

    def name(self, at: int) -> str | int:
        """Return how a key would name column `at`: by its header, or else by its number from 1.

        The number is used if the header is blank, or would select another column.
        """
        cell = self.header[at].strip() if self.header else ""
        return cell if cell and find_column(self.header, cell) == at else at + 1

    def spelled(self, columns: Sequence[int]) -> str:
        """Return the TOML value that names these columns in a key, for use in a message."""
        names = [self.name(at) for at in columns]
        return toml_text(names[0] if len(names) == 1 else names)

    def cells(self, at: int) -> list[str]:
        """Return the values of column `at` in the sample, without the blanks."""
        return [row[at].strip() for row in self.sample if not is_blank(row[at])]

    def rows(
        self, numeric: Collection[int], others: Collection[int] = ()
    ) -> Iterator[tuple[int, Row | None]]:
        """Yield each row of data with its line number, padded to the table's width.

        Only the `numeric` and `others` columns are sure to be filled in. A row with more cells than
        the table is wide cannot be trusted, and comes as None. Empty rows, comments, repeated
        headers, rows of units, totals and footnotes are skipped and counted.

        A row is a comment if it starts with a ``#`` that stands alone, or if it starts with ``#``
        and is short of cells. It is still data if all its `numeric` columns hold digits and the
        first column is not one of them.
        """
        width, header, labelled = self.width, self.header, self._labelled
        left_out: Counter[str] = Counter()
        doubtful: dict[str, list[int]] = {"#": [], 'a word such as "Total"': []}
        hashed, summed = doubtful.values()
        empty, units, figures = 0, self._units, self._figures & {0, *numeric, *others}
        figures |= {0} & {*numeric}
        for line, row in self.grid.rows(self._start, None if labelled else {*numeric, *others}):
            if labelled:
                del row[:1]
            if (cells := len(row)) < width:
                row += [""] * (width - cells)
            lead = row[0]
            if not lead.strip() and not "".join(row).strip() and not self.grid.named:
                empty += 1
                continue
            if empty:  # empty rows are counted only when a filled row follows them
                left_out["empty"], empty = left_out["empty"] + empty, 0
            if lead[:1] == "#" and (lead[1:2] in ("", " ") or cells < width):
                if 0 in numeric or not all(re.search(r"\d", row[at]) for at in numeric):
                    left_out["comments"] += 1
                    continue
                hashed.append(line)
            if row == header:
                left_out["repeated headers"] += 1
            elif units and row in units:
                left_out["rows of units"] += 1
            elif kind := None if lead[:1].isdigit() else summary_in(row, figures):
                left_out[kind] += 1
            else:
                if kind is not None:
                    summed.append(line)
                yield line, None if cells > width and used(row) > width else row
        for what, count in left_out.items():
            self.source.left_out(what, count)
            if what in _SKIPPED and count:
                self.source.note(f"skipped {count:,} {what}{_SKIPPED[what]}")
        for start, lines in doubtful.items():
            if lines:
                self.source.note(
                    f"{len(lines):,} rows start with {start} but hold values, so they are read "
                    f"(first on line {lines[0]})"
                )


def _the_layout(
    part: Part, keys: FileKeys, recognise: Recogniser, failure: Callable[[Row], str]
) -> _Placement:
    """Return the placement of a part's table: the separator that fits it best, and its first row.

    Raise `UnfitError` if no row is recognised, or an error that asks the user to choose if two
    separators fit equally well and give different cells.
    """
    source, grids = part.source, [part.grid] if part.grid else _delimited(part, keys)
    layouts: list[list[_Placement]] = []
    for grid in grids:
        # Many cells contain spaces, so a space is the separator only if nothing else is.
        if not (layouts and grid.separator == " ") and (found := _starts(grid, recognise, keys)):
            layouts.append(found)
    if not layouts:
        if not (firsts := [filled[0] for grid in grids if (filled := _filled_rows(grid))]):
            raise source.unfit("the file is empty")
        at, first = max(firsts, key=lambda one: len(one[1]))
        raise source.unfit(f"{failure(first)}. It starts {quoted(grids[0].row_at(at + 1), 160)}")
    best = max(one.fit() for one, *_ in layouts)
    fitting = [(one, *later) for one, *later in layouts if one.fit() == best]
    ways = [
        Reading(
            f"the cells {quoted(one.first[:4])}",
            f"separator = {toml_text(one.grid.separator)}",
            (one.first, one.below),
        )
        for one, *_ in fitting
    ]
    the_one(source, ways, "its cells can be divided in more than one way", fitting[0][0].at + 1)
    starts = [
        Reading(f"line {one.at + 1} as its first row", "", one, rank)
        for rank, one in enumerate(fitting[0])
        if one.is_header or not rank
    ]
    return the_one(source, starts, "more than one row may be its header", None).value


def _delimited(part: Part, keys: FileKeys) -> list[Grid]:
    """Return a grid for each separator that a text file may have."""
    lines = list(islice(part.source.lines(), SAMPLE_ROWS))
    separators = [mark for mark in SEPARATORS if any(mark in line.strip(" ") for line in lines)]
    first, *rest = [line for line in lines if line.strip()] or [""]
    if stated := _STATED_SEPARATOR.fullmatch(first):
        separators = [stated[1]]
    elif "," not in separators:
        separators.insert(0, NO_SEPARATOR)
    elif ("," not in first or _ONE_NUMBER.fullmatch(first)) and all(
        _ONE_NUMBER.fullmatch(line) or is_blank(line) for line in rest
    ):
        separators.insert(1, NO_SEPARATOR)  # one column, with decimal commas
    separators = [keys.separator] if keys.separator else separators
    return [Delimited(part.source, mark, lines) for mark in separators]


def _filled_rows(grid: Grid) -> list[tuple[int, Row]]:
    """Return the rows of a grid's sample that are not empty, each with its index."""
    return [(at, row) for at, row in enumerate(grid.sample()) if used(row)]


def _starts(grid: Grid, recognise: Recogniser, keys: FileKeys) -> list[_Placement]:
    """Return the places where the table may start in one grid, with the likeliest first.

    The table starts at the first recognised row. If wider rows follow that row, later recognised
    rows compete with it, and the best fit wins.
    """
    filled = _filled_rows(grid)
    if filled and _STATED_SEPARATOR.fullmatch(grid.separator.join(filled[0][1])):
        del filled[0]
    found: list[_Placement] = []
    may_be_narrow = keys.separator or grid.separator in ("", ",", NO_SEPARATOR)
    for place, (at, row) in enumerate(filled[:1] if grid.named else filled):
        below = [other for _, other in filled[place + 1 :]]
        if grid.separator == " " and row[0] == "#" and _is_narrower(below, row):
            row = row[1:]  # the # marks a comment, and is not a column
        if (len(row) > 1 or may_be_narrow) and (is_header := recognise(row, below)) is not None:
            if not grid.named and is_title(row, below, recognise):
                continue
            found.append(_Placement(grid, at, row, below, is_header or grid.named))
            width = len(row) if grid.separator else used(row) + (not row[0].strip())
            if all(used(one) <= width for near, one in filled[place : place + 4] if near < at + 4):
                break
    return sorted(found, key=lambda one: -one.fit()[0] - min(used(one.first), 50) / 100)


def _is_narrower(below: list[Row], header: Row) -> bool:
    """Return whether every row of data has fewer cells than the header."""
    return max((used(row) for row in below if row[0][:1] != "#"), default=0) < used(header)


def _has_row_labels(header: Row, below: list[Row]) -> bool:
    """Return whether rows start with a counter that has no cell in the header, as R writes them."""
    if len(below) < 2 or any(len(row) != len(header) + 1 for row in below):
        return False
    labels = [row[0].strip() for row in below]
    return any(labels == [str(first + n) for n in range(len(below))] for first in (0, 1))
