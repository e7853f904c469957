"""A finished comparison: its tables and figures, and the files that hold them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa

from ranbus.errors import InputError, RunError
from ranbus.results.csv_file import write_csv
from ranbus.studies.compare.statistics import rates_of, results_of
from ranbus.studies.compare.tables import as_latex, as_markdown
from ranbus.studies.compare.trial import RUNS
from ranbus.studies.sweep.runner import Study, measured, write_table
from ranbus.studies.sweep.spec import Sweep
from ranbus.text import suggestion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TABLES = ("results", "runs", "rates")
_FIGURES = ("means", "differences", "rates_by_scheme", "rates_by_mvno")


@dataclass(frozen=True)
class Comparison:
    """The tables of a finished comparison, which can also plot and typeset themselves.

    Attributes:
        results: a row for each scheme, MVNO (or "all") and metric, with intervals and differences.
        runs: a row for each repeat, scheme and MVNO.
        rates: a row for each scheme, MVNO and percentile of rate; none under the paper's radio.
    """

    results: pa.Table
    runs: pa.Table
    rates: pa.Table

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self.results['scheme'].unique().to_pylist())}>"

    def _repr_markdown_(self) -> str:
        return self.markdown()

    def markdown(self) -> str:
        """Return the results as Markdown tables."""
        return as_markdown(self.results)

    def latex(self) -> str:
        """Return the results as LaTeX tables."""
        return as_latex(self.results)

    def plot(self, name: str = "means") -> "Figure":
        """Return the figure "means", "differences", "rates_by_scheme" or "rates_by_mvno"."""
        from ranbus.results.style import own_style

        if name not in (figures := self._figures()):
            raise InputError(f"this comparison has no figure {name!r}; {suggestion(name, figures)}")
        with own_style():
            return figures[name]()

    def draw(self, folder: Path) -> list[Path]:
        """Save each figure in a folder as PNG and PDF, and return the paths of the PNG files."""
        from ranbus.results.style import draw

        return [
            folder / f"{name}.png"
            for name, make in self._figures().items()
            if draw(make, folder / f"{name}.png", folder / f"{name}.pdf")
        ]

    def failure(self) -> str:
        """Return a sentence on any repeats that failed, which no scheme counts, or else ""."""
        errors = self.runs["error"].drop_null()
        worlds = len(self.runs["repeat"].unique())
        return f"{len(errors)} of {worlds} repeats failed: {errors[0]}" if len(errors) else ""

    def _figures(self) -> "dict[str, Callable[[], Figure]]":
        """Return a function that draws it for each figure that this comparison has."""
        from ranbus.studies.compare import plots

        figures = {"means": partial(plots.means_figure, self.results)}
        if len(self.results["scheme"].unique()) > 1:
            figures["differences"] = partial(plots.differences_figure, self.results)
        if len(self.rates):
            figures["rates_by_scheme"] = partial(plots.rates_by_scheme_figure, self.rates)
            figures["rates_by_mvno"] = partial(plots.rates_by_mvno_figure, self.rates)
        return dict(figures)


def _concluded(_: Sweep, runs: pa.Table, out: Path) -> Comparison:
    """Sum the runs up, and write every table into the folder `out`."""
    finished = runs.filter(runs["error"].is_null())
    if not len(finished):
        raise RunError(f"every repeat failed: {runs['error'][0]}")
    listed = measured(runs.drop_columns(["point", "percentiles"]))
    comparison = Comparison(results_of(finished), listed, rates_of(finished))
    for name in _TABLES:
        if len(table := getattr(comparison, name)):
            write_table(table, out, out / f"{name}.parquet")
            write_csv(out / f"{name}.csv", table.column_names, [table])
    (out / "results.md").write_text(comparison.markdown(), "utf-8")
    (out / "results.tex").write_text(comparison.latex(), "utf-8")
    return comparison


COMPARISON = Study(
    RUNS,
    _concluded,
    (
        *(f"{name}.{kind}" for name in _TABLES for kind in ("parquet", "csv")),
        *(f"{name}.{kind}" for name in _FIGURES for kind in ("png", "pdf")),
        *("results.md", "results.tex"),
    ),
)
