"""Reproducing the paper's figures: running their sweeps, drawing them, and judging the claims."""

import importlib.util
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure

from ranbus.errors import InputError, RunError
from ranbus.results.csv_file import write_csv
from ranbus.results.store.columns import SETTLED
from ranbus.results.style import COLOURS, draw, learner_title, new_figure
from ranbus.run.options import RunOptions
from ranbus.run.plan import Plan, prepare
from ranbus.run.record.recording import Recording
from ranbus.run.simulate import play_through
from ranbus.scenario.loading import SWEEPS
from ranbus.studies.paper import adaptation, claims
from ranbus.studies.paper.adaptation_plot import adaptation_figure
from ranbus.studies.paper.control import CONTROL, at_equal_congestion, controlled
from ranbus.studies.paper.evidence import Evidence, Verdict, judged
from ranbus.studies.sweep.plot import stacked_figure
from ranbus.studies.sweep.pool import Pool
from ranbus.studies.sweep.runner import Outcome, run_sweep
from ranbus.studies.sweep.schema import LEARNING
from ranbus.studies.sweep.spec import Sweep, load_sweep
from ranbus.text import listed, note, printable

FIGURES = range(4, 15)
PAPER_RUNS = 2000

# Figures whose runs are slow get a share of the runs asked for: (at least, at the paper's 2,000).
_FEWER_RUNS = {7: (5, 30), 8: (4, 40), 13: (1, 3)}
_ELASTIC_RUNS = 10, 40  # the same two numbers, for the panels under Fig. 12
_FIG14_SEEDS = 10, 100  # and for the seeds of Fig. 14
_OF_THE_LEARNER = ("learner", "step", "step_decay")
_LAYOUT = {"sites.layout_seed": 1}  # as in the sweep files


def runs_for(figure: int, runs: int) -> int:
    """Return how many repeats a figure gets when `runs` are asked for. Slow figures get fewer."""
    return _share_of(runs, *_FEWER_RUNS.get(figure, (1, PAPER_RUNS)))


def _share_of(runs: int, least: int, full: int) -> int:
    """Scale `runs` so that the paper's number becomes `full`, but keep from `least` to `runs`."""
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
    """Reproduce the chosen figures into `out`, and return the verdicts on their claims.

    Write ``figNN.png``, ``.pdf`` and ``.csv`` for each figure, and the verdicts as Markdown and
    JSON.
    """
    if 7 in figures and not importlib.util.find_spec("piqp"):
        raise InputError("Fig. 7 times a QP solver: pip install piqp, or ranbus's extra `paper`")
    cluster = prepare("boston", {**_LAYOUT, **values})
    sweeps = {
        figure: _load(figure, values, runs) for figure in figures if figure in claims.OF_SWEEPS
    }
    roles = _fig14_roles(values) if 14 in figures else {}
    plans = {role: prepare("fig14", keys) for role, keys in roles.items()}
    if 12 in figures:
        elastic = load_sweep(SWEEPS / "fig12-elastic.toml", values, _share_of(runs, *_ELASTIC_RUNS))
    _note_settings(sweeps, plans, values, cluster)
    out.mkdir(parents=True, exist_ok=True)

    def run(figure: int, sweep: Sweep) -> Outcome:
        """Run a figure's sweep. Raise `RunError` if any of its runs fails."""
        outcome = run_sweep(sweep, out / "data" / sweep.name, pool, progress, overwrite=overwrite)
        for _, error in outcome.failures().values():
            raise RunError(f"Fig. {figure}: {error}")
        return outcome

    if 4 in figures:
        sites = _sites(cluster)
        _publish(out, 4, partial(_site_map, cluster, sites), sites)
    verdicts, evidence = [], []
    for figure, sweep in sorted(sweeps.items(), key=lambda pair: pair[1].spec.timed):
        if sweep.spec.timed:
            pool.close()  # idle workers would disturb the clock
        outcome, ask = run(figure, sweep), claims.OF_SWEEPS[figure]
        picture: Callable[[], Figure] = outcome.plot
        tested = [(sweep, outcome)]
        if figure == 8:
            equal = at_equal_congestion(sweep)
            beside = run(figure, equal)
            tested.append((equal, beside))
            write_csv(out / "fig08-equal.csv", beside.results.column_names, [beside.results])
            picture = partial(stacked_figure, (sweep, outcome.results), (equal, beside.results))
        if figure == 12:
            beside = run(figure, elastic)
            write_csv(out / "fig12-elastic.csv", beside.results.column_names, [beside.results])
            picture = partial(stacked_figure, (sweep, outcome.results), (elastic, beside.results))
        _publish(out, figure, picture, outcome.results)
        evidence.append(Evidence(outcome.runs, sweep.keys))
        control = {}
        if any(point.method in LEARNING for point in sweep.points):
            idle = [Evidence(run(figure, controlled(one)).runs, one.keys) for one, _ in tested]
            control = dict(ask(*idle))
        for claim, finding in ask(*(Evidence(done.runs, one.keys) for one, done in tested)):
            verdicts.append(judged(figure, claim, finding, control.get(claim)))
        if figure == 12:
            found = claims.fig12_elastic(Evidence(beside.runs, elastic.keys))
            verdicts += [judged(figure, *pair, None) for pair in found]
    repeats = {figure: sweep.spec.repeats for figure, sweep in sweeps.items()}
    if plans:
        repeats[14] = _share_of(runs, *_FIG14_SEEDS)
        verdicts += _fig14(out, plans, _fig14_traces(plans, roles, repeats[14], progress))
    if evidence and not cluster.worlds[0].is_extended:  # Theorem 5 is about the paper's game
        verdicts += [judged(0, *pair, None) for pair in claims.within_bound(evidence)]
    verdicts.sort(key=lambda verdict: verdict.figure)
    _write_verdicts(out, verdicts, repeats)
    if earlier := [n for n in FIGURES if n not in figures and (out / f"fig{n:02}.png").exists()]:
        note([f"from an earlier call, and not in verdicts.md: Fig. {listed(earlier)}"])
    return verdicts


