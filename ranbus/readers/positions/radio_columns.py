"""Finding the columns that give each site's radio, by their headers or by their values."""

from collections.abc import Callable, Collection

from ranbus.readers.formats.grid import Row
from ranbus.readers.formats.table import Table
from ranbus.readers.headers import first_column, squeezed, vocabulary
from ranbus.readers.numbers import is_blank, number
from ranbus.readers.positions.feature import SPELLINGS
from ranbus.readers.positions.labels import generations_of, is_radio

_FLAGS = {
    **dict.fromkeys(vocabulary("true t yes y x oui o ja j si sim s tak on vrai wahr"), True),
    **dict.fromkeys(vocabulary("false f no n non nein nee nao nie off faux falsch"), False),
}


def radio_candidates(
    table: Table, wanted: list[str], taken: Collection[int]
) -> dict[tuple[int, ...], int]:
    """Return each column of radios' labels, and the columns of flags, with their ranks.

    A column that is named for the radio ranks before those that only hold radios, which are not
    sought among the `taken` columns. `wanted` holds the radios that the filter asks for.
    """
    free = [at for at in range(table.width) if at not in taken]
    flags = tuple(at for at in free if _is_flag(table, at))
    ranks: dict[tuple[int, ...], int] = {
        (at,): 1 for at in free if at not in flags and _holds_radios(table.cells(at))
    }
    if any(map(table.cells, flags)):
        ranks[flags] = 1
    if (named := first_column(table.header, SPELLINGS["radio"])) is not None:
        # A header such as "standard" may hold something else, though a generation is asked for.
        unfit = any(map(generations_of, wanted)) and not any(
            map(generations_of, table.cells(named))
        )
        if not (ranks and unfit):
            ranks[named,] = 0
    return ranks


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
