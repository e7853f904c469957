"""Points from a table: OpenCellID's, or any with latitudes and longitudes."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from ranbus.scenario.readers.numbers import coordinate, coordinate_pair
from ranbus.scenario.readers.point import SPELLINGS, Point, operator_code
from ranbus.scenario.readers.source import Source
from ranbus.scenario.readers.table import Row, Table, find_column, first_column, plain
from ranbus.scenario.schema import PointFile
from ranbus.text import quoted

_OPENCELLID = ["radio", "mcc", "net", "area", "cell", "unit", "lon", "lat"]
_LAT = re.compile(r"lat|lati|latt?itud[eo]?|latitudine|breite|breitengrad")
_LON = re.compile(r"lon|lng|long|longi?t?itud[eo]?|longtitude|longitudine|lange|langengrad")
_LAT_LON = ("latlon", "latlng", "latlong", "latitudelongitude", "geopoint2d", "geopoint")
_LON_LAT = (
    "lonlat",
    "lnglat",
    "longlat",
    "longitudelatitude",
    "wkt",
    "geometry",
    "geom",
    "thegeom",
)
_PAIRS = ("coordinates", "coords", "coordonnees", "position", "location", "gps")
_PLANAR = [("ym", "xm"), ("northing", "easting"), ("y", "x"), ("ycoord", "xcoord")]
_WKT = re.compile(r"\s*(?:SRID=\d+;)?POINT\s*Z?\s*\(\s*(\S+)\s+([^\s)]+)", re.IGNORECASE)


@dataclass(frozen=True)
class _Columns:
    """Where things are in a row. If `lat` is `lon`, one cell holds both."""

    lat: int
    lon: int
    fields: dict[str, int | None]
    lon_first: bool = False
    units: str | None = "degrees"  # None if the header does not say


class PointTable:
    """Iterates over a table's points; `units` is what its header says that they are in."""

    def __init__(self, source: Source, settings: PointFile) -> None:
        self._source, self._settings = source, settings
        self._table = Table(source, self._recognise)
        if self._table.layout is None:
            wanted = [settings.lat_column, settings.lon_column]
            cause = (
                "no header names a latitude and a longitude"
                if None in wanted
                else f"no row has the columns {wanted[0]!r} and {wanted[1]!r}"
            )
            raise source.error(
                f"{cause}; it starts {quoted(self._table.first_line)}. "
                "Set `lat_column` and `lon_column` to their names, or their numbers from 1"
            )
        self._columns = self._table.layout
        self.units = self._columns.units

    def __iter__(self) -> Iterator[Point]:
        columns, code = self._columns, lru_cache(4096)(operator_code)
        # A missing column reads the blank that is added to each row.
        name, radio, operator, mcc, net, slot = (
            -1 if at is None else at for at in columns.fields.values()
        )
        for line, row, overfull in self._table.rows():
            if overfull:
                yield Point(line, math.nan, math.nan)
                continue
            row.append("")
            if columns.lat != columns.lon:
                lat, lon = coordinate(row[columns.lat]), coordinate(row[columns.lon])
            elif wkt := _WKT.match(row[columns.lat]):
                lat, lon = coordinate(wkt[2]), coordinate(wkt[1])
            else:
                lat, lon = coordinate_pair(row[columns.lat])[:: -1 if columns.lon_first else 1]
            run_by = row[operator].strip() or code(row[mcc], row[net])
            yield Point(line, lat, lon, row[name].strip(), row[radio].strip(), run_by, row[slot])

    def _recognise(self, row: Row) -> tuple[_Columns, bool] | None:
        fields = {field: first_column(row, names) for field, names in SPELLINGS.items()}
        lat, lon = self._settings.lat_column, self._settings.lon_column
        if lat is not None and lon is not None:
            lat, lon = find_column(row, lat), find_column(row, lon)
            if lat is None or lon is None:
                return None
            value = coordinate_pair(row[lat])[0] if lat == lon else coordinate(row[lat])
            if math.isnan(value):
                return _Columns(lat, lon, fields), True
            return _Columns(lat, lon, dict.fromkeys(SPELLINGS)), False
        for skip in 0, 1:  # there may be an index column
            if _is_opencellid(row[skip:]):
                known = self._recognise([""] * skip + _OPENCELLID)
                return known and (known[0], False)
        columns = _by_header(row, fields)
        return (columns, True) if columns else None


def _is_opencellid(row: Row) -> bool:
    """Whether a row reads as a radio, a country code, three more codes, and so on."""
    if len(row) < len(_OPENCELLID) + 2 or not any(map(str.isalpha, row[0])):
        return False
    codes = [coordinate(cell) for cell in row[1:5]]
    return 0 < codes[0] < 1000 and codes[0].is_integer() and all(code >= 0 for code in codes)


def _by_header(row: Row, fields: dict[str, int | None]) -> _Columns | None:
    lat, lon = _mention(row, _LAT, _LON), _mention(row, _LON, _LAT)
    if lat is not None and lon is not None:
        return _Columns(lat, lon, fields)
    for names in _LAT_LON, _LON_LAT, _PAIRS:
        if (both := first_column(row, names)) is not None and (lat, lon) == (None, None):
            if names is _PAIRS and _planar(row, fields):
                break
            return _Columns(both, both, fields, lon_first=names is _LON_LAT)
    return _planar(row, fields)


def _planar(row: Row, fields: dict[str, int | None]) -> _Columns | None:
    for north, east in _PLANAR:
        y, x = first_column(row, [north]), first_column(row, [east])
        if y is not None and x is not None:
            return _Columns(y, x, fields, units="m" if north in ("ym", "northing") else None)
    return None


def _mention(row: Row, word: re.Pattern[str], other: re.Pattern[str]) -> int | None:
    """The column with the shortest header that has `word` and not `other`, as in "Site lat (°)"."""
    headers = [(plain(cell).split(), at) for at, cell in enumerate(row)]
    found = [
        (len(words), at)
        for words, at in headers
        if len(words) <= 4
        and any(map(word.fullmatch, words))
        and not any(map(other.fullmatch, words))
    ]
    return min(found)[1] if found else None