def _load(figure: int, values: Mapping[str, Any], runs: int) -> Sweep:
    """Load a figure's sweep, with the user's `values` set.

    Raise `InputError` if they set the figure's axes or learners, which its claims are about.
    """

    def refuse(own: Iterable[str]) -> None:
        if keys := values.keys() & own:
            raise InputError(
                f"--set {listed(sorted(keys))}: Fig. {figure} chooses this itself; leave it out "
                f"with --figures, or change a copy from `ranbus init --from sweeps/fig{figure:02}`"
            )

    if figure in _FEWER_RUNS:  # those are the figures that learn
        refuse(_OF_THE_LEARNER)
    sweep = load_sweep(SWEEPS / f"fig{figure:02}.toml", values, runs_for(figure, runs))
    refuse(sweep.keys)
    return sweep


def _note_settings(
    sweeps: Mapping[int, Sweep], plans: Mapping[str, Plan], values: Mapping[str, Any], cluster: Plan
) -> None:
    """Print notes on how the files were read, and on the user's keys that no figure heeds."""
    notes = [sweep.inputs.notes for sweep in sweeps.values()]
    notes += [plans["learner"].notes(values)] if plans else []
    note(cluster.inputs.notes)
    for key in values:
        about = [[text for text in some if text.startswith(f"`{key}`")] for some in notes]
        if about and all(about):
            note(about[0])


