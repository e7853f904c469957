"""The study of docs/baselines.md: the game against the baselines, on Boston's cell sites.

    python bench/baselines.py boston.kml docs/images/baselines.png

It prints the page's table, and draws its figure. It has no target, so `make bench` leaves it out.
"""

import sys
from itertools import product
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import ranbus
from ranbus.results.style import COLOURS, DASHES, MARKERS, add_legend, draw, new_figure
from ranbus.studies.compare.trial import METRICS

SCHEMES = ("game", "proportional", "static", "gps", "scpf", "bidding")
SHOWN = ("satisfied", "rate_p5_mbps", "rate_p50_mbps")
USERS = (500, 1500, 4500, 13_500)
HOTSPOTS = range(12, 300, 25)  # twelve sectors, by number
# How many of the hotspots each of the four MVNOs has. Together they always load all alike.
LAYOUTS = {"no hotspots": 0, "alike": 12, "overlapping": 6, "apart": 3}

Results = dict[tuple[str, int, str, str], dict[str, Any]]  # by layout, users, scheme and metric


def scenario(sites: str, hotspots: int, users: int) -> dict[str, Any]:
    """Four MVNOs of one size, with equal shares, whose users each want 1 Mbit/s."""
    mvnos: list[dict[str, Any]] = [
        {"name": name, "users": users / 4, "share": 1} for name in "abcd"
    ]
    for at, mvno in enumerate(mvnos * bool(hotspots)):
        mvno["positions"] = {"near": [HOTSPOTS[(3 * at + one) % 12] for one in range(hotspots)]}
    return {
        "sites": {"file": sites, "count": 100, "centre": [42.3601, -71.0589]},
        "radio": {"model": "uma"},
        "positions": {"sample": 4000},
        "mvno": mvnos,
    }


def line(results: Results, layout: str, users: int) -> str:
    """Return a row of the table. A ratio is starred if its paired interval includes no change."""

    def mean(scheme: str, metric: str) -> float:
        return float(results[layout, users, scheme, metric]["mean"])

    def over(metric: str, *schemes: str) -> str:
        best = max(schemes, key=lambda scheme: mean(scheme, metric))
        row = results[layout, users, best, metric]
        is_tied = bool(row["difference_low"] <= 0 <= row["difference_high"])
        return f"{mean('game', metric) / row['mean']:.2f}" + r"\*" * is_tied

    rivals = ("static",), ("gps", "scpf", "bidding"), ("proportional",)
    shares = [max(mean(one, "satisfied") for one in some) for some in (("game",), *rivals)]
    cells = [layout, f"{users:,}", f"{mean('game', 'mean_congestion'):.2f}"]
    cells.append(" / ".join(f"{100 * share:.0f}" for share in shares))
    cells += [" / ".join(over(metric, *some) for some in rivals) for metric in SHOWN[1:]]
    return f"| {' | '.join(cells)} |"


def figure_of(results: Results) -> Figure:
    """Draw each metric by load, in a column for each layout."""
    figure, panels = new_figure(3, 4, (10, 6.4), sharex=True, sharey="row")
    for panel, (metric, layout) in zip(panels, product(SHOWN, LAYOUTS), strict=True):
        for at, scheme in enumerate(SCHEMES):
            rows = [results[layout, users, scheme, metric] for users in USERS]
            mean, low, high = ([row[key] for row in rows] for key in ("mean", "ci_low", "ci_high"))
            panel.fill_between(USERS, low, high, color=COLOURS[at], alpha=0.15, linewidth=0)
            panel.plot(USERS, mean, DASHES[at % 4] + MARKERS[at], color=COLOURS[at], markersize=3)
        panel.set(xscale="log", yscale="linear" if metric == "satisfied" else "log")
        panel.set_xticks(USERS, [f"{users:,}" for users in USERS], minor=False)
        panel.tick_params(which="minor", bottom=False)
        panel.set(title=layout * (metric == SHOWN[0]), xlabel="Users", ylabel=METRICS[metric])
        panel.label_outer()
    add_legend(figure, panels[0].lines, SCHEMES)
    return figure


def main(sites: str, picture: str) -> None:
    results: Results = {}
    for (layout, hotspots), users in product(LAYOUTS.items(), USERS):
        for row in ranbus.compare(scenario(sites, hotspots, users), SCHEMES).results.to_pylist():
            if row["mvno"] == "all":
                results[layout, users, row["scheme"], row["metric"]] = row
        print(line(results, layout, users), flush=True)
    draw(lambda: figure_of(results), Path(picture))


if __name__ == "__main__":
    main(*sys.argv[1:])
