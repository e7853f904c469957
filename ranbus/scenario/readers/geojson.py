"""Points from GeoJSON features."""

import json
import math
from collections.abc import Iterator
from typing import Any

from ranbus import limits
from ranbus.scenario.readers.numbers import coordinate
from ranbus.scenario.readers.point import Point, described
from ranbus.scenario.readers.source import Source


def read_geojson(source: Source) -> Iterator[Point]:
    """The points of a feature collection, a list of features, a feature or a geometry."""
    text = source.read(limits.DOCUMENT_BYTES)
    source.check_nesting(text)
    try:
        document = json.loads(text, parse_int=str, strict=False)
    except json.JSONDecodeError as error:
        raise source.error(f"not valid JSON: {error.msg}", error.lineno) from None
    features = document.get("features", [document]) if isinstance(document, dict) else document
    if not isinstance(features, list) or not all(isinstance(f, dict | None) for f in features):
        raise source.error("this JSON is not GeoJSON: it needs a list of `features`")
    for place, feature in enumerate(filter(None, features), 1):
        properties = feature.get("properties")
        properties = {
            "id": feature.get("id"),
            **(properties if isinstance(properties, dict) else {}),
        }
        for lat, lon in list(_positions(feature.get("geometry", feature))) or [
            (math.nan, math.nan)
        ]:
            yield described(place, lat, lon, properties)


def _positions(geometry: Any) -> Iterator[tuple[float, float]]:
    if not isinstance(geometry, dict):
        return
    kind = str(geometry.get("type")).strip().lower()
    parts = geometry.get("geometries" if kind == "geometrycollection" else "coordinates")
    if not isinstance(parts, list):
        return
    for part in [parts] if kind == "point" else parts:
        if kind == "geometrycollection":
            yield from _positions(part)
        elif kind in ("point", "multipoint") and isinstance(part, list) and len(part) >= 2:
            yield coordinate(str(part[1])), coordinate(str(part[0]))
