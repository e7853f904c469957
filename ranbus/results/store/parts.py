"""A run folder's Parquet parts: their names, and writing them so that a kill leaves none half made.

A file is written in a folder of drafts, where no reader of a table looks, and is moved into place
once it is whole.
"""

import os
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from itertools import chain
from pathlib import Path
from typing import IO

import pyarrow as pa
import pyarrow.parquet as pq

from ranbus.results.store.columns import SCHEMAS, with_all_columns
from ranbus.results.store.files import put_in_place, read_parquet, sync, write_parquet
from ranbus.results.store.names import DRAFTS

Key = tuple[int, int]  # a cluster and a slot
Span = tuple[Key, Key]  # the first and the last of some slots, with none missing between

# The second form is that of format 1, in which a part held one slot.
_PART = re.compile(r"c(\d+)-s(\d+)-(?:to-c(\d+)-s(\d+)|\d+)\.parquet")
_PLACES = ("x_m", "y_m", "lat", "lon")
_REPETITIVE = ("cluster", "slot", "mvno", "rrh", "class", "state", "learner", "status", *_PLACES)


def key_name(key: Key) -> str:
    """Return the part of a file's name that stands for a slot. Such names sort in slot order."""
    return f"c{key[0]:06}-s{key[1]:06}"


def part_name(span: Span) -> str:
    """Return the file name that a segment's part has in every table's folder."""
    return f"{key_name(span[0])}-to-{key_name(span[1])}.parquet"


def parts_of(folder: Path, table: str) -> dict[Span, list[Path]]:
    """Return the parts of one table of a run folder, by their span and in order."""
    found = defaultdict(list)
    for path in sorted((folder / table).glob("c*.parquet")):
        if named := _PART.fullmatch(path.name):
            first = int(named[1]), int(named[2])
            found[first, (int(named[3]), int(named[4])) if named[3] else first].append(path)
    return found


def draft_of(folder: Path, path: Path) -> Path:
    """Return where a file of a run folder is written before it is moved to `path`."""
    return folder / DRAFTS / f"{path.parent.name[:20]}-{path.name}.draft"


def write_parts(folder: Path, chunks: Iterable[tuple[str, pa.Table]]) -> None:
    """Write one segment as a part for each table, from chunks with the names of their tables.

    The rows of `slots` say which slots the segment spans. That table's part is put in place last.
    """
    drafts: dict[str, Path] = {}
    keys: list[Key] = []
    try:
        with ExitStack() as stack:
            writers: dict[str, pq.ParquetWriter] = {}
            for name, chunk in chunks:
                if not len(chunk):
                    continue
                if name not in writers:
                    drafts[name] = draft_of(folder, folder / name / str(os.getpid()))
                    file = stack.enter_context(drafts[name].open("wb"))
                    writers[name] = stack.enter_context(_writer(name, file))
                writers[name].write_table(chunk, len(chunk))
                if name == "slots":
                    clusters, slots = chunk["cluster"], chunk["slot"]
                    keys += [(clusters[at].as_py(), slots[at].as_py()) for at in (0, -1)]
        for name in sorted(drafts, key=list(SCHEMAS).index):
            sync(drafts[name])
            put_in_place(drafts[name], folder / name / part_name((keys[0], keys[-1])))
            sync(folder / name)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def lay_out_tables(folder: Path) -> None:
    """Make each table's folder ready for more parts, however the last writer ended.

    Parts of a segment that was never finished are deleted. Parts from an earlier release get the
    columns that they lack, so that other programs can read a table's folder as one table.
    """
    finished = parts_of(folder, "slots")
    for table in SCHEMAS:
        unfinished = (one for span, one in parts_of(folder, table).items() if span not in finished)
        drafts_of_format_1 = (folder / table).glob("_*")
        for path in *chain(*unfinished), *drafts_of_format_1:
            path.unlink()
        (folder / table).mkdir(exist_ok=True)
        _add_new_columns(folder, table)


def _add_new_columns(folder: Path, table: str) -> None:
    """Rewrite a table's parts with all of this release's columns, unless that was done before.

    ``empty.parquet`` is rewritten last, so its columns show whether the other parts are up to date.
    """
    schema, empty = SCHEMAS[table], folder / table / "empty.parquet"
    with suppress(OSError, pa.ArrowException):
        if read_parquet(empty).schema.names == schema.names:
            return
    for path in *chain(*parts_of(folder, table).values()), empty:
        part = schema.empty_table() if path == empty else read_parquet(path)
        write_parquet(with_all_columns(table, part), draft_of(folder, path))
        if replaces := path.exists():  # a power cut must not take the only copy
            sync(draft_of(folder, path))
        put_in_place(draft_of(folder, path), path)
        if replaces:
            sync(path.parent)


def _writer(table: str, file: IO[bytes]) -> pq.ParquetWriter:
    """Start a part, with dictionary encoding for the columns whose values repeat."""
    repeating = [key for key in _REPETITIVE if key in SCHEMAS[table].names]
    coded = ["cluster", "slot"] if table == "positions" else repeating  # users do not stand still
    return pq.ParquetWriter(file, SCHEMAS[table], use_dictionary=coded)
