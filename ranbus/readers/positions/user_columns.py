"""Finding the columns that give each row's user, and its slot or time, in a table of users."""

from collections.abc import Collection

from ranbus.readers.choice import Reading, the_one
from ranbus.readers.formats.table import Table
from ranbus.readers.headers import first_column
from ranbus.readers.keys import UserKeys
from ranbus.readers.positions.feature import SPELLINGS
from ranbus.readers.times.time_columns import TimeColumns, time_columns_of

# A column with one of these names may hold a model, a type or a base station, and not a user.
_VAGUE = ("device", "vehicle", "taxi", "node", "nodeid")


def user_columns(
    table: Table, keys: UserKeys, taken: Collection[int]
) -> tuple[int | None, int | None, list[TimeColumns]]:
    """Return a table's column of slots, its column of users, and the candidates for its times.

    A column that is absent is None. Times are sought only if there is no column of slots, and not
    in the `taken` columns.
    """
    slot = None if keys.time_column else first_column(table.header, SPELLINGS["slot"])
    times = time_columns_of(table, keys, taken, of_users=True) if slot is None else []
    if keys.id_column is not None:
        if (user := table.column(keys.id_column)) is None:
            raise table.source.error(f"no column is named {keys.id_column!r}")
        return slot, user, times
    places = {name: first_column(table.header, [name]) for name in SPELLINGS["user"]}
    found = {name: at for name, at in places.items() if at is not None and table.cells(at)}
    if times and next(iter(found), "") in _VAGUE:
        readings = [
            Reading(
                f"users such as {table.cells(at)[0]!r}",
                f"id_column = {table.spelled([at])}",
                _grouping(table, at),
            )
            for at in found.values()
        ]
        the_one(table.source, readings, "more than one column may name the users", None)
    return slot, next(iter(found.values()), None), times


def _grouping(table: Table, at: int) -> list[int]:
    """Return, for each row of the sample, the first row that has the same value in column `at`."""
    names = [row[at] for row in table.sample]
    return [names.index(name) for name in names]
