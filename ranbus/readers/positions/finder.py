"""What the readers of KML, GPX, OpenStreetMap's XML and SUMO's share."""

from collections.abc import Iterator
from itertools import chain

from ranbus import limits
from ranbus.readers.formats.markup import Walker
from ranbus.readers.positions.feature import Feature
from ranbus.readers.source import Source


class Finder(Walker):
    """The base class of XML walkers that find points. It holds one chunk's points at a time."""

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.found: list[Feature] = []
        self.count = 0

    def points(self, limit: int | None = None) -> Iterator[Feature]:
        """Parse the file, of at most `limit` bytes, and yield the points as they are found."""
        chunks = self.source.chunks(limit or limits.DOCUMENT_BYTES)
        for _ in self.walk(chunk.encode() for chunk in chain([next(chunks).lstrip()], chunks)):
            yield from self.found
            self.found.clear()
