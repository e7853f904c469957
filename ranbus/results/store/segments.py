"""A run's finished slots, as segments: stretches that are in Parquet, in a journal, or in memory.

A segment's parts have one name in every table's folder. It counts once its part of `slots` is
there.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ranbus.errors import InputError
from ranbus.results.store.columns import SCHEMAS, with_all_columns
from ranbus.results.store.journal import SLOT, Entry, entries_in
from ranbus.results.store.journal_arrow import batches

Key = tuple[int, int]  # a cluster and a slot
Span = tuple[Key, Key]  # the first and the last, with none missing between

JOURNALS = "journal"

_PART = re.compile(r"c(\d+)-s(\d+)-(?:to-c(\d+)-s(\d+)|\d+)\.parquet")  # or one slot's, in format 1


def key_name(key: Key) -> str:
    """Names sort in the order of their rows."""
    return f"c{key[0]:06}-s{key[1]:06}"


def part_name(span: Span) -> str:
    """That of a segment's parts."""
    return f"{key_name(span[0])}-to-{key_name(span[1])}.parquet"


def parts_of(folder: Path, table: str) -> dict[Span, list[Path]]:
    """A table's parts by their span, in order."""
    found = defaultdict(list)
    for path in sorted((folder / table).glob("c*.parquet")):
        if named := _PART.fullmatch(path.name):
            first = int(named[1]), int(named[2])
            found[first, (int(named[3]), int(named[4])) if named[3] else first].append(path)
    return found


class Segment:
    """Every chunk that it yields has rows of one cluster.

    `rounds` and `congestion` are cut alike.
    """

    span: Span

    def chunks(
        self, table: str, low: Key, high: Key, columns: Sequence[str] | None
    ) -> Iterator[pa.Table]:
        """At least the rows from `low` to `high`, with at least these columns."""
        raise NotImplementedError


class Held(Segment):
    """Tables in memory."""

    def __init__(self, span: Span, tables: dict[str, list[pa.Table]]) -> None:
        self.span, self._tables = span, tables

    def chunks(
        self, table: str, low: Key, high: Key, columns: Sequence[str] | None
    ) -> Iterator[pa.Table]:
        yield from self._tables[table]


class Journalled(Segment):
    """A journal's entries, which end with a slot's."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self._entries = entries
        first = next(entry for entry in entries if entry.kind == SLOT)
        self.span = (first.cluster, first.slot), (entries[-1].cluster, entries[-1].slot)

    def chunks(
        self, table: str, low: Key, high: Key, columns: Sequence[str] | None
    ) -> Iterator[pa.Table]:
        wanted = (one for one in self._entries if not one.kind or low <= one[1:3] <= high)
        return (batch.table(table) for batch in batches(wanted))


class Sealed(Segment):
    """Parts in Parquet, read a row group at a time."""

    def __init__(self, span: Span, listing: "_Listing") -> None:
        self.span, self._listing = span, listing

    def chunks(
        self, table: str, low: Key, high: Key, columns: Sequence[str] | None
    ) -> Iterator[pa.Table]:
        for path in self._listing[table].get(self.span, ()):
            try:
                with path.open("rb") as file:  # pyarrow would take some paths for a URI
                    yield from self._groups(table, path, file, low, high, columns)
            except (OSError, pa.ArrowException) as error:
                raise InputError(f"{path}: this part is damaged: {error}") from None

    def _groups(
        self,
        table: str,
        path: Path,
        file: IO[bytes],
        low: Key,
        high: Key,
        columns: Sequence[str] | None,
    ) -> Iterator[pa.Table]:
        # Reading ahead uses threads, which can abort the process if it exits just then.
        part, kept = pq.ParquetFile(file, pre_buffer=False), self._listing.last_read
        for number in range(part.num_row_groups):
            cluster, slot = (part.metadata.row_group(number).column(at).statistics for at in (0, 1))
            if (
                cluster
                and slot
                and not (low <= (cluster.max, slot.max) and (cluster.min, slot.min) <= high)
            ):
                continue
            wanted = columns and [
                name for name in part.schema_arrow.names if name in ("cluster", "slot", *columns)
            ]
            if table not in kept or kept[table][0] != (path, number, wanted):
                rows = part.read_row_group(number, wanted, use_threads=False)
                kept[table] = (path, number, wanted), with_all_columns(table, rows)
            yield kept[table][1]


class _Listing(dict[str, dict[Span, list[Path]]]):
    """A folder's parts by table.

    It keeps the row group last read, as slots are asked for in turn.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.last_read: dict[str, tuple[object, pa.Table]] = {}

    def __missing__(self, table: str) -> dict[Span, list[Path]]:
        return self.setdefault(table, parts_of(self._folder, table))


def segments_in(folder: Path) -> list[Segment]:
    """Those of a run folder, in order, even while a run writes to it."""
    journalled = []
    for path in (folder / JOURNALS).glob(
        "c*"
    ):  # first, as a journal goes only after its parts come
        try:
            with path.open("rb") as file:
                entries = list(entries_in(file))
        except FileNotFoundError:
            continue
        journalled += [Journalled(entries)] if entries else []
    listing = _Listing(folder)
    found = {
        one.span[0]: one
        for one in (*journalled, *(Sealed(span, listing) for span in listing["slots"]))
    }
    return [found[first] for first in sorted(found)]


def rows_between(chunk: pa.Table, low: Key, high: Key) -> pa.Table:
    """Those of a chunk, which is of one cluster and in order of slot."""
    if not len(chunk):
        return chunk
    cluster, slots = chunk["cluster"][0].as_py(), chunk["slot"].to_numpy()
    if not low[0] <= cluster <= high[0]:
        return chunk.slice(0, 0)
    start, stop = np.searchsorted(slots, [low[1], high[1] + 1])
    return chunk.slice(start, stop - start)


def held_copy(chunks: Iterator[tuple[str, pa.Table]], span: Span) -> Held:
    """A segment in memory, from chunks with the names of their tables."""
    tables: dict[str, list[pa.Table]] = {name: [] for name in SCHEMAS}
    for name, chunk in chunks:
        tables[name].append(chunk)
    return Held(span, tables)
