"""The ways in which the clusters' values of one column combine into a value for the whole area.

Each takes a row for each cluster, and the column's name.
"""

from collections.abc import Callable, Sequence
from typing import Any

from ranbus.results.store.table import Row, Total


def added(rows: Sequence[Row], name: str) -> Any:
    """Return the sum over the clusters, or None if any of them lacks the value."""
    values: list[Any] = [row.get(name) for row in rows]
    return None if None in values else sum(values)


def largest(rows: Sequence[Row], name: str) -> Any:
    """Return the largest of the clusters' values, or None if any of them lacks the value."""
    values: list[Any] = [row.get(name) for row in rows]
    return None if None in values else max(values)


def mean_weighted_by(weight_of: Callable[[Row], float]) -> Total:
    """Return a total that is the clusters' weighted mean, or None if all the weights are 0."""

    def mean(rows: Sequence[Row], name: str) -> Any:
        if len(rows) == 1:
            return rows[0].get(name)
        if all(row.get(name) is None for row in rows):
            return None
        weights = sum(map(weight_of, rows))
        return (
            sum((row[name] or 0.0) * weight_of(row) for row in rows) / weights if weights else None
        )

    return mean


def if_only_one(rows: Sequence[Row], name: str) -> Any:
    """Return the value of the only cluster, or None if there are several."""
    return rows[0].get(name) if len(rows) == 1 else None


def ratio_of_costs(rows: Sequence[Row], name: str) -> Any:
    """Return the whole area's price of anarchy: its cost over the sum of the least costs."""
    if len(rows) == 1:
        return rows[0][name]
    if not all(row[name] for row in rows):
        return None
    least = sum(row["cost"] / row[name] for row in rows)
    return added(rows, "cost") / least if least else 1.0


def bought(row: Row) -> float:
    """Return what prices are paid for in a row of `slots`: blocks, or else served users."""
    blocks = row.get("need")
    return float(row["users"] - (row.get("unserved") or 0.0) if blocks is None else blocks)
