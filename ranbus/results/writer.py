"""Writing a run folder so that, wherever the process is killed, every finished slot is readable.

A file is written in a folder of drafts, where no reader of a table looks, and moved into place
once it is whole. A slot's parts are all moved as the slot ends.
"""

import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ranbus.errors import NO_ROOM, InputError, RunError
from ranbus.lock import LOCK, holding
from ranbus.results.files import put_in_place, read_parquet, write_parquet
from ranbus.results.tables import SCHEMAS, part_name, parts, with_all_columns

_DRAFTS = ".drafts"
_RESERVE = ".reserve"  # given up when the disk is full, to make room for a last summary
_RESERVE_BYTES = 1 << 18
_OWN = [
    *SCHEMAS,
    "logs",
    "export",
    "scenario.toml",
    "convergence.png",
    "report.html",
    "comparison.html",
    "summary.json",
]


@contextmanager
def claim(path: Path) -> Iterator["Writer"]:
    """Hold a folder, so that no other run writes to it."""
    with ExitStack() as stack:
        try:
            path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(holding(path))
        except OSError as error:
            kind = RunError if error.errno in NO_ROOM else InputError
            raise kind(f"{path}: cannot write a run here: {error.strerror}") from None
        try:
            yield Writer(path)
        finally:
            shutil.rmtree(path / _DRAFTS, ignore_errors=True)
            (path / _RESERVE).unlink(missing_ok=True)


def new_folder(stem: Path) -> Path:
    """Make `stem`, or ``stem-2`` and so on if that is taken."""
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
    """Refuse a folder that holds anything but a run that may be overwritten."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path}: this is a file, not a folder")
    if not path.exists() or all(entry.name == LOCK for entry in path.iterdir()):
        return
    if not ((path / "summary.json").is_file() and (path / "slots").is_dir()):
        raise InputError(f"{path}: this folder is not empty, and holds no run; choose another")
    if not overwrite:
        raise InputError(f"{path}: a run is already here; choose another folder, or --overwrite")


class Writer:
    """Writes one run's files. Several may share a folder if each has its own clusters."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._staged: list[Path] = []  # where each is to go

    def begin(self, scenario_toml: str, summary: Mapping[str, Any]) -> None:
        """Lay out an empty run. What an earlier run left goes; any other file stays."""
        with self._guard():
            for entry in (self.path / name for name in _OWN):
                if entry.is_dir():
                    shutil.rmtree(entry)
                entry.unlink(missing_ok=True)
            (self.path / "logs").mkdir()
            (self.path / _DRAFTS).mkdir(exist_ok=True)
            for table in SCHEMAS:
                self._lay_out(table)
            (self.path / "scenario.toml").write_text(scenario_toml, encoding="utf-8")
        self.write_summary(summary)
        self._reserve()

    def rewind(self) -> None:
        """Remove what an unfinished slot left."""
        with self._guard():
            (self.path / _DRAFTS).mkdir(exist_ok=True)
        finished = set(parts(self.path, "slots").values())
        for table in SCHEMAS:
            leftovers = [
                path for path, key in parts(self.path, table).items() if key not in finished
            ]
            for path in *leftovers, *(self.path / table).glob("_*"):  # 0.1.0's drafts
                path.unlink()
            with self._guard():
                self._lay_out(table)
        self._reserve()

    def stage(self, table: str, cluster: int, slot: int, columns: Mapping[str, Any]) -> None:
        """Write rows that become visible at `commit`. NaN, None and missing columns are null."""
        schema, size = SCHEMAS[table], len(next(iter(columns.values())))
        if not size:
            return
        columns = {"cluster": np.full(size, cluster), "slot": np.full(size, slot), **columns}
        arrays = [_array(columns.get(field.name), field.type, size) for field in schema]
        path = self.path / table / part_name(cluster, slot, len(self._staged))
        self._staged.append(path)
        with self._guard():
            repetitive = [
                name for name in ("cluster", "slot", "mvno", "rrh") if name in schema.names
            ]
            write_parquet(
                pa.table(arrays, schema=schema), self._draft(path), use_dictionary=repetitive
            )

    def commit(self) -> None:
        """Show all that is staged, in order."""
        with self._guard():
            for path in self._staged:
                put_in_place(self._draft(path), path)
        self._staged.clear()

    def discard(self) -> None:
        """Drop all that is staged."""
        while self._staged:
            self._draft(self._staged.pop()).unlink(missing_ok=True)

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        """Replace ``summary.json`` in one step."""
        path, text = self.path / "summary.json", json.dumps(summary, indent=1, allow_nan=False)
        with self._guard():
            self._draft(path).write_text(text + "\n", encoding="utf-8")
            put_in_place(self._draft(path), path)

    def _draft(self, path: Path) -> Path:
        return self.path / _DRAFTS / f"{path.parent.name[:20]}-{path.name}.draft"

    def _lay_out(self, table: str) -> None:
        """Make a table's folder. Earlier parts get any new columns, so that all read as one."""
        folder, schema = self.path / table, SCHEMAS[table]
        folder.mkdir(exist_ok=True)
        empty = folder / "empty.parquet"
        if empty.exists() and read_parquet(empty).schema.names == schema.names:
            return
        for path in *parts(self.path, table), empty:  # the last marks the work as done
            part = schema.empty_table() if path == empty else read_parquet(path)
            write_parquet(with_all_columns(table, part), self._draft(path))
            put_in_place(self._draft(path), path)

    def _reserve(self) -> None:
        with self._guard():
            (self.path / _RESERVE).write_bytes(bytes(_RESERVE_BYTES))

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            with suppress(OSError):
                self.discard()
                for path in self.path / _RESERVE, self._draft(self.path / "summary.json"):
                    path.unlink(missing_ok=True)
            remedy = "make room" if error.errno in NO_ROOM else "mend that"
            cause = os.strerror(error.errno) if error.errno else str(error)
            raise RunError(
                f"cannot write to {self.path}: {cause}. Finished slots are safe; "
                f"{remedy}, then go on with --resume"
            ) from error


def _array(values: Any, kind: pa.DataType, size: int) -> pa.Array:
    if values is None:
        return pa.nulls(size, kind)
    if isinstance(values, np.ndarray) and values.ndim == 2:
        offsets = np.arange(size + 1, dtype=np.int32) * values.shape[1]
        return pa.ListArray.from_arrays(offsets, values.ravel())
    return pa.array(values, kind, from_pandas=True)
