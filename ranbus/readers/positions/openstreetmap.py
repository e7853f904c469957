"""Points from the elements of an Overpass answer."""

import math
from collections.abc import Iterator
from statistics import fmean
from typing import Any

from ranbus.readers.positions.angles import angle
from ranbus.readers.positions.feature import NOWHERE, Feature, Features, described
from ranbus.readers.source import Source

_RADIOS = ("gsm", "umts", "lte", "nr", "5g")

Element = dict[str, Any]


def read_overpass(source: Source, document: dict[str, Any]) -> Features:
    """Return an Overpass answer's points: each node, and the centre of each way or relation."""
    if "error" in (remark := str(document.get("remark", ""))):
        raise source.error(f"Overpass cut this answer short ({remark[:200]}); ask it again")
    elements = [element for element in document["elements"] if isinstance(element, dict)]
    return Features("Overpass", "element", _points(source, elements))


def _points(source: Source, elements: list[Element]) -> Iterator[Feature]:
    """Yield a point for each element, except for untagged nodes that only outline a way."""
    nodes = {str(one.get("id")): one for one in elements if one.get("type") == "node"}
    corners = {str(node) for one in elements for node in _list(one, "nodes")}
    outlines = 0
    for place, element in enumerate(elements, 1):
        tags = element["tags"] if isinstance(element.get("tags"), dict) else {}
        if not tags and element.get("type") == "node" and str(element.get("id")) in corners:
            outlines += 1
            continue
        radios = [name for name in _RADIOS if tags.get(f"communication:{name}", "no") != "no"]
        properties = {"id": element.get("id"), "radio": "/".join(radios).upper(), **tags}
        yield described(place, *_centre(element, nodes), properties)
    source.left_out("nodes that only outline a way", outlines)


def _centre(element: Element, nodes: dict[str, Element]) -> tuple[float, float]:
    """Return an element's position, its stated centre, or the mean of its outline; else NaNs."""
    outline = [nodes.get(str(node)) for node in _list(element, "nodes")]
    for members in [element], [element.get("center")], _list(element, "geometry"), outline:
        positions = {
            (angle(str(one.get("lat")))[0], angle(str(one.get("lon")))[0])
            for one in members
            if isinstance(one, dict)
        }
        if positions and all(math.isfinite(lat + lon) for lat, lon in positions):
            return fmean(lat for lat, _ in positions), fmean(lon for _, lon in positions)
    return NOWHERE


def _list(element: Element, key: str) -> list[Any]:
    """Return the list under an element's `key`, or [] if there is no list."""
    return element[key] if isinstance(element.get(key), list) else []
