"""Reading a run, from its folder or from memory."""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from ranbus import limits
from ranbus.errors import InputError
from ranbus.lock import in_use
from ranbus.model.arrays import Floats
from ranbus.results.store.columns import FORMAT, SCHEMAS
from ranbus.results.store.segments import Segment, rows_between, segments_in
from ranbus.text import suggestion

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def load(path: str | Path) -> "Run":
    """Open a run folder, finished or not."""
    return Run(Path(path).expanduser())


class Run:
    """What a run recorded, as `pyarrow.Table`s of the slots that were finished when it was opened.

    Attributes:
        path: the folder; None for a run in memory.
        about: the summary without its ``slots``, which may be many.
    """

    def __init__(self, path: Path) -> None:
        self.path: Path | None = path
        self.about = _read_summary(path)
        self._saved_slots = self.about.pop("slots", [])
        self._segments = segments_in(path)
        self._texts: Mapping[str, str] = {}
        if self.about["status"] == "running" and not in_use(path):
            self.about["status"] = "interrupted"

    @classmethod
    def in_memory(
        cls, about: dict[str, Any], segments: list[Segment], texts: Mapping[str, str]
    ) -> "Run":
        """A run with no folder. `texts` are the files that one would have, by name."""
        run = cls.__new__(cls)
        run.path, run.about, run._saved_slots = None, about, []
        run._segments, run._texts = segments, texts
        return run

    def __repr__(self) -> str:
        where = repr(str(self.path)) if self.path else "in memory"
        return f"<Run {where}: {self.status}, {sum(self.finished.values())} slots>"

    def _repr_html_(self) -> str:
        from ranbus.results.overview import as_html

        return as_html(self)

    @property
    def status(self) -> str:
        """completed, incomplete, missed-gap, diverged, failed, interrupted or running."""
        return str(self.about["status"])

    @cached_property
    def summary(self) -> dict[str, Any]:
        """``summary.json``, with its ``slots`` and ``status`` brought up to date."""
        if len(self._saved_slots) != sum(self.finished.values()):
            return {**self.about, "slots": self.slots.to_pylist()}
        blank = dict.fromkeys(SCHEMAS["slots"].names)
        return {**self.about, "slots": [blank | row for row in self._saved_slots]}

    @cached_property
    def finished(self) -> dict[int, int]:
        """How many slots each cluster has finished, if it has finished any."""
        counts: dict[int, int] = {}
        for (first, _), (last, slot) in (segment.span for segment in self._segments):
            counts |= dict.fromkeys(range(first, last), self.about["slots_planned"])
            counts[last] = slot + 1
        return counts

    @cached_property
    def slots(self) -> pa.Table:
        """A row for each slot."""
        return self.table("slots")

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

    def table(
        self,
        name: str,
        *,
        cluster: int | None = None,
        slot: int | range | None = None,
        columns: Sequence[str] | None = None,
    ) -> pa.Table:
        """Any table by name, or its part for one cluster, some slots or some columns."""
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
        """Like `table`, a piece at a time, for runs too long to hold in memory."""
        if name not in SCHEMAS:
            raise InputError(f"no table is named {name!r}; {suggestion(name, SCHEMAS)}")
        slots = (
            slot
            if isinstance(slot, range)
            else range(limits.SLOTS)
            if slot is None
            else range(slot, slot + 1)
        )
        clusters = (0, limits.KEPT_ROWS) if cluster is None else (cluster, cluster)
        low, high = (clusters[0], slots.start), (clusters[1], slots.stop - 1)
        for segment in self._segments:
            first, last = segment.span
            elsewhere = first[0] == last[0] and (last[1] < low[1] or first[1] > high[1])
            if low <= last and first <= high and not elsewhere:
                for chunk in segment.chunks(name, low, high, columns):
                    if len(rows := rows_between(chunk, low, high)):
                        yield rows.select(columns) if columns else rows

    def allocation(self, slot: int = -1, cluster: int = 0) -> Floats:
        """``ξ`` as a slot ended, shape (M, R), in the order of the `mvnos` and `rrhs` tables."""
        count = self.finished.get(cluster, 0)
        slot += count if slot < 0 else 0
        if not 0 <= slot < count:
            raise InputError(
                f"{self.path or 'this run'}: slot {slot} of cluster {cluster} is not finished"
            )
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

    def plot(self, cluster: int = 0) -> "Figure":
        """The run's picture, as a matplotlib figure that a notebook shows."""
        from ranbus.results.plots import convergence_figure
        from ranbus.results.style import own_style

        with own_style():
            return convergence_figure(self, cluster)

    def text_of(self, name: str) -> str:
        """That of ``scenario.toml`` or ``steering.jsonl``; empty if the run has no such file."""
        if self.path is None or not (self.path / name).exists():
            return self._texts.get(name, "")
        data = (self.path / name).read_bytes()
        return data.decode(json.detect_encoding(data), "replace").replace("\r\n", "\n")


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
        summary["status"], summary["slots_planned"]
    except OSError as error:
        raise InputError(f"{path}: not a run folder (summary.json: {error.strerror})") from None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{file}: not the summary of a ranbus run") from None
    return summary
