"""Points from GeoJSON features."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ranbus.readers.formats.grid import Row
from ranbus.readers.formats.parts import Part
from ranbus.readers.formats.records import Records
from ranbus.readers.formats.table import Table
from ranbus.readers.keys import PointFile, SiteKeys, UserKeys
from ranbus.readers.positions.angles import angle
from ranbus.readers.positions.feature import NOWHERE, Feature, Features, described
from ranbus.readers.positions.radio_columns import radio_columns, radio_reader
from ranbus.readers.positions.user_columns import user_columns
from ranbus.readers.source import Source


def read_geojson(source: Source, document: Any, keys: PointFile) -> Features:
    """Return the points of a feature collection, a list of features, a feature or a geometry."""
    features = document.get("features", [document]) if isinstance(document, dict) else document
    if not all(isinstance(feature, dict | None) for feature in features):
        raise source.error("this JSON is not GeoJSON: it needs a list of `features`")
    shapes: set[str] = set()
    crs = _crs(document.get("crs")) if isinstance(document, dict) else None
    found = Features("GeoJSON", "feature", _points(features, shapes), crs=crs, shapes=shapes)
    if isinstance(keys, SiteKeys) and (keys.radio_column is not None or keys.wanted_radios()):
        table = _table(source, features, keys)
        columns = radio_columns(table, keys, ())
        radio, rows = radio_reader(table, columns), _with_rows(found, table)
        labelled = (point._replace(radio=radio(row)) for point, row in rows)
        return replace(found, points=labelled) if columns else found
    return (
        _of_users(found, _table(source, features, keys), keys)
        if isinstance(keys, UserKeys)
        else found
    )


def _table(source: Source, features: list[Any], keys: PointFile) -> Table:
    """Return the features' properties as a table, so that columns are found as in any other."""
    grid = Records(
        source, [_properties(feature) for feature in features if feature] or [{"id": ""}]
    )
    inner = source.inner()  # so that the file's account stays that of GeoJSON
    table = Table(Part(inner, "table", grid), keys, lambda *_: True, lambda _: "no properties")
    table.source = source
    return table


def _with_rows(found: Features, table: Table) -> Iterator[tuple[Feature, Row]]:
    """Yield each of the `found` points with its feature's row in the table of properties."""
    rows, line, row = table.grid.rows(1, None), 1, list[str]()
    for point in found.points:
        while line <= point.place:
            line, row = next(rows)
        yield point, row


def _of_users(found: Features, table: Table, keys: UserKeys) -> Features:
    """Return the `found` points with their users and times, taken from the table of properties."""
    _, user, times = user_columns(table, keys, ())
    readers = [one.reader() for one in times]
    points = (
        point._replace(
            slot="" if keys.time_column else point.slot,
            user="" if user is None else row[user].strip(),
            times=tuple(read(row) for read in readers),
        )
        for point, row in _with_rows(found, table)
    )
    return replace(
        found,
        points=points,
        time_keys=[f"time_column = {table.spelled(one.columns)}" for one in times],
        time_unit=times[0].unit if times else None,
    )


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
