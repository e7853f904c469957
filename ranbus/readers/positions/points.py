"""Reading the usable positions from a file of any supported form, and counting the unusable."""

import hashlib
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ranbus.readers.choice import Reading, question
from ranbus.readers.formats.parts import Part, open_parts, the_part
from ranbus.readers.keys import PointFile, UserKeys
from ranbus.readers.positions.feature import Feature, Features
from ranbus.readers.positions.geojson import read_geojson
from ranbus.readers.positions.openstreetmap import read_overpass
from ranbus.readers.positions.point_table import read_point_table
from ranbus.readers.positions.xml_points import read_xml
from ranbus.text import listed

_FARTHEST_M = 1e8
_VERDICT_ROWS = 10_000  # enough to tell that a long file is wrong, without reading it all
_SHOWN = 3
_UNITS = {
    "degrees": Reading("longitude and latitude", 'units = "degrees"', None),
    "m": Reading("metres on the ground", 'units = "m"', None),
    "crs": Reading("a projection, by its own code", 'crs = "EPSG:2154"', None),
}


@contextmanager
def open_points(keys: PointFile, rrh_units: str | None = None) -> Iterator["Points"]:
    """Open a file of positions, and yield the `Points` of the one part that has some.

    For a file of users, `rrh_units` gives the RRHs' units, which help to settle those of SUMO's x
    and y.
    """
    assert keys.file

    def digest(part: Part) -> bytes:
        found = hashlib.sha256()
        for point in Points(part, keys, rrh_units):
            found.update(repr((round(point.lat, 6), round(point.lon, 6), point.radio)).encode())
        return found.digest()

    with open_parts(Path(keys.file), keys) as parts:
        part = the_part(parts, lambda one: next(iter(Points(one, keys, rrh_units))), digest)
        yield Points(part, keys, rrh_units)


