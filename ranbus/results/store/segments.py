"""A run's finished slots, as segments: stretches of slots in Parquet, in a journal or in memory.

A segment never changes, so several runs can share one.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import IO, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ranbus.errors import InputError
from ranbus.results.store.columns import SCHEMAS, with_all_columns
from ranbus.results.store.files import sync
from ranbus.results.store.journal import CLUSTER, SLOT, Entry, entries_in
from ranbus.results.store.journal_arrow import batches
from ranbus.results.store.names import JOURNALS
from ranbus.results.store.parts import Key, Span, key_name, parts_of, write_parts


class Segment(ABC):
    """Some finished slots, from the first of its `span` to the last."""

    span: Span

    @abstractmethod
    def chunks(
        self, table: str, low: Key, high: Key, columns: Sequence[str] | None
    ) -> Iterator[pa.Table]:
        """Yield at least a table's rows from slot `low` to slot `high`, and at least `columns`.

        Each chunk has rows of one cluster only. `rounds` and `congestion` are cut at the same rows.
        """

    def detached(self) -> "Segment":
        """Return the same slots as a segment that stays whole if its run's folder is deleted."""
        return self

    def write_to(self, folder: Path) -> None:
        """Put these slots into another run's folder."""
        write_parts(folder, self._all_chunks())

    def _all_chunks(self) -> Iterator[tuple[str, pa.Table]]:
        """Yield all rows of every table, as chunks with the name of their table."""
        for table in SCHEMAS:
            for chunk in self.chunks(table, *self.span, None):
                yield table, chunk


class Journalled(Segment):
    """The first `count` of a journal's entries, which end with a slot. The list may grow later."""

    def __init__(self, entries: Sequence[Entry], count: int) -> None:
        self._entries, self._count = entries, count
        first, last = next(one for one in entries if one.kind != CLUSTER), entries[count - 1]
        self.span = (first.cluster, first.slot), (last.cluster, last.slot)

    def chunks(
        self, table: str, low: Key, high: Key, columns: Sequence[str] | None
    ) -> Iterator[pa.Table]:
        entries = islice(self._entries, self._count)
        wanted = (one for one in entries if one.kind == CLUSTER or low <= one[1:3] <= high)
        return (batch.table(table) for batch in batches(wanted))

    def write_to(self, folder: Path) -> None:
        """Write the entries as a journal, which is turned into Parquet when that run closes."""
        path = folder / JOURNALS / key_name(self.span[0])
        with path.open("wb", buffering=1 << 20) as file:
            file.writelines(entry.framed() for entry in islice(self._entries, self._count))
        sync(path)


class GrowingSegment:
    """The entries of the journal that is being written, kept in memory."""

    def __init__(self) -> None:
        self._entries: list[Entry] = []
        self._finished = 0  # how many of the entries belong to finished slots

    def add(self, entry: Entry) -> None:
        """Append an entry."""
        self._entries.append(entry)
        if entry.kind == SLOT:
            self._finished = len(self._entries)

    def finished(self) -> list[Journalled]:
        """Return the slots that are finished as one segment, or no segment if none is."""
        return [Journalled(self._entries, self._finished)] if self._finished else []


class Held(Segment):
    """Slots that are held in memory as Arrow tables."""

    def __init__(self, span: Span, chunks: Iterable[tuple[str, pa.Table]]) -> None:
        self.span, self._tables = span, {name: list[pa.Table]() for name in SCHEMAS}
        for name, chunk in chunks:
            self._tables[name].append(chunk)

    def chunks(
        self, table: str, low: Key, high: Key, columns: Sequence[str] | None
    ) -> Iterator[pa.Table]:
        yield from self._tables[table]


class Excerpt(Segment):
    """Some slots of one cluster, cut out of another run's segments as they are read."""

    def __init__(self, segments: Sequence[Segment], span: Span) -> None:
        self._segments, self.span = segments, span

    def chunks(
        self, table: str, low: Key, high: Key, columns: Sequence[str] | None
    ) -> Iterator[pa.Table]:
        return chunks_between(self._segments, table, *self.span, None)

    def detached(self) -> Held:
        return Held(self.span, self._all_chunks())


class _Mapped(NamedTuple):
    """A part that is mapped into memory, and what its file was like at that time."""

    content: pa.Buffer
    status: os.stat_result

    @classmethod
    def of(cls, path: Path) -> Self:
        """Map a file. The mapping needs no open descriptor, and outlives the file's name."""
        with pa.memory_map(os.fsdecode(path.absolute())) as file:
            return cls(file.read_buffer(), path.stat())


