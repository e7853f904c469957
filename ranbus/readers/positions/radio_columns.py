"""Finding the columns that give each site's radio, by their headers or by their values."""

from collections.abc import Callable, Collection, Iterator

from ranbus.readers.choice import Reading, the_one_for_rows
from ranbus.readers.formats.grid import Row
from ranbus.readers.formats.table import Table
from ranbus.readers.headers import first_column, squeezed, vocabulary
from ranbus.readers.keys import SiteKeys
from ranbus.readers.numbers import is_blank, number
from ranbus.readers.positions.feature import SPELLINGS
from ranbus.readers.positions.labels import generations_of, is_radio, radio_filter

_FLAGS = {
    **dict.fromkeys(vocabulary("true t yes y x oui o ja j si sim s tak on vrai wahr"), True),
    **dict.fromkeys(vocabulary("false f no n non nein nee nao nie off faux falsch"), False),
}


def radio_columns(table: Table, keys: SiteKeys, taken: Collection[int]) -> tuple[int, ...]:
    """Return the column of radios' labels, or the columns of flags; () if there are none.

    A column that is named for the radio is preferred to those that only hold radios, which are not
    sought among the `taken` columns. An error asks the user to choose if the filter `radio` would
    keep other rows under one candidate than under another.
    """
    if keys.radio_column is not None:
        names = keys.radio_column if isinstance(keys.radio_column, list) else [keys.radio_column]
        if missing := [name for name in names if table.column(name) is None]:
            raise table.source.error(f"no column is named {missing[0]!r}")
        return tuple(at for at in map(table.column, names) if at is not None)
    named, wanted = first_column(table.header, SPELLINGS["radio"]), keys.wanted_radios()
    free = [at for at in range(table.width) if at not in taken]
    flags = tuple(at for at in free if _is_flag(table, at))
    found = [(at,) for at in free if at not in flags and _holds_radios(table.cells(at))]
    candidates = [*found, *[flags] * any(map(table.cells, flags))]
    if named is not None:
        # A header such as "standard" may hold something else, though a generation is asked for.
        other = candidates and not any(map(generations_of, table.cells(named)))
        if not (other and any(map(generations_of, wanted))):
            return (named,)
    if not (candidates and wanted):
        return candidates[0] if len(candidates) == 1 else ()

    def reading(columns: tuple[int, ...]) -> Reading[Callable[[Row], bool | None]]:
        label, passes = radio_reader(table, columns), radio_filter(wanted)
        meaning = f"labels such as {next(filter(None, map(label, table.sample)), '')!r}"
        key = f"radio_column = {table.spelled(columns)}"
        return Reading(meaning, key, lambda row: passes(label(row)))

    def rows() -> Iterator[tuple[int, Row]]:
        return ((line, row) for line, row in table.rows((), sum(candidates, ())) if row)

    readings = [reading(columns) for columns in candidates]
    doubt = "more than one column holds radios, and `radio` keeps other sites by each"
    return candidates[readings.index(the_one_for_rows(table.source, readings, rows, doubt))]


def radio_reader(table: Table, columns: tuple[int, ...]) -> Callable[[Row], str]:
    """Return a function that gives a row's radio. A flag that is set gives its column's header."""
    flags = {at: table.header[at].strip() for at in columns if _is_flag(table, at)}
    if len(columns) < 2 and not flags:
        return lambda row: row[columns[0]].strip() if columns else ""

    def label(row: Row, at: int) -> str:
        if at not in flags or is_radio(row[at]):
            return row[at].strip()
        is_set = number(row[at], ".") > 1 or _flag(row[at])  # it may count the site's cells
        return "an unclear flag" if is_set is None else flags[at] * is_set

    return lambda row: "/".join(filter(None, (label(row, at) for at in columns)))


def _holds_radios(cells: list[str]) -> bool:
    """Return whether most of a column's cells are the labels of radios."""
    return sum(map(is_radio, cells)) > len(cells) / 2


def _is_flag(table: Table, at: int) -> bool:
    """Return whether a column is named for one generation, and says yes or no.

    Most cells are enough, so that a stray row, such as a total, does not hide the column.
    """
    named = bool(table.header) and len(generations_of(table.header[at])) == 1
    cells = table.cells(at) if named else []
    flags = sum(_flag(cell) is not None or is_radio(cell) for cell in cells)
    return named and (not cells or flags > len(cells) / 2)


def _flag(cell: str) -> bool | None:
    """Return whether a cell says yes, or None if it says neither yes nor no. A blank says no."""
    if (value := number(cell.replace(",", "."), ".")) in (0, 1):
        return bool(value)
    return False if is_blank(cell) else _FLAGS.get(squeezed(cell))
