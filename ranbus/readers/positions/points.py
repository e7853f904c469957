"""Reading the usable positions from a file of any supported form, and counting the unusable."""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from ranbus.readers.choice import Question, Reading, question
from ranbus.readers.formats.parts import Part, open_parts, the_part
from ranbus.readers.keys import PointKeys, UserKeys
from ranbus.readers.positions.advice import Trials
from ranbus.readers.positions.feature import Feature, Features
from ranbus.readers.positions.geojson import read_geojson
from ranbus.readers.positions.ns2 import read_ns2
from ranbus.readers.positions.openstreetmap import read_overpass
from ranbus.readers.positions.point_table import read_point_table
from ranbus.readers.positions.xml_points import read_xml
from ranbus.readers.source import UnfitError
from ranbus.text import listed

_FARTHEST_M = 1e8
_VERDICT_ROWS = 10_000  # enough to tell that a long file is wrong, without reading it all
_SHOWN = 3
_DEGREES = Reading("longitude and latitude", 'units = "degrees"', None)
_METRES = Reading("metres on the ground", 'units = "m"', None)
_KEYS_OF_COLUMNS = [
    f"{label}_column" for label in ("time", "id", "mvno", "name", "operator", "radio")
]
_OR_CRS = "if they are in a projection, `crs` takes its EPSG code"


@contextmanager
def open_points(
    keys: PointKeys, rrh_units: str | None = None, slots: int = 1, slot_s: float = 0.0
) -> Iterator["Points"]:
    """Open a file of positions, and yield the `Points` of the one part that has some.

    For a file of users, `rrh_units` gives the RRHs' units, which help to settle those of SUMO's x
    and y. A file of movements is sampled at the start of each of the `slots`.
    """
    assert keys.file
    points_of = partial(Points, rrh_units=rrh_units, timing=(slots, slot_s))

    def digest(part: Part) -> bytes:
        found = hashlib.sha256()
        for point in points_of(part, keys):
            found.update(repr((round(point.lat, 6), round(point.lon, 6), point.radio)).encode())
        return found.digest()

    with open_parts(Path(keys.file), keys) as parts:
        part = the_part(parts, lambda one: next(iter(points_of(one, keys))), digest)
        points = points_of(part, keys)
        if points.features.rivals:
            points.trials.note_rivals(points.features.rivals)
        yield points


