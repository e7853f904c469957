"""Finding the columns of a table that hold its positions."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

from ranbus.readers.formats.grid import Row
from ranbus.readers.formats.table import Table
from ranbus.readers.headers import squeezed, vocabulary, words_of
from ranbus.readers.positions.angles import angle, compass_letter

_LAT = vocabulary(
    "lat lati latitud latitude latitudo lattitud lattitude lattitudo latitudine breite "
    "breitengrad breedtegraad szerokość широта enlem 纬度 緯度 위도"
)
_LON = vocabulary(
    "lon lng long longi longitud longitude longitudo longtitude longititude longitudine länge "
    "längengrad lengtegraad długość долгота boylam 经度 経度 經度 경도"
)
# The words for north and for east, and the units that they imply.
_KINDS: dict[str, tuple[frozenset[str], frozenset[str], str | None]] = {
    "latitude": (_LAT, _LON, "degrees"),
    "northing": (
        vocabulary("northing northings hochwert"),
        vocabulary("easting eastings rechtswert"),
        "m",
    ),
    "y": (vocabulary("y"), vocabulary("x"), None),
    "north": (vocabulary("north nord norte"), vocabulary("east ost est este"), None),
}
_GLUED = re.compile(
    r"(gps|site|cell|ue|user|基站)?(lat|long?|lng|latitude|longitude|纬度|经度)"
    r"(d|dd|m|s|deg|min|sec|dir|ns|ew|wgs84|\d+)?|([xy])(m|coord|pos)"
)
_MINUTES = vocabulary("m min mn mins minute minutes minuten minutos minuti")
_SECONDS = vocabulary("s sc sec secs second seconds secondes sek sekunden seg segundos secondi")
_HEMISPHERES = vocabulary("ns ew we eo ow hem hemi hemisphere hemisferio")
_ANY_SIDE = vocabulary("dir direction ref unnamed column col field")
_NEGATIVE = re.compile(r"n[eé]gati|\bneg\b|minus|<\s*0|(?<!\w)[-−][a-z]|[a-z][-−](?!\w)", re.I)
_TWO_NUMBERS = re.compile(r"[-\d., \[\]]+")  # unlike WKT, a bare pair has no fixed order
_METRES = {"km": 1000.0, "ft": 0.3048, "feet": 0.3048}
_UNITS = vocabulary("n e s w o north east south west deg dg degree degrees d dd dms decimal m")
_LATENCY = vocabulary("ms us msec latency rtt")
OF_SITES = vocabulary("site cell tower mast antenna station bs bts enb gnb rrh tx")
_OF_USERS = vocabulary("ue user device vehicle person mobile phone rx gps")

# The names of a column that holds both coordinates, best first, by the order that each implies.
_BOTH = {
    "lat": "latlon latlng latlong latitudelongitude geopoint2d geopoint",
    "lon": "lonlat lnglat longlat longitudelatitude wkt geometry geom thegeom",
    "": "coordinates coords coordonnees position location gps coordenadas koordinaten shape",
}
_FIRST_AXIS = {name: axis for axis, names in _BOTH.items() for name in names.split()}
# The kinds of candidate, best first. The first kind that a table has is read, and any other
# candidate that gives other positions is named in a note.
_RANKING = ("latitude", "both", "northing", "y", "vaguely both", "north")


@dataclass(frozen=True)
class Columns:
    """The columns of a table that hold each row's position.

    `lat` and `lon` list each coordinate's columns, whose cells are joined. If the two are equal,
    one column holds both coordinates, in the order that `lon_first` gives. `units` is None if the
    header does not state them. `factors` turn the values into degrees or metres north and east; for
    example, −1 is for a column that counts south or west.
    """

    lat: tuple[int, ...]
    lon: tuple[int, ...]
    units: str | None = "degrees"
    lon_first: bool = False
    factors: tuple[float, float] = (1, 1)


def names_positions(row: Row) -> bool:
    """Return whether a row could be the header of a table of positions."""
    return any(_pairs(row, *kind[:2]) for kind in _KINDS.values()) or bool(_holding_both(row))


def by_header(table: Table, *, users: bool) -> tuple[list[Columns], list[Columns]]:
    """Return the candidates of the best kind that the header names, and then the lesser ones.

    `users` says whether the file is of users or of sites.
    """
    found: dict[str, list[Columns]] = {kind: [] for kind in _RANKING}
    lesser: list[Columns] = []
    for kind, (north, east, units) in _KINDS.items():
        some = []
        for y, x in _pairs(table.header, north, east):
            likely, unlikely = around(table, y, x, _units(table.header[y], units))
            some += likely
            lesser += unlikely
        leading = [
            one for one in some if not _words(table.header[one.lat[0]]) & (_MINUTES | _SECONDS)
        ]
        companions = {at for one in leading for at in (*one.lat[1:], *one.lon[1:])}
        some = [one for one in some if not {one.lat[0], one.lon[0]} & companions]
        found[kind], others = _likeliest(table.header, some, users=users)
        lesser += others
    for one in _holding_both(table.header):
        name, cells = squeezed(table.header[one.lat[0]]), table.cells(one.lat[0])[:1]
        listed = not _FIRST_AXIS[name] and any(cell.startswith("[") for cell in cells)
        unordered = listed or ("geom" in name and any(map(_TWO_NUMBERS.fullmatch, cells)))
        orders = [replace(one, lon_first=order) for order in (False, True)] if unordered else [one]
        kind = "both" if _FIRST_AXIS[name] and not unordered else "vaguely both"
        # Records often nest a position, so two of their vague columns are equal candidates.
        room = 1 + (table.grid.named and kind != "both")
        (found[kind] if len(found[kind]) < room else lesser).extend(orders)
    best, *rest = [found[kind] for kind in _RANKING if found[kind]] or [[]]
    return best, [one for some in (*rest, lesser) for one in some]


def is_named_y(header: str) -> bool:
    """Return whether a header calls its column y, and does not say that this is the northing."""
    return "y" in _words(header) and not _words(header) & (_KINDS["northing"][0] | _LAT)


def in_metres(table: Table, columns: Columns, *, has_crs: bool) -> Columns:
    """Return `columns` with factors that convert to metres, if the header says "km" or "ft".

    If the file has a CRS, feet are left for the CRS to convert.
    """
    words = _words(table.header[columns.lat[0]]) if table.header else set()
    for unit in words & ({"km"} if has_crs else _METRES.keys()):
        table.source.note(f"its header says {unit}, so the positions are converted to metres")
        return replace(columns, factors=(_METRES[unit], _METRES[unit]))
    return columns


def units_of(header: str) -> str:
    """Return "m" if the header of a column given as `lat_column` implies metres, else "degrees"."""
    north = _words(header) & _KINDS["northing"][0] or _words(header) >= {"y", "m"}
    return "m" if north else "degrees"


def around(
    table: Table, lat: int, lon: int, units: str | None
) -> tuple[list[Columns], list[Columns]]:
    """Return the candidates that extend two columns with their minutes, seconds and hemispheres.

    If no header confirms such an extra column, there is one candidate with it and one without.
    The second list has an unlikely one, with letters that would change a sign, if there are any.
    """
    if units == "m" or lat == lon:
        return [Columns((lat,), (lon,), units)], []
    north, east = (
        _Coordinate(table, lat, lon, _LAT, "NS"),
        _Coordinate(table, lon, lat, _LON, "WEO"),
    )
    factors = north.factor("S"), east.factor("W")
    readings = (
        Columns(
            north.columns(east, sure=sure), east.columns(north, sure=sure), units, factors=factors
        )
        for sure in (True, False)
    )
    likely = list(dict.fromkeys(readings))
    up, right = north.unused_letters(east), east.unused_letters(north)
    lettered = replace(likely[0], lat=likely[0].lat + up, lon=likely[0].lon + right)
    return likely, [lettered] * bool(up or right)


class _Coordinate:
    """A column of degrees, with the nearby columns that may be its minutes, seconds and side.

    `at` is the column, and `other` is the column of the other axis. `axis` holds the words that
    name this axis, and `letters` its compass letters. A "side" is a column of hemispheres.
    """

    def __init__(
        self, table: Table, at: int, other: int, axis: frozenset[str], letters: str
    ) -> None:
        self._table, self._at, self._other, self._axis = table, at, other, axis
        self._parts, self._named_parts = [at], 1
        for names in _MINUTES, _SECONDS:
            if (part := self._next_part(names)) is None:
                break
            self._named_parts += self._named_parts == len(self._parts) and bool(
                self._header(part) & (axis | names)
            )
            self._parts.append(part)
        self._side, self._named_side = self._hemisphere(letters)

    def columns(self, other: "_Coordinate", *, sure: bool) -> tuple[int, ...]:
        """Return this coordinate's columns, as far as a header or the other axis confirms them.

        Unless `sure` is true, columns whose values merely fit are included too.
        """
        unnamed_too = not sure and min(len(self._parts), len(other._parts)) > 1
        parts = self._parts[: None if unnamed_too else self._named_parts]
        if self._side is not None and (
            self._confirmed(other) or (not sure and self._may_be_side())
        ):
            parts.append(self._side)
        return tuple(parts)

    def unused_letters(self, other: "_Coordinate") -> tuple[int, ...]:
        """Return the column of letters that would change the sign, if it is not a likely side."""
        if self._side is None or self._confirmed(other) or self._may_be_side():
            return ()
        negative = {"S", "W", "O"} & set(map(compass_letter, self._table.cells(self._side)))
        unsigned = min(self._values(self._at) + self._values(self._other), default=0) > 0
        return (self._side,) if negative and unsigned else ()

    def factor(self, letter: str) -> float:
        """Return the factor that turns the column's values into degrees north or east.

        `letter` is the negative direction of this axis, "S" or "W".
        """
        radians = self._header(self._at) & {"rad", "radian", "radians"}
        return self._sign(letter) * (math.degrees(1) if radians else 1)

    def _sign(self, letter: str) -> int:
        """Return −1 if the header says that values count south or west, and 1 otherwise.

        "Longitude (W)" gives −1, unless the values carry their sign already.
        """
        words = self._header(self._at)
        letters = set(map(compass_letter, words - self._header(self._other))) - {""}
        if letters and _NEGATIVE.search(self._table.header[self._at]):  # "west is negative"
            return -1 if letters <= {"N", "E"} and "negative" in words else 1
        angles = map(angle, self._table.cells(self._at))
        unsigned = any(value > 0 and not lettered for value, lettered in angles)
        return -1 if letters == {letter} and unsigned else 1

    def _confirmed(self, other: "_Coordinate") -> bool:
        """Return whether the column of compass letters is certainly this coordinate's hemisphere.

        Its header must say so, or both axes must have such a column in matching places. Letters
        alone prove nothing, as sectors, regions and yes-or-no flags use them too.
        """
        if self._named_side or self._side is None or other._side is None:
            return self._named_side
        offsets = self._side - self._parts[-1], other._side - other._parts[-1]
        before = self._side == self._at - 1 and other._side == other._at - 1
        bare = self._side_is_bare() and other._side_is_bare()
        return offsets == (1, 1) or before or (bare and offsets == (2, 2))

    def _side_is_bare(self) -> bool:
        """Return whether the header of the compass letters gives them no other meaning."""
        words = set() if self._side is None else self._header(self._side) - _ANY_SIDE
        return all(re.fullmatch(r"[a-z]?\d*", word) for word in words)

    def _may_be_side(self) -> bool:
        """Return whether the compass letters follow the degrees, under a header with no meaning."""
        return self._side is not None and self._side_is_bare() and self._side > self._at

    def _header(self, at: int) -> set[str]:
        """Return the words in the header of column `at`."""
        return _words(self._table.header[at]) if self._table.header else set()

    def _values(self, at: int) -> list[float]:
        """Return the readable angles in the sample of column `at`."""
        return [value for cell in self._table.cells(at) if math.isfinite(value := angle(cell)[0])]

    def _next_part(self, names: frozenset[str]) -> int | None:
        """Return the column of minutes after whole degrees, or of seconds after whole minutes.

        `names` holds the words that may head that column. Return None if there is no such column.
        """
        last, width = self._parts[-1], self._table.width
        if not _mostly([not value % 1 for value in self._values(last)]):
            return None
        named = [
            at for at in range(width) if self._header(at) & self._axis and self._header(at) & names
        ]
        for at in *named, last + 1:
            values = (
                self._values(at) if at < width and at not in (*self._parts, self._other) else []
            )
            if _mostly([0 <= value <= 60 for value in values]):
                return at
        return None

    def _hemisphere(self, letters: str) -> tuple[int | None, bool]:
        """Return the likeliest column of compass `letters`, and whether its header confirms it.

        A confirmed column is preferred, and then the nearest. If there is none, the column is None.
        """
        found = []
        lettered = any(
            angle(cell)[1] or angle(cell, "NSEO")[1] for cell in self._table.cells(self._at)
        )
        for at in range(0 if lettered else self._table.width):
            words, cells = self._header(at), self._table.cells(at)
            named = bool(words & _HEMISPHERES or "".join(sorted(words)) in _HEMISPHERES)
            its_own = bool(words & self._axis)
            if (named and its_own and not cells) or _mostly(
                [compass_letter(cell) in set(letters) for cell in cells]
            ):
                found.append((not (named or its_own), abs(at - self._at - 0.5), at))
        return (min(found)[2], not min(found)[0]) if found else (None, False)


def _mostly(findings: Sequence[bool]) -> bool:
    """Return whether more than half of the findings are true.

    A majority is enough, so that one stray row, such as a total, does not change how all are read.
    """
    return sum(findings) > len(findings) / 2


def _words(header: str) -> set[str]:
    """Return a header's words, with glued ones such as "gpslat" split apart."""
    words: set[str] = set()
    for word in words_of(header):
        glued = _GLUED.fullmatch(word)
        words.update(filter(None, glued.groups()) if glued else [word])
    return words


