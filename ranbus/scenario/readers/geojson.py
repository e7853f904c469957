"""Points from GeoJSON features."""

from collections.abc import Iterator
from typing import Any

from ranbus.scenario.readers.angles import angle
from ranbus.scenario.readers.feature import NOWHERE, Feature, Features, described
from ranbus.scenario.readers.source import Source


def read_geojson(source: Source, document: Any) -> Features:
    """The points of a feature collection, a list of features, a feature or a geometry."""
    features = document.get("features", [document]) if isinstance(document, dict) else document
    if not all(isinstance(feature, dict | None) for feature in features):
        raise source.error("this JSON is not GeoJSON: it needs a list of `features`")
    shapes: set[str] = set()
    crs = _crs(document.get("crs")) if isinstance(document, dict) else None
    return Features("GeoJSON", "feature", _points(features, shapes), crs=crs, shapes=shapes)


def _crs(member: Any) -> str | None:
    """The member that GeoJSON had before RFC 7946, and that GDAL still writes."""
    if not isinstance(member, dict):
        return str(member) if member else None
    properties = member.get("properties")
    if not isinstance(properties, dict):
        return str(member)
    return str(properties.get("name") or f"EPSG:{properties.get('code')}")


def _points(features: list[Any], shapes: set[str]) -> Iterator[Feature]:
    for place, feature in enumerate(filter(None, features), 1):
        own = feature.get("properties")
        properties = {"id": feature.get("id"), **(own if isinstance(own, dict) else {})}
        if "properties" not in feature and "geometry" in feature:
            properties |= feature  # a record with a geometry
        for lat, lon in list(_positions(feature.get("geometry", feature), shapes)) or [NOWHERE]:
            yield described(place, lat, lon, properties)


def _positions(geometry: Any, shapes: set[str]) -> Iterator[tuple[float, float]]:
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
