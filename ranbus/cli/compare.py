"""``ranbus compare``"""

import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ranbus.cli import options as o
from ranbus.cli.output import print_json, print_table, progress_bar, say, working
from ranbus.errors import RunError
from ranbus.text import file_stem, note

if TYPE_CHECKING:
    from ranbus.studies.compare.tables import Grid


def compare(
    scenario: o.Scenario,
    schemes: Annotated[
        str | None,
        Option(
            metavar="A,B,…",
            help="Placements, sharing rules or both, as in game,static,game+scpf. Differences are "
            "from the first. By default the game, and each rule on the strongest RRH.",
        ),
    ] = None,
    repeats: Annotated[int, Option(min=1, help="How many worlds every scheme plays.")] = 20,
    out: Annotated[Path | None, Option(metavar="DIR", help="By default runs/compare-NAME.")] = None,
    seed: o.Seed = None,
    sites: o.Sites = None,
    settings: o.Settings = None,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
) -> None:
    """Compare the game with static, GPS, SCPF and bidding. Run it again to resume."""
    from ranbus.studies.compare.comparison import COMPARISON
    from ranbus.studies.compare.study import load_comparison
    from ranbus.studies.compare.tables import caption, grids
    from ranbus.studies.compare.trial import ALL
    from ranbus.studies.sweep.pool import Pool
    from ranbus.studies.sweep.runner import run_study

    with working(), Pool(scheduler, workers, fork=True) as pool:
        values = o.changed_keys(settings, None, seed, sites)
        sweep = load_comparison(scenario, schemes, repeats, values)
        note(sweep.inputs.notes)
        out = out or Path("runs", f"compare-{file_stem(sweep.name)}")
        with progress_bar() as show:
            found = run_study(COMPARISON, sweep, out, pool, show, overwrite=overwrite)
    figures = found.draw(out)
    if as_json:
        print_json(found.results.to_pylist())
    else:
        for grid in grids(found.results, only=ALL):
            _show(grid)
        say(caption(found.results))
        say(f"tables:  {out / 'results.csv'}, .md and .tex, with each MVNO's figures")
        for path in figures:
            say(f"figure:  {path}, and .pdf")
    if failure := found.failure():
        raise RunError(f"{failure}; the rest finished")


def _show(grid: "Grid") -> None:
    """Print a table, in several parts if a terminal is too narrow for all its schemes."""
    cells = [["", *grid.schemes], *grid.rows]
    labels, *widths = (max(map(len, column)) + 2 for column in zip(*cells, strict=True))
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else 1000
    each = max((room - labels) // max(widths), 1)
    say(grid.title)
    for first in range(1, len(widths) + 1, each):
        columns = [(name, str(at), "s") for at, name in enumerate(cells[0])][first : first + each]
        rows = ({str(at): cell for at, cell in enumerate(row)} for row in grid.rows)
        print_table([("", "0", ""), *columns], rows)
        print()