class Sealed(Segment):
    """Slots in a folder's Parquet parts, which are read one row group at a time."""

    def __init__(self, span: Span, listing: "Listing") -> None:
        self.span, self._listing = span, listing
        self._mapped: dict[Path, _Mapped] = {}

    def chunks(
        self, table: str, low: Key, high: Key, columns: Sequence[str] | None
    ) -> Iterator[pa.Table]:
        for path in self._listing[table].get(self.span, ()):
            mapped = self._mapped.get(path)
            try:
                # pyarrow gets an open file, because it would take some paths for a URI.
                with pa.BufferReader(mapped.content) if mapped else path.open("rb") as file:
                    yield from self._row_groups(table, path, file, low, high, columns)
            except (OSError, pa.ArrowException) as error:
                raise InputError(f"{path}: this part is damaged: {error}") from None

    def detached(self) -> Self:
        """Map the parts into memory, which copies nothing, and return this segment."""
        if not self._mapped:
            paths = (path for table in SCHEMAS for path in self._listing[table].get(self.span, ()))
            self._mapped = {path: _Mapped.of(path) for path in paths}
        return self

    def hold(self) -> bool:
        """Map the parts of a segment that a service may be deleting. Return whether it is whole."""
        try:
            self.detached()
        except FileNotFoundError:
            return False
        return all(path.exists() for path in self._listing["slots"][self.span])

    def write_to(self, folder: Path) -> None:
        """Make a hard link to each part, as parts never change; or else write a copy."""
        for path, (content, status) in self.detached()._mapped.items():
            target = folder / path.parent.name / path.name
            with suppress(OSError):  # the part is gone, or is on another file system
                if os.path.samestat(status, path.stat()):
                    target.hardlink_to(path)
                    continue
            target.write_bytes(content)
            sync(target)

    def _row_groups(
        self,
        table: str,
        path: Path,
        file: IO[bytes],
        low: Key,
        high: Key,
        columns: Sequence[str] | None,
    ) -> Iterator[pa.Table]:
        """Yield the row groups of one part that may have rows from slot `low` to slot `high`."""
        # Reading ahead uses threads, which can abort the process if it exits just then.
        part, cache = pq.ParquetFile(file, pre_buffer=False), self._listing.last_read
        wanted = columns and [
            name for name in part.schema_arrow.names if name in ("cluster", "slot", *columns)
        ]
        for number in range(part.num_row_groups):
            cluster, slot = (part.metadata.row_group(number).column(at).statistics for at in (0, 1))
            if (
                cluster
                and slot
                and not (low <= (cluster.max, slot.max) and (cluster.min, slot.min) <= high)
            ):
                continue
            if table not in cache or cache[table][0] != (path, number, wanted):
                rows = part.read_row_group(number, wanted, use_threads=False)
                cache[table] = (path, number, wanted), with_all_columns(table, rows)
            yield cache[table][1]


class Listing(dict[str, dict[Span, list[Path]]]):
    """A run folder's parts, by table and then by span. A table is listed when first asked for.

    `last_read` caches each table's last row group, because slots are usually read in turn.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.last_read: dict[str, tuple[object, pa.Table]] = {}

    def __missing__(self, table: str) -> dict[Span, list[Path]]:
        return self.setdefault(table, parts_of(self._folder, table))

    def segments(self) -> list[Sealed]:
        """Return the folder's sealed segments. One counts once its part of `slots` is there."""
        return [Sealed(span, self) for span in self["slots"]]


def segments_in(folder: Path, *, are_deleted: bool = False) -> list[Segment]:
    """Return a run folder's segments in order. The run may be writing to it meanwhile.

    If old segments `are_deleted` as it goes, those that are returned stay readable all the same.
    """
    journalled = []
    # Journals are read first, because a journal is deleted only after its parts are in place.
    for path in (folder / JOURNALS).glob("c*"):
        try:
            with path.open("rb") as file:
                entries = list(entries_in(file))
        except FileNotFoundError:
            continue
        journalled += [Journalled(entries, len(entries))] if entries else []
    found = {one.span[0]: one for one in (*journalled, *Listing(folder).segments())}
    segments = [found[first] for first in sorted(found)]
    for at in reversed(range(len(segments)) if are_deleted else ()):
        segment, later = segments[at], segments[at + 1 : at + 2]
        has_a_gap = later and later[0].span[0][1] != segment.span[1][1] + 1
        if has_a_gap or (isinstance(segment, Sealed) and not segment.hold()):
            return segments[at + 1 :] if later else segments_in(folder, are_deleted=True)
    return segments


def finished_in(segments: Iterable[Segment], slots_planned: int) -> dict[int, int]:
    """Return how many slots these segments hold of each cluster that has any."""
    counts: dict[int, int] = {}
    for (first, _), (last, slot) in sorted(segment.span for segment in segments):
        counts |= dict.fromkeys(range(first, last), slots_planned)
        counts[last] = slot + 1
    return counts


def chunks_between(
    segments: Iterable[Segment], table: str, low: Key, high: Key, columns: Sequence[str] | None
) -> Iterator[pa.Table]:
    """Yield a table's rows in the clusters and the slots from those of `low` to those of `high`."""
    for segment in segments:
        first, last = segment.span
        elsewhere = first[0] == last[0] and (last[1] < low[1] or first[1] > high[1])
        if low <= last and first <= high and not elsewhere:
            for chunk in segment.chunks(table, low, high, columns):
                if len(rows := _rows_between(chunk, low, high)):
                    yield rows.select(columns) if columns else rows


def _rows_between(chunk: pa.Table, low: Key, high: Key) -> pa.Table:
    """Return a chunk's rows from slot `low` to slot `high`. It must be of one cluster, in order."""
    if not len(chunk):
        return chunk
    cluster, slots = chunk["cluster"][0].as_py(), chunk["slot"].to_numpy()
    if not low[0] <= cluster <= high[0]:
        return chunk.slice(0, 0)
    start, stop = np.searchsorted(slots, [low[1], high[1] + 1])
    return chunk.slice(start, stop - start)
