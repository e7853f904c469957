"""Points from KML placemarks."""

import math
import re
from collections.abc import Iterator
from itertools import chain
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from ranbus import limits
from ranbus.scenario.readers.numbers import coordinate
from ranbus.scenario.readers.point import Point, described
from ranbus.scenario.readers.source import Source


def read_kml(source: Source) -> Iterator[Point]:
    """Stream the points. Entities are refused, never expanded."""
    placemarks = _Placemarks(source)
    parser = DefusedXMLParser(target=placemarks, encoding="utf-8")
    chunks = source.chunks(limits.DOCUMENT_BYTES)
    try:
        for chunk in chain([next(chunks).lstrip()], chunks):
            parser.feed(chunk.encode())
            yield from placemarks.points
            placemarks.points.clear()
        parser.close()
        yield from placemarks.points
    except DefusedXmlException:
        raise source.error(
            "it declares XML entities, which are not expanded; remove them"
        ) from None
    except ParseError as error:
        raise source.error(f"not well-formed XML: {error}") from None


class _Placemarks:
    """A parser target that keeps one placemark at a time."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.points: list[Point] = []
        self._path: list[str] = []
        self._text: list[str] = []
        self._count, self._key = 0, ""
        self._positions: list[tuple[float, float]] = []
        self._properties: dict[str, str] = {}

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._path.append(tag.rpartition("}")[2].lower())
        if len(self._path) > limits.NESTING:
            raise self._source.error(f"nested deeper than the limit of {limits.NESTING} levels")
        if self._path[-1] == "placemark":
            self._positions, self._properties = [], {}
        self._key = attributes.get("name", self._key)
        self._text.clear()

    def data(self, text: str) -> None:
        self._text.append(text)

    def end(self, _: str) -> None:
        tag, text = self._path.pop(), "".join(self._text).strip()
        parent = self._path[-1] if self._path else ""
        if (parent, tag) == ("point", "coordinates"):
            parts = re.split(r"\s*,\s*", text)
            if len(parts) in (2, 3):  # longitude, latitude and perhaps altitude
                self._positions.append((coordinate(parts[1]), coordinate(parts[0])))
        elif (parent, tag) == ("placemark", "name"):
            self._properties["name"] = text
        elif tag in ("value", "simpledata"):
            self._properties.setdefault(self._key, text)
        elif tag == "placemark":
            self._count += 1
            for lat, lon in self._positions or [(math.nan, math.nan)]:
                self.points.append(described(self._count, lat, lon, self._properties))

    def close(self) -> None:
        pass
