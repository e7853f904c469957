"""``ranbus export``"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ranbus.cli import options as o
from ranbus.cli.output import say
from ranbus.errors import InputError
from ranbus.text import note


def export(
    folder: Annotated[Path, Argument(help="A run folder.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="By default export/ in the run folder.")
    ] = None,
    slot: Annotated[int | None, Option(help="Only this slot.")] = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write a run's tables as CSV, and its sites and slices as GeoJSON."""
    from ranbus.results import export as files
    from ranbus.results.reader import load

    run, out = load(folder), out or folder / "export"
    if slot is not None and not 0 <= slot < max(run.finished.values(), default=0):
        raise InputError(f"{folder}: slot {slot} is not among the finished slots")
    for path in (out / name for name in files.FILES):
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; choose another --out, or --overwrite")
    if not files.export(run, out, slot):
        note(
            ["these RRHs have no latitude and longitude, so the GeoJSON features have no geometry"]
        )
    for name in files.FILES:
        say(str(out / name))
