"""What ``ranbus run`` and ``ranbus broker`` share: playing a run, and showing how it went."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ranbus.cli.output import (
    Column,
    print_json,
    print_table,
    progress_bar,
    say,
    working,
)
from ranbus.errors import InputError, RunError
from ranbus.results.reader import Run
from ranbus.results.totals import whole_area
from ranbus.run import batch as launch
from ranbus.run.options import RunOptions
from ranbus.run.plan import prepare
from ranbus.text import note
from ranbus_broker.outputs import RoundRecord

_COLUMNS: list[Column] = [
    ("slot", "slot", "d"),
    ("MVNOs", "mvnos", "d"),
    ("RRHs", "rrhs", "d"),
    ("users", "users", ",.0f"),
    ("rounds", "rounds", "d"),
    ("gap", "gap", ".1e"),
    ("misplaced", "misplaced", ".1e"),
    ("congestion", "mean_congestion", ".4g"),
    ("PoA", "price_of_anarchy", ".4f"),
    ("profit", "profit", ",.0f"),
    ("price", "mean_price_paid", ".2f"),
]


def play(
    scenario: str | None,
    resume: Path | None,
    values: Mapping[str, Any],
    setup: Mapping[str, Any],
    out: Path | None,
    *,
    overwrite: bool,
    as_json: bool,
    default_bind: str | None = None,
) -> None:
    """Start or resume a run. `setup` has the fields of `RunOptions`, None or False where not given."""
    given = {key: value for key, value in setup.items() if value is not None and value is not False}
    if "keys" in given:
        given["keys"] = str(given["keys"].absolute())
    if resume and (scenario or values or out or overwrite):
        raise InputError(
            "--resume goes on as the run began, so it takes no scenario, "
            "--learner, --seed, --sites, --set, --out or --overwrite"
        )
    with working(), progress_bar() as show:
        shown_at = 0.0

        def progress(done: int, total: int, newest: RoundRecord | None) -> None:
            nonlocal shown_at
            if (now := time.monotonic()) > shown_at + 0.05:  # formatting is too slow for each round
                shown_at = now
                text = newest and f"slot {newest.slot}, round {newest.round}, gap {newest.gap:.1e}"
                show(done, total, text or f"{done} of {total} slots")

        if resume:
            run = launch.restart(resume, given, progress)
        elif scenario:
            plan = prepare(scenario, values, private=not given.get("remote"))
            how = RunOptions(**{"bind": default_bind, **given})
            note([*plan.notes(), *how.notes(plan)])
            run = launch.start(plan, how, out, overwrite=overwrite, progress=progress)
        else:
            raise InputError(
                "give a scenario, such as fig14 (see `ranbus scenarios`), or --resume DIR"
            )
    _show(run, as_json=as_json)
    if run.status != "completed":
        raise RunError(run.summary["message"])


def _show(run: Run, *, as_json: bool) -> None:
    from ranbus.results.plots import convergence_figure
    from ranbus.results.style import draw

    summary, picture = run.summary, run.path / "convergence.png"
    drawn = draw(lambda: convergence_figure(run), picture)
    note(summary.get("warnings", []))
    if reason := summary.get("not_reproducible"):
        note([f"this run is not exactly reproducible: {reason}"])
    if as_json:
        print_json({"folder": str(run.path), **summary})
        return
    if summary["clusters"] > 1:
        print_table([("cluster", "cluster", "d"), *_COLUMNS], summary["slots"])
        print()
        say(f"All {summary['clusters']} clusters together:")
    print_table(_COLUMNS, whole_area(summary["slots"]))
    print()
    timing = summary["timing"]
    pace = ""
    if summary["setup"]["engine"] == "bus" and timing["round_p50_s"]:
        pace = f"; median round {timing['round_p50_s'] * 1e3:.2f} ms"
    say(f"{run.status} in {timing['wall_s']:.1f} s{pace}")
    say(f"run folder: {run.path}")
    if drawn:
        say(f"figure:     {picture}")
