"""The figures of all clusters together."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from operator import itemgetter
from typing import Any

Row = dict[str, Any]

_SUMS = ("rrhs", "users", "cost", "profit", "unserved")
_MAXIMA = ("mvnos", "rounds", "gap", "max_congestion", "misplaced")


def served(row: Row) -> float:
    """A row's users less those who are unserved."""
    return float(row["users"] - (row.get("unserved") or 0.0))


_MEANS: dict[str, Callable[[Row], float]] = {  # and their weights
    "mean_congestion": itemgetter("rrhs"),
    "mean_price_paid": served,
}
TOTALLED = ("cluster", "slot", *_SUMS, *_MAXIMA, *_MEANS, "price_of_anarchy")


def whole_area(rows: Iterable[Row], clusters: int = 1, worst_of: Sequence[str] = ()) -> list[Row]:
    """One row for each slot that all `clusters` have finished, from one for each of theirs.

    `worst_of` has further keys, of which the largest value counts.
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
    """Totals are added and means weighted, and the rest is the worst cluster's.

    What one cluster lacks, the whole lacks.
    """
    whole: Row = {}
    for key in *_MAXIMA, *worst_of, *_SUMS:
        values: list[Any] = [row.get(key) for row in rows]
        whole[key] = None if None in values else (sum if key in _SUMS else max)(values)
    if len(rows) == 1:
        return whole | {key: rows[0][key] for key in (*_MEANS, "price_of_anarchy")}
    for key, weight_of in _MEANS.items():
        total = sum((row[key] or 0.0) * weight_of(row) for row in rows)
        whole[key] = total / weight_of(whole) if weight_of(whole) else None
    whole["price_of_anarchy"] = None
    if all(row["price_of_anarchy"] for row in rows):
        least = sum(row["cost"] / row["price_of_anarchy"] for row in rows)
        whole["price_of_anarchy"] = whole["cost"] / least if least else 1.0
    return whole
