"""The picture of a run, after the paper's Fig. 14."""

from matplotlib.figure import Figure

from ranbus.results.curves import curves
from ranbus.results.reader import Run
from ranbus.results.style import COLOURS, DASHES, add_legend, literal, new_figure

_MOST_NAMED = 14
_MOST_MARKED = 60


def convergence_figure(run: Run, cluster: int = 0) -> Figure:
    """Congestion per RRH by round, with slot changes marked, and the Nash gap under it."""
    data = curves(run, cluster)
    figure, (top, bottom) = new_figure(2, 1, (8.5, 5.2), sharex=True, height_ratios=[2, 1])
    marker = "." if len(data.rounds) < 4 * len(data.edges) else ""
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
    bottom.semilogy(data.rounds, data.gap, color="black", lw=1.2, marker=marker)
    if target := run.summary["stop_at_gap"]:
        bottom.axhline(target, color=COLOURS[1], lw=0.8, ls="--")
    if len(data.edges) <= _MOST_MARKED:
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
    bottom.set(xlabel="Round", ylabel="Nash gap")
    bottom.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    where = f", cluster {cluster}" if run.summary["clusters"] > 1 else ""
    top.set_title(
        literal(f"{run.summary['name']}{where}: {run.summary['learner']}", 70), loc="left"
    )
    return figure
