"""Printing: results to stdout, notes and progress to stderr. Users' text is never markup."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any

from ranbus.interrupts import Interrupts
from ranbus.text import note, printable

if TYPE_CHECKING:
    from rich.table import Table

# A column's heading, the key of its value in a row, and that value's format; "" for text.
Column = tuple[str, str, str]

_REFRESH_S = 0.1
_MOST_SLOTS = 48
_OF_MANY = ("least", "median", "most", "last")


def say(text: str) -> None:
    """Print a line of the result."""
    print(printable(text))


@contextmanager
def working() -> Iterator[Interrupts]:
    """Keep stdout for the result, while a `with` block does a command's work.

    What a user's learner or policy prints meanwhile goes to stderr. If the work is interrupted, the
    interruption's notes are printed, which say where the results are.
    """
    try:
        with Interrupts() as interrupts, redirect_stdout(sys.stderr):
            yield interrupts
    except KeyboardInterrupt as stop:
        note(getattr(stop, "__notes__", []))
        raise


def print_json(value: Any) -> None:
    """Print a value as JSON on stdout, for scripts to read."""
    print(json.dumps(value, indent=2, allow_nan=False))


def table(columns: Sequence[Column], rows: Iterable[Mapping[str, Any]]) -> "Table":
    """Return the rows as a plain rich table, with a dash for None."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading, _, form in columns:
        grid.add_column(
            Text(printable(heading)), justify="right" if form else "left", overflow="fold"
        )
    for row in rows:
        cells = (
            "-" if row.get(key) is None else format(row[key], form) for _, key, form in columns
        )
        grid.add_row(*(Text(printable(cell)) for cell in cells))
    return grid


def print_table(columns: Sequence[Column], rows: Iterable[Mapping[str, Any]]) -> None:
    """Print the rows as a table, which is not wrapped if it goes to a file or a pipe."""
    from rich.console import Console

    console, grid = Console(width=None if sys.stdout.isatty() else 1000), table(columns, rows)
    if console.measure(grid, options=console.options.update_width(1000)).maximum > console.width:
        grid.padding = 0  # closer columns read better than numbers that are folded
    console.print(grid)


def print_slots(columns: Sequence[Column], rows: Sequence[Mapping[str, Any]]) -> None:
    """Print a row for each slot; or, if they are many, each column's range and last value."""
    if len(rows) <= _MOST_SLOTS:
        print_table(columns, rows)
        return
    lines = []
    for heading, key, form in columns:
        values = sorted(row[key] for row in rows if row[key] is not None)
        if values and key not in ("cluster", "slot"):
            figures = values[0], values[len(values) // 2], values[-1], rows[-1][key]
            cells = (None if one is None else format(one, form) for one in figures)
            lines.append({"": heading, **dict(zip(_OF_MANY, cells, strict=True))})
    print_table([(f"{len(rows):,} slots", "", ""), *((key, key, "s") for key in _OF_MANY)], lines)


@contextmanager
def progress_bar() -> Iterator[Callable[[float, float, str], None]]:
    """Show a progress bar on stderr, and yield ``show(done, total, text)`` to update it.

    If stderr is not a terminal, a line is printed every ten seconds instead.
    """
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    every_s = _REFRESH_S if console.is_terminal else 10.0
    due_at = time.monotonic() + every_s * (not console.is_terminal)
    # No refresh thread: it would take turns with the broker for the interpreter.
    bar = Progress(
        *columns,
        console=console,
        auto_refresh=False,
        transient=True,
        disable=not console.is_terminal,
    )
    task = bar.add_task("starting (the first run also compiles the kernels)", total=None)

    def show(done: float, total: float, text: str) -> None:
        nonlocal due_at
        if (now := time.monotonic()) >= due_at:
            due_at = now + every_s
            if console.is_terminal:
                bar.update(task, completed=done, total=total, description=text, refresh=True)
            else:
                print(f"{done / total:4.0%} {text}", file=sys.stderr)

    if not console.is_terminal:
        yield show
        return
    with bar:
        yield show