def _units(header: str, implied: str | None) -> str | None:
    """Return the `implied` units if there are any, or else "m" if the header says so, or None."""
    return implied or ("m" if "m" in _words(header) else None)


def _pairs(row: Row, north: frozenset[str], east: frozenset[str]) -> list[tuple[int, int]]:
    """Return the pairs of columns whose headers have a word of `north` and a word of `east`.

    Pairs whose other words agree are preferred. Failing those, any pair of short headers is
    returned, but only for latitude and longitude.
    """
    words = [_words(cell) for cell in row]

    def mentions(own: frozenset[str], other: frozenset[str]) -> list[int]:
        return [
            at
            for at, some in enumerate(words)
            if some & own and not some & (other | _LATENCY) and len(some) <= 12
        ]

    pairs = list(product(mentions(north, east)[:20], mentions(east, north)[:20]))
    alike = [(y, x) for y, x in pairs if words[y] - north - _UNITS == words[x] - east - _UNITS]
    short = [(y, x) for y, x in pairs if max(len(words[y]), len(words[x])) <= 6]
    return alike or (short if north is _LAT else [])


def _likeliest(
    header: Row, readings: Sequence[Columns], *, users: bool
) -> tuple[list[Columns], list[Columns]]:
    """Return the candidates whose headers best suit the file's subject, and then the lesser ones.

    Plain headers and those that name the subject, users or sites, are preferred. Headers that name
    the other subject count only if there are no others.
    """
    theirs, others = (_OF_USERS, OF_SITES) if users else (OF_SITES, _OF_USERS)
    plain = _UNITS.union(*(north | east for north, east, _ in _KINDS.values()))
    rest = {
        one: (_words(header[one.lat[0]]) | _words(header[one.lon[0]])) - plain for one in readings
    }
    best = [one for one, words in rest.items() if not words or words & (theirs | {"wgs84"})]
    lesser = [one for one, words in rest.items() if one not in best and not words & others]
    return (best, lesser) if best else (lesser or list(rest), [])


def _holding_both(row: Row) -> list[Columns]:
    """Return the columns whose headers suggest both coordinates in one cell, best first."""
    cells = [squeezed(cell) for cell in row]
    return [
        Columns((cells.index(name),), (cells.index(name),), lon_first=axis == "lon")
        for name, axis in _FIRST_AXIS.items()
        if name in cells
    ]
