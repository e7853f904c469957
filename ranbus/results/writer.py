"""Writing a run folder so that, wherever the process is killed, every finished slot is readable.

A file is written under a name that starts with ``_``, which Parquet readers skip, and renamed once
it is whole. A slot's parts are all renamed as the slot ends.
"""

import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from ranbus.errors import InputError, RunError
from ranbus.results.tables import SCHEMAS, part_name, parts, with_all_columns

LOCK = ".lock"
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
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path / LOCK).acquire(timeout=0.5)
    except Timeout:
        raise InputError(f"{path}: a run is still writing to this folder") from None
    except OSError as error:
        raise InputError(f"{path}: cannot write a run here: {error.strerror}") from None
    with lock:
        try:
            yield Writer(path)
        finally:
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
        self._staged: list[Path] = []

    def begin(self, scenario_toml: str, summary: Mapping[str, Any]) -> None:
        """Lay out an empty run. What an earlier run left goes; any other file stays."""
        with self._guard():
            for entry in (self.path / name for name in _OWN):
                if entry.is_dir():
                    shutil.rmtree(entry)
                entry.unlink(missing_ok=True)
            (self.path / "logs").mkdir()
            for table in SCHEMAS:
                self._lay_out(table)
            (self.path / "scenario.toml").write_text(scenario_toml, encoding="utf-8")
        self.write_summary(summary)
        self._reserve()

    def rewind(self) -> None:
        """Remove what an unfinished slot left."""
        finished = set(parts(self.path, "slots").values())
        for table in SCHEMAS:
            leftovers = [
                path for path, key in parts(self.path, table).items() if key not in finished
            ]
            for path in *leftovers, *(self.path / table).glob("_*"):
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
        path = self.path / table / f"_{part_name(cluster, slot, len(self._staged))}"
        self._staged.append(path)
        with self._guard():
            repetitive = [
                name for name in ("cluster", "slot", "mvno", "rrh") if name in schema.names
            ]
            pq.write_table(pa.table(arrays, schema=schema), path, use_dictionary=repetitive)

    def commit(self) -> None:
        """Show all that is staged, in order."""
        with self._guard():
            for path in self._staged:
                _unveil(path)
        self._staged.clear()

    def discard(self) -> None:
        """Drop all that is staged."""
        while self._staged:
            self._staged.pop().unlink(missing_ok=True)

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        """Replace ``summary.json`` in one step."""
        path = self.path / "_summary.json"
        with self._guard():
            path.write_text(json.dumps(summary, indent=1, allow_nan=False) + "\n", encoding="utf-8")
            _unveil(path)

    def _lay_out(self, table: str) -> None:
        """Make a table's folder. Earlier parts get any new columns, so that all read as one."""
        folder, schema = self.path / table, SCHEMAS[table]
        folder.mkdir(exist_ok=True)
        empty = folder / "empty.parquet"
        if empty.exists() and pq.read_schema(empty).names == schema.names:
            return
        for path in *parts(self.path, table), empty:  # the last marks the work as done
            part = schema.empty_table() if path == empty else pq.ParquetFile(path).read()
            pq.write_table(with_all_columns(table, part), folder / f"_{path.name}")
            _unveil(folder / f"_{path.name}")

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
                for name in _RESERVE, "_summary.json":
                    (self.path / name).unlink(missing_ok=True)
            cause = os.strerror(error.errno) if error.errno else str(error)
            raise RunError(
                f"cannot write to {self.path}: {cause}. Finished slots are safe; "
                "make room, then go on with --resume"
            ) from error


def _unveil(path: Path) -> None:
    path.replace(path.with_name(path.name[1:]))


def _array(values: Any, kind: pa.DataType, size: int) -> pa.Array:
    if values is None:
        return pa.nulls(size, kind)
    if isinstance(values, np.ndarray) and values.ndim == 2:
        offsets = np.arange(size + 1, dtype=np.int32) * values.shape[1]
        return pa.ListArray.from_arrays(offsets, values.ravel())
    return pa.array(values, kind, from_pandas=True)
