"""Points from GeoJSON features."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any

from ranbus.readers.formats.parts import Part
from ranbus.readers.formats.records import Records
from ranbus.readers.formats.table import Table
from ranbus.readers.keys import PointKeys, SiteKeys
from ranbus.readers.positions.angles import angle
from ranbus.readers.positions.feature import NOWHERE, Feature, Features, described
from ranbus.readers.positions.label_columns import LabelColumns
from ranbus.readers.source import Source


def read_geojson(source: Source, document: Any, keys: PointKeys) -> Features:
    """Return the points of a feature collection, a list of features, a feature or a geometry."""
    features = document.get("features", [document]) if isinstance(document, dict) else document
    if not all(isinstance(feature, dict | None) for feature in features):
        raise source.error("this JSON is not GeoJSON: it needs a list of `features`")
    shapes: set[str] = set()
    crs = _crs(document.get("crs")) if isinstance(document, dict) else None
    found = Features("GeoJSON", "feature", _points(features, shapes), crs=crs, shapes=shapes)
    if not isinstance(keys, SiteKeys):
        fields = ["slot", "user", "mvno", "times"]
    else:  # a site's labels are read feature by feature, unless a key needs them as a column
        needs: dict[str, object] = {"name": keys.name_column, "operator": keys.operator_column}
        needs["azimuth"] = keys.azimuth_column
        needs["radio"] = keys.radio_column or keys.wanted_radios()
        fields = [label for label in needs if needs[label]]
    if fields:
        table = _table(source, features, keys)
        labels = LabelColumns(table, keys, ())
        if "radio" in fields and "radio" not in labels.columns:
            fields.remove("radio")
        found.points = _relabelled(found.points, table, labels, fields)
        found.times = labels.time_readings()
    return found


def _table(source: Source, features: list[Any], keys: PointKeys) -> Table:
    """Return the features' properties as a table, so that columns are found as in any other."""
    grid = Records(source, [_properties(one) for one in features if one] or [{"id": ""}])
    inner = source.inner()  # so that the file's account stays that of GeoJSON
    table = Table(Part(inner, "table", grid), keys, lambda *_: True, lambda _: "no properties")
    table.source = source
    return table


def _relabelled(
    points: Iterable[Feature], table: Table, labels: LabelColumns, fields: list[str]
) -> Iterator[Feature]:
    """Yield each point with these `fields` taken from its feature's row in the `table`."""
    read, by_feature = labels.reader(), groupby(points, lambda point: point.place)
    for (_, some), (_, row) in zip(by_feature, table.grid.rows(1, None), strict=False):
        labelled = dict(zip(Feature._fields[3:], read(row), strict=True))
        yield from (point._replace(**{one: labelled[one] for one in fields}) for point in some)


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
