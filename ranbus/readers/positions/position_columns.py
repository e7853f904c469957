"""Finding the columns of a table that hold its positions."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product, zip_longest
from typing import NamedTuple

from ranbus.readers.formats.grid import Row
from ranbus.readers.formats.table import Table
from ranbus.readers.headers import columns_named, squeezed, vocabulary, words_of
from ranbus.readers.positions.angles import angle, any_angle, compass_letter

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
# Within a kind, a pair of columns ranks by what the other words of its headers name.
_THE_SUBJECT, _SOMETHING_ELSE, _THE_OTHER_SUBJECT = range(3)
# How likely it is that a column of compass letters is a coordinate's hemisphere.
_CONFIRMED, _POSSIBLE, _UNLIKELY = range(3)


@dataclass(frozen=True)
class Columns:
    """The columns of a table that hold each row's position.

    `lat` and `lon` list each coordinate's columns, whose cells are joined. If the two are equal,
    one column holds both coordinates, in the order that `lon_first` gives. `units` is None if the
    header does not state them. `factors` turn the values into degrees or metres north and east; for
    example, −1 is for a column that counts south or west. `swap` exchanges the coordinates of
    a candidate that is only offered.
    """

    lat: tuple[int, ...]
    lon: tuple[int, ...]
    units: str | None = "degrees"
    lon_first: bool = False
    factors: tuple[float, float] = (1, 1)
    swap: bool = False


class _Rank(NamedTuple):
    """How unlikely a candidate is. An earlier field outweighs the later ones."""

    unlikely_letters: bool
    kind: int
    subject: int = _THE_SUBJECT
    order: int = 0


def names_positions(row: Row) -> bool:
    """Return whether a row could be the header of a table of positions."""
    return bool(columns_named(row, [*_FIRST_AXIS])) or any(
        _pairs(row, north, east) for north, east, _ in _KINDS.values()
    )


def by_header(table: Table, *, users: bool) -> tuple[list[Columns], list[Columns]]:
    """Return the likeliest candidates that the header names, and then the lesser ones.

    `users` says whether the file is of users or of sites. Columns that are named for the other
    subject are expected to differ, so they count only if there are no better ones.
    """
    ranks: dict[Columns, _Rank] = {}
    for kind in _KINDS:
        ranks |= _pairs_of_kind(table, kind, users=users)
    for order, at in enumerate(columns_named(table.header, [*_FIRST_AXIS])):
        kind, some = _holding_both(table, at)
        equal = table.grid.named and kind != "both"  # records often nest a position
        ranks |= dict.fromkeys(
            some, _Rank(False, _RANKING.index(kind), order=0 if equal else order)
        )
    found = sorted(ranks, key=ranks.__getitem__)
    best = [one for one in found if ranks[one] == ranks[found[0]]]
    subjects = {_THE_SUBJECT, _SOMETHING_ELSE, *(ranks[one].subject for one in best)}
    return best, [one for one in found[len(best) :] if ranks[one].subject in subjects]


def _pairs_of_kind(table: Table, kind: str, *, users: bool) -> dict[Columns, _Rank]:
    """Return the candidates that one of the `_KINDS` of header names, with their ranks."""
    (north, east, units), words = _KINDS[kind], [_words(cell) for cell in table.header]
    ranks: dict[Columns, _Rank] = {}
    for y, x in _pairs(table.header, north, east):
        likely, unlikely = around(table, y, x, units or ("m" if "m" in words[y] else None))
        subject = _subject(words[y] | words[x], users=users)
        ranks |= {
            one: _Rank(one in unlikely, _RANKING.index(kind), subject) for one in likely + unlikely
        }
    # A candidate's minutes may have a header such as "lat_min", but they are not its rival.
    leading = [one for one in ranks if not words[one.lat[0]] & (_MINUTES | _SECONDS)]
    companions = {at for one in leading for at in one.lat[1:] + one.lon[1:]}
    return {one: ranks[one] for one in ranks if not {one.lat[0], one.lon[0]} & companions}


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
    The second list has the unlikely ones, with other columns of letters as the hemispheres.
    """
    if units == "m" or lat == lon:
        return [Columns((lat,), (lon,), units)], []
    north = _Coordinate(table, lat, lon, _LAT, "NS")
    east = _Coordinate(table, lon, lat, _LON, "WEO")
    ys, xs = north.readings(east), east.readings(north)
    factors = north.factor("S"), east.factor("W")
    found = [
        Columns(y or ys[0], x or xs[0], units, factors=factors) for y, x in zip_longest(ys, xs)
    ]
    return list(dict.fromkeys(found[:2])), found[2:]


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
            if self._named_parts == len(self._parts) and self._header(part) & (axis | names):
                self._named_parts += 1
            self._parts.append(part)
        self._sides = self._hemispheres(letters)

    def readings(self, other: "_Coordinate") -> list[tuple[int, ...]]:
        """Return the ways to make up this coordinate from columns.

        The first has only the columns that a header or the other axis confirms, and the second also
        those whose values fit. Each further one has an unlikely side that may change a sign.
        """
        sure = tuple(self._parts[: self._named_parts])
        possible = tuple(self._parts) if len(other._parts) > 1 else sure
        if not self._sides:
            return [sure, possible]
        (side, *others), standing = self._sides, self._standing(other)
        unlikely = [at for at in others if self._sides[at]]
        if standing == _UNLIKELY:
            unsigned = min(self._values(self._at) + self._values(self._other), default=0) > 0
            letters = set(map(compass_letter, self._table.cells(side)))
            unlikely = [side] if unsigned and letters & {"S", "W", "O"} else []
        return [
            (*sure, side) if standing == _CONFIRMED else sure,
            (*possible, side) if standing <= _POSSIBLE else possible,
            *((*sure, at) for at in unlikely),
        ]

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

    def _standing(self, other: "_Coordinate") -> int:
        """Return how likely it is that the first column of compass letters is the hemisphere.

        To confirm it, its header must say so, or both axes must have such a column in matching
        places. Letters alone prove nothing, as sectors, regions and yes-or-no flags use them too.
        """
        side, other_side = next(iter(self._sides)), next(iter(other._sides), None)
        last, other_last = self._parts[-1], other._parts[-1]
        places = [(last + 1, other_last + 1), (self._at - 1, other._at - 1)]
        if other_side is not None and self._is_bare(side) and self._is_bare(other_side):
            places.append((last + 2, other_last + 2))
        if self._sides[side] or (side, other_side) in places:
            return _CONFIRMED
        return _POSSIBLE if side > self._at and self._is_bare(side) else _UNLIKELY

    def _is_bare(self, side: int) -> bool:
        """Return whether the header of a column of compass letters gives them no other meaning."""
        return all(re.fullmatch(r"[a-z]?\d*", word) for word in self._header(side) - _ANY_SIDE)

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
        taken = *self._parts, self._other
        free = [at for at in (*named, last + 1) if at < width and at not in taken]
        fitting = (at for at in free if _mostly([0 <= value <= 60 for value in self._values(at)]))
        return next(fitting, None)

    def _hemispheres(self, letters: str) -> dict[int, bool]:
        """Return the columns of compass `letters`, and whether a header confirms each one.

        Confirmed columns come first, and then the nearest.
        """
        if any(any_angle(cell)[1] for cell in self._table.cells(self._at)):
            return {}  # the degrees have their own letters
        found = []
        for at in range(self._table.width):
            words, cells = self._header(at), self._table.cells(at)
            named = bool(words & _HEMISPHERES or "".join(sorted(words)) in _HEMISPHERES)
            its_own = bool(words & self._axis)
            if (named and its_own and not cells) or _mostly(
                [compass_letter(cell) in set(letters) for cell in cells]
            ):
                found.append((not (named or its_own), abs(at - self._at - 0.5), at))
        return {at: not unconfirmed for unconfirmed, _, at in sorted(found)}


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