def _fig14_roles(values: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the keys to set in Fig. 14's runs, by role.

    They are the user's learner, or else Algorithm 2 and our variant, and then the control.
    """
    world = {key: value for key, value in values.items() if not key.startswith(_OF_THE_LEARNER)}
    settings = {"learner": {"learner": "algorithm-2", **values}}
    if "learner" not in values:
        settings["variant"] = {**world, "learner": "exponential"}
    settings["control"] = {**world, "learner": CONTROL}
    return settings


def _fig14_traces(
    plans: Mapping[str, Plan],
    roles: Mapping[str, Mapping[str, Any]],
    seeds: int,
    progress: Callable[[float, float, str], None],
) -> dict[str, list[adaptation.Trace]]:
    """Play each role under `seeds` seeds from the scenario's own, and return its slots' traces."""
    traces: dict[str, list[adaptation.Trace]] = {role: [] for role in plans}
    for at in range(seeds):
        for role, plan in plans.items():
            keys = {**roles[role], "seed": plan.scenario.seed + at}
            traces[role] += adaptation.traced(prepare("fig14", keys, inputs=plan.inputs))
        progress(at + 1, seeds, f"fig14: {at + 1} of {seeds} seeds")
    if not all(traces.values()):
        raise InputError("Fig. 14: with these settings no slot has any users to serve")
    return traces


def _fig14(
    out: Path, plans: Mapping[str, Plan], traces: Mapping[str, list[adaptation.Trace]]
) -> list[Verdict]:
    """Record Fig. 14's first seed, write the figure and its data, and return its verdicts."""
    runs = {}
    for role, plan in plans.items():
        folder = out / "data" / f"fig14-{role}".removesuffix("-learner")
        runs[role] = play_through(Recording(plan, RunOptions(), folder, overwrite=True))
        if runs[role].status == "incomplete":
            raise RunError(f"Fig. 14: {runs[role].summary['message']}")
    run = runs["learner"]
    table = run.rounds.select(["slot", "round", "gap"])
    for at, column in enumerate(run.congestion().T):
        table = table.append_column(f"congestion_{at}", [column])
    table = table.append_column("misplaced", run.rounds["misplaced"])
    names = {role: runs[role].summary["learner"] for role in runs if role != "control"}
    shown = {learner_title(name): traces[role] for role, name in names.items()}
    _publish(out, 14, partial(adaptation_figure, shown | {"control": traces["control"]}), table)
    errors = pa.concat_tables(slot.table(role) for role in traces for slot in traces[role])
    write_csv(out / "fig14-errors.csv", errors.column_names, [errors])
    return [
        judged(14, claim, finding, control)
        for role, name in names.items()
        for (claim, finding), (_, control) in zip(
            adaptation.fig14(traces[role], name),
            adaptation.fig14(traces["control"], name),
            strict=True,
        )
    ]


def _publish(out: Path, number: int, figure: Callable[[], Figure], data: pa.Table) -> None:
    """Write one figure as PNG and PDF, and its data as CSV."""
    stem = out / f"fig{number:02}"
    write_csv(stem.with_suffix(".csv"), data.column_names, [data])
    draw(figure, stem.with_suffix(".png"), stem.with_suffix(".pdf"))


def _sites(plan: Plan) -> pa.Table:
    """Return Fig. 4's data: each RRH's position in km, and its capacity in the first slot."""
    world = plan.worlds[0]
    layout, capacity = world.layout, world.capacity(0)
    east, north = (layout.position_m - np.min(layout.position_m, axis=0)).T / 1e3
    return pa.table({"rrh": layout.names, "east_km": east, "north_km": north, "capacity": capacity})


def _site_map(plan: Plan, sites: pa.Table) -> Figure:
    """Draw Fig. 4: a map of the RRHs, coloured by capacity."""
    layout = plan.worlds[0].layout
    east, north, capacity = (sites[key].to_numpy() for key in ("east_km", "north_km", "capacity"))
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
    return figure


def _write_verdicts(out: Path, verdicts: list[Verdict], repeats: dict[int, int]) -> None:
    """Write verdicts.json and verdicts.md, with the number of repeats of each figure."""
    content = {"repeats": repeats, "verdicts": [verdict._asdict() for verdict in verdicts]}
    (out / "verdicts.json").write_text(json.dumps(content, indent=1) + "\n", "utf-8")
    rows = [
        f"| {v.figure or 'all'} | {printable(v.claim)} | {v.measured} | {v.verdict} | "
        + (f"{v.cause} | " if v.cause else "| ")
        + (f"{v.control}: {v.control_measured} |" if v.control else "|")
        for v in verdicts
    ]
    counts = ", ".join(f"Fig. {figure}: {count:,}" for figure, count in repeats.items())
    lines = [
        "| Fig. | claim | measured | verdict | cause | control |",
        "| --- | --- | --- | --- | --- | --- |",
        *rows,
        "",
        f"Repeats a point: {counts or 'none'}.",
        "",
        f"A learner has reached the equilibrium when at most {SETTLED:g} of any MVNO's users are "
        "misplaced. The control splits its users by capacity, and never learns.",
    ]
    (out / "verdicts.md").write_text("\n".join(lines) + "\n", "utf-8")