class Points:
    """The usable points in one part of a file, to be iterated once.

    Unusable points are skipped and counted, and iterating raises `InputError` if the file seems
    misread or has no usable point. If `planar`, `lat` and `lon` are metres north and east.
    """

    def __init__(self, part: Part, keys: PointFile, rrh_units: str | None) -> None:
        self._part, self._keys, self.source = part, keys, part.source
        self.features = self._features()
        self.usable = self.skipped = self._swapped = self._projected = 0
        self._examples: list[int] = []
        self._convert: Callable[[float, float], tuple[float, float]] | None = None
        self.planar = self._units(rrh_units) == "m"
        self.source.account.setdefault("form", self.features.form)
        self.source.account.setdefault("units", "m" if self.planar else "degrees")

    def __iter__(self) -> Iterator[Feature]:
        source, convert, planar = self.source, self._convert, self.planar
        north, east = (_FARTHEST_M, _FARTHEST_M) if planar else (90.0, 180.0)
        # The reader of tables does its own swapping, as it must heed compass letters.
        swap = self._keys.swap and self.features.form != "table"
        first = source.account["first_values"] = []
        for point in self.features.points:
            if swap:
                point = point._replace(lat=point.lon, lon=point.lat)
            if convert:
                lat, lon = convert(point.lat, point.lon)
                self._projected += math.isnan(lat) and bool(point.lat + point.lon > -math.inf)
                point = point._replace(lat=lat, lon=lon)
            # (0, 0) is how databases write an unknown position.
            if (
                (planar or point.lat or point.lon)
                and abs(point.lat) <= north
                and abs(point.lon) <= east
            ):
                self.usable += 1
                if self.usable <= _SHOWN:
                    first.append([point.lat, point.lon])
                yield point
            else:
                self._skip(point)
        self._conclude()

    def _features(self) -> Features:
        """Start a new pass over the part, with the reader for its form."""
        part, keys = self._part, self._keys
        if part.form == "table":
            return read_point_table(part, keys)
        if part.form == "GeoJSON":
            return read_geojson(part.source, part.document, keys)
        if isinstance(keys, UserKeys) and (keys.time_column or keys.id_column):
            raise part.source.error("`time_column` and `id_column` need a table or GeoJSON")
        if part.form == "XML":
            return read_xml(part.source)
        return read_overpass(part.source, part.document)

    def _units(self, rrh_units: str | None) -> str:
        """Return the points' units, "degrees" or "m", and set up any conversion from a CRS."""
        keys, features = self._keys, self.features
        if crs := keys.crs or features.crs:
            from ranbus.readers.positions.projection import Projection

            projection = Projection(self.source, str(crs))
            if not projection.plain:
                first = self._first()
                if (
                    keys.units == "m"
                    and first
                    and projection.is_in_true_metres(first.lat, first.lon)
                ):
                    return "m"
                if keys.units:
                    self.source.note(
                        f"`units` has no effect: its positions are in {projection.name}"
                    )
                self._convert = projection.lat_lon
                self.source.account["units"] = f"degrees, from {projection.name}"
            return "degrees" if self._convert else keys.units or "degrees"
        if units := keys.units or features.units:
            return units
        fitting = self._fitting_units(rrh_units) if features.form == "SUMO" else list(_UNITS)
        if len(fitting) > 1:
            first = self._first()
            raise question(
                self.source,
                [_UNITS[name] for name in fitting],
                "its x and y may be degrees or projected metres",
                first.place if first and features.form == "table" else None,
            )
        return fitting[0]

    def _first(self) -> Feature | None:
        """Return the first point that has a position, from a separate pass; None if none has."""
        return next((p for p in self._features().points if math.isfinite(p.lat + p.lon)), None)

    def _fitting_units(self, rrh_units: str | None) -> list[str]:
        """Return the units that SUMO's x and y may be in.

        A simulated town spans at most a degree or two, and more than a few metres. So points that
        lie farther apart than 2 must be in metres.
        """
        first = self._first()
        for point in self._features().points if first else ():
            assert first
            far = abs(point.lat - first.lat) > 2 or abs(point.lon - first.lon) > 2
            if abs(point.lat) > 90 or abs(point.lon) > 180 or far:
                return ["m"]
        return ["degrees"] if rrh_units == "degrees" else ["degrees", "m"]

    def _skip(self, point: Feature) -> None:
        """Count an unusable point, and whether it looks swapped or projected."""
        self.skipped += 1
        if len(self._examples) < 6:
            self._examples.append(point.place)
        if math.isfinite(point.lat + point.lon) and not self.planar:
            self._swapped += 90 < abs(point.lat) <= 180 and abs(point.lon) <= 90
            self._projected += max(abs(point.lat), abs(point.lon)) > 180
        if self.skipped == _VERDICT_ROWS:
            self._judge()

    def _judge(self) -> None:
        """Raise `InputError` if so many points look swapped or projected that all must be misread.

        A stray bad row is only skipped.
        """
        swap = f"`swap` to {str(not self._keys.swap).lower()}"
        if self._swapped > max(self.usable / 10, self.usable > 0):
            raise self.source.error(
                f"latitudes go past 90°{self._where()}, so latitude and longitude look swapped; "
                f"set {swap}"
            )
        if self._projected > self.usable and self._convert:
            raise self.source.error(
                f"read as {self.source.account['units']}, its positions{self._where()} are far "
                f"from where that is used; set `crs` to the right one, or {swap}"
            )
        if self._projected > self.usable:
            doubt = f"coordinates go past 180°{self._where()}, so they look projected"
            doubt += " (if they are packed, as 481230N is, write them as 48 12 30 N)"
            line = self._examples[0] if self.features.form == "table" else None
            raise question(self.source, [_UNITS["crs"], _UNITS["m"]], doubt, line)

    def _conclude(self) -> None:
        """Finish a pass: raise an error if the file is unusable, or else record the counts."""
        self._judge()
        source, shapes = self.source, listed(sorted(self.features.shapes))
        if shapes and not self.usable:
            raise source.unfit(
                f"it holds no points, only shapes ({shapes}); take their centres, as with "
                "Centroids in QGIS, or ST_Centroid in `ogr2ogr -dialect sqlite`"
            )
        if not self.usable:
            hint = "; a formula counts only with its saved value" * (
                source.account["form"] == "workbook"
            )
            raise source.unfit(f"no usable position{self._where()}{hint}")
        source.account["rows"] = self.usable
        source.left_out("with no usable position", self.skipped)
        if self.skipped:
            among = f", among them shapes ({shapes})" if shapes else ""
            source.note(f"skipped {self.skipped:,} with no usable position{self._where()}{among}")

    def _where(self) -> str:
        """Return the places of the first skipped points, in brackets, for a message."""
        more = ", …" if len(self._examples) > 5 else ""
        shown = f" ({self.features.unit} {listed(self._examples[:5])}{more})"
        return shown if self._examples else ""
