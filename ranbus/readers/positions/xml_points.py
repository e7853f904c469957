"""Points from XML: KML, GPX, OpenStreetMap's, and SUMO's floating car data."""

import re
from typing import Any

from ranbus import limits
from ranbus.readers.choice import Reading
from ranbus.readers.keys import PointKeys
from ranbus.readers.positions.angles import angle
from ranbus.readers.positions.feature import Feature, Features, described
from ranbus.readers.positions.finder import Finder
from ranbus.readers.positions.kml import read_kml
from ranbus.readers.positions.openstreetmap import read_overpass
from ranbus.readers.source import Source

_ROOT = re.compile(
    r"(?:\s|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^>\[]*>)*+<(?:[\w.-]+:)?([\w.-]+)", re.S | re.I
)
_OTHER_ROOTS = {
    "html": "a web page, perhaps an error in place of a download",
    "featurecollection": "GML; convert it with GDAL, as in `ogr2ogr sites.geojson sites.gml`",
    "workbook": "an Excel 2003 sheet; save it as .xlsx or CSV",
    **dict.fromkeys(
        ["routes", "net", "tripinfos", "netstate", "configuration"],
        "a SUMO file with no positions by time; write those with `sumo --fcd-output FILE`",
    ),
}


def read_xml(source: Source, keys: PointKeys, *, by_time: bool) -> Features:
    """Return the points of a KML, GPX, OpenStreetMap or SUMO file, as its root element shows it.

    If users are wanted `by_time`, and a GPX file has tracks with times, only those are read.
    """
    start = source.start()
    root = found[1].lower() if (found := _ROOT.match(start)) else ""
    if root in _OTHER_ROOTS:
        raise source.unfit(f"this is {_OTHER_ROOTS[root]}")
    if root == "fcd-export":
        in_degrees = re.search(r'<fcd-output\.geo value="true"', start)  # in its opening comment
        points = _Vehicles(source).points(limits.TABLE_BYTES)
        units = "degrees" if in_degrees else None
        return Features("SUMO", "row", points, units, times=[Reading("", "", "s")])
    if root == "gpx":
        tracks = _Waypoints(source.inner(), tracks_only=True).points()
        timed = by_time and any(point.times[0] for point in tracks)
        return Features("GPX", "point", _Waypoints(source, tracks_only=timed).points())
    if root == "osm":
        elements = _Elements(source)
        list(elements.points())  # this yields nothing, and fills in the document
        return read_overpass(source, elements.document)
    return read_kml(source, root, keys, by_time=by_time)


class _Waypoints(Finder):
    """Finds the waypoints and the points of tracks and routes in GPX.

    Each track or route is one user. With `tracks_only`, waypoints and the points of routes that
    have no time are counted as left out.
    """

    def __init__(self, source: Source, *, tracks_only: bool) -> None:
        super().__init__(source)
        self._tracks_only, self._tracks, self._left_out = tracks_only, 0, 0
        self._properties: dict[str, str] = {}

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._tracks += tag in ("trk", "rte")
        if tag in ("wpt", "trkpt", "rtept"):
            self._properties = {**attributes, "user": "" if tag == "wpt" else f"#{self._tracks}"}

    def end(self, tag: str, text: str) -> None:
        if tag in ("wpt", "trkpt", "rtept"):
            self.count += 1
            lat, lon = (angle(self._properties.get(key, ""))[0] for key in ("lat", "lon"))
            of_a_track = tag == "trkpt" or (tag == "rtept" and "time" in self._properties)
            if self._tracks_only and not of_a_track:
                self._left_out += 1
            else:
                self.found.append(described(self.count, lat, lon, self._properties))
        elif not self.path and self._left_out:
            self.source.left_out("waypoints", self._left_out)
            self.source.note(
                f"the users are its tracks, so {self._left_out:,} waypoints are left out"
            )
        elif tag in ("name", "time") and self.path[-1] in ("wpt", "trkpt", "rtept"):
            self._properties[tag] = text


class _Vehicles(Finder):
    """Finds the vehicles and persons in each time step of SUMO's floating car data."""

    _time = ("",)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "timestep":  # --human-readable-time puts the days first
            time = re.fullmatch(r"(?:(\d+):)?(\d+:\d+:[\d.]+)", text := attributes.get("time", ""))
            self._time = (f"{time[1] or 0} days {time[2]}" if time else text,)
        elif tag in ("vehicle", "person"):
            self.count += 1
            north, east = angle(attributes.get("y", ""))[0], angle(attributes.get("x", ""))[0]
            name = attributes.get("id", "")
            self.found.append(
                Feature(self.count, north, east, name, user=f"{tag} {name}", times=self._time)
            )


class _Elements(Finder):
    """Collects OpenStreetMap's XML into `document`, in the form of Overpass's JSON."""

    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.document: dict[str, Any] = {"elements": []}

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        elements = self.document["elements"]
        if tag in ("node", "way", "relation"):
            elements.append({**attributes, "type": tag, "tags": {}, "nodes": [], "geometry": []})
        elif elements and tag == "tag":
            elements[-1]["tags"][attributes.get("k", "")] = attributes.get("v", "")
        elif elements and tag == "center":
            elements[-1]["center"] = attributes
        elif elements and tag == "nd":
            elements[-1]["nodes"].append(attributes.get("ref"))
            elements[-1]["geometry"].append(attributes)

    def end(self, tag: str, text: str) -> None:
        if tag == "remark":
            self.document["remark"] = text
