"""Streaming XML within the limits. Entities are refused, never expanded."""

from collections import deque
from collections.abc import Iterable, Iterator
from xml.parsers import expat

from ranbus import limits
from ranbus.readers.source import Source


class Walker:
    """Subclass it, and write `start` and `end`. `path` has the open tags, in lower case."""

    encoding: str | None = "utf-8"  # of the bytes that it is fed, whatever they declare

    def __init__(self, source: Source) -> None:
        self.source = source
        self.path: list[str] = []
        self._text: list[str] = []
        self._since_a_tag = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        """An element opens; it is the last of `path`."""

    def end(self, tag: str, text: str) -> None:
        """An element has closed; it is no longer in `path`."""

    def walk(self, chunks: Iterable[bytes]) -> Iterator[None]:
        """Parse, and pause after each chunk."""
        parser = expat.ParserCreate(self.encoding)
        parser.StartElementHandler, parser.EndElementHandler = self._open, self._close
        parser.CharacterDataHandler, parser.buffer_text = self._text.append, True
        parser.EntityDeclHandler = parser.AttlistDeclHandler = self._refuse
        try:
            for chunk in chunks:
                self._since_a_tag += len(chunk)
                if self._since_a_tag > limits.SCENARIO_BYTES:
                    cause = (
                        f"an element is longer than the limit of {limits.SCENARIO_BYTES >> 20} MB"
                    )
                    raise self.source.error(cause)
                parser.Parse(chunk)
                yield
            parser.Parse(b"", True)
        except expat.ExpatError as error:
            raise self.source.error(f"not well-formed XML: {error}") from None
        yield

    def walk_all(self, chunks: Iterable[bytes]) -> None:
        """Parse to the end."""
        deque(self.walk(chunks), maxlen=0)

    def _open(self, name: str, attributes: dict[str, str]) -> None:
        self.path.append(tag := name.rpartition(":")[2].lower())
        self.source.check_depth(len(self.path))
        self._text.clear()
        self._since_a_tag = 0
        self.start(tag, attributes)

    def _close(self, _: str) -> None:
        self.end(self.path.pop(), "".join(self._text).strip())
        self._text.clear()

    def _refuse(self, *_: object) -> None:
        raise self.source.error("it declares XML entities, which are not expanded; remove them")
