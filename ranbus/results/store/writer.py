"""Keeping what a run records: in memory, or in a folder that is sound wherever the run is killed.

In a folder, each slot is appended to a journal. Now and then the journal is *sealed*: written out
as one Parquet part for each table, and deleted. A file is written in a folder of drafts, where no
reader of a table looks, and moved into place once it is whole.
"""

import json
import os
import shutil
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from copy import deepcopy
from io import FileIO
from itertools import chain
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ranbus.errors import NO_ROOM, RunError
from ranbus.results.store.columns import SCHEMAS, with_all_columns
from ranbus.results.store.files import put_in_place, read_parquet, sync, write_parquet
from ranbus.results.store.journal import CLUSTER, SLOT, Entry, entries_in
from ranbus.results.store.journal_arrow import batches
from ranbus.results.store.reader import Run
from ranbus.results.store.segments import (
    JOURNALS,
    Journalled,
    Key,
    Segment,
    Span,
    held_copy,
    key_name,
    part_name,
    parts_of,
)

SCENARIO, STEERING = "scenario.toml", "steering.jsonl"

_SYNC_S = 1.0
_SEAL_BYTES, _SEAL_S = 8 << 20, 3600.0
_DRAFTS = ".drafts"
_RESERVE = ".reserve"  # given up when the disk is full, to make room for a last summary
_RESERVE_BYTES = 1 << 18
_REPETITIVE = [
    "cluster",
    "slot",
    "mvno",
    "rrh",
    "class",
    "state",
    "learner",
    "status",
    "x_m",
    "y_m",
    "lat",
    "lon",
]
OWN_ENTRIES = [
    *SCHEMAS,
    JOURNALS,
    SCENARIO,
    STEERING,
    "logs",
    "export",
    "convergence.png",
    "report.html",
    "comparison.html",
    "summary.json",
]


class MemoryWriter:
    """Keeps a run for as long as the program does."""

    path: Path | None = None

    def __init__(self) -> None:
        self._about: dict[str, Any] = {}
        self._texts: dict[str, list[str]] = {}
        self._segments: list[Segment] = []
        self._entries: list[Entry] = []
        self._whole = 0  # how many of the entries are of finished slots

    def run(self) -> Run:
        """The slots that are finished by now."""
        segments, entries = self._segments.copy(), self._entries[: self._whole]
        segments += [Journalled(entries)] if entries else []
        texts = {name: "".join(pieces) for name, pieces in self._texts.items()}
        return Run.in_memory(
            deepcopy(self._about), sorted(segments, key=lambda one: one.span), texts
        )

    def add(self, entry: Entry) -> None:
        """Record an entry. A cluster's comes before any of its slots'."""
        self._entries.append(entry)
        self._whole = len(self._entries) if entry.kind == SLOT else self._whole

    def adopt(self, span: Span, chunks: Iterator[tuple[str, pa.Table]]) -> None:
        """Take over slots of another run, as chunks with the names of their tables."""
        self._segments.append(held_copy(chunks, span))

    def seal(self) -> None:
        """End the current stretch of slots, and drop what there is of an unfinished one."""
        self._segments += [Journalled(self._entries[: self._whole])] if self._whole else []
        self._entries, self._whole = [], 0

    def write_text(self, name: str, text: str) -> None:
        """Put a file in place of any other of that name."""
        self._texts[name] = [text]

    def steer(self, line: str) -> None:
        """Add to the steering file."""
        self._texts[STEERING].append(line)

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        """Replace the summary."""
        self._about = {key: value for key, value in summary.items() if key != "slots"}


