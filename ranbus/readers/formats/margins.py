"""Recognising the rows around a table's data: titles, rows of units, totals and footnotes."""

import re
from collections.abc import Callable, Collection, Sequence

from ranbus.readers.formats.grid import Row
from ranbus.readers.numbers import is_blank, is_number

# A recogniser is given a row and the rows below it. It returns True if the row is the table's
# header, False if it is the first row of data, and None if the table does not start there.
Recogniser = Callable[[Row, Sequence[Row]], bool | None]

_SUMS = r"(grand |sub-?)?(total[es]?|totaal|sum|summe|somme|suma|(ins)?gesamt\w*|итого|合计|合計)"
_STATISTICS = r"all|overall|average|avg|mean|mittelwert|durchschnitt|moyenne|m(in|ax)(imum)?"
TOTAL = re.compile(rf"\W*({_SUMS}|{_STATISTICS})\W*$", re.IGNORECASE)
# As in "Total for March", or a pivot table's "A Total".
_TOTAL_OF = re.compile(rf"\W*{_SUMS}[ :]|.+ {_SUMS}$", re.IGNORECASE)
_FOOTNOTE = re.compile(r"\D+: |\W*([^\W\d]+ ){3}|\D+ \D+$")
_FIGURE = re.compile(r"\s*[+-]?\d|.*\d:\d\d")  # a number, a date or a time
_TIME = re.compile(r"\d[:/-]\d|\d\.\d+\.\d")
_UNIT = re.compile(
    r"[\[(][^,]*[^\W\d][^,]*[\])]|[\[(]\W*[\])]|units?:?|einheit|unité|text|string", re.IGNORECASE
)
_MOST_TITLES = 20


def used(row: Row) -> int:
    """Return a row's width without its trailing blank cells."""
    return next((at for at in range(len(row), 0, -1) if row[at - 1].strip()), 0)


def columns_of_figures(rows: Sequence[Row]) -> set[int]:
    """Return the columns in which most of the filled cells are numbers, dates or times."""
    first = zip(*rows[:20], strict=False)
    columns = ([cell for cell in cells if not is_blank(cell)] for cells in first)
    return {
        at
        for at, cells in enumerate(columns)
        if sum(bool(_FIGURE.match(cell)) for cell in cells) > len(cells) / 2
    }


def is_title(row: Row, below: Sequence[Row], recognise: Recogniser) -> bool:
    """Return whether a row that seems to start the table really stands above its header.

    The header is the next row of names that is recognised. A title is prose just above that row, or
    belongs to a run of rows that fill fewer cells, or that start with a label such as "Period:".
    """
    rest = [other for other in below if other[0][:1] != "#"]
    for at, header in enumerate(rest[:_MOST_TITLES]):
        if header == row or any(map(is_number, header)) or header[0][:1].isdigit():
            continue
        if any(is_blank(cell) or cell[:1].isdigit() for cell in header[1 : used(header)]):
            continue
        longest, next_longest = (max(len(cell.split()) for cell in one) for one in (row, header))
        prose = not at and (row[0][:1] == "#" or longest > max(next_longest, 2))
        sparse = all(
            one[0].endswith(":") or (used(one) < used(header) and not is_number(one[0]))
            for one in (row, *rest[:at])
        )
        if (prose or sparse) and recognise(header, rest[at + 1 :]):
            return True
    return False


def is_units(row: Row, below: Sequence[Row]) -> bool:
    """Return whether the row under a header gives the columns' units, and is not data.

    Outside brackets, such a row has no digits, and has words only above columns of figures. A row
    of placeholders alone is missing data, unless it has a dash and the rows below have times.
    """
    if len(row) < 2 or any(re.search(r"\d", cell) and not _UNIT.fullmatch(cell) for cell in row):
        return False
    figures = columns_of_figures(below)
    words = {at: cell.strip() for at, cell in enumerate(row) if not is_blank(cell)}
    if not words:
        timed = any(_TIME.search(cell) for other in below[:1] for cell in other)
        return "-" in row and (timed or not row[0])
    return bool(figures) and all(at in figures or _UNIT.fullmatch(words[at]) for at in words)


def summary_in(row: Row, figures: Collection[int]) -> str | None:
    """Return "totals" or "footnotes" if a row is one of those, and None if it is data.

    `figures` are the columns in which data has numbers or times. A total has a word such as "Total"
    in place of one of these, or leaves one empty. A site or cell of that name does neither, and
    gives "". A footnote is a lone phrase in place of a figure.
    """
    at = 0 if row[0] else next((at for at, cell in enumerate(row) if cell), 0)
    if TOTAL.match(row[at]):
        return "totals" if at in figures or not all(row[one].strip() for one in figures) else ""
    if " " in row[at] or ":" in row[at]:  # which is quicker to rule out than the pattern
        lacks_a_figure = at in figures or not all(row[one].strip() for one in figures)
        if lacks_a_figure and _TOTAL_OF.match(row[at]):
            return "totals"
    lone = 0 in figures and used(row) == 1 < len(row)
    return "footnotes" if lone and _FOOTNOTE.match(row[0]) else None
