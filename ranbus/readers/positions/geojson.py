"""Points from GeoJSON features."""

from collections.abc import Iterator
from typing import Any

from ranbus.readers.keys import PointKeys
from ranbus.readers.positions.angles import angle
from ranbus.readers.positions.feature import NOWHERE, Feature, Features, described
from ranbus.readers.positions.properties import labelled
from ranbus.readers.source import Source


def read_geojson(source: Source, document: Any, keys: PointKeys) -> Features:
    """Return the points of a feature collection, a list of features, a feature or a geometry."""
    features = document.get("features", [document]) if isinstance(document, dict) else document
    if not all(isinstance(feature, dict | None) for feature in features):
        raise source.error("this JSON is not GeoJSON: it needs a list of `features`")
    shapes: set[str] = set()
    crs = _crs(document.get("crs")) if isinstance(document, dict) else None
    found = Features("GeoJSON", "feature", _points(features, shapes), crs=crs, shapes=shapes)
    return labelled(source, found, [_properties(one) for one in features if one], keys)


def _crs(member: Any) -> str | None:
    """Return the coordinate system that a `crs` member names, or None if there is no such member.

    RFC 7946 removed that member from GeoJSON, but GDAL still writes it.
    """
    if not isinstance(member, dict):
        return str(member) if member else None
    properties = member.get("properties")
    if not isinstance(properties, dict):
        return str(member)
    return str(properties.get("name") or f"EPSG:{properties.get('code')}")


def _points(features: list[Any], shapes: set[str]) -> Iterator[Feature]:
    """Yield each point of each feature. A feature with none yields one point with no position."""
    for place, feature in enumerate(filter(None, features), 1):
        properties = _properties(feature)
        for lat, lon in list(_positions(feature.get("geometry", feature), shapes)) or [NOWHERE]:
            yield described(place, lat, lon, properties)


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    """Return a feature's properties, including its `id`."""
    own = feature.get("properties")
    properties = {"id": feature.get("id"), **(own if isinstance(own, dict) else {})}
    if "properties" not in feature and "geometry" in feature:
        properties |= feature  # a record with a geometry
    return properties


def _positions(geometry: Any, shapes: set[str]) -> Iterator[tuple[float, float]]:
    """Yield the latitude and longitude of each point in a geometry; add other kinds to `shapes`."""
    if not isinstance(geometry, dict):
        return
    kind = str(geometry.get("type")).strip().lower()
    parts = geometry.get("geometries" if kind == "geometrycollection" else "coordinates")
    if not isinstance(parts, list):
        return
    for part in [parts] if kind == "point" else parts:
        if kind == "geometrycollection":
            yield from _positions(part, shapes)
        elif kind not in ("point", "multipoint"):
            shapes.add(str(geometry.get("type"))[:30])
        elif isinstance(part, list) and len(part) >= 2:
            yield angle(str(part[1]))[0], angle(str(part[0]))[0]
