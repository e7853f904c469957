"""The sentences of a report's opening on how users were placed, and how RRHs were shared."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby
from typing import Any

from ranbus.results.run import Run
from ranbus.results.store.columns import PLACED_BY
from ranbus.text import listed

Row = dict[str, Any]

_MOST_LISTED = 4


def plays_the_game(row: Row) -> bool:
    """Return whether the MVNOs placed their own users in this row of `slots`."""
    return row["placement"] in (None, "game")


def follows_congestion(row: Row) -> bool:
    """Return whether, in this row of `slots`, a user's rate is its wish over its congestion."""
    plain = row["sharing"] in (None, "proportional") and row["scheduler"] in (None, "equal-rate")
    return plain and not row["on_guarantee"]


def scheme_of(row: Row) -> str:
    """Return words for what departs from the paper's scheme in a row of `slots`, or ""."""
    words = [] if plays_the_game(row) else [f"placement by {PLACED_BY[row['placement']]}"]
    for key, usual in ("sharing", "proportional"), ("scheduler", "equal-rate"):
        words += [f"{row[key]} {key}"] * (row[key] not in (None, usual))
    return ", ".join(words)


def schemes(run: Run, rows: Sequence[Row]) -> str:
    """Return sentences on any scheme other than the paper's, and on the use of guarantees."""
    first_cluster = [row for row in rows if row["cluster"] == rows[0]["cluster"]]
    stretches = [(name, next(some)["slot"]) for name, some in groupby(first_cluster, scheme_of)]
    sentences = [
        f"{f'From slot {slot} the' if stretches[1:] else 'The'} scheme was "
        f"{name or 'that of the paper'}."
        for name, slot in stretches
        if name or stretches[1:]
    ]
    return " ".join([*sentences, *_guarantees(run, rows)])


def _guarantees(run: Run, rows: Sequence[Row]) -> list[str]:
    """Return a sentence on how often guarantees were called on, if any MVNO has one."""
    if all(row["on_guarantee"] is None for row in rows):
        return []
    slots = sorted({row["slot"] for row in rows if row["on_guarantee"]})
    if not slots:
        return ["No guarantee had to be called on."]
    calls: Counter[str] = Counter()
    for chunk in run.chunks("mvnos", columns=["mvno", "on_guarantee"]):
        for row in chunk.drop_null().to_pylist():
            calls[row["mvno"]] += row["on_guarantee"]
    parts = [f"{count:,} of {name}" for name, count in (+calls).most_common()]
    when = f"slot{'s' * (len(slots) > 1)} {listed(slots, 2 * _MOST_LISTED)}"
    return [
        f"Guarantees were called on in {when}, and held up slices: {listed(parts, _MOST_LISTED)}."
    ]
