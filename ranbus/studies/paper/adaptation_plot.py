"""Drawing Fig. 14: congestion as the paper plots it, and below it the error that is left."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ranbus.results.style import COLOURS, DASHES, add_legend, literal, new_figure
from ranbus.studies.paper.adaptation import FEW_ROUNDS, MOSTLY_GONE, Trace, changes_in

_FLOOR = 1e-7  # the logarithmic axes end here, above the noise of rounding


def adaptation_figure(traces: Mapping[str, list[Trace]]) -> Figure:
    """Draw one seed's congestion and its error by round, and what all seeds leave of a change.

    `traces` has each learner's slots, by label. The top panel shows the first learner.
    """
    figure, (top, middle, bottom) = new_figure(3, 1, (8.5, 8.0))
    lines = []
    for at, (label, all_slots) in enumerate(traces.items()):
        look: dict[str, Any] = {"color": COLOURS[at], "linestyle": DASHES[at], "linewidth": 1.4}
        first = all_slots[0]
        slots = [s for s in all_slots if (s.seed, s.cluster) == (first.seed, first.cluster)]
        if not at:
            top.plot(np.concatenate([slot.congestion for slot in slots]), linewidth=1.0)
            top.set_title(f"{literal(label)}, seed {first.seed}: a line for each RRH", loc="left")
            for edge in np.cumsum([len(slot.error) for slot in slots])[:-1]:
                for panel in top, middle:
                    panel.axvline(edge - 0.5, color="#888888", lw=0.7, ls=":")
        error = np.concatenate([slot.error for slot in slots])
        lines += middle.semilogy(np.maximum(error, _FLOOR / 10), **look)
        _draw_left(bottom, changes_in(all_slots), look)
    seeds = len({slot.seed for slot in all_slots})
    top.set(xlabel="Round", ylabel="Congestion\n(users / capacity)")
    middle.set(xlabel="Round", ylabel="Congestion error\n(share of the equilibrium's)")
    middle.set_ylim(bottom=_FLOOR)
    bottom.plot(FEW_ROUNDS, 1 - MOSTLY_GONE, "k+", markersize=10)
    bottom.annotate("the claim", (FEW_ROUNDS, 1 - MOSTLY_GONE), (7, 2), textcoords="offset points")
    bottom.set(xlabel="Rounds since the change", ylabel="Share of the error left", yscale="log")
    bottom.set_ylim(1e-4, max(2.0, bottom.dataLim.y1 * 2))
    bottom.set_title(f"Changes of {seeds} seeds: the median, and the middle 80%", loc="left")
    add_legend(figure, lines, [literal(label, 28) for label in traces])
    return figure


def _draw_left(panel: Axes, changes: list[Trace], look: dict[str, Any]) -> None:
    """Draw the median share of the error that is left by round, with a band over the changes."""
    if changes:
        rounds = range(max(len(change.error) for change in changes))
        left = np.maximum([[change.left(at) for at in rounds] for change in changes], _FLOOR)
        low, median, high = np.quantile(left, [0.1, 0.5, 0.9], axis=0)
        (line,) = panel.plot(rounds, median, **look)
        panel.fill_between(rounds, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
