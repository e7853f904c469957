"""The pictures of ``ranbus bench``."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ranbus.results.curves import GAP_FLOOR
from ranbus.results.style import COLOURS, DASHES, MARKERS, add_legend, new_figure

Rows = list[dict[str, Any]]


def latency_figure(rows: Rows) -> Figure:
    """The median and the 99th percentile of a round's time, by M."""
    groups: dict[tuple[int, str], Rows] = defaultdict(list)
    for row in rows:
        groups[row["rrhs"], row["transport"]].append(row)
    sizes = sorted({rrhs for rrhs, _ in groups})
    figure, panels = new_figure(1, 2, (10, 3.9), sharey=True)
    for panel, (key, title) in zip(
        panels, [("p50_ms", "Median"), ("p99_ms", "99th percentile")], strict=True
    ):
        for (rrhs, transport), group in groups.items():
            at = sizes.index(rrhs) % len(COLOURS)
            points = [row["mvnos"] for row in group], [row[key] for row in group]
            panel.plot(
                *points, color=COLOURS[at], marker=MARKERS[at], ls=DASHES[transport == "tcp"]
            )
        panel.set(
            xlabel="Agent processes, M", title=title, xticks=sorted({row["mvnos"] for row in rows})
        )
    panels[0].set(ylabel="Round time (ms)", ylim=(0, None))
    add_legend(figure, panels[0].lines, [f"R = {rrhs}, {transport}" for rrhs, transport in groups])
    return figure


def convergence_figure(rows: Rows) -> Figure:
    """The gap by round for the first seed, with a panel for each price weight."""
    weights = sorted({row["price_weight"] for row in rows})
    figure, panels = new_figure(1, len(weights), (10, 3.9), sharey=True)
    for panel, weight in zip(panels, weights, strict=True):
        group = [row for row in rows if row["price_weight"] == weight]
        for at, row in enumerate(group):
            gaps = np.maximum(row["gaps"], GAP_FLOOR)
            panel.loglog(np.arange(1, len(gaps) + 1), gaps, color=COLOURS[at], ls=DASHES[at])
        panel.set(
            xlabel="Rounds",
            title=f"M = {group[0]['mvnos']}, R = {group[0]['rrhs']}, π up to {weight:g}",
        )
    panels[0].set(ylabel="Nash gap", ylim=(1e-10, 1))
    add_legend(figure, panels[-1].lines, [row["learner"] for row in group])
    return figure
