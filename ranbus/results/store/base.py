"""What a run's store does, whether it is in memory or in a folder."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from ranbus.results.store.journal import Entry
from ranbus.results.store.reader import StoredRun
from ranbus.results.store.segments import Segment

R = TypeVar("R", bound=StoredRun)


class Store(ABC):
    """Keeps a run's slots, its summary and its text files. `path` is its folder, if it has one."""

    path: Path | None = None

    @abstractmethod
    def read(self, kind: type[R]) -> R:
        """Return the slots that are finished by now, as a run of the given class."""

    @abstractmethod
    def add(self, entry: Entry) -> None:
        """Append an entry to the journal. A cluster's entry must come before those of its slots."""

    @abstractmethod
    def seal(self) -> None:
        """End the current segment, and drop any entries of a slot that is not finished."""

    @abstractmethod
    def segments(self) -> list[Segment]:
        """Return the finished slots for a fork, as segments that outlive this store.

        They share this store's data, so the time does not grow with the number of slots.
        """

    @abstractmethod
    def inherit(self, segments: Iterable[Segment]) -> None:
        """Take over another run's finished slots, before any slot is added."""

    @abstractmethod
    def text_of(self, name: str) -> str:
        """Return one of the run's text files, or "" if there is none of that name."""

    @abstractmethod
    def write_text(self, name: str, text: str) -> None:
        """Write a text file, in place of any other of that name."""

    @abstractmethod
    def steer(self, line: str) -> None:
        """Append a line to the steering file, which must exist."""

    @abstractmethod
    def write_summary(self, summary: Mapping[str, Any]) -> None:
        """Replace the run's summary."""
