"""The colours and helpers of all figures. No pyplot is used, so they need no screen or state."""

import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ranbus.errors import cause_of
from ranbus.text import note, printable

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", ":", "-.")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")


def literal(text: object, width: int = 40) -> str:
    """Return a user's text as a label, cut to `width` and escaped so it is not read as maths."""
    text = printable(str(text))
    return (text if len(text) <= width else text[: width - 1] + "…").replace("$", r"\$")


def learner_title(name: str) -> str:
    """Return a learner's name for a figure, worded so nobody takes our variant for the paper's."""
    titles = {"exponential": "exponential (our variant)", "algorithm-2": "Algorithm 2"}
    return titles.get(name, name)


class Picture(Figure):
    """A figure that a notebook shows, though pyplot knows nothing of it."""

    def _repr_png_(self) -> bytes:
        with own_style():
            self.savefig(data := io.BytesIO(), format="png", dpi=110)
        return data.getvalue()


@contextmanager
def own_style() -> Iterator[None]:
    """Use matplotlib's default style within a `with` block, whatever the user's settings."""
    # Publishers refuse a PDF with matplotlib's default, Type 3 fonts.
    with matplotlib.style.context(["default", {"pdf.fonttype": 42}]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def new_figure(
    rows: int, columns: int, size: tuple[float, float], within: Any = None, **options: Any
) -> tuple[Figure, list[Axes]]:
    """Return a new figure of `size` inches, and a list of its panels row by row.

    With `within`, a part of another figure, the panels are added to that instead.
    """
    figure = within or Picture(figsize=size, layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for panel in panels:
        panel.grid(color="#e4e4e4", linewidth=0.6)
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def add_legend(
    figure: Figure, lines: Sequence[Any], labels: Sequence[str], title: str | None = None
) -> None:
    """Add a legend to the right of the panels, where it covers no data."""
    # The space keeps a name that starts with "_", which matplotlib would hide.
    spaced = [f" {label}" for label in labels]
    figure.legend(lines, spaced, loc="outside right center", frameon=False, fontsize=9, title=title)


def draw(make: Callable[[], Figure], *paths: Path) -> bool:
    """Make a figure, save it to each path, and return whether that succeeded.

    Each path's suffix gives its format. A failure only prints a note, because the run's numbers are
    already saved.
    """
    try:
        with own_style():
            figure = make()
            for path in paths:
                figure.savefig(path, dpi=160)
                figure.set_layout_engine("none")  # the first one's layout will do for the rest
    except Exception as error:  # matplotlib, its fonts and the disk can fail in many ways
        for path in paths:  # half written, or of an earlier run
            with suppress(OSError):
                path.unlink()
        note([f"{paths[0]} could not be drawn: {cause_of(error) or type(error).__name__}"])
        return False
    return True
