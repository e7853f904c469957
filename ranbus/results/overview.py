"""A run at a glance, for the terminal and for notebooks."""

import html
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from ranbus.results.all_clusters import whole_area
from ranbus.results.store.columns import SLOTS
from ranbus.results.store.reader import StoredRun

Row = dict[str, Any]
Column = tuple[str, str, str]  # a heading, the key of its value in a row, and that value's format

OF_RATES = ("satisfied", "rate_p5_mbps", "rate_p50_mbps")

_MOST_ROWS = 12


def shown(*names: str) -> list[Column]:
    """Return how to print these columns of the `slots` table."""
    return [(SLOTS[name].heading, name, SLOTS[name].format) for name in names]


COLUMNS = shown(
    *("slot", "mvnos", "rrhs", "users", "unserved", "rounds", "gap", "misplaced"),
    *("mean_congestion", "price_of_anarchy", "profit", "mean_price_paid", "monopoly_price"),
    *OF_RATES,
    "on_guarantee",
)


def columns_for(rows: Sequence[Row], columns: Sequence[Column] = COLUMNS) -> list[Column]:
    """Return the columns to print for these rows. Those that would be blank are left out."""
    optional = *OF_RATES, "on_guarantee", "monopoly_price"
    blank = {name for name in optional if all(row.get(name) is None for row in rows)}
    blank |= set() if any(row["unserved"] for row in rows) else {"unserved"}
    return [column for column in columns if column[1] not in blank]


def as_html(run: StoredRun) -> str:
    """Return the HTML that a notebook shows for a run: its status, and its first slots."""
    about, finished = run.about, min(run.finished.values(), default=0)
    planned = "" if "every_s" in about else f" of {about['slots_planned']:,}"
    lines = [f"{run.status}, with {finished:,}{planned} slots played by {about['learner']}"]
    finished -= run.first_slot
    lines += filter(None, [about["message"], *about.get("warnings", [])])
    first: pa.Table = run.table("slots", slot=range(run.first_slot + _MOST_ROWS))
    whole = whole_area(first.to_pylist(), about["clusters"])
    columns = columns_for(whole)
    rows = [
        "".join(
            f"<td>{'-' if row[key] is None else format(row[key], form)}</td>"
            for _, key, form in columns
        )
        for row in whole
    ]
    rest = [f"<p>… and {finished - _MOST_ROWS:,} more in <code>slots</code></p>"] * (
        finished > _MOST_ROWS
    )
    return "".join(
        [
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html.escape(about["name"])}</b>: ',
            "<br>".join(map(html.escape, lines)),
            "</p><table><tr>",
            *(f"<th>{heading}</th>" for heading, _, _ in columns),
            *(f"</tr><tr>{row}" for row in rows),
            "</tr></table>",
            *rest,
            "</div>",
        ]
    )
