"""Drawing a sweep: a panel for each metric, with 95% intervals as bands."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ranbus.results.style import COLOURS, DASHES, MARKERS, Picture, add_legend, literal, new_figure
from ranbus.studies.sweep.schema import METRICS
from ranbus.studies.sweep.spec import Sweep

Row = dict[str, Any]

_EFFORT = ("rounds", "duration_s", "time_s", "steps_s")  # meaningless where a run did not converge
_MISSED: dict[str, Any] = {"marker": "x", "markersize": 7, "markeredgewidth": 1.8, "linestyle": ""}


def stacked_figure(*sweeps: tuple[Sweep, pa.Table]) -> Figure:
    """Draw several sweeps, each given with its results, one under another in one figure."""
    width, height = _size(sweeps[0][0])
    figure = Picture(figsize=(width, height * len(sweeps)), layout="constrained")
    for part, (sweep, results) in zip(
        figure.subfigures(len(sweeps), squeeze=False).flat, sweeps, strict=True
    ):
        sweep_figure(sweep, results, part)
    return figure


def _size(sweep: Sweep) -> tuple[float, float]:
    """Return the width and height of a sweep's figure, in inches."""
    return 4.3 * len(sweep.spec.plot.y) + 2.5, 3.9


def sweep_figure(sweep: Sweep, results: pa.Table, within: Any = None) -> Figure:
    """Draw a sweep's results, with a panel for each plotted metric, and return the figure.

    Keys of the grid beyond those for x, colour and dash are folded into the colours. With `within`,
    the panels go into that part of another figure.
    """
    plot, rows = sweep.spec.plot, results.to_pylist()
    free = [key for key in sweep.keys if key not in (plot.x, plot.colour, plot.dash)]
    x = plot.x or (free.pop(0) if free else "point")
    colour = [plot.colour] if plot.colour else [free.pop(0)] if free else []
    dash = [plot.dash] if plot.dash else [free.pop(0)] if free else []
    # A case that does not vary x is a level to compare with, drawn as one band.
    flat = [row for row in rows if row[x] is None]
    rows = [row for row in rows if row[x] is not None]
    free = [key for key in free if len({row[key] for row in rows}) > 1]
    colours, dashes = _levels(rows, colour + free), _levels(rows, dash)
    unconverged = {
        row["point"] for row in (*rows, *flat) if row["metric"] == "converged" and row["mean"] < 1
    }
    is_marked = False

    figure, panels = new_figure(1, len(plot.y), _size(sweep), within)
    for panel, metric in zip(panels, map(str, plot.y), strict=True):
        lines: dict[tuple[int, int], list[Row]] = defaultdict(list)
        missed = unconverged if metric in _EFFORT else set()
        for row in rows:
            if row["metric"] == metric:
                hidden = row["point"] in missed
                style = colours.index(_level(row, colour + free)), dashes.index(_level(row, dash))
                lines[style].append({**row, "mean": None, "ci_low": None} if hidden else row)
        marks = []
        for (hue, stroke), line in lines.items():
            look = {**_hue(hue), **_stroke(stroke)}
            _draw(panel, line, x, plot.x_scale, look)
            if lost := [row for row in line if row["point"] in missed]:
                marks.append((_places(lost, x, plot.x_scale), look))
        is_marked |= bool(marks)
        _mark_missed(panel, marks)
        _draw_levels(panel, [row for row in flat if row["metric"] == metric], missed)
        panel.set_xlabel(literal(plot.labels.get(x, x), 80))
        panel.set_ylabel(literal(plot.labels.get(metric, METRICS[metric]), 80))
        if plot.log_x:
            panel.set_xscale("log")
        if plot.log_y:
            panel.set_yscale("log")
            shown = [row for row in (*rows, *flat) if row["point"] not in missed]
            means = [row["mean"] for row in shown if row["metric"] == metric]
            if lowest := min(filter(lambda mean: mean > 0, means), default=0):
                panel.set_ylim(bottom=max(panel.get_ylim()[0], lowest / 3))  # a band may reach 0
        else:
            panel.ticklabel_format(axis="y", useOffset=False, useMathText=True)

    entries = [
        (
            Line2D([], [], **{"color": "#444444", "linestyle": "-", **style(at)}),
            _name(plot.labels, level),
        )
        for levels, style in ((colours, _hue), (dashes, _stroke))
        for at, level in enumerate(levels[:16])
        if level
    ]
    if is_marked:
        entries.append((Line2D([], [], color="#444444", **_MISSED), "some runs did\n not converge"))
    if entries:
        add_legend(figure, [line for line, _ in entries], [name for _, name in entries])
    return figure