class FolderWriter:
    """With the methods of `MemoryWriter`.

    Several may share a folder, each with its own clusters.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._about: Entry | None = None
        self._journal: FileIO | None = None
        self._steering: FileIO | None = None
        self._begun_at = 0.0
        self._syncing = threading.Lock()
        self._timer: threading.Timer | None = None

    def run(self) -> Run:
        return Run(self.path)

    def begin(self) -> None:
        """Lay out an empty run. What an earlier run left goes; any other file stays."""
        with self._guard():
            for entry in (self.path / name for name in OWN_ENTRIES):
                if entry.is_dir():
                    shutil.rmtree(entry)
                entry.unlink(missing_ok=True)
        self.take_over()

    def take_over(self) -> None:
        """Make a folder ready for more slots, however its last writer ended."""
        with self._guard():
            for name in "logs", JOURNALS, _DRAFTS:
                (self.path / name).mkdir(exist_ok=True)
            finished = parts_of(self.path, "slots")
            for table in SCHEMAS:
                halves = (
                    paths
                    for span, paths in parts_of(self.path, table).items()
                    if span not in finished
                )
                for path in *chain(*halves), *(self.path / table).glob("_*"):  # 0.1.0's drafts
                    path.unlink()
                self._lay_out(table)
            (self.path / _RESERVE).write_bytes(bytes(_RESERVE_BYTES))
        self.seal_all()

    def add(self, entry: Entry) -> None:
        if entry.kind == CLUSTER:
            self._about = entry
        try:
            data = entry.framed()
            if self._journal is None:
                assert self._about
                data = data if entry is self._about else self._about.framed() + data
                self._journal = FileIO(self.path / JOURNALS / key_name(entry[1:3]), "w")
                self._begun_at = time.monotonic()
            _write_all(self._journal, data)
        except OSError as error:
            raise self._failure(error) from error
        if entry.kind == SLOT:
            if self._journal.tell() > _SEAL_BYTES or time.monotonic() > self._begun_at + _SEAL_S:
                self.seal()
            elif self._timer is None:
                self._timer = threading.Timer(_SYNC_S, self._sync)
                self._timer.daemon = True
                self._timer.start()

    def adopt(self, span: Span, chunks: Iterator[tuple[str, pa.Table]]) -> None:
        with self._guard():
            self._write_parts(chunks, [*span])

    def seal(self) -> None:
        if timer := self._timer:
            timer.cancel()
        self._sync(journal_too=False)
        with self._syncing:
            journal, self._journal = self._journal, None
        if journal:
            journal.close()
            self._seal(Path(str(journal.name)))

    def seal_all(self) -> None:
        """Seal every journal in the folder. No other writer may be at work."""
        self.seal()
        for path in sorted((self.path / JOURNALS).glob("c*")):
            self._seal(path)

    def write_text(self, name: str, text: str) -> None:
        with self._guard():
            draft = self._draft(self.path / name)
            draft.write_text(text, encoding="utf-8", newline="\n")
            sync(draft)
            put_in_place(draft, self.path / name)

    def steer(self, line: str) -> None:
        with self._guard():
            self._steering = self._steering or FileIO(self.path / STEERING, "a")
            _write_all(self._steering, line.encode())

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        self.write_text("summary.json", json.dumps(summary, indent=1, allow_nan=False) + "\n")

    def close(self, *, tidy: bool) -> None:
        """Let go of the files. With `tidy`, also remove what only writers need."""
        with self._syncing:
            for file in filter(None, (self._journal, self._steering)):
                file.close()
            self._journal = self._steering = None
        if tidy:
            shutil.rmtree(self.path / _DRAFTS, ignore_errors=True)
            (self.path / _RESERVE).unlink(missing_ok=True)
            with suppress(OSError):
                (self.path / JOURNALS).rmdir()

    def _sync(self, *, journal_too: bool = True) -> None:
        """Steering first, so that no slot is on the disk without the values it was played with."""
        with self._syncing, suppress(OSError):  # the next write will meet the same fault
            self._timer = None
            for file in filter(None, (self._steering, self._journal if journal_too else None)):
                os.fsync(file.fileno())

    def _seal(self, journal: Path) -> None:
        keys: list[Key] = []

        def chunks() -> Iterator[tuple[str, pa.Table]]:
            with journal.open("rb") as file:
                for batch in batches(entries_in(file)):
                    keys.extend(entry[1:3] for entry in (batch.entries[0], batch.entries[-1]))
                    yield from ((name, batch.table(name)) for name in SCHEMAS)

        with self._guard():
            self._write_parts(chunks(), keys)
            journal.unlink()

    def _write_parts(self, chunks: Iterable[tuple[str, pa.Table]], keys: list[Key]) -> None:
        """By the time that the chunks end, `keys` runs from their first slot to their last."""
        drafts: dict[str, Path] = {}
        try:
            with ExitStack() as stack:
                writers: dict[str, pq.ParquetWriter] = {}
                for name, chunk in chunks:
                    if len(chunk) and name not in writers:
                        drafts[name] = self._draft(self.path / name / str(os.getpid()))
                        file = stack.enter_context(drafts[name].open("wb"))
                        coded = [
                            key
                            for key in _REPETITIVE
                            if key in chunk.column_names and name != "positions"
                        ]
                        writers[name] = stack.enter_context(
                            pq.ParquetWriter(
                                file, SCHEMAS[name], use_dictionary=coded or ["cluster", "slot"]
                            )
                        )
                    if len(chunk):
                        writers[name].write_table(chunk, len(chunk))
            for name in sorted(drafts, key=list(SCHEMAS).index):
                sync(drafts[name])
                put_in_place(drafts[name], self.path / name / part_name((keys[0], keys[-1])))
                sync(self.path / name)
        finally:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)

    def _draft(self, path: Path) -> Path:
        return self.path / _DRAFTS / f"{path.parent.name[:20]}-{path.name}.draft"

    def _lay_out(self, table: str) -> None:
        """Make a table's folder. Earlier parts get any new columns, so that all read as one."""
        folder, schema = self.path / table, SCHEMAS[table]
        folder.mkdir(exist_ok=True)
        empty = folder / "empty.parquet"
        with suppress(OSError, pa.ArrowException):
            if read_parquet(empty).schema.names == schema.names:
                return
        for path in *chain(*parts_of(self.path, table).values()), empty:  # the last marks it done
            part = schema.empty_table() if path == empty else read_parquet(path)
            write_parquet(with_all_columns(table, part), self._draft(path))
            put_in_place(self._draft(path), path)

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._failure(error) from error

    def _failure(self, error: OSError) -> RunError:
        with suppress(OSError):
            for path in self.path / _RESERVE, self._draft(self.path / "summary.json"):
                path.unlink(missing_ok=True)
        remedy = "make room" if error.errno in NO_ROOM else "mend that"
        cause = os.strerror(error.errno) if error.errno else str(error)
        return RunError(
            f"cannot write to {self.path}: {cause}. Finished slots are safe; "
            f"{remedy}, then go on with --resume"
        )


def _write_all(file: FileIO, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


Writer = MemoryWriter | FolderWriter
