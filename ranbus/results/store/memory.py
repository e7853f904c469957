"""The store of a run that has no folder."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any

from ranbus.results.store.base import R, Store
from ranbus.results.store.journal import Entry
from ranbus.results.store.names import STEERING
from ranbus.results.store.segments import GrowingSegment, Segment


class MemoryStore(Store):
    """Keeps a run for as long as the program holds on to it."""

    def __init__(self) -> None:
        self._about: dict[str, Any] = {}
        self._texts: dict[str, list[str]] = {}
        self._sealed: list[Segment] = []
        self._current = GrowingSegment()

    def read(self, kind: type[R]) -> R:
        segments = sorted(self.segments(), key=lambda segment: segment.span)
        texts = {name: self.text_of(name) for name in self._texts}
        return kind.in_memory(deepcopy(self._about), segments, texts)

    def add(self, entry: Entry) -> None:
        self._current.add(entry)

    def seal(self) -> None:
        self._sealed, self._current = self.segments(), GrowingSegment()

    def segments(self) -> list[Segment]:
        return [*self._sealed, *self._current.finished()]

    def inherit(self, segments: Iterable[Segment]) -> None:
        self._sealed += [segment.detached() for segment in segments]

    def text_of(self, name: str) -> str:
        return "".join(self._texts.get(name, ()))

    def write_text(self, name: str, text: str) -> None:
        self._texts[name] = [text]

    def steer(self, line: str) -> None:
        self._texts[STEERING].append(line)

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        self._about = dict(summary)
