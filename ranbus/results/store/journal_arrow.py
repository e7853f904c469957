"""Turning a journal's entries into Arrow tables.

In an entry, a column is a list, or the bytes of float64 values with NaN for null. Names, and all
else that never changes, stand once in the cluster's entry. `slices` has every pair of MVNO and RRH.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from ranbus.results.store.columns import SCHEMAS
from ranbus.results.store.journal import CLUSTER, ROUNDS, Entry

_BATCH_BYTES = 2 << 20

Columns = dict[str, Any]


def batches(entries: Iterable[Entry]) -> Iterator["Batch"]:
    """Group entries into batches of one cluster, each small enough to turn into rows at once."""
    about: Entry | None = None
    some: list[Entry] = []
    size = 0
    for entry in entries:
        if about and some and (entry.kind == CLUSTER or size > _BATCH_BYTES):
            yield Batch(about, some)
            some, size = [], 0
        if entry.kind == CLUSTER:
            about = entry
        else:
            some.append(entry)
            size += len(entry.content)
    if about and some:
        yield Batch(about, some)


class Batch:
    """Some consecutive `entries` of one cluster, with the entry that is `about` that cluster."""

    def __init__(self, about: Entry, entries: list[Entry]) -> None:
        self.about, self.entries = about, entries

    def table(self, name: str) -> pa.Table:
        """Return the rows that these entries hold of one table."""
        kind = ROUNDS if name in ("rounds", "congestion") else None
        found = [
            (entry.slot, tables[name])
            for entry, tables in zip(self.entries, self._decoded, strict=True)
            if name in tables and kind in (None, entry.kind)
        ]
        schema = SCHEMAS[name]
        if not found:
            return schema.empty_table()
        slots, contents = zip(*found, strict=True)
        counts = [_length(next(iter(content.values()))) for content in contents]
        columns = {key: _joined(_pieces(key, contents, counts)) for key in set().union(*contents)}
        columns["slot"] = np.repeat(slots, counts)
        columns = self._completed(name, columns, len(found))
        size = len(columns["slot"])
        columns["cluster"] = np.full(size, self.about.cluster)
        return pa.table(
            [_array(columns.get(one.name), one.type, size) for one in schema], schema=schema
        )

    @cached_property
    def _decoded(self) -> list[dict[str, Any]]:
        return [entry.tables() for entry in self.entries]

    @cached_property
    def _fixed(self) -> dict[str, Columns]:
        tables = self.about.tables().items()
        return {name: {key: _joined([one]) for key, one in some.items()} for name, some in tables}

    def _completed(self, name: str, columns: Columns, slots: int) -> Columns:
        """Return a table's columns, with those added that follow from the cluster's entry."""
        mvnos, rrhs = pa.array(self._fixed["mvnos"]["mvno"]), pa.array(self._fixed["rrhs"]["rrh"])
        if name in self._fixed:
            return columns | {
                key: one * slots if isinstance(one, list) else np.tile(one, slots)
                for key, one in self._fixed[name].items()
            }
        if name == "congestion":
            return columns | {"congestion": columns["congestion"].reshape(-1, len(rrhs))}
        if name == "slices":
            taken = columns["need" if "need" in columns else "users"]
            used = np.flatnonzero(taken + columns.get("part", 0.0))  # an idle slice has only a part
            columns = {key: one[used] for key, one in columns.items()}
            return columns | {
                "mvno": mvnos.take(used // len(rrhs) % len(mvnos)),
                "rrh": rrhs.take(used % len(rrhs)),
            }
        if name == "scores":  # an entry names a seat once for all its R scores
            seats, slot = (np.repeat(columns[key], len(rrhs)) for key in ("seat", "slot"))
            places = np.arange(len(seats)) % len(rrhs)
            return columns | {"slot": slot, "mvno": mvnos.take(seats), "rrh": rrhs.take(places)}
        return columns


def _length(column: bytes | list[Any]) -> int:
    """Return how many values a stored column has."""
    return len(column) // 8 if isinstance(column, bytes) else len(column)


def _pieces(key: str, contents: Sequence[Columns], counts: list[int]) -> list[Any]:
    """Return each entry's piece of a column, with nulls for an entry that left it out."""
    is_packed = any(isinstance(content.get(key), bytes) for content in contents)
    null = np.float64(np.nan).tobytes() if is_packed else [None]
    pairs = zip(contents, counts, strict=True)
    return [content[key] if key in content else null * count for content, count in pairs]


def _joined(pieces: list[Any]) -> Any:
    """Join the pieces of one stored column into an array or a list."""
    return np.frombuffer(b"".join(pieces)) if isinstance(pieces[0], bytes) else list(chain(*pieces))


def _array(values: Any, kind: pa.DataType, size: int) -> pa.Array:
    """Return a column as Arrow. It is all null if the journal, of an older release, lacks it."""
    if values is None:
        return pa.nulls(size, kind)
    if isinstance(values, list):
        return pa.array(values, kind, from_pandas=True)
    if isinstance(values, np.ndarray) and values.ndim == 2:
        offsets = np.arange(size + 1, dtype=np.int32) * values.shape[1]
        return pa.ListArray.from_arrays(offsets, values.ravel())
    return pa.array(values, from_pandas=True).cast(kind)
