"""``ranbus sweep``"""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ranbus.cli import options as o
from ranbus.cli.output import print_json, print_table, progress_bar, say, working
from ranbus.errors import RunError
from ranbus.text import file_stem, note


def sweep(
    file: Annotated[str, Argument(help="A sweep file, or a bundled one such as fig06.")],
    out: Annotated[Path | None, Option(metavar="DIR", help="By default runs/sweep-NAME.")] = None,
    repeats: Annotated[int | None, Option(min=1, help="Replace the file's repeats.")] = None,
    timeout: Annotated[
        float | None,
        Option(min=0.1, metavar="SECONDS", help="Replace the file's time limit for a run."),
    ] = None,
    sites: o.Sites = None,
    settings: o.Settings = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    csv: Annotated[bool, Option("--csv", help="Also write the tables as CSV.")] = False,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Run a grid of scenarios, times repeats. Run it again to resume."""
    from ranbus.results.csv_file import write_csv
    from ranbus.results.style import draw
    from ranbus.studies.sweep.pool import Pool
    from ranbus.studies.sweep.runner import run_sweep
    from ranbus.studies.sweep.spec import load_sweep

    with working(), Pool(scheduler, workers, fork=True) as pool:
        study = load_sweep(file, o.changed_keys(settings, sites=sites), repeats, timeout)
        note(study.inputs.notes)
        out = out or Path("runs", f"sweep-{file_stem(study.name)}")
        # Rewrite the CSV files of an earlier call, which would otherwise go stale.
        csv = csv or (not overwrite and (out / "results.csv").exists())
        if workers and study.spec.timed:
            note(["--workers has no effect: a timed sweep runs one point at a time"])
        with progress_bar() as show:
            outcome = run_sweep(study, out, pool, show, overwrite=overwrite)
    for name, table in [("results", outcome.results), ("runs", outcome.runs)] * csv:
        write_csv(out / f"{name}.csv", table.column_names, [table])
    drawn = draw(outcome.plot, out / "plot.png", out / "plot.pdf")
    if as_json:
        print_json(outcome.results.to_pylist())
    else:
        _show(outcome.results.to_pylist(), study.keys, list(map(str, study.spec.plot.y)))
        say(f"table: {out / 'results.parquet'}")
        if drawn:
            say(f"plot:  {out / 'plot.png'}")
    if failures := outcome.failure_notes():
        note(failures)
        raise RunError(
            f"{len(failures)} of {len(study.points)} points had failures; the rest finished"
        )


def _show(rows: list[dict[str, Any]], keys: list[str], metrics: list[str]) -> None:
    """Print a table with a row for each point of the sweep, and a column for each metric."""
    if any(row["metric"] == "converged" and row["mean"] < 1 for row in rows):
        metrics = list(dict.fromkeys([*metrics, "converged"]))  # rounds alone would mislead
    points: dict[int, dict[str, Any]] = {}
    for row in rows:
        line = points.setdefault(
            row["point"], {key: None if row[key] is None else str(row[key]) for key in keys}
        )
        if row["metric"] in metrics:
            line[row["metric"]] = _with_interval(row["mean"], row["ci_low"], row["ci_high"])
    print_table([(key, key, "") for key in keys + metrics], points.values())
    print()


def _with_interval(mean: float, low: float | None, high: float | None) -> str:
    """Return a mean as text, with its interval as "± x" if symmetric, or else as a range."""
    if low is None or high is None:
        return f"{mean:.6g}"
    if math.isclose(high - mean, mean - low, rel_tol=0.01, abs_tol=1e-12 * abs(mean)):
        return f"{mean:.6g} ± {high - mean:.2g}"
    return f"{mean:.6g} ({low:.4g} to {high:.4g})"
