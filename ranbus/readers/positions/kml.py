"""Points from KML's placemarks, with their names, times and extended data."""

import re

from ranbus.readers.headers import squeezed, words_of
from ranbus.readers.keys import PointKeys, UserKeys
from ranbus.readers.positions.angles import angle
from ranbus.readers.positions.feature import (
    NOWHERE,
    SPELLINGS,
    Feature,
    Features,
    Position,
    described,
)
from ranbus.readers.positions.finder import Finder
from ranbus.readers.positions.properties import labelled
from ranbus.readers.source import Source
from ranbus.readers.times.time_kinds import DATES, STAMPS, TIMES
from ranbus.text import toml_text

Record = dict[str, str]

_OWN_TIME = "time when"  # the field for a placemark's own time, beside any in its data
_OF_TIMES = {"timestamp", "datetime", "time"}  # fields of data that give a time without a key
_OF_USERS = set(SPELLINGS["user"]) - {"name"}


def read_kml(source: Source, root: str, keys: PointKeys, *, by_time: bool) -> Features:
    """Return the points of a KML file. If users are wanted `by_time`, tracks are points too."""
    placemarks = _Placemarks(source, root, with_tracks=by_time)
    points, records = list(placemarks.points()), placemarks.records
    if isinstance(keys, UserKeys):
        fields = {field for record in records for field in record}
        is_wanted = keys.id_column or "name" in (keys.mvno_column, keys.time_column)
        if not is_wanted and _OF_USERS & set(map(squeezed, fields)):
            for record in records:  # a placemark's name is then its caption, and not its user
                record.pop("name", None)
        if by_time and keys.time_column is None and not _OF_TIMES & set(map(squeezed, fields)):
            if _OWN_TIME in fields:
                points, records = _timed(source, points, records)
            else:
                keys = keys.model_copy(update={"time_column": False})
                _note_unread_times(source, fields)
    features = Features("KML", "placemark", iter(points), shapes=placemarks.shapes)
    return labelled(source, features, records, keys)


def _timed(
    source: Source, points: list[Feature], records: list[Record]
) -> tuple[list[Feature], list[Record]]:
    """Return the points and records that have a time of their own, which becomes `timestamp`."""
    kept = [point for point in points if _OWN_TIME in records[point.place - 1]]
    if pins := len(points) - len(kept):
        source.left_out("with no time", pins)
        source.note(f"the users are its placemarks with times, so {pins:,} others are left out")
    timed = [record for record in records if _OWN_TIME in record]
    for record in timed:
        record["timestamp"] = record.pop(_OWN_TIME)
    return kept, timed


def _note_unread_times(source: Source, fields: set[str]) -> None:
    """Note the first field that may hold times, if the placemarks have none of their own."""
    timely = sorted(one for one in fields if (STAMPS | TIMES | DATES) & set(words_of(one)))
    if timely and "slot" not in map(squeezed, fields):
        key = f"time_column = {toml_text(timely[0])}"
        source.note(f"all placemarks are pooled; set `{key}` if that says when each was seen")


class _Placemarks(Finder):
    """Finds the points of placemarks, and keeps a record of each one's fields.

    With `with_tracks`, each fix of a ``gx:Track`` counts as a placemark.
    """

    def __init__(self, source: Source, root: str, *, with_tracks: bool) -> None:
        super().__init__(source)
        self.shapes: set[str] = set()
        self.records: list[Record] = []
        self._root, self._with_tracks, self._field = root, with_tracks, ""
        self._record: Record = {}
        self._positions: list[Position] = []
        self._fixes: list[Position] = []
        self._fix_times: list[str] = []
        self._times: dict[int, str] = {}  # of the open folders and placemark, by their depth

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "placemark":
            self._record, self._positions, self._fixes, self._fix_times = {}, [], [], []
        elif tag in ("linestring", "polygon") or (tag == "track" and not self._with_tracks):
            self.shapes.add(tag)
        self._field = attributes.get("name", self._field)

    def end(self, tag: str, text: str) -> None:
        holder, parent = ["", "", *self.path][-2:]
        if (parent, tag) == ("point", "coordinates"):
            if len(parts := re.split(r"\s*,\s*", text)) in (2, 3):
                self._positions.append(_position(parts))
        elif (parent, tag) == ("placemark", "name"):
            self._record["name"] = text
        elif (parent, tag) in (("timestamp", "when"), ("timespan", "begin")):
            if text and holder in ("placemark", "folder", "document"):
                self._times[len(self.path) - 2] = text
        elif (parent, tag) == ("track", "when"):
            self._fix_times.append(text)
        elif (parent, tag) == ("track", "coord") and self._with_tracks:
            self._fixes.append(_position(text.split()))
        elif tag in ("value", "simpledata") and parent != "simplearraydata":
            self._record.setdefault(self._field, text)
        elif tag == "placemark":
            self._finish_placemark()
        elif not self.path and not self.count:
            raise self.source.unfit(
                f"this XML, <{self._root}>, has no placemarks, and is not GPX, OpenStreetMap's or "
                "SUMO's; convert it to CSV or GeoJSON"
            )
        self._times.pop(len(self.path), None)

    def _finish_placemark(self) -> None:
        """Add the placemark's points, or its track's. A placemark inherits its folder's time."""
        if not self._fixes:
            own = {_OWN_TIME: self._times[max(self._times)]} if self._times else {}
            self._add(self._positions or [NOWHERE], self._record | own)
            return
        if len(self._fixes) != len(self._fix_times):
            raise self.source.error(
                f"a track has {len(self._fixes):,} positions, but {len(self._fix_times):,} times"
            )
        track = {"track id": f"#{self.count + 1}"}  # its user, unless its data names one
        for position, time in zip(self._fixes, self._fix_times, strict=True):
            self._add([position], track | self._record | {_OWN_TIME: time})

    def _add(self, positions: list[Position], record: Record) -> None:
        self.count += 1
        self.records.append(record)
        self.found += [described(self.count, lat, lon, record) for lat, lon in positions]


def _position(parts: list[str]) -> Position:
    """Return the position that a longitude, a latitude and perhaps an altitude give."""
    return (angle(parts[1])[0], angle(parts[0])[0]) if len(parts) > 1 else NOWHERE