class Points:
    """The usable points in one part of a file, to be iterated once.

    Unusable points are skipped and counted, and iterating raises `InputError` if the file seems
    misread or has no usable point. If `planar`, `lat` and `lon` are metres north and east.
    `trials` tries keys before they are suggested. If this pass is itself a trial, `tried` holds
    the keys that it tries.
    """

    def __init__(
        self,
        part: Part,
        keys: PointKeys,
        rrh_units: str | None,
        timing: tuple[int, float],
        tried: dict[str, object] | None = None,
    ) -> None:
        def start(further: dict[str, object]) -> tuple[Iterable[Feature], str]:
            copy = replace(part, source=part.source.inner())
            trial = Points(copy, keys.model_copy(update=further), rrh_units, timing, further)
            return trial, "m" if trial.planar else "degrees"

        self._part, self._keys, self._timing, self.source = part, keys, timing, part.source
        self.trials = Trials(self.source, start, tried or {})
        try:
            self.features = self._features()
        except Question as asked:
            raise self.trials.question(asked.offers, asked.doubt, asked.line) from None
        given = [key for key in _KEYS_OF_COLUMNS if getattr(keys, key, None)]
        self.has_columns = self.features.form in ("table", "GeoJSON", "KML")
        if given and not self.has_columns:
            raise self.source.error(f"keys such as `{given[0]}` need a table or GeoJSON, or KML")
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
            known = planar or point.lat or point.lon
            if known and abs(point.lat) <= north and abs(point.lon) <= east:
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
            return read_point_table(part, keys, self.trials)
        if part.form == "GeoJSON":
            return read_geojson(part.source, part.document, keys)
        by_time = isinstance(keys, UserKeys) and keys.time_column is not False
        if part.form == "XML":
            return read_xml(part.source, keys, by_time=by_time)
        if part.form == "ns-2":
            return read_ns2(part.source, *(self._timing if by_time else (1, 0.0)))
        return read_overpass(part.source, part.document)

    def _units(self, rrh_units: str | None) -> str:
        """Return the points' units, "degrees" or "m", and set up any conversion from a CRS."""
        keys, features = self._keys, self.features
        if crs := keys.crs or features.crs:
            return self._units_under(str(crs))
        if features.form == "SUMO" and not keys.units:
            return self._units_of_sumo(rrh_units)
        if units := keys.units or features.units:
            return units
        first = self._first()
        doubt = f"its x and y may be degrees or projected metres; {_OR_CRS}"
        raise self._which_units(doubt, first.place if first else None)

    def _units_under(self, crs: str) -> str:
        """Return the units of points in a CRS, and set up their conversion if they need one."""
        from ranbus.readers.positions.projection import Projection

        keys, projection = self._keys, Projection(self.source, crs)
        if keys.crs and projection.north_first and self.features.xy and not keys.swap:
            meaning = f"x as the northing, which is the first axis of {projection.name}"
            self.features.rivals.append(Reading(meaning, "swap = true", None))
        if projection.plain:
            return keys.units or "degrees"
        first = self._first() if keys.units == "m" else None
        if first and projection.is_in_true_metres(first.lat, first.lon):
            return "m"
        if keys.units:
            self.source.note(f"`units` has no effect: its positions are in {projection.name}")
        self._convert = projection.lat_lon
        self.source.account["units"] = f"degrees, from {projection.name}"
        return "degrees"

    def _which_units(self, doubt: str, place: int | None) -> Exception:
        """Return an error that states the `doubt`, and offers the units in which the file reads."""
        line = place if self.features.form == "table" else None
        return self.trials.question([_DEGREES, _METRES], doubt, line)

    def _first(self) -> Feature | None:
        """Return the first point that has a position, from a separate pass; None if none has."""
        return next((p for p in self._features().points if math.isfinite(p.lat + p.lon)), None)

    def _units_of_sumo(self, rrh_units: str | None) -> str:
        """Return the units of SUMO's x and y, or ask the user if both fit.

        A simulated town spans at most a degree or two, and more than a few metres. So points that
        lie farther apart than 2 must be in metres. If the file says that it is in degrees, that is
        doubted only where they can't be, as SUMO also says so of a network with no projection.
        """
        first, stated = self._first(), self.features.units
        widest = math.inf if stated and rrh_units != "m" else 2
        for point in self._features().points:
            far = first and max(abs(point.lat - first.lat), abs(point.lon - first.lon)) > widest
            if abs(point.lat) > 90 or abs(point.lon) > 180 or far:
                return "m"
        if stated or rrh_units == "degrees":
            return "degrees"
        doubt = "its x and y may be degrees or metres"
        raise question(self.source, [_DEGREES, _METRES], doubt, None)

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
        swap = str(not self._keys.swap).lower()
        if self._swapped > max(self.usable / 10, self.usable > 0):
            doubt = f"latitudes go past 90°{self._where()}"
            if not self.trials.reads(f"swap = {swap}"):
                raise self._which_units(f"{doubt}, in either order; {_OR_CRS}", None)
            raise self.source.error(
                f"{doubt}, so latitude and longitude look swapped; set `swap` to {swap}"
            )
        if self._projected > self.usable and self._convert:
            or_swap = f", or `swap` to {swap}" if self.trials.reads(f"swap = {swap}") else ""
            raise self.source.error(
                f"read as {self.source.account['units']}, its positions{self._where()} are far "
                f"from where that is used; set `crs` to the right one{or_swap}"
            )
        if self._projected > self.usable:
            doubt = f"coordinates go past 180°{self._where()}, so they look projected"
            doubt += f" (if they are packed, as 481230N is, write them as 48 12 30 N); {_OR_CRS}"
            raise self._which_units(doubt, self._examples[0])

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
            in_workbook = source.account["form"] == "workbook"
            hint = "; a formula counts only with its saved value" if in_workbook else ""
            line = self._examples[0] if self._examples and self.features.form == "table" else None
            raise source.error(f"no usable position{self._where()}{hint}", line, UnfitError)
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
