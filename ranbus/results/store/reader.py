"""Reading a run, from its folder or from memory."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa

from ranbus import limits
from ranbus.errors import InputError
from ranbus.lock import in_use
from ranbus.model.arrays import Floats
from ranbus.model.outcomes import slices_of
from ranbus.results.store.columns import FORMAT, SCHEMAS, load_column
from ranbus.results.store.files import read_text
from ranbus.results.store.names import SUMMARY
from ranbus.results.store.segments import Excerpt, Segment, chunks_between, finished_in, segments_in
from ranbus.text import suggestion


class StoredRun:
    """Reads the tables of a run's finished slots. Users get the subclass `ranbus.Run`.

    Tables begin at `first_slot`, which is 0 unless a service has deleted its older slots.
    """

    first_slot = 0

    def __init__(self, path: Path) -> None:
        self.path: Path | None = path
        self.about = _read_summary(path)
        self._saved_slots = self.about.pop("slots", [])
        self._folder = path.absolute()  # so that the working folder may change
        keeps_few = bool(self.about.get("setup", {}).get("keep"))
        self._segments = segments_in(self._folder, are_deleted=keeps_few)
        self.first_slot = self._segments[0].span[0][1] if keeps_few and self._segments else 0
        self._texts: Mapping[str, str] = {}
        if self.about["status"] == "running" and not in_use(path):
            self.about["status"] = "interrupted"

    @classmethod
    def in_memory(
        cls, about: dict[str, Any], segments: list[Segment], texts: Mapping[str, str]
    ) -> Self:
        """Make a run that has no folder. `texts` has the text files that it would hold, by name."""
        run = cls.__new__(cls)
        run.path, run.about, run._saved_slots = None, about, []
        run._segments, run._texts = segments, texts
        return run

    def __repr__(self) -> str:
        where = repr(str(self.path)) if self.path else "in memory"
        return f"<Run {where}: {self.status}, {sum(self.finished.values())} slots>"

    @property
    def status(self) -> str:
        """How the run went, or is going.

        It is completed, incomplete, missed-gap, diverged, failed, interrupted or running.
        """
        return str(self.about["status"])

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of ``summary.json``, with its ``slots`` and ``status`` brought up to date."""
        if len(self._saved_slots) != sum(self.finished.values()):
            return {**self.about, "slots": self.slots.to_pylist()}
        blank = dict.fromkeys(SCHEMAS["slots"].names)
        return {**self.about, "slots": [blank | row for row in self._saved_slots]}

    @cached_property
    def finished(self) -> dict[int, int]:
        """The number of finished slots, kept or not, by cluster. One that has none is left out."""
        return finished_in(self._segments, self.about["slots_planned"])

    @cached_property
    def slots(self) -> pa.Table:
        """The table with a row for each slot."""
        return self.table("slots")

    @cached_property
    def rounds(self) -> pa.Table:
        """The table with a row for each round."""
        return self.table("rounds")

    @cached_property
    def rrhs(self) -> pa.Table:
        """The table with a row for each slot and RRH."""
        return self.table("rrhs")

    @cached_property
    def mvnos(self) -> pa.Table:
        """The table with a row for each slot and MVNO."""
        return self.table("mvnos")

    @cached_property
    def owners(self) -> pa.Table:
        """The table with a row for each slot and owner."""
        return self.table("owners")

    @cached_property
    def slices(self) -> pa.Table:
        """The table with a row for each slot, MVNO and RRH on which that MVNO has a slice."""
        return self.table("slices")

    def table(
        self,
        name: str,
        *,
        cluster: int | None = None,
        slot: int | range | None = None,
        columns: Sequence[str] | None = None,
    ) -> pa.Table:
        """Return a table by name. The keywords narrow it to a cluster, some slots or columns."""
        chunks = list(self.chunks(name, cluster=cluster, slot=slot, columns=columns))
        empty = SCHEMAS[name].empty_table()
        return pa.concat_tables(chunks) if chunks else empty.select(columns or empty.column_names)

    def chunks(
        self,
        name: str,
        *,
        cluster: int | None = None,
        slot: int | range | None = None,
        columns: Sequence[str] | None = None,
    ) -> Iterator[pa.Table]:
        """Yield the rows of `table` a piece at a time, for runs too long to hold in memory."""
        if name not in SCHEMAS:
            raise InputError(f"no table is named {name!r}; {suggestion(name, SCHEMAS)}")
        if slot is None:
            slots = range(limits.SERVICE_SLOTS)
        else:
            slots = slot if isinstance(slot, range) else range(slot, slot + 1)
        clusters = (0, limits.KEPT_ROWS) if cluster is None else (cluster, cluster)
        low, high = (clusters[0], max(slots.start, self.first_slot)), (clusters[1], slots.stop - 1)
        yield from chunks_between(self._segments, name, low, high, columns)

    def newest(self, count: int) -> Self:
        """Return a run of one cluster with only its last `count` slots."""
        other = type(self).__new__(type(self))
        cached = {name for name, one in vars(StoredRun).items() if isinstance(one, cached_property)}
        vars(other).update({key: one for key, one in vars(self).items() if key not in cached})
        other.first_slot = max(self.first_slot, self.finished.get(0, 0) - count)
        return other

    def first_slots(self, cluster: int, count: int) -> Segment:
        """Return a cluster's first `count` slots as a segment, for a run that goes on from them."""
        return Excerpt(self._segments, ((cluster, 0), (cluster, count - 1)))

    def allocation(self, slot: int = -1, cluster: int = 0) -> Floats:
        """Return the users of each MVNO on each RRH as a slot ended, shape (M, R).

        Under 3GPP's radio it is the blocks that they need. The order is that of the `mvnos` and
        `rrhs` tables. A negative `slot` counts from the end.
        """
        return self._of_slices(slot, cluster, load_column)

    def parts(self, slot: int = -1, cluster: int = 0) -> Floats:
        """Return each MVNO's part of each RRH as a slot ended, in the form of `allocation`."""
        parts = self._of_slices(slot, cluster, lambda _: "part")
        if np.isnan(parts).any():  # releases that recorded none knew only equation (7)
            return slices_of(self.allocation(slot, cluster), 1.0)
        return parts

    def _of_slices(self, slot: int, cluster: int, column_in: Callable[[pa.Table], str]) -> Floats:
        """Return a column of one slot's `slices` as a matrix, shape (M, R)."""
        count = self.finished.get(cluster, 0)
        slot += count if slot < 0 else 0
        if not self.first_slot <= slot < count:
            cause = "is no longer kept" if 0 <= slot < count else "is not finished"
            raise InputError(f"{self.path or 'this run'}: slot {slot} of cluster {cluster} {cause}")
        slices, places = self.table("slices", cluster=cluster, slot=slot), []
        for key in "mvno", "rrh":
            names = self.table(f"{key}s", cluster=cluster, slot=slot)[key].to_pylist()
            places.append({name: at for at, name in enumerate(names)})
        values = np.zeros((len(places[0]), len(places[1])))
        rows = [places[0][name] for name in slices["mvno"].to_pylist()]
        columns = [places[1][name] for name in slices["rrh"].to_pylist()]
        values[rows, columns] = slices[column_in(slices)].to_numpy()
        return values

    def congestion(self, cluster: int = 0) -> Floats:
        """Return each RRH's congestion in each row of the `rounds` table, shape (rounds, R)."""
        chunks = [matrix(chunk) for chunk in self.chunks("congestion", cluster=cluster)]
        return np.vstack(chunks) if chunks else np.empty((0, 0))

    def text_of(self, name: str) -> str:
        """Return the run's ``scenario.toml`` or ``steering.jsonl``, or "" if it has none."""
        return read_text(self._folder / name) if self.path else self._texts.get(name, "")


def matrix(chunk: pa.Table) -> Floats:
    """Return a piece of the ``congestion`` table as an array of shape (rounds, R)."""
    flat = chunk["congestion"].combine_chunks().flatten().to_numpy()
    return np.asarray(flat).reshape(len(chunk), -1)


def _read_summary(path: Path) -> dict[str, Any]:
    """Return a folder's summary, or raise `InputError` if this release cannot read it."""
    file = path / SUMMARY
    try:
        summary: dict[str, Any] = json.loads(file.read_bytes())
        if summary["format"] > FORMAT:
            raise InputError(f"{file}: format {summary['format']} needs a newer ranbus")
        summary["status"], summary["slots_planned"]  # raises KeyError if either is missing
    except OSError as error:
        raise InputError(f"{path}: not a run folder (summary.json: {error.strerror})") from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{file}: not the summary of a ranbus run") from None
    return summary
