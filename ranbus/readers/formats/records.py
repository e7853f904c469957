"""Parsing JSON within the limits, and presenting its lists of records as grids."""

import json
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any

from ranbus import limits
from ranbus.readers.formats.grid import Grid, Row
from ranbus.readers.source import Source

_GEOMETRIES = ("point", "linestring", "polygon", "geometrycollection")


def parse(source: Source) -> Any:
    """Parse a JSON file, and return its document with the numbers left as text.

    A file with one value on each line (JSON Lines) gives a list of those values.
    """
    source.check_brackets(source.start()[:1000])  # refuse obvious cases before reading it all
    text = source.read(limits.DOCUMENT_BYTES).replace("\x1e", "")
    source.check_brackets(text)
    if sum(map(text.count, "[{,")) > limits.JSON_VALUES:
        raise source.error(f"it has more than the limit of {limits.JSON_VALUES:,} values")
    decoder = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, strict=False)
    try:
        return decoder.decode(text)
    except json.JSONDecodeError as error:
        try:
            if error.msg == "Extra data":
                return [decoder.decode(line) for line in text.split("\n") if line.strip()]
        except json.JSONDecodeError:
            pass
        raise source.error(f"not valid JSON: {error.msg}", error.lineno) from None


def geographic_form(document: Any) -> str:
    """Return "GeoJSON" or "Overpass" if a JSON document has that form, and "" otherwise."""
    if isinstance(document, dict) and isinstance(elements := document.get("elements"), list):
        kinds = {item.get("type") for item in elements[:10] if isinstance(item, dict)}
        if kinds & {"node", "way", "relation"} or "osm3s" in document:
            return "Overpass"
    features = document.get("features", [document]) if isinstance(document, dict) else document
    first = next(filter(None, features), None) if isinstance(features, list) else None
    if isinstance(first, dict):
        typed = first["geometry"] if isinstance(first.get("geometry"), dict) else first
        kind = str(typed.get("type")).strip().lower().removeprefix("multi")
        if kind == "feature" or kind in _GEOMETRIES or (typed is first and "properties" in first):
            return "GeoJSON"
    return ""


def grids_of(source: Source, document: Any) -> list["Records"]:
    """Return a grid for each list of records in a JSON document.

    If there are several, each grid's part is named by the keys that lead to its list.
    """
    found = list(islice(_lists(document, ""), limits.PARTS))
    if not found and isinstance(document, dict) and document:
        found = [("", [document])]
    if not found:
        raise source.unfit("this JSON is not GeoJSON, and holds no list of records")
    grids = [Records(source.inner(name if len(found) > 1 else ""), rows) for name, rows in found]
    reference = document.get("spatialReference") if isinstance(document, dict) else None
    if isinstance(reference, dict) and (code := reference.get("latestWkid", reference.get("wkid"))):
        # ArcGIS states its coordinate system in this way.
        for grid in grids:
            grid.crs = f"{'ESRI' if len(str(code)) > 5 else 'EPSG'}:{code}"
    return grids


class Records(Grid):
    """A list of JSON records, presented as a grid with a column for each key.

    The keys of a nested object are columns too, as in ``location.lat``.
    """

    form, named = "JSON", True

    def __init__(self, source: Source, records: list[Any]) -> None:
        super().__init__(source)
        self._records = records
        self._names = list(dict.fromkeys(key for one in records for key, _ in _cells(one, "")))
        source.check_size(len(self._names) * len(records), limits.TABLE_BYTES)

    def rows(self, start: int, needed: Collection[int] | None) -> Iterator[tuple[int, Row]]:
        if not start:
            yield 1, self._names.copy()
        first = max(start - 1, 0)
        for number, record in enumerate(islice(self._records, first, None), first + 2):
            cells = dict(_cells(record, ""))
            yield number, [cells.get(name, "") for name in self._names]


def _lists(value: Any, name: str) -> Iterator[tuple[str, list[Any]]]:
    """Yield each list of records within a JSON value, with the dotted path that leads to it."""
    if isinstance(value, list):
        if any(isinstance(item, dict) for item in value[:10]):
            yield name, value
    elif isinstance(value, dict) and value:
        if table := _by_columns(value) or _by_keys(value):
            yield name, table
        else:
            for key, item in value.items():
                yield from _lists(item, f"{name}.{key}".lstrip("."))


def _by_columns(value: dict[str, Any]) -> list[Any]:
    """Return the records of a table that is stored by columns, or [] if `value` is no such table.

    This covers the layouts that pandas and others write, including `columns` beside `data`.
    """
    names, rows = value.get("columns"), value.get("data")
    if isinstance(names, list) and isinstance(rows, list) and all(type(r) is list for r in rows):
        table = [dict(zip(map(str, names), row, strict=False)) for row in rows]
        return _indexed(table, value.get("index"))
    first = next(iter(value.values()))
    if isinstance(first, dict) and all(key[:1].isdigit() for key in first):
        if not all(isinstance(one, dict) and one.keys() == first.keys() for one in value.values()):
            return []
        table = [{name: one[key] for name, one in value.items()} for key in first]
        return _indexed(table, list(first)) if all(map(_is_flat, table)) else []
    columns = list(value.values())
    even = all(type(one) is list and len(one) == len(first) for one in columns)
    if even and not any(isinstance(one[0], dict | list) for one in columns if one):
        return [dict(zip(value, row, strict=True)) for row in zip(*columns, strict=True)]
    return []


def _by_keys(value: dict[str, Any]) -> list[Any]:
    """Return the records of an object that maps names or times to records, or else []."""
    table = list(value.values())
    if len(table) < 2 or not all(isinstance(one, dict) and _is_flat(one) for one in table):
        return []
    return _indexed(table, list(value)) if set(table[0]).intersection(*table) else []


def _is_flat(value: Any, levels: int = 2) -> bool:
    """Return whether a value has no lists and at most `levels` levels, and so holds no table."""
    if isinstance(value, dict):
        return levels > 0 and all(_is_flat(item, levels - 1) for item in value.values())
    return not isinstance(value, list)


def _indexed(table: list[dict[str, Any]], index: Any) -> list[Any]:
    """Return the records with their index as a column, unless it only counts the rows.

    The index may hold the times. It comes last, so that the other columns keep their numbers.
    """
    if not isinstance(index, list) or len(index) != len(table):
        return table
    if index == [str(at) for at in range(len(table))]:
        return table
    return [{**row, "index": row.get("index", key)} for row, key in zip(table, index, strict=True)]


def _cells(value: Any, name: str) -> Iterator[tuple[str, str]]:
    """Yield the column name and the text of each cell in a record, flattening nested objects."""
    if isinstance(value, dict):
        if value.get("type") == "Point" and isinstance(point := value.get("coordinates"), list):
            yield "geometry", f"POINT ({' '.join(map(str, point[:2]))})"
            return
        for key, item in value.items():
            yield from _cells(item, f"{name}.{key}" if name else key)
    elif isinstance(value, list):
        yield name, f"[{', '.join(item if isinstance(item, str) else '?' for item in value)}]"
    elif name:
        yield name, "" if value is None else str(value)
