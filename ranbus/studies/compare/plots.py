"""A comparison's figures. A scheme has the same colour in all of them."""

import math
from itertools import cycle, product
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from ranbus.results.style import COLOURS, DASHES, MARKERS, add_legend, literal, new_figure
from ranbus.studies.compare.statistics import DIFFERENCE
from ranbus.studies.compare.trial import ALL, METRICS

MOST_MVNOS = 12  # panels in the figure by MVNO

_WIDTH = 7.16  # inches: both columns of a journal's page
_LEAST_SHOWN = 1e-4  # of the highest rate; lower ones run off the left edge


def means_figure(results: pa.Table) -> Figure:
    """Draw each metric's mean and interval by scheme, over all MVNOs."""
    schemes = results["scheme"].unique().to_pylist()
    figure, _ = _by_metric(results, schemes, 0, list(DIFFERENCE))
    figure.supxlabel("Mean over worlds, with its 95% interval", fontsize=9)
    return figure


def differences_figure(results: pa.Table) -> Figure:
    """Draw how far each scheme is from the first one in the same worlds, over all MVNOs."""
    schemes = results["scheme"].unique().to_pylist()
    figure, panels = _by_metric(results, schemes, 1, list(DIFFERENCE.values()))
    for panel in panels:
        panel.axvline(0, color="black", linewidth=0.7, zorder=1)
    text = f"Paired difference from {literal(schemes[0])}, with its 95% interval"
    figure.supxlabel(text, fontsize=9)
    return figure


def rates_by_scheme_figure(rates: pa.Table) -> Figure:
    """Draw the distribution of all users' rates under each scheme."""
    figure, (panel,) = new_figure(1, 1, (5.2, 3.2))
    _add_distributions(figure, [panel], rates, [ALL])
    return figure


def rates_by_mvno_figure(rates: pa.Table) -> Figure:
    """Draw those distributions in a panel for each MVNO, up to `MOST_MVNOS`."""
    everyone = [name for name in rates["mvno"].unique().to_pylist() if name != ALL]
    mvnos, columns = everyone[:MOST_MVNOS], min(len(everyone), 2 if len(everyone) <= 4 else 3)
    rows = math.ceil(len(mvnos) / columns)
    figure, panels = new_figure(rows, columns, (_WIDTH, 0.5 + 2.1 * rows), sharey=True)
    for panel, name in zip(panels, mvnos, strict=False):
        panel.set_title(literal(name, 24), loc="left", fontsize=10)
    _add_distributions(figure, _first(panels, len(mvnos)), rates, mvnos)
    if len(mvnos) < len(everyone):
        figure.suptitle(f"The first {len(mvnos)} of {len(everyone):,} MVNOs", fontsize=10)
    return figure


def _first(panels: list[Axes], count: int) -> list[Axes]:
    """Return the first panels of a grid, and hide the rest."""
    for panel in panels[count:]:
        panel.set_visible(False)
    return panels[:count]


def _by_metric(
    results: pa.Table, schemes: list[str], skipped: int, keys: list[str]
) -> tuple[Figure, list[Axes]]:
    """Draw a panel for each metric, with the columns `keys` as a dot and a bar for each scheme."""
    rows = [row for row in results.to_pylist() if row["mvno"] == ALL]
    metrics = [name for name in METRICS if any(row["metric"] == name for row in rows)]
    shown, height = schemes[skipped:], math.ceil(len(metrics) / 3)
    size = _WIDTH, 0.3 + height * (0.7 + 0.19 * len(shown))
    figure, panels = new_figure(height, 3, size, sharey=True)
    panels = _first(panels, len(metrics))
    for row in (row for row in rows if row["scheme"] in shown and row[keys[0]] is not None):
        (mean, low, high), at = (row[key] for key in keys), schemes.index(row["scheme"])
        bar = None if low is None else [[mean - low], [high - mean]]
        style: dict[str, Any] = {
            "color": COLOURS[at % len(COLOURS)],
            "marker": MARKERS[at % len(MARKERS)],
        }
        panels[metrics.index(row["metric"])].errorbar(
            mean, at - skipped, xerr=bar, markersize=4, capsize=2, linewidth=1.2, **style
        )
    for panel, metric in zip(panels, metrics, strict=True):
        panel.set_title(METRICS[metric], loc="left", fontsize=9)
        panel.set_yticks(range(len(shown)), [literal(name, 22) for name in shown])
        panel.set_ylim(len(shown) - 0.4, -0.6)
        panel.xaxis.set_major_locator(MaxNLocator(3))
        panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value)))
        panel.tick_params(labelsize=8)
    return figure, panels


def _add_distributions(
    figure: Figure, panels: list[Axes], rates: pa.Table, mvnos: list[str]
) -> None:
    """Draw each MVNO's rates in its panel: a line for each scheme, in the band of its interval."""
    schemes, lines = rates["scheme"].unique().to_pylist(), {}
    styles = list(zip(schemes, cycle(COLOURS), cycle(DASHES)))
    for (panel, mvno), (scheme, colour, dash) in product(zip(panels, mvnos, strict=True), styles):
        rows = rates.filter(
            pc.and_(pc.equal(rates["mvno"], mvno), pc.equal(rates["scheme"], scheme))
        )
        share, mean, low, high = (rows[key].to_numpy() for key in ("percentile", *DIFFERENCE))
        panel.fill_betweenx(share / 100, low, high, color=colour, alpha=0.15, linewidth=0)
        (lines[scheme],) = panel.plot(mean, share / 100, dash, color=colour, linewidth=1.4)
    for panel, mvno in zip(panels, mvnos, strict=True):
        _scale(panel, rates.filter(pc.equal(rates["mvno"], mvno)))
    figure.supylabel("Share of users at or below the rate", fontsize=9)
    add_legend(figure, list(lines.values()), [literal(name, 22) for name in lines])


def _scale(panel: Axes, rates: pa.Table) -> None:
    """Give a panel a logarithmic axis of rates, from the 1st percentile to the 99th."""
    inner: Any = rates["mean"].to_numpy()[np.isin(rates["percentile"].to_numpy(), range(1, 100))]
    if inner.any():
        least = max(inner[inner > 0].min(), _LEAST_SHOWN * inner.max())
        panel.set_xscale("log")
        panel.set_xlim(least / 1.2, inner.max() * 1.2)
        is_narrow = inner.max() < 300 * least
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if is_narrow else (1,)))
        panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value)))
        panel.xaxis.set_minor_formatter(NullFormatter())
    panel.set_ylim(0, 1)
    panel.set_xlabel("Rate (Mbit/s)", fontsize=9)
    panel.tick_params(labelsize=8)


def _tick(value: float) -> str:
    """Return a tick's label in full, as an offset or a factor in a corner is easily missed."""
    return f"{value:z,.10g}".replace("-", "−")
