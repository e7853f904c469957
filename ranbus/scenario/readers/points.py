"""Usable positions from a file of any supported form, with a count of the others."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

from ranbus.scenario.readers.geojson import read_geojson
from ranbus.scenario.readers.kml import read_kml
from ranbus.scenario.readers.point import Point
from ranbus.scenario.readers.point_table import PointTable
from ranbus.scenario.readers.source import Source, open_source
from ranbus.scenario.schema import PointFile
from ranbus.text import listed

_FARTHEST_M = 1e8
_VERDICT_ROWS = 10_000  # enough to tell that a long file is wrong, without reading it all


class Points:
    """Iterate once. If `planar`, each point's `lat` and `lon` are metres north and east."""

    def __init__(self, settings: PointFile, notes: list[str]) -> None:
        self._settings, self._notes = settings, notes
        self.planar, self.form = False, "table"
        self.usable = self.skipped = 0
        self._unit = "line"
        self._swapped = self._projected = 0
        self._examples: list[int] = []

    def __iter__(self) -> Iterator[Point]:
        settings = self._settings
        assert settings.file
        with open_source(Path(settings.file), self._notes, settings.encoding) as source:
            points = self._reader(source)
            north, east = (_FARTHEST_M, _FARTHEST_M) if self.planar else (90.0, 180.0)
            for point in points:
                if settings.swap:
                    point = point._replace(lat=point.lon, lon=point.lat)
                # (0, 0) is how databases write an unknown position.
                known = self.planar or point.lat or point.lon
                if known and abs(point.lat) <= north and abs(point.lon) <= east:
                    self.usable += 1
                    yield point
                else:
                    self._skip(point, source)
            self._judge(source)
            if not self.usable:
                raise source.error(f"no usable position{self._where()}")
            if self.skipped:
                source.note(f"skipped {self.skipped:,} with no usable position{self._where()}")

    def _reader(self, source: Source) -> Iterable[Point]:
        units: str | None = self._settings.units
        points: Iterable[Point]
        if source.first_character == "<":
            self.form, self._unit, points = "KML", "placemark", read_kml(source)
        elif source.first_character in ("{", "["):
            self.form, self._unit, points = "GeoJSON", "feature", read_geojson(source)
        else:
            points = PointTable(source, self._settings)
            units = units or points.units
            if units is None:
                raise source.error(
                    "columns x and y may be degrees or projected metres; "
                    'set `units` to "degrees" or "m"'
                )
        self.planar = units == "m"
        return points

    def _skip(self, point: Point, source: Source) -> None:
        self.skipped += 1
        if len(self._examples) < 6:
            self._examples.append(point.place)
        if math.isfinite(point.lat + point.lon) and not self.planar:
            self._swapped += 90 < abs(point.lat) <= 180 and abs(point.lon) <= 90
            self._projected += max(abs(point.lat), abs(point.lon)) > 180
        if self.skipped == _VERDICT_ROWS:
            self._judge(source)

    def _judge(self, source: Source) -> None:
        """A stray bad row is skipped, but many of one kind mean that all are misread."""
        if self._swapped > max(self.usable / 10, self.usable > 0):
            raise source.error(
                f"latitudes go past 90°{self._where()}, so latitude and longitude look swapped; "
                f"set `swap` to {str(not self._settings.swap).lower()}"
            )
        if self._projected > self.usable:
            raise source.error(
                f"coordinates go past 180°{self._where()}, so they look projected; "
                'if they are metres, set `units` to "m"'
            )

    def _where(self) -> str:
        more = ", …" if len(self._examples) > 5 else ""
        return f" ({self._unit} {listed(self._examples[:5])}{more})" if self._examples else ""
