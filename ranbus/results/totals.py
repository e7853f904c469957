"""The figures of all clusters together."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

Row = dict[str, Any]

_SUMS = ("rrhs", "users", "cost", "profit")
_MAXIMA = ("mvnos", "rounds", "gap", "max_congestion")


def whole_area(rows: Iterable[Row]) -> list[Row]:
    """One row a slot, from one for each slot and cluster."""
    by_slot: dict[int, list[Row]] = defaultdict(list)
    for row in rows:
        by_slot[row["slot"]].append(row)
    return [{"slot": slot, **combined(group)} for slot, group in sorted(by_slot.items())]


def combined(rows: Sequence[Row]) -> Row:
    """Totals are added, means weighted, and rounds and gaps are the worst cluster's."""
    whole = {key: max(row[key] for row in rows) for key in _MAXIMA}
    for key in _SUMS:
        whole[key] = None if rows[0][key] is None else sum(row[key] for row in rows)
    if len(rows) == 1:
        return {
            **whole,
            **{
                key: rows[0][key]
                for key in ("mean_congestion", "mean_price_paid", "price_of_anarchy")
            },
        }
    for key, weight in ("mean_congestion", "rrhs"), ("mean_price_paid", "users"):
        total = sum((row[key] or 0.0) * row[weight] for row in rows)
        whole[key] = total / whole[weight] if whole[weight] else None
    least = whole["cost"] and sum(row["cost"] / row["price_of_anarchy"] for row in rows)
    whole["price_of_anarchy"] = whole["cost"] / least if least else rows[0]["price_of_anarchy"]
    return whole
