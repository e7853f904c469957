"""``ranbus report``"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ranbus.cli.output import say
from ranbus.errors import InputError


def report(
    folders: Annotated[
        list[Path], Argument(metavar="DIR...", help="One run folder, or several to compare.")
    ],
    out: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="By default report.html, or comparison.html, in the first folder."
        ),
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the file even if it is not an earlier report.")
    ] = False,
) -> None:
    """Write one HTML page about a run, which works offline."""
    from ranbus.results.report import is_report, write_report
    from ranbus.results.run import load
    from ranbus.results.store.claiming import check_outside_tables

    runs = [load(folder) for folder in folders]
    name = "report.html" if len(runs) == 1 else "comparison.html"
    out = out or folders[0]
    out = out / name if out.is_dir() else out
    check_outside_tables(out)
    if out.is_file() and not (overwrite or is_report(out)):
        raise InputError(f"{out} exists and is not a report; choose another --out, or --overwrite")
    write_report(runs, out)
    say(f"report:     {out}")