def _level(row: Row, keys: list[str]) -> tuple[tuple[str, Any], ...]:
    """Return a row's values of `keys`, as pairs of key and value."""
    return tuple((key, row[key]) for key in keys)


def _levels(rows: list[Row], keys: list[str]) -> list[tuple[tuple[str, Any], ...]]:
    """Return the distinct combinations of values that `keys` take in the rows, in order."""
    return list(dict.fromkeys(_level(row, keys) for row in rows))


def _hue(at: int) -> dict[str, Any]:
    """Return the colour and marker numbered `at`. Markers tell lines apart in grey print."""
    return {
        "color": COLOURS[at % len(COLOURS)],
        "marker": MARKERS[(at + at // 7) % 7],
        "markersize": 5.5,
        "fillstyle": "none",
    }


def _stroke(at: int) -> dict[str, Any]:
    """Return the dash pattern numbered `at`, and the line width."""
    return {"linestyle": DASHES[at % len(DASHES)], "linewidth": 1.3}


def _name(labels: dict[str, str], level: tuple[tuple[str, Any], ...]) -> str:
    """Return the legend's text for a level. A label such as "SINR {} dB" has the value put in."""
    parts = []
    for key, value in level:
        if value is not None:
            text = f"{value:g}" if isinstance(value, float) else str(value)
            label = labels.get(key, "{}" if key == "case" else key)
            parts.append(label.replace("{}", text) if "{}" in label else f"{label} = {text}")
    return literal(", ".join(parts), 60)


def _draw_levels(panel: Axes, rows: list[Row], missed: set[int]) -> None:
    """Draw each case that does not vary x as a horizontal band over the range of its means.

    The band leaves out the points in `missed`, and its label says how many those are.
    """
    for at, case in enumerate(dict.fromkeys(row["case"] for row in rows)):
        own = [row for row in rows if row["case"] == case]
        means = [row["mean"] for row in own if row["point"] not in missed]
        lost = len(own) - len(means)
        which = f"{lost} of {len(own)} settings did not converge" if lost else "all settings"
        place, height = panel.transAxes, 0.02 + 0.06 * at
        if means:
            panel.axhspan(min(means), max(means), facecolor="#e0e0e0", edgecolor="#888888", lw=0.8)
            place, height = panel.get_yaxis_transform(), min(means)
        label = f"{literal(case)}, {which}"
        panel.text(0.02, height, label, transform=place, fontsize=9, va="bottom")


def _mark_missed(panel: Axes, marks: list[tuple[list[Any], dict[str, Any]]]) -> None:
    """Draw a cross above the panel for each point at which some run did not converge.

    `marks` has the places of each line's crosses, and the line's look. Each line's crosses sit on a
    rule of their own, which has its colour and dashes.
    """
    for at, (places, look) in enumerate(marks):
        height = 1 + (at + 1) * min(0.045, 0.3 / len(marks))
        shared = {"color": look["color"], "clip_on": False}
        rule = Line2D([0, 1], [height] * 2, lw=0.8, ls=look["linestyle"], alpha=0.6, **shared)
        rule.set_transform(panel.transAxes)
        panel.add_artist(rule)
        above = panel.get_xaxis_transform()
        panel.plot(places, [height] * len(places), transform=above, **shared, **_MISSED)


def _places(line: list[Row], x: str, scale: float) -> list[Any]:
    """Return where each of a line's points goes along x."""
    if isinstance(line[0][x], str | bool):
        return [literal(row[x], 24) for row in line]
    return [row[x] * scale for row in line]


def _draw(panel: Axes, line: list[Row], x: str, scale: float, style: dict[str, Any]) -> None:
    """Draw one line of means against `x`, with its intervals as a band."""
    if not isinstance(line[0][x], str | bool):
        line = sorted(line, key=lambda row: row[x])
    places = _places(line, x, scale)
    mean, low, high = (
        np.array([row[key] for row in line], dtype=float) for key in ("mean", "ci_low", "ci_high")
    )
    panel.plot(places, mean, **style)
    if len(line) > 1:
        panel.fill_between(places, low, high, color=style["color"], alpha=0.15, linewidth=0)
    else:
        panel.vlines(places, low, high, color=style["color"])
