"""Reading a run folder."""

import json
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ranbus.errors import InputError
from ranbus.lock import in_use
from ranbus.model.arrays import Floats
from ranbus.results.files import read_parquet
from ranbus.results.tables import FORMAT, SCHEMAS, parts, with_all_columns
from ranbus.text import suggestion


def load(path: str | Path) -> "Run":
    """Open a run folder, finished or not."""
    return Run(Path(path).expanduser())


class Run:
    """A run folder. Its tables are `pyarrow.Table`s of the slots finished when it was opened.

    Attributes:
        path: the folder.
        summary: ``summary.json``, with its ``slots`` and ``status`` brought up to date.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.summary = _read_summary(path)
        self._finished = set(parts(path, "slots").values())
        if len(self.summary["slots"]) != len(self._finished):
            self.summary["slots"] = self.table("slots").to_pylist()
        for row in self.summary["slots"]:
            row.update({column: None for column in SCHEMAS["slots"].names if column not in row})
        if self.summary["status"] == "running" and not in_use(path):
            self.summary["status"] = "interrupted"

    def __repr__(self) -> str:
        return f"<Run {str(self.path)!r}: {self.status}, {len(self._finished)} slots>"

    @property
    def status(self) -> str:
        """completed, incomplete, missed-gap, diverged, failed, interrupted or running."""
        return str(self.summary["status"])

    @cached_property
    def rounds(self) -> pa.Table:
        """A row for each round."""
        return self.table("rounds")

    @cached_property
    def rrhs(self) -> pa.Table:
        """A row for each slot and RRH."""
        return self.table("rrhs")

    @cached_property
    def mvnos(self) -> pa.Table:
        """A row for each slot and MVNO."""
        return self.table("mvnos")

    @cached_property
    def slices(self) -> pa.Table:
        """A row for each slot, MVNO and RRH with users."""
        return self.table("slices")

    def table(self, name: str, *, cluster: int | None = None, slot: int | None = None) -> pa.Table:
        """Any table by name, or its rows for one cluster or slot."""
        chunks = list(self.chunks(name, cluster=cluster, slot=slot))
        return pa.concat_tables(chunks) if chunks else SCHEMAS[name].empty_table()

    def chunks(
        self, name: str, *, cluster: int | None = None, slot: int | None = None
    ) -> Iterator[pa.Table]:
        """Like `table`, a piece at a time, for runs too long to hold in memory."""
        if name not in SCHEMAS:
            raise InputError(f"no table is named {name!r}; {suggestion(name, SCHEMAS)}")
        if name not in self._parts:
            self._parts[name] = parts(self.path, name)
        for path, key in self._parts[name].items():
            if key in self._finished and cluster in (None, key[0]) and slot in (None, key[1]):
                try:
                    yield with_all_columns(name, read_parquet(path))
                except (OSError, pa.ArrowException) as error:
                    raise InputError(f"{path}: this part is damaged: {error}") from None

    def allocation(self, slot: int = -1, cluster: int = 0) -> Floats:
        """``ξ`` as a slot ended, shape (M, R), in the order of the `mvnos` and `rrhs` tables."""
        slot += sum(key[0] == cluster for key in self._finished) if slot < 0 else 0
        if (cluster, slot) not in self._finished:
            raise InputError(f"{self.path}: slot {slot} of cluster {cluster} is not finished")
        slices, places = self.table("slices", cluster=cluster, slot=slot), []
        for key in "mvno", "rrh":
            names = self.table(f"{key}s", cluster=cluster, slot=slot)[key].to_pylist()
            places.append({name: at for at, name in enumerate(names)})
        allocation = np.zeros((len(places[0]), len(places[1])))
        rows = [places[0][name] for name in slices["mvno"].to_pylist()]
        columns = [places[1][name] for name in slices["rrh"].to_pylist()]
        allocation[rows, columns] = slices["users"].to_numpy()
        return allocation

    def congestion(self, cluster: int = 0) -> Floats:
        """``φ`` in every round, shape (rounds, R), in the order of the `rounds` table."""
        chunks = [matrix(chunk) for chunk in self.chunks("congestion", cluster=cluster)]
        return np.vstack(chunks) if chunks else np.empty((0, 0))

    @cached_property
    def _parts(self) -> dict[str, dict[Path, tuple[int, int]]]:
        return {}


def matrix(chunk: pa.Table) -> Floats:
    """A piece of the ``congestion`` table as (rounds, R)."""
    flat = chunk["congestion"].combine_chunks().flatten().to_numpy()
    return np.asarray(flat).reshape(len(chunk), -1)


def _read_summary(path: Path) -> dict[str, Any]:
    file = path / "summary.json"
    try:
        summary: dict[str, Any] = json.loads(file.read_bytes())
        if summary["format"] > FORMAT:
            raise InputError(f"{file}: format {summary['format']} needs a newer ranbus")
        summary["status"], summary["slots"]
    except OSError as error:
        raise InputError(f"{path}: not a run folder (summary.json: {error.strerror})") from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{file}: not the summary of a ranbus run") from None
    return summary
