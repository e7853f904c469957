"""Finding the column that says which user each row of a table belongs to."""

import numpy as np

from ranbus.readers.choice import Reading, the_one
from ranbus.readers.formats.table import Table
from ranbus.readers.headers import columns_named, squeezed, words_of
from ranbus.readers.positions.feature import SPELLINGS, whole_rows
from ranbus.readers.positions.position_columns import OF_SITES
from ranbus.readers.times.timeline import Texts

# A column with one of these names may hold a model, a type or a base station, and not a user.
_VAGUE = ("device", "vehicle", "taxi", "node", "nodeid")
# A column with one of these names may count the rows. If it does, a track's column is preferred.
_OF_ANYTHING = ("uid", "id", "name")
_OF_TRACKS = ("trajectoryid", "trajid", "trajectory", "traj", "track", "traceid", "trip", "tid")
_UNCLEAR = (*_VAGUE, *_OF_ANYTHING, *_OF_TRACKS, "trackid", "tripid")


def user_column(table: Table, time: tuple[int, ...]) -> tuple[int, ...]:
    """Return the column of users, or () if there is none. `time` holds the columns of times.

    Columns compete by how they group the rows: those with clear headers among themselves, and the
    rest only if the best header proves little.
    """
    named = list(
        filter(table.cells, columns_named(table.header, [*SPELLINGS["user"], *_OF_TRACKS]))
    )
    others = [
        at
        for at, words in enumerate(map(words_of, table.header))
        if at not in named and "id" in words and not OF_SITES & set(words) and table.cells(at)
    ]
    header = squeezed(table.header[named[0]]) if named else ""
    clear = [at for at in named if squeezed(table.header[at]) not in _UNCLEAR]
    if header not in _VAGUE + _OF_ANYTHING:
        named, others = named[:1] + clear[1:], []
    if not time or len(named + others) < 2:
        return tuple(named[:1])
    groups = {at: Texts() for at in (*named, *others, *time)}
    for _, row in whole_rows(table, groups):
        for at, texts in groups.items():
            texts.add(row[at].strip())

    def follows_users(at: int) -> bool:
        """Return whether a column's values recur, but seldom at one time, as a user's name does."""
        rows = np.column_stack([groups[one].index for one in (at, *time)])
        recurs = len(groups[at].distinct) < len(rows) and "" not in groups[at].distinct
        return recurs and len(np.unique(rows, axis=0)) >= 0.9 * len(rows)

    counts_rows = len(groups[named[0]].distinct) == len(groups[named[0]].index)
    rivals = [at for at in named + others if (counts_rows or at in clear) and follows_users(at)]
    tracks = [at for at in rivals if squeezed(table.header[at]) in _OF_TRACKS]
    equals = named if header in _VAGUE else tracks or named[:1]
    readings = [
        Reading(
            f"{len(groups[at].distinct):,} users such as {table.cells(at)[0]!r}",
            f"id_column = {table.spelled([at])}",
            groups[at].index,
            rank=at not in equals,
        )
        for at in dict.fromkeys(equals + rivals)
    ]
    doubt = "more than one column may name the users"
    doubt += f", and {table.name(named[0])!r} differs in every row" if counts_rows else ""
    the_one(table.source, readings, doubt, None, np.array_equal)
    return (equals[0],)
