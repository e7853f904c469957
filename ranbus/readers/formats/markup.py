"""Streaming XML within the limits. Entities are refused, never expanded."""

from collections.abc import Iterable, Iterator
from xml.parsers import expat

from ranbus import limits
from ranbus.readers.source import Source


class Walker:
    """A streaming XML parser that calls `start` and `end` for each element.

    A subclass overrides those two methods. `path` lists the open tags, in lower case.
    """

    # The encoding of the bytes that are fed in, whatever they declare. None trusts the bytes.
    encoding: str | None = "utf-8"

    def __init__(self, source: Source) -> None:
        self.source = source
        self.path: list[str] = []
        self._text: list[str] = []
        self._since_a_tag = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        """Handle an opening tag, which is already the last entry of `path`."""

    def end(self, tag: str, text: str) -> None:
        """Handle a closing tag and the text before it. The tag has already left `path`."""

    def walk(self, chunks: Iterable[bytes]) -> Iterator[None]:
        """Parse the chunks, and yield after each, so that the caller can collect what was found."""
        parser = expat.ParserCreate(self.encoding)
        parser.StartElementHandler, parser.EndElementHandler = self._open, self._close
        parser.CharacterDataHandler, parser.buffer_text = self._text.append, True
        parser.EntityDeclHandler = parser.AttlistDeclHandler = self._refuse
        try:
            for chunk in chunks:
                self._since_a_tag += len(chunk)
                if self._since_a_tag > limits.SCENARIO_BYTES:
                    most = limits.SCENARIO_BYTES >> 20
                    raise self.source.error(f"an element is longer than the limit of {most} MB")
                parser.Parse(chunk)
                yield
            parser.Parse(b"", True)
        except expat.ExpatError as error:
            raise self.source.error(f"not well-formed XML: {error}") from None
        yield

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
