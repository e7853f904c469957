"""The store of a service, which must never pause for long, and which may forget its old slots."""

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from ranbus.results.store.columns import SCHEMAS
from ranbus.results.store.files import sync
from ranbus.results.store.folder import FolderStore
from ranbus.results.store.journal import Entry
from ranbus.results.store.parts import parts_of

_FEWEST_IN_A_PART = 10
_FEWEST_KEPT = 2  # the built-in pricing policies replay so many slots when a service is resumed


class RollingStore(FolderStore):
    """Seals journals in a thread. With `keep`, it deletes parts before the last so many slots."""

    def __init__(self, path: Path, keep: int | None) -> None:
        super().__init__(path)
        self._keep, self._in_journal = keep, 0
        self._thread = ThreadPoolExecutor(1)
        self._sealing: Future[None] | None = None

    def seal(self) -> None:
        self._await_sealing()
        super().seal()

    def seal_all(self) -> None:
        super().seal_all()
        self._forget()

    def close(self, *, tidy: bool) -> None:
        self._thread.shutdown()
        super().close(tidy=tidy)

    def _slot_added(self, entry: Entry, *, is_due: bool) -> None:
        self._in_journal += 1
        if self._sealing and not self._sealing.done():  # the journal grows a little meanwhile
            return
        self._await_sealing()
        is_long = self._keep and self._in_journal >= max(self._keep // 2, _FEWEST_IN_A_PART)
        if (is_due or is_long) and (journal := self._end_journal()):
            self._in_journal, self._sealing = 0, self._thread.submit(self._seal_and_forget, journal)

    def _await_sealing(self) -> None:
        """Wait for the thread to finish with a journal, and raise any failure that it met."""
        sealing, self._sealing = self._sealing, None
        if sealing:
            sealing.result()

    def _seal_and_forget(self, journal: Path) -> None:
        with self._explaining_failures():
            sync(journal)  # or a power cut could take these slots, and leave later ones
        self._seal(journal)
        self._forget()

    def _forget(self) -> None:
        """Delete the segments that end before the slots that are to be kept, the oldest first.

        A segment's part of `slots` goes first, because without that the others do not count.
        """
        if not self._keep:
            return
        with self._explaining_failures():
            segments = sorted(parts_of(self.path, "slots").items())
            for (_, (_, last)), parts in segments:
                if last > segments[-1][0][1][1] - max(self._keep, _FEWEST_KEPT):
                    break
                for table in reversed(SCHEMAS):
                    (self.path / table / parts[0].name).unlink(missing_ok=True)
