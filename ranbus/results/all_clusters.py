"""A slot's figures over all clusters together. Each column declares how it is totalled."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from ranbus.results.store.columns import SLOTS
from ranbus.results.store.totals import largest

Row = dict[str, Any]

_TOTALS = {column.name: column.total for column in SLOTS if column.total}
TOTALLED = ("cluster", "slot", *_TOTALS)  # the columns of `slots` that `whole_area` reads


def whole_area(rows: Iterable[Row], clusters: int = 1, worst_of: Sequence[str] = ()) -> list[Row]:
    """Combine rows of `slots` into one row for each slot that all `clusters` have finished.

    `worst_of` names further keys of the rows, for which the largest value is taken.
    """
    by_slot: dict[int, list[Row]] = defaultdict(list)
    for row in rows:
        by_slot[row["slot"]].append(row)
    return [
        {"slot": slot, **combined(group, worst_of)}
        for slot, group in sorted(by_slot.items())
        if len(group) >= clusters
    ]


def combined(rows: Sequence[Row], worst_of: Sequence[str] = ()) -> Row:
    """Combine the clusters' rows for one slot into the whole area's. See `whole_area`."""
    totals = _TOTALS | dict.fromkeys(worst_of, largest)
    return {name: total(rows, name) for name, total in totals.items()}
