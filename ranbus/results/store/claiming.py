"""Choosing a folder for results, and locking it against other runs."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ranbus.errors import NO_ROOM, InputError, RunError
from ranbus.lock import LOCK, holding
from ranbus.results.store.columns import SCHEMAS
from ranbus.results.store.names import DRAFTS, OWN_ENTRIES, RESERVE, SUMMARY


@contextmanager
def claim(path: Path) -> Iterator[None]:
    """Make a folder if need be, and lock it so that no other run writes to it."""
    with ExitStack() as stack:
        try:
            path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(holding(path))
        except OSError as error:
            kind = RunError if error.errno in NO_ROOM else InputError
            raise kind(f"{path}: cannot write a run here: {error.strerror}") from None
        yield


def new_folder(stem: Path) -> Path:
    """Make and return the folder `stem`, or ``stem-2`` and so on if that name is taken."""
    path, number = stem, 1
    while True:
        try:
            path.mkdir(parents=True)
        except FileExistsError:
            number += 1
            path = stem.with_name(f"{stem.name}-{number}")
        except OSError as error:
            raise InputError(f"{path}: cannot write a run here: {error.strerror}") from None
        else:
            return path


def check_vacant(path: Path, *, overwrite: bool) -> None:
    """Raise `InputError` unless a folder is new, empty, or holds a run that may be overwritten."""
    check_outside_tables(path)
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: this is a file, not a folder")
    names = {entry.name for entry in path.iterdir()} if path.exists() else set()
    if names <= {LOCK}:
        return
    # A run that is killed as it starts leaves only some of its entries.
    half_laid_out = LOCK in names and names <= {LOCK, DRAFTS, RESERVE, *OWN_ENTRIES}
    if not (half_laid_out or ((path / SUMMARY).is_file() and (path / "slots").is_dir())):
        raise InputError(f"{path}: this folder is not empty, and holds no run; choose another")
    if not overwrite:
        raise InputError(f"{path}: a run is already here; choose another folder, or --overwrite")


def check_outside_tables(out: Path) -> None:
    """Raise `InputError` if `out` is the folder of any run's table, or lies within one.

    Other tools read every file in such a folder as a part of the table.
    """
    place = Path(os.path.realpath(out))  # `Path.resolve` raises on a loop of links
    for folder in place, *place.parents:
        run = folder.parent
        if folder.name in SCHEMAS and (run / SUMMARY).is_file() and (run / "slots").is_dir():
            raise InputError(
                f"{out}: writing here would spoil the table `{folder.name}` of the run in {run}; "
                "choose another --out"
            )
