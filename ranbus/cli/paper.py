"""``ranbus paper``"""

from pathlib import Path
from typing import Annotated

from typer import Option

from ranbus.cli import options as o
from ranbus.cli.output import print_json, print_table, progress_bar, say, working
from ranbus.errors import InputError


def paper(
    out: Annotated[Path, Option(metavar="DIR", help="For the figures and their data.")] = Path(
        "runs/paper"
    ),
    figures: Annotated[
        str | None, Option(metavar="5,6", help="Only these; by default 4 to 14.")
    ] = None,
    runs: Annotated[int, Option(min=1, help="Runs a point; slow figures take fewer.")] = 2000,
    sites: o.Sites = None,
    settings: o.Settings = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Redraw the paper's figures, and judge its claims. Run it again to resume."""
    from ranbus.studies.paper.reproduce import FIGURES, reproduce
    from ranbus.studies.sweep.pool import Pool

    chosen = sorted(set(o.listed_numbers("--figures", figures, int) or FIGURES))
    if not set(chosen) <= set(FIGURES):
        raise InputError(f"--figures {figures}: give numbers from 4 to 14")
    values = o.changed_keys(settings, sites=sites)
    with working(), Pool(scheduler, workers, fork=True) as pool, progress_bar() as show:
        verdicts = reproduce(chosen, runs, values, out, pool, show, overwrite=overwrite)
    if as_json:
        print_json([verdict._asdict() for verdict in verdicts])
        return
    columns = [
        ("Fig.", "figure", "d"),
        *((key, key, "") for key in ("verdict", "control", "claim", "measured")),
    ]
    print_table(columns, ({**v._asdict(), "figure": v.figure or None} for v in verdicts))
    print()
    for verdict in verdicts:
        if verdict.cause:
            figure = f"Fig. {verdict.figure}" if verdict.figure else "All figures"
            say(f"{figure}, {verdict.verdict}: {verdict.claim}. {verdict.cause}")
    say(f"figures, data and verdicts.md: {out}")
