"""``ranbus export``"""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ranbus.cli import options as o
from ranbus.cli.output import say
from ranbus.errors import InputError
from ranbus.text import file_stems, listed, note, suggestion

if TYPE_CHECKING:
    from ranbus.results.run import Run
    from ranbus.scenario.identities import Identity

_FORMATS = ("tables", "3gpp", "ocudu")
_TAC = 7  # OCUDU's own default


def export(
    folder: Annotated[Path, Argument(help="A run folder.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="By default export/ in the run folder.")
    ] = None,
    slot: Annotated[
        int | None,
        Option(help="Only this slot. By default tables have all, and stations the last."),
    ] = None,
    overwrite: o.Overwrite = False,
    form: Annotated[
        str,
        Option(
            "--format",
            metavar="|".join(_FORMATS),
            help="CSV and GeoJSON; or for each RRH its slices, as a base station takes them.",
        ),
    ] = "tables",
    blocks: Annotated[
        int | None,
        Option(
            min=1,
            max=100_000,
            metavar="N",
            help="The resource blocks of your cells, such as 51; by default those of the run.",
        ),
    ] = None,
    tac: Annotated[
        int | None,
        Option(
            min=0,
            max=0xFFFFFF,
            metavar="N",
            help=f"For ocudu, your cells' tracking area code; by default {_TAC}.",
        ),
    ] = None,
) -> None:
    """Write a run as CSV and GeoJSON, or its slices for base stations."""
    from ranbus.results.run import load
    from ranbus.results.store.claiming import check_outside_tables

    if (form := form.lower()) not in _FORMATS:
        raise InputError(f"unknown format {form!r}; {suggestion(form, _FORMATS)}")
    if blocks is not None and form == "tables":
        raise InputError("--blocks is for base stations; add --format 3gpp or --format ocudu")
    if tac is not None and form != "ocudu":
        raise InputError("--tac is only for --format ocudu")
    run, out = load(folder), out or folder / "export"
    check_outside_tables(out)
    if slot is not None and not run.first_slot <= slot < max(run.finished.values(), default=0):
        kept = f" that are kept, which begin at {run.first_slot}" * bool(run.first_slot)
        raise InputError(f"{folder}: slot {slot} is not among the finished slots{kept}")
    if form == "tables":
        _tables(run, out, slot, overwrite)
    else:
        _base_stations(run, out, slot, overwrite, form, blocks, _TAC if tac is None else tac)


def _tables(run: "Run", out: Path, slot: int | None, overwrite: bool) -> None:
    """Export a run as CSV and GeoJSON, and print the files' paths."""
    from ranbus.results import export as files

    _check_free((out / name for name in files.FILES), overwrite)
    if not files.export(run, out, slot):
        note(
            ["these RRHs have no latitude and longitude, so the GeoJSON features have no geometry"]
        )
    for name in files.FILES:
        say(str(out / name))


def _base_stations(
    run: "Run",
    out: Path,
    slot: int | None,
    overwrite: bool,
    form: str,
    blocks: int | None,
    tac: int,
) -> None:
    """Write a file of slices for each RRH that is up, and print a summary.

    `slot` is by default the last one that every cluster finished. OCUDU also gets a file with the
    list of slices for the core.
    """
    from ranbus.results import base_stations

    if slot is None:
        slot = min(run.finished.get(cluster, 0) for cluster in range(run.about["clusters"])) - 1
        if slot < 0:
            raise InputError(f"{run.path}: no slot is finished")
    identities, (suffix, text_of) = _identities(run, slot), base_stations.FORMATS[form]
    if form == "ocudu":
        base_stations.check_for_ocudu(identities)
    cells = list(base_stations.cells_of(run, slot, blocks))
    paths = [out / (stem + suffix) for stem in file_stems([cell.rrh for cell in cells])]
    _check_free(paths, overwrite)
    out.mkdir(parents=True, exist_ok=True)
    for cell, path in zip(cells, paths, strict=True):
        if cell.up:
            path.write_text(text_of(cell, identities), encoding="ascii", newline="\n")
        else:  # another slot's file would pass for this one's
            path.unlink(missing_ok=True)
    up = [cell for cell in cells if cell.up]
    note([*base_stations.doubts(run, slot), *base_stations.misfits(up)])
    note(list(base_stations.departures(run, slot, blocks)))
    if others := sorted(one.name for one in set(out.glob(f"*{suffix}")) - set(paths)):
        note([f"{out} also holds files that are not of this run: {listed(others, 4)}"])
    left_out, given = sum(cell.left_out for cell in up), sum(sum(cell.given) for cell in up)
    say(f"slot {slot}: a file in {out} for each RRH that is up, {len(up):,} of {len(cells):,}")
    if up:
        sizes = base_stations.sizes_of(up)
        say(
            f"on cells of {sizes}, whole percentages leave out {left_out:,} of the slices' "
            f"{given:,} blocks"
        )
    if form == "ocudu":
        _core_list(out, identities, tac, overwrite)


def _core_list(out: Path, identities: "dict[str, Identity]", tac: int, overwrite: bool) -> None:
    """Write the list of slices for the core, and print the order in which OCUDU needs the files.

    Several runs may be exported to one folder, so another run's list is kept, with a note.
    """
    from ranbus.results.base_stations import CORE_FILE, as_core_list

    path, text = out / CORE_FILE, as_core_list(identities, tac).encode("ascii")
    if path.exists() and not overwrite and path.read_bytes() != text:
        note([f"{path} is not this run's list for the core, and was kept; --overwrite replaces it"])
        return
    path.write_bytes(text)
    say(f"the slices for the core, in tracking area {tac} (--tac): {path}")
    say(f"give these files last: gnb -c YOURS.yaml -c {path} -c {out / 'RRH.yaml'}")


def _identities(run: "Run", slot: int) -> "dict[str, Identity]":
    """Return each MVNO's identity, from the scenario saved in the run folder.

    The files that the scenario names need not exist any more.
    """
    from ranbus.results.store.names import SCENARIO
    from ranbus.scenario import loading
    from ranbus.scenario.document import Document, Mistake
    from ranbus.scenario.identities import identities_of, with_guests

    document = Document.read(Path(run.path or "", SCENARIO))
    is_a_service, mvnos = (
        "every_s" in run.about,
        run.table("mvnos", cluster=0, slot=slot)["mvno"].to_pylist(),
    )
    try:
        identities = identities_of(loading.check(document, may_be_empty=is_a_service))
    except Mistake as mistake:
        raise document.explain(mistake) from None
    if is_a_service:
        if not mvnos:
            raise InputError(
                f"{run.path}: the market was empty in slot {slot}, so it has no slices"
            )
        if guests := listed(name for name in mvnos if name not in identities):
            note([f"the scenario does not list {guests}, so each has an `sd` made from its name"])
        return with_guests(identities, mvnos)
    if list(identities) != mvnos:
        raise InputError(f"{document.label} names other MVNOs than this run was played with")
    return identities


def _check_free(paths: Iterable[Path], overwrite: bool) -> None:
    """Raise `InputError` if one of the paths exists, unless `overwrite` is set."""
    for path in paths:
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; choose another --out, or --overwrite")
