"""The picture of a run, after the paper's Fig. 14."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ranbus.results.curves import Curves, curves
from ranbus.results.reader import Run
from ranbus.results.style import COLOURS, DASHES, add_legend, learner_title, literal, new_figure

_MOST_NAMED = 14
_MOST_MARKED = 60


def convergence_figure(
    run: Run, cluster: int = 0, beside: Mapping[str, Run] | None = None
) -> Figure:
    """Congestion per RRH by round, with slot changes marked, and the distance left under it.

    The runs `beside` it are of the same world, and only their `misplaced` is drawn.
    """
    data = curves(run, cluster)
    figure, (top, bottom) = new_figure(2, 1, (8.5, 5.8), sharex=True, height_ratios=[3, 2])
    marker = "." if len(data.rounds) < min(4 * len(data.edges), 100) else ""
    if data.rrh_count <= _MOST_NAMED:
        lines = [
            top.plot(
                data.rounds,
                column,
                color=COLOURS[at % 7],
                ls=DASHES[at // 7],
                lw=1.3,
                marker=marker,
            )[0]
            for at, column in enumerate(data.congestion.T)
        ]
        add_legend(figure, lines, [literal(name, 24) for name in data.rrhs], "RRH")
    else:
        lines = top.plot(
            data.rounds, data.congestion, color=COLOURS[0], lw=0.6, alpha=0.5, marker=marker
        )
        some = "each" if len(lines) == data.rrh_count else str(len(lines))
        add_legend(figure, lines[:1], [f"{some} of\n {data.rrh_count} RRHs"])
    _draw_distance(bottom, run, data, beside or {}, marker)
    if len(data.edges) <= _MOST_MARKED and not data.solved:
        for edge in data.edges[1:-1]:
            for panel in top, bottom:
                panel.axvline(edge - 0.5, color="#888888", lw=0.7, ls=":")
        middles = (data.edges[:-1] + data.edges[1:] - 1) / 2
        above = top.secondary_xaxis("top")
        above.set_xticks(middles, [str(slot) for slot in range(len(middles))], fontsize=8)
        above.tick_params(length=0)
        above.spines["top"].set_visible(False)
        above.set_xlabel("Slot", fontsize=9)
    for panel in top, bottom:
        panel.grid(False, axis="x")
    top.set_ylabel("Congestion (users / capacity)")
    top.ticklabel_format(axis="y", useOffset=False)
    bottom.set(xlabel="Slot" if data.solved else "Round", ylabel="Share")
    bottom.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    where = f", cluster {cluster}" if run.about["clusters"] > 1 else ""
    title = f"{run.about['name']}{where}: {learner_title(run.about['learner'])}"
    top.set_title(literal(title, 70), loc="left")
    return figure


def _draw_distance(
    panel: Axes, run: Run, data: Curves, beside: Mapping[str, Run], marker: str
) -> None:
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
