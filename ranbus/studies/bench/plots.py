"""The pictures of ``ranbus bench``."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ranbus.results.curves import GAP_FLOOR
from ranbus.results.store.columns import SETTLED
from ranbus.results.style import (
    COLOURS,
    DASHES,
    MARKERS,
    add_legend,
    learner_title,
    literal,
    new_figure,
)
from ranbus.studies.bench.learners import LEAST_REGRET, setting_of

Rows = list[dict[str, Any]]


def latency_figure(rows: Rows) -> Figure:
    """Draw the median and the 99th percentile of a round's time, against the number of MVNOs."""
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
    labels = ["R = {rrhs}, {transport}, {client}".format(**group[0]) for group in groups.values()]
    add_legend(figure, panels[0].lines, labels)
    return figure


def convergence_figure(rows: Rows) -> Figure:
    """Draw the median `misplaced` and gap by round, with a column for each price weight."""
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


def learners_figure(rows: Rows) -> Figure:
    """Draw each learner's mean and interval in each setting, with a panel for each measure."""
    learners = list(dict.fromkeys(row["learner"] for row in rows))
    settings = list(dict.fromkeys(map(setting_of, rows)))
    time = "Virtual time (s)" if rows[0]["engine"] == "sim" else "Time (s)"
    titles = {"rounds": "Rounds", "time_s": time, "messages": "Messages"}
    titles["misplaced"] = "Misplaced at the end"
    figure, panels = new_figure(2, 2, (11, 6.4), sharex=True)
    keys = {}
    for panel, (key, title) in zip(panels, titles.items(), strict=True):
        for row in rows:
            at = learners.index(row["learner"])
            x: float = settings.index(setting_of(row))
            x += 0.6 * ((at + 0.5) / len(learners) - 0.5)
            style: dict[str, Any] = {"color": COLOURS[at % 7], "marker": MARKERS[at % 7], "ls": ""}
            keys[row["learner"]] = Line2D([], [], **style)
            if row[f"{key}_low"]:
                panel.vlines(x, row[f"{key}_low"], row[f"{key}_high"], color=style["color"])
            filling = style["color"] if row["settled"] == len(row["games"]) else "white"
            panel.semilogy(x, row[key], markerfacecolor=filling, **style)
        panel.set_ylabel(title)
        panel.grid(False, axis="x")
        labels = [setting.replace(", ", "\n") for setting in settings]
        panel.set_xticks(range(len(settings)), labels, fontsize=9)
    panels[-1].axhline(rows[0]["level"], color="#888888", lw=0.8, ls="--")
    first = rows[0]
    figure.suptitle(
        f"M = {first['mvnos']}, R = {first['rrhs']}, {first['mode']}: geometric means of "
        f"{len(first['games'])} games, with 95% intervals; hollow where some did not settle",
        fontsize=10,
    )
    add_legend(figure, list(keys.values()), [literal(learner_title(name), 26) for name in keys])
    return figure


def by_round_figure(rows: Rows) -> Figure:
    """Draw each learner's median `misplaced` and regret by round, in a column for each setting."""
    learners = list(dict.fromkeys(row["learner"] for row in rows))
    settings = list(dict.fromkeys(map(setting_of, rows)))
    figure, panels = new_figure(
        2, len(settings), (4 + 2 * len(settings), 6), sharex=True, sharey="row"
    )
    for row in rows:
        at, curves = learners.index(row["learner"]), row["by_round"]
        marker = "." if len(curves["rounds"]) < 10 else ""
        style = {"color": COLOURS[at % 7], "ls": DASHES[at % 4], "marker": marker}
        column = panels[settings.index(setting_of(row)) :: len(settings)]
        for panel, key in zip(column, ("misplaced", "regret"), strict=True):
            panel.loglog(curves["rounds"], np.maximum(curves[key], LEAST_REGRET), **style)
    for top, bottom, setting in zip(panels, panels[len(settings) :], settings, strict=False):
        top.axhline(rows[0]["level"], color="#888888", lw=0.8, ls="--")
        top.set_title(setting, fontsize=10)
        bottom.set_xlabel("Rounds")
    panels[0].set(ylabel="Misplaced", ylim=(rows[0]["level"] / 3, 1.3))
    panels[len(settings)].set_ylabel("Largest regret so far, as a share of cost")
    figure.suptitle(f"Medians of {len(rows[0]['games'])} games, until half have ended", fontsize=10)
    names = [literal(learner_title(name), 26) for name in learners]
    add_legend(figure, panels[0].lines[: len(names)], names)
    return figure
