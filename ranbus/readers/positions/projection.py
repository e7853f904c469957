"""From a coordinate reference system (CRS) to latitude and longitude, with pyproj."""

import math

from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import ProjError

from ranbus.readers.positions.feature import NOWHERE
from ranbus.readers.source import Source
from ranbus.text import quoted

_MARGIN_DEGREES = 10.0  # allowed around a CRS's area of use, which registers often exceed


class Projection:
    """Converts points from one coordinate reference system (CRS) to latitude and longitude.

    `name` describes the CRS. `plain` is true if it is WGS 84 in degrees, which needs no conversion.
    `north_first` is true if it is projected, and its own first axis is the northing.
    """

    def __init__(self, source: Source, text: str) -> None:
        try:
            self._crs = CRS.from_user_input(text)
            self._to_degrees = Transformer.from_crs(self._crs, 4326, always_xy=True).transform
        except ProjError:
            raise source.error(
                f'{quoted(text)} is no known coordinate system; set `crs`, as in "EPSG:2154"'
            ) from None
        code = self._crs.to_authority()
        self.name = f"{':'.join(code)}, {self._crs.name}" if code else self._crs.name
        self.plain = self._crs.to_2d().equals(CRS(4326), ignore_axis_order=True)
        self.north_first = self._crs.is_projected and self._crs.axis_info[0].name == "Northing"
        area = self._crs.area_of_use
        self._bounds = area.bounds if area else (-180.0, -90.0, 180.0, 90.0)

    def lat_lon(self, north: float, east: float) -> tuple[float, float]:
        """Return a point's latitude and longitude, or NaNs if it is far from the CRS's area."""
        if self._crs.is_projected and abs(north) <= 90 and abs(east) <= 180:
            return NOWHERE  # degrees under a wrong label, or the zeros of an unknown position
        lon, lat = self._to_degrees(east, north)
        west, south, right, top = self._bounds
        width = (right - west) % 360 or 360
        across = (lon - west + _MARGIN_DEGREES) % 360 <= width + 2 * _MARGIN_DEGREES
        inside = across and south - _MARGIN_DEGREES <= lat <= top + _MARGIN_DEGREES
        return (lat, lon) if inside else NOWHERE

    def is_in_true_metres(self, north: float, east: float) -> bool:
        """Return whether one unit of the CRS at this point is a metre on the ground, within 1%."""
        if not self._crs.is_projected:
            return False
        ends = self._to_degrees(east, north), self._to_degrees(east + 100, north)
        return math.isclose(Geod(ellps="WGS84").inv(*ends[0], *ends[1])[2], 100, rel_tol=0.01)
