"""Finding the columns that give each row's user, and its slot or time, in a table of users."""

from collections.abc import Collection

import numpy as np

from ranbus.readers.choice import Reading, the_one
from ranbus.readers.formats.table import Table
from ranbus.readers.headers import first_column, squeezed, words_of
from ranbus.readers.keys import UserKeys
from ranbus.readers.positions.feature import SPELLINGS
from ranbus.readers.positions.position_columns import OF_SITES
from ranbus.readers.times.time_columns import TimeColumns, time_columns_of
from ranbus.readers.times.timeline import Texts

# A column with one of these names may hold a model, a type or a base station, and not a user.
_VAGUE = ("device", "vehicle", "taxi", "node", "nodeid")
# A column with one of these names may count the rows. If it does, a track's column is preferred.
_OF_ANYTHING = ("uid", "id", "name")
_OF_TRACKS = ("trajectoryid", "trajid", "trajectory", "traj", "track", "traceid", "trip", "tid")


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
    places = (first_column(table.header, [name]) for name in (*SPELLINGS["user"], *_OF_TRACKS))
    named = [at for at in places if at is not None and table.cells(at)]
    if times and named and squeezed(table.header[named[0]]) in (*_VAGUE, *_OF_ANYTHING):
        return slot, _the_users(table, named, times[0]), times
    return slot, next(iter(named), None), times


def _the_users(table: Table, named: list[int], time: TimeColumns) -> int:
    """Return the column of users, where the name of the best of the `named` ones proves little.

    An error asks the user to choose among equal candidates that group the rows differently.
    """
    others = [
        at
        for at, words in enumerate(map(words_of, table.header))
        if at not in named and "id" in words and not OF_SITES & set(words) and table.cells(at)
    ]
    if len(named + others) == 1:
        return named[0]
    groups = {at: Texts() for at in (*named, *others, *time.columns)}
    for row in filter(None, (row for _, row in table.rows((), groups))):
        for at, texts in groups.items():
            texts.add(row[at].strip())
    readings = {
        at: Reading(
            f"users such as {table.cells(at)[0]!r}",
            f"id_column = {table.spelled([at])}",
            groups[at].index,
        )
        for at in named + others
    }

    def follows_users(at: int) -> bool:
        """Return whether a column's values recur, but seldom at one time, as a user's name does."""
        rows = np.column_stack([groups[one].index for one in (at, *time.columns)])
        recurs = len(groups[at].distinct) < len(rows) and "" not in groups[at].distinct
        return recurs and len(np.unique(rows, axis=0)) >= 0.9 * len(rows)

    best, counts_rows = named[0], len(groups[named[0]].distinct) == len(groups[named[0]].index)
    rivals = [at for at in named + others if counts_rows and follows_users(at)]
    tracks = [at for at in rivals if at in named and squeezed(table.header[at]) in _OF_TRACKS]
    equals = named if squeezed(table.header[best]) in _VAGUE else tracks or [best]
    doubt = "more than one column may name the users"
    the_one(table.source, [readings[at] for at in equals], doubt, None, np.array_equal)
    for at in rivals if equals == [best] else ():
        table.source.note(
            f"{table.name(best)!r} differs in every row, so each row is a user; if it only counts "
            f"the rows, set `{readings[at].keys}` for {readings[at].meaning}"
        )
    return equals[0]
