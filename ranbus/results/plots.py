"""The picture of a run, after the paper's Fig. 14."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ranbus.model.arrays import Floats
from ranbus.results.curves import Curves, curves
from ranbus.results.equilibria import Equilibria, equilibria
from ranbus.results.store.reader import StoredRun
from ranbus.results.style import COLOURS, DASHES, add_legend, learner_title, literal, new_figure

_MOST_NAMED = 14
_MOST_MARKED = 60
_RING: dict[str, Any] = {"ls": "", "marker": "o", "ms": 5, "mfc": "none", "mew": 1.0}


def convergence_figure(
    run: StoredRun, cluster: int = 0, beside: Mapping[str, StoredRun] | None = None
) -> Figure:
    """Draw each RRH's congestion and load by round, and the distance left to the equilibrium.

    `beside` holds other runs of the same world, by label. Only their `misplaced` is drawn.
    """
    data = curves(run, cluster)
    figure, panels = new_figure(3, 1, (8.5, 7.2), sharex=True, height_ratios=[2, 3, 2])
    top, middle, bottom = panels
    marker = "." if len(data.rounds) < min(4 * len(data.edges), 100) else ""
    _draw_rrhs(top, data, data.congestion, marker)
    keys, names = _draw_rrhs(middle, data, data.load, marker), _labels(data.rrhs)
    if data.rrh_count > _MOST_NAMED:
        some = "each" if len(keys) == data.rrh_count else str(len(keys))
        keys, names = keys[:1], [f"{some} of\n {data.rrh_count} RRHs"]
    if 1 < len(data.edges) <= _MOST_MARKED and not data.solved:
        _mark_slots(panels, data, run.first_slot)
        if _mark_equilibria(top, middle, data, equilibria(run, cluster)):
            keys, names = [*keys, Line2D([], [], color="black", **_RING)], [*names, "equilibrium"]
    add_legend(figure, keys, names)
    _draw_distance(bottom, run, data, beside or {}, marker)
    for panel in panels:
        panel.grid(False, axis="x")
    for panel in top, middle:
        panel.set_ylim(bottom=max(panel.get_ylim()[0], 0.0))
    top.set_ylabel(f"Congestion\n({'need' if data.in_blocks else 'users'} / capacity)")
    top.ticklabel_format(axis="y", useOffset=False)
    middle.set_ylabel("Blocks needed on the RRH" if data.in_blocks else "Users on the RRH")
    bottom.set(xlabel="Slot" if data.solved else "Round", ylabel="Share")
    bottom.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    where = f", cluster {cluster}" if run.about["clusters"] > 1 else ""
    title = f"{run.about['name']}{where}: {learner_title(run.about['learner'])}"
    top.set_title(literal(title, 70), loc="left")
    return figure


def _labels(names: list[str]) -> list[str]:
    """Return a short label for each name. Names that would look alike show where they differ."""
    cut = [literal(name, 24) for name in names]
    labels = []
    for name, label in zip(names, cut, strict=True):
        alike = [other for other, its in zip(names, cut, strict=True) if its == label]
        differing = (at for at, one in enumerate(zip(*alike, strict=False)) if len(set(one)) > 1)
        start = next(differing, min(map(len, alike))) - 4 if alike[1:] else 0
        labels.append(literal(f"{name[:6]}…{name[start:]}", 24) if start > 6 else label)
    return [
        f"{label} #{at + 1}" if labels.count(label) > 1 else label
        for at, label in enumerate(labels)
    ]


def _colour(data: Curves, at: int) -> str:
    """Return the colour of an RRH's line. All have the same if they are too many to name."""
    return COLOURS[at % 7 if data.rrh_count <= _MOST_NAMED else 0]


def _draw_rrhs(panel: Axes, data: Curves, values: Floats, marker: str) -> list[Line2D]:
    """Draw a line for each RRH, from `values` of shape (rounds, RRHs), and return the lines."""
    named, lines = data.rrh_count <= _MOST_NAMED, []
    for at, column in enumerate(values.T):
        look: dict[str, Any] = (
            {"ls": DASHES[at // 7], "lw": 1.3} if named else {"lw": 0.6, "alpha": 0.5}
        )
        lines += panel.plot(data.rounds, column, color=_colour(data, at), marker=marker, **look)
    return lines


def _mark_slots(panels: list[Axes], data: Curves, first: int) -> None:
    """Draw a dotted line between slots, and number the slots above the top panel."""
    for edge in data.edges[1:-1]:
        for panel in panels:
            panel.axvline(edge - 0.5, color="#888888", lw=0.7, ls=":")
    middles = (data.edges[:-1] + data.edges[1:] - 1) / 2
    above = panels[0].secondary_xaxis("top")
    above.set_xticks(middles, [str(first + at) for at in range(len(middles))], fontsize=8)
    above.tick_params(length=0)
    above.spines["top"].set_visible(False)
    above.set_xlabel("Slot", fontsize=9)


def _mark_equilibria(top: Axes, middle: Axes, data: Curves, found: Equilibria) -> bool:
    """Draw a ring at each RRH's equilibrium at each slot's end. Return whether any is known."""
    ring = _RING if data.rrh_count <= _MOST_NAMED else _RING | {"ms": 2.5, "mew": 0.6}
    for panel, values in zip((top, middle), found, strict=True):
        for at, column in enumerate(values[:, data.places].T):
            panel.plot(data.edges[1:] - 1, column, color=_colour(data, at), **ring)
    return not np.isnan(found.load).all()


def _draw_distance(
    panel: Axes, run: StoredRun, data: Curves, beside: Mapping[str, StoredRun], marker: str
) -> None:
    """Draw the Nash gap and the share of misplaced users by round, on a logarithmic axis."""
    panel.semilogy(data.rounds, data.gap, color="black", lw=1.2, marker=marker, label="Nash gap")
    if not np.isnan(data.misplaced).all():
        panel.plot(data.rounds, data.misplaced, color=COLOURS[1], marker=marker, label="misplaced")
    for at, (name, other) in enumerate(beside.items()):
        theirs, colour, label = curves(other), COLOURS[2 * at], f"misplaced, {name}"
        panel.plot(theirs.rounds, theirs.misplaced, DASHES[at + 1], c=colour, lw=1.2, label=label)
    if target := run.about["stop_at_gap"]:
        panel.axhline(target, color="#888888", lw=0.8, ls="--", label="stop_at_gap")
    panel.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=2 if beside else 3, frameon=False, fontsize=9
    )
