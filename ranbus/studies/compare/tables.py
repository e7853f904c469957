"""A comparison's results as tables to read: in a terminal, as Markdown and as LaTeX."""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyarrow as pa

from ranbus.studies.compare.statistics import DIFFERENCE
from ranbus.studies.compare.trial import ALL, METRICS
from ranbus.text import printable

_IN_LATEX = {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    **{char: "\\" + char for char in "{}$&#_%"},
    **{char: "{" + char + "}" for char in "[]*-"},  # these could join a command, or each other
}


class Grid(NamedTuple):
    """A table with a column for each of the `schemes`. A row is a label, and then its figures."""

    title: str
    schemes: list[str]
    rows: list[list[str]]


def grids(results: pa.Table, only: str | None = None) -> Iterator[Grid]:
    """Yield a table of means and one of differences, for all MVNOs and then for each or `only`."""
    by_mvno: dict[str, dict[str, dict[str, Any]]] = {}
    for row in results.to_pylist():
        by_mvno.setdefault(row["mvno"], {}).setdefault(row["metric"], {})[row["scheme"]] = row
    schemes = results["scheme"].unique().to_pylist()
    for mvno, metrics in by_mvno.items():
        who = "All MVNOs" if mvno == ALL else f"MVNO {mvno}"
        if only in (None, mvno):
            yield _grid(f"{who}: means", schemes, metrics, list(DIFFERENCE), "")
        if only in (None, mvno) and schemes[1:]:
            title = f"{who}: difference from {schemes[0]}"
            yield _grid(title, schemes[1:], metrics, list(DIFFERENCE.values()), "+")


def caption(results: pa.Table) -> str:
    """Return the sentence that says what the figures in the tables are."""
    repeats = max(results["n"].to_pylist(), default=0)
    if repeats < 2:
        return "These figures are of one world, so they have no intervals."
    return f"Means over {repeats:,} worlds, with 95% intervals. Differences are paired by world."


def as_markdown(results: pa.Table) -> str:
    """Return all tables as Markdown."""
    lines = [caption(results)]
    for title, schemes, rows in grids(results):
        head = [["", *map(_markdown, schemes)], ["---", *["---:"] * len(schemes)]]
        lines += ["", f"### {_markdown(title)}", ""]
        lines += [f"| {' | '.join(cells)} |" for cells in head + rows]
    return "\n".join(lines) + "\n"


def as_latex(results: pa.Table) -> str:
    """Return all tables as LaTeX's ``tabular``, for ``\\input``. They need no package."""
    lines = [f"% {caption(results)}"]
    for title, schemes, rows in grids(results):
        lines += ["", rf"\begin{{tabular}}{{l{'r' * len(schemes)}}}"]
        lines += [rf"\multicolumn{{{len(schemes) + 1}}}{{l}}{{{_latex(title)}}} \\", r"\hline"]
        lines += [" & ".join(["", *map(_latex, schemes)]) + r" \\", r"\hline"]
        for label, *cells in rows:
            lines.append(" & ".join([_latex(label), *map(_as_maths, cells)]) + r" \\")
        lines += [r"\hline", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def _grid(
    title: str, schemes: list[str], metrics: dict[str, dict[str, Any]], keys: list[str], sign: str
) -> Grid:
    """Return the table of the three columns `keys`, from the results by metric and by scheme."""
    rows = [
        [label, *(_cell(metrics[name].get(scheme, {}), keys, sign) for scheme in schemes)]
        for name, label in METRICS.items()
        if name in metrics
    ]
    return Grid(title, schemes, rows)


def _cell(result: dict[str, Any], keys: list[str], sign: str) -> str:
    """Return a mean with its interval, to the two digits of the interval's width that matter."""
    mean, low, high = map(result.get, keys)
    if mean is None:
        return "-"
    if low is None or high is None or high - low <= 1e-9 * abs(mean):
        return _rounded(mean, abs(mean) / 100, sign) if mean else "0"
    width = max(high - mean, mean - low)
    text = _rounded(mean, width, sign)
    if math.isclose(high - mean, mean - low, rel_tol=0.01):
        return f"{text} ± {_rounded(width, width)}"
    return f"{text} ({_rounded(low, width)} to {_rounded(high, width)})"


def _rounded(value: float, unit: float, sign: str = "") -> str:
    """Return a number with the decimals that show two digits of `unit`, but at most nine."""
    return f"{value:{sign}z.{min(max(1 - math.floor(math.log10(unit)), 0), 9)}f}"


def _markdown(text: str) -> str:
    """Escape all that Markdown could take for markup, a link or maths."""
    return re.sub(r"([\\`*_{}\[\]<>|#!$&~^@.])", r"\\\1", printable(text))


def _latex(text: str) -> str:
    return "".join(_IN_LATEX.get(char, char) for char in printable(text))


def _as_maths(cell: str) -> str:
    """Return one of the cells of `_cell` in LaTeX's maths, which has proper signs."""
    return re.sub(r"[-+]?[\d.]+( ± [\d.]+)?", r"$\g<0>$", cell).replace("±", r"\pm")