def _pairs(row: Row, north: frozenset[str], east: frozenset[str]) -> list[tuple[int, int]]:
    """Return the pairs of columns whose headers have a word of `north` and a word of `east`.

    Pairs whose other words agree are preferred. Failing those, any pair of short headers is
    returned, but only for latitude and longitude.
    """
    words = [_words(cell) for cell in row]
    usable = [at for at, some in enumerate(words) if len(some) <= 12 and not some & _LATENCY]
    ys = [at for at in usable if words[at] & north and not words[at] & east]
    xs = [at for at in usable if words[at] & east and not words[at] & north]
    pairs = list(product(ys[:20], xs[:20]))
    alike = [(y, x) for y, x in pairs if words[y] - north - _UNITS == words[x] - east - _UNITS]
    short = [(y, x) for y, x in pairs if max(len(words[y]), len(words[x])) <= 6]
    return alike or (short if north is _LAT else [])


def _subject(words: set[str], *, users: bool) -> int:
    """Return the rank of a pair of columns by the `words` of their headers.

    Plain headers are taken to be of the file's subject, which is users or sites.
    """
    subject, other = (_OF_USERS, OF_SITES) if users else (OF_SITES, _OF_USERS)
    words = words.difference(_UNITS, *(north | east for north, east, _ in _KINDS.values()))
    if not words or words & (subject | {"wgs84"}):
        return _THE_SUBJECT
    return _THE_OTHER_SUBJECT if words & other else _SOMETHING_ELSE


def _holding_both(table: Table, at: int) -> tuple[str, list[Columns]]:
    """Return the kind of a column that holds both coordinates, and a candidate for each order."""
    name, first = squeezed(table.header[at]), next(iter(table.cells(at)), "")
    axis = _FIRST_AXIS[name]
    if (not axis and first.startswith("[")) or ("geom" in name and _TWO_NUMBERS.fullmatch(first)):
        return "vaguely both", [Columns((at,), (at,), lon_first=one) for one in (False, True)]
    return "both" if axis else "vaguely both", [Columns((at,), (at,), lon_first=axis == "lon")]
