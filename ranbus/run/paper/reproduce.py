"""Drawing each figure, with its data beside it."""

import importlib.util
import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure

from ranbus.errors import InputError, RunError
from ranbus.results.csv_file import write_csv
from ranbus.results.plots import convergence_figure
from ranbus.results.style import COLOURS, new_figure, save
from ranbus.run.launch import start
from ranbus.run.paper import claims
from ranbus.run.paper.evidence import Evidence, Verdict
from ranbus.run.plan import Plan, prepare
from ranbus.run.setup import Setup
from ranbus.run.sweep.plot import sweep_figure
from ranbus.run.sweep.pool import Pool
from ranbus.run.sweep.runner import run_sweep
from ranbus.run.sweep.spec import Sweep, load_sweep
from ranbus.scenario.loading import SWEEPS

FIGURES = range(4, 15)
PAPER_RUNS = 2000

# Figures whose runs are slow get a share of the runs asked for: (at least, at the paper's 2,000).
_FEWER_RUNS = {7: (5, 50), 8: (4, 100), 13: (1, 3)}
_LAYOUT = {"sites.layout_seed": 1}  # as in the sweep files


def runs_for(figure: int, runs: int) -> int:
    """The repeats that a figure gets."""
    least, full = _FEWER_RUNS.get(figure, (1, PAPER_RUNS))
    return min(max(least, runs * full // PAPER_RUNS), runs)


def reproduce(
    figures: Sequence[int],
    runs: int,
    values: Mapping[str, Any],
    out: Path,
    pool: Pool,
    progress: Callable[[float, float, str], None],
    *,
    overwrite: bool,
) -> list[Verdict]:
    """Write ``figNN.png``, ``.pdf`` and ``.csv`` for each figure, and the verdicts."""
    if 7 in figures and not importlib.util.find_spec("piqp"):
        raise InputError("Fig. 7 times a QP solver: pip install piqp, or ranbus's extra `paper`")
    cluster = prepare("boston", {**_LAYOUT, **values})
    sweeps = {
        figure: load_sweep(SWEEPS / f"fig{figure:02}.toml", values, runs_for(figure, runs))
        for figure in figures
        if figure in claims.OF_SWEEPS
    }
    out.mkdir(parents=True, exist_ok=True)
    found: dict[int, claims.Claims] = {}
    if 4 in figures:
        _publish(out, 4, *_site_map(cluster))
    evidence = []
    for figure, sweep in sorted(sweeps.items(), key=lambda pair: pair[1].spec.timed):
        if sweep.spec.timed:
            pool.close()  # idle workers would disturb the clock
        evidence.append(_sweep(out, figure, sweep, pool, progress, overwrite=overwrite))
        found[figure] = claims.OF_SWEEPS[figure](evidence[-1])
    if 14 in figures:
        run = start(prepare("fig14", values), Setup(), out / "data" / "fig14", overwrite=True)
        table = run.rounds.select(["slot", "round", "gap"])
        for at, column in enumerate(run.congestion().T):
            table = table.append_column(f"congestion_{at}", [column])
        _publish(out, 14, convergence_figure(run), table)
        found[14] = claims.of_fig14(run)
    if evidence:
        found[0] = claims.within_bound(evidence)
    verdicts = [Verdict(n, claim, *finding) for n in sorted(found) for claim, finding in found[n]]
    _write_verdicts(out, verdicts, {figure: sweep.spec.repeats for figure, sweep in sweeps.items()})
    return verdicts


def _sweep(
    out: Path,
    figure: int,
    sweep: Sweep,
    pool: Pool,
    progress: Callable[[float, float, str], None],
    *,
    overwrite: bool,
) -> Evidence:
    outcome = run_sweep(sweep, out / "data" / sweep.name, pool, progress, overwrite=overwrite)
    for _, error in outcome.failures().values():
        raise RunError(f"Fig. {figure}: {error}")
    _publish(out, figure, sweep_figure(sweep, outcome.results), outcome.results)
    return Evidence(outcome.runs, sweep.keys)


def _publish(out: Path, number: int, figure: Figure, data: pa.Table) -> None:
    stem = out / f"fig{number:02}"
    save(figure, stem.with_suffix(".png"), stem.with_suffix(".pdf"))
    write_csv(stem.with_suffix(".csv"), data.column_names, [data])


def _site_map(plan: Plan) -> tuple[Figure, pa.Table]:
    world = plan.worlds[0]
    layout, capacity = world.layout, world.capacity(0)
    east, north = (layout.position_m - np.min(layout.position_m, axis=0)).T / 1e3
    figure, (panel,) = new_figure(1, 1, (5.6, 4.6))
    dots = panel.scatter(
        east, north, c=capacity, cmap="viridis", marker="^", s=36, edgecolors=COLOURS[-1], lw=0.3
    )
    figure.colorbar(dots, label="Capacity (users)", shrink=0.85)
    kind = (
        "real sites" if plan.scenario.sites and plan.scenario.sites.file else "a synthetic layout"
    )
    panel.set(xlabel="East (km)", ylabel="North (km)", aspect="equal")
    panel.set_title(
        f"{len(east)} RRHs on {kind}, {layout.area_km2:.1f} km²", loc="left", fontsize=10
    )
    return figure, pa.table(
        {"rrh": layout.names, "east_km": east, "north_km": north, "capacity": capacity}
    )


def _write_verdicts(out: Path, verdicts: list[Verdict], repeats: dict[int, int]) -> None:
    content = {"repeats": repeats, "verdicts": [verdict._asdict() for verdict in verdicts]}
    (out / "verdicts.json").write_text(json.dumps(content, indent=1) + "\n", "utf-8")
    rows = [
        f"| {figure or 'all'} | {claim} | {measured} | {verdict} |"
        for figure, claim, measured, verdict in verdicts
    ]
    counts = ", ".join(f"Fig. {figure}: {count:,}" for figure, count in repeats.items())
    lines = [
        "| Fig. | claim | measured | verdict |",
        "| --- | --- | --- | --- |",
        *rows,
        "",
        f"Repeats a point: {counts or 'none'}.",
    ]
    (out / "verdicts.md").write_text("\n".join(lines) + "\n", "utf-8")
