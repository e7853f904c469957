"""The store of a run in a folder, which stays sound wherever the run is killed.

Each slot is appended to a journal. Now and then the journal is *sealed*: it is written out as one
Parquet part for each table, and then deleted.
"""

import json
import os
import shutil
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path
from typing import Any

from ranbus.errors import NO_ROOM, RunError
from ranbus.results.store.base import R, Store
from ranbus.results.store.columns import SCHEMAS
from ranbus.results.store.files import put_in_place, read_text, sync
from ranbus.results.store.journal import CLUSTER, SLOT, Entry, entries_in
from ranbus.results.store.journal_arrow import batches
from ranbus.results.store.names import DRAFTS, JOURNALS, OWN_ENTRIES, RESERVE, STEERING, SUMMARY
from ranbus.results.store.parts import draft_of, key_name, lay_out_tables, write_parts
from ranbus.results.store.segments import GrowingSegment, Journalled, Listing, Segment

_SYNC_S = 1.0
_SEAL_BYTES, _SEAL_S = 8 << 20, 3600.0
_RESERVE_BYTES = 1 << 18


class FolderStore(Store):
    """Keeps a run in a folder. Several stores may share one, each with its own clusters."""

    path: Path

    def __init__(self, path: Path) -> None:
        self.path = path
        self._cluster_entry: Entry | None = None  # with which each new journal begins
        self._journal: FileIO | None = None
        self._steering: FileIO | None = None
        self._begun_at = 0.0
        self._syncing = threading.Lock()
        self._timer: threading.Timer | None = None
        # What `segments` shares with forks: the folder's journals, and its parts once listed.
        self._current = GrowingSegment()
        self._inherited: list[Segment] = []
        self._sealed: list[Segment] | None = None

    def begin(self) -> None:
        """Lay out an empty run. What an earlier run left is deleted, and any other file stays."""
        with self._explaining_failures():
            self.clear()
            sync(self.path.absolute().parent)
        self.take_over()

    def clear(self) -> None:
        """Delete all that a run has written to the folder, and no other file."""
        for entry in (self.path / name for name in OWN_ENTRIES):
            if entry.is_dir():
                shutil.rmtree(entry)
            entry.unlink(missing_ok=True)

    def take_over(self) -> None:
        """Make the folder ready for more slots, however its last writer ended."""
        with self._explaining_failures():
            for name in "logs", JOURNALS, DRAFTS:
                (self.path / name).mkdir(exist_ok=True)
            lay_out_tables(self.path)
            (self.path / RESERVE).write_bytes(bytes(_RESERVE_BYTES))
        self.seal_all()

    def read(self, kind: type[R]) -> R:
        return kind(self.path)

    def add(self, entry: Entry) -> None:
        if entry.kind == CLUSTER:
            self._cluster_entry = entry
            if self._journal is None:  # it is written once there is something to follow it
                return
        try:
            if self._journal is None:
                assert self._cluster_entry
                name = key_name((entry.cluster, entry.slot))
                self._journal = FileIO(self.path / JOURNALS / name, "w")
                sync(self.path / JOURNALS)
                self._begun_at = time.monotonic()
                self.add(self._cluster_entry)
            _write_all(self._journal, entry.framed())
        except OSError as error:
            raise self._failure(error) from error
        is_full = self._journal.tell() > _SEAL_BYTES
        if not is_full:  # a full journal is sealed as its slot ends, so no fork will need it
            self._current.add(entry)
        if entry.kind == SLOT:
            self._slot_added(entry, is_due=is_full or time.monotonic() > self._begun_at + _SEAL_S)
            if self._journal and self._timer is None:
                self._timer = threading.Timer(_SYNC_S, self._sync)
                self._timer.daemon = True
                self._timer.start()

    def seal(self) -> None:
        if journal := self._end_journal():
            self._seal(journal)

    def seal_all(self) -> None:
        """Seal every journal in the folder. No other store may be writing to it."""
        self.seal()
        for path in sorted((self.path / JOURNALS).glob("c*")):
            self._seal(path)
        self._inherited = []

    def segments(self) -> list[Segment]:
        if self._sealed is None:
            with self._explaining_failures():
                self._sealed = [one.detached() for one in Listing(self.path).segments()]
        return [*self._sealed, *self._inherited, *self._current.finished()]

    def inherit(self, segments: Iterable[Segment]) -> None:
        with self._explaining_failures():
            for segment in segments:
                segment.write_to(self.path)
                self._inherited += [segment] if isinstance(segment, Journalled) else []
            for name in JOURNALS, *SCHEMAS:
                sync(self.path / name)

    def text_of(self, name: str) -> str:
        return read_text(self.path / name)

    def write_text(self, name: str, text: str) -> None:
        if name == STEERING:
            self._close_steering()
        with self._explaining_failures():
            draft = draft_of(self.path, self.path / name)
            draft.write_text(text, encoding="utf-8", newline="\n")
            sync(draft)
            put_in_place(draft, self.path / name)
            sync(self.path)

    def steer(self, line: str) -> None:
        with self._explaining_failures():
            self._steering = self._steering or FileIO(self.path / STEERING, "a")
            _write_all(self._steering, line.encode())

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        self.write_text(SUMMARY, json.dumps(summary, indent=1, allow_nan=False) + "\n")

    def close(self, *, tidy: bool) -> None:
        """Close the open files. With `tidy`, also delete the files that only writers need."""
        self._close_steering()
        with self._syncing:
            if self._journal:
                self._journal.close()
            self._journal = None
        if tidy:
            shutil.rmtree(self.path / DRAFTS, ignore_errors=True)
            (self.path / RESERVE).unlink(missing_ok=True)
            with suppress(OSError):
                (self.path / JOURNALS).rmdir()

    def _slot_added(self, entry: Entry, *, is_due: bool) -> None:
        """Seal the journal, to which a slot's last entry was just added, if that is due."""
        if is_due:
            self.seal()

    def _end_journal(self) -> Path | None:
        """Close any open journal and return its path. The next entry begins a new one."""
        if timer := self._timer:
            timer.cancel()
        self._sync(journal_too=False)
        with self._syncing:
            journal, self._journal = self._journal, None
        if not journal:
            return None
        journal.close()
        self._current = GrowingSegment()
        return Path(str(journal.name))

    def _close_steering(self) -> None:
        with self._syncing:
            if self._steering:
                self._steering.close()
            self._steering = None

    def _sync(self, *, journal_too: bool = True) -> None:
        """Flush the open files to the disk.

        The steering file goes first, so that no slot is on the disk without the values that it was
        played with. A failure is ignored here, because the next write meets it too.
        """
        with self._syncing, suppress(OSError):
            self._timer = None
            for file in filter(None, (self._steering, self._journal if journal_too else None)):
                os.fsync(file.fileno())

    def _seal(self, journal: Path) -> None:
        """Write a journal's finished slots out as Parquet parts, and delete the journal."""
        self._sealed = None
        with self._explaining_failures():
            with journal.open("rb") as file:
                tables = (
                    (name, batch.table(name))
                    for batch in batches(entries_in(file))
                    for name in SCHEMAS
                )
                write_parts(self.path, tables)
            journal.unlink()

    @contextmanager
    def _explaining_failures(self) -> Iterator[None]:
        """Turn an `OSError` into a `RunError` that tells the user how to go on."""
        try:
            yield
        except OSError as error:
            raise self._failure(error) from error

    def _failure(self, error: OSError) -> RunError:
        """Free the space that is reserved for a last summary, and return the error to raise."""
        with suppress(OSError):
            for path in self.path / RESERVE, draft_of(self.path, self.path / SUMMARY):
                path.unlink(missing_ok=True)
        remedy = "make room" if error.errno in NO_ROOM else "mend that"
        cause = os.strerror(error.errno) if error.errno else str(error)
        advice = (
            f"Finished slots are safe; {remedy}, then go on with --resume"
            if (self.path / SUMMARY).exists()
            else f"Nothing was played; {remedy}, then start the run again"
        )
        return RunError(f"cannot write to {self.path}: {cause}. {advice}")


def _write_all(file: FileIO, data: bytes) -> None:
    """Write all of `data`, which one call of `write` need not do."""
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]
