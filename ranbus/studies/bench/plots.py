"""The pictures of ``ranbus bench``."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ranbus.results.curves import GAP_FLOOR
from ranbus.results.style import COLOURS, DASHES, MARKERS, add_legend, learner_title, new_figure
from ranbus.results.tables import SETTLED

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
    """The median `misplaced` and gap by round, with a column for each price weight."""
    weights = sorted({row["price_weight"] for row in rows})
    figure, panels = new_figure(2, len(weights), (11, 6.2), sharex=True, sharey="row")
    for top, bottom, weight in zip(panels, panels[len(weights) :], weights, strict=False):
        group = [row for row in rows if row["price_weight"] == weight]
        for panel, key in (top, "misplaced"), (bottom, "gaps"):
            for at, row in enumerate(group):
                values = np.maximum(row[key], GAP_FLOOR)
                style = {"color": COLOURS[at], "ls": DASHES[at], "marker": "." * (len(values) < 20)}
                panel.loglog(np.arange(1, len(values) + 1), values, **style)
        top.set_title(f"M = {group[0]['mvnos']}, R = {group[0]['rrhs']}, π up to {weight:g}")
        bottom.set_xlabel("Rounds")
    panels[0].set(ylabel="Misplaced, least so far", ylim=(SETTLED, 1))
    panels[len(weights)].set(ylabel="Nash gap, least so far", ylim=(1e-9, 1))
    add_legend(figure, panels[-1].lines, [learner_title(row["learner"]) for row in group])
    return figure
