"""Points from a table: OpenCellID's, or any with columns of positions."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import permutations

from ranbus.errors import InputError
from ranbus.readers.choice import Reading, offered, the_one_for_rows
from ranbus.readers.formats.grid import Row
from ranbus.readers.formats.parts import Part
from ranbus.readers.formats.table import Table
from ranbus.readers.headers import find_columns
from ranbus.readers.keys import PointKeys, UserKeys
from ranbus.readers.numbers import is_blank, number, the_decimal_mark
from ranbus.readers.positions import position_columns
from ranbus.readers.positions.advice import DOUBT, SAME_PLACE, Trials, shown
from ranbus.readers.positions.angles import COMPASSES, angle, any_angle, halves
from ranbus.readers.positions.feature import NOWHERE, Feature, Features, Position, whole_rows
from ranbus.readers.positions.label_columns import LabelColumns
from ranbus.readers.positions.labels import generations_of
from ranbus.readers.positions.position_columns import Columns

Locator = Callable[[Row], Sequence[Position]]
Parser = Callable[[str], tuple[float, str]]  # gives a coordinate and its axis, as `angle` does

_NO_HEADER = (
    "no header names a latitude and a longitude. Set `lat_column` and `lon_column` to their names, "
    "or their numbers from 1"
)
_OPENCELLID = ["radio", "mcc", "net", "area", "cell", "unit", "lon", "lat"]
_WKT = re.compile(r"\s*(?:SRID=(\d+);)?\s*([A-Z]+?)\s*Z?M?\s*\((.*)\)", re.IGNORECASE | re.DOTALL)
_EXPONENT = re.compile(r"-?\d\.?\d*[eE][+-]?\d\d?")


def read_point_table(part: Part, keys: PointKeys, trials: Trials) -> Features:
    """Return the points of a table, with their labels and, for users, their slots or times.

    Raise an error that asks the user to choose, if the columns of the positions, or their spelling,
    are ambiguous.
    """
    table = Table(part, keys, partial(_recognise, keys), lambda _: _failure(part, keys, trials))
    if not table.header and keys.lat_column is None:  # so `_recognise` found OpenCellID's rows
        header = _OPENCELLID if _is_opencellid(table.sample[0]) else ["", *_OPENCELLID]
        table.header = header + [""] * (table.width - len(header))
    found, lesser = _candidates(table, keys)
    if not found:
        raise table.source.unfit(_failure(part, keys, trials))
    columns = _the_columns(table, keys, found)
    wkt = _first_wkt(table, columns)
    crs = f"EPSG:{wkt[1]}" if wkt and wkt[1] else None
    if wkt or columns.units != "degrees":
        crs = crs or table.grid.crs
    projected = bool(keys.crs or crs) or (keys.units or columns.units) == "m"
    if projected:
        columns = position_columns.in_metres(table, columns, has_crs=bool(keys.crs or crs))
    elif _may_be_split(table, columns):
        table.source.note(
            "its positions are whole degrees; if they have decimal commas, quote them"
        )
    shapes: set[str] = set()
    locate = _the_spelling(table, keys, columns, shapes, projected=projected)
    labels = LabelColumns(table, keys, columns.lat + columns.lon)
    table.source.account["columns"] = {
        label: [table.name(at) for at in some]
        for label, some in {"lat": columns.lat, "lon": columns.lon, **labels.columns}.items()
    }

    def is_near(other: Columns) -> bool:
        """Return whether x and y lie in the region of the degrees read, and so are degrees too."""
        rival = _locator(other, angle, set(), swap=keys.swap)
        return any(math.dist(locate(row)[0], rival(row)[0]) < 1 for row in table.sample[:5])

    rivals = [
        Reading("that reading", _keys_for(table, keys, one), None)
        for one in lesser
        if one.units or projected or is_near(one)
    ]
    xy = bool(table.header) and position_columns.is_named_y(table.header[columns.lat[0]])
    points, times = _points(table, columns, locate, labels), labels.time_readings()
    return Features("table", "line", points, columns.units, crs, times, shapes, rivals, xy)


def _first_wkt(table: Table, columns: Columns) -> re.Match[str] | None:
    """Return the first position's match as WKT, or None if it is not WKT."""
    return _WKT.match(next(iter(table.cells(columns.lat[0])), ""))


def _may_be_split(table: Table, columns: Columns) -> bool:
    """Return whether cells such as 48,2,11,5 may be two numbers split at their decimal commas."""
    used = sorted({*columns.lat, *columns.lon})
    if table.grid.separator != "," or len(used) != 2 or used[0] + 4 > table.width:
        return False
    cells = [cell for row in table.sample for cell in row[used[0] : used[0] + 4]]
    return all(re.fullmatch(r"-?\d+", cell.strip()) for cell in cells)


def _points(
    table: Table, columns: Columns, locate: Locator, labels: LabelColumns
) -> Iterator[Feature]:
    """Yield a `Feature` for each position in each row."""
    label, new = labels.reader(), tuple.__new__  # this is quicker than `Feature`'s constructor
    others = {*columns.lat, *columns.lon, *labels.needed()}
    for line, row in table.rows({columns.lat[0], columns.lon[0]}, others):
        if row is None:
            yield Feature(line, *NOWHERE)
            continue
        rest = label(row)
        for lat, lon in locate(row):
            yield new(Feature, (line, lat, lon) + rest)  # noqa: RUF005 (unpacking is slower)


def _recognise(keys: PointKeys, row: Row, _: Sequence[Row]) -> bool | None:
    """Return True if a row is the header of positions, False if it is the first data, else None."""
    if keys.lat_column is None:
        if _is_opencellid(row) or _is_opencellid(row[1:]):  # there may be an index column
            return False
        return position_columns.names_positions(row) or None
    if not ((lat := find_columns(row, keys.lat_column)) and find_columns(row, keys.lon_column)):
        return None
    cell = row[lat[0]]
    by_name = any(isinstance(one, str) for one in (keys.lat_column, keys.lon_column))
    values = any_angle(halves(cell)[0])[0], any_angle(cell)[0]
    return by_name or not (is_blank(cell) or _WKT.match(cell) or any(map(math.isfinite, values)))


def _failure(part: Part, keys: PointKeys, trials: Trials) -> str:
    """Return the message for a table with no columns of positions, with the keys that read it."""
    if keys.lat_column is not None:
        return f"no row has the columns {keys.lat_column!r} and {keys.lon_column!r}"
    try:
        inner = replace(part, source=part.source.inner())
        table = Table(inner, keys, lambda row, _: False if _by_values(row) else None, str)
    except InputError:
        return _NO_HEADER
    row = next(filter(_by_values, table.sample), [])
    offers = [
        Reading(shown(_first_of(keys, one)(row) or NOWHERE), _keys_for(table, keys, one), None)
        for one in _by_values(row)
    ]
    working = [one for one in offers if trials.reads(one.keys)]
    return f"{_NO_HEADER}: {offered(working)}" if working else _NO_HEADER


def _by_values(row: Row) -> list[Columns]:
    """Return the columns whose cells in a row could be a position, in both orders."""
    fractions = [
        at for at, cell in enumerate(row) if 0 < abs(value := angle(cell)[0]) <= 180 and value % 1
    ]
    pairs = [
        at
        for at, cell in enumerate(row)
        if _WKT.match(cell) or all(angle(half)[0] % 1 > 0 for half in halves(cell))
    ]
    return [Columns((at,), (at,), swap=swap) for at in pairs[:2] for swap in (False, True)] + [
        Columns((lat,), (lon,)) for lat, lon in permutations(fractions[:4], 2)
    ]


def _keys_for(table: Table, keys: PointKeys, columns: Columns, *, lists: bool = False) -> str:
    """Return the keys that choose these columns.

    With `lists`, the keys rule out any minutes or hemispheres beside the columns.
    """
    names = [table.spelled(some) for some in (columns.lat, columns.lon)]
    if lists or len(columns.lat + columns.lon) > 2:
        names = [name if name.startswith("[") else f"[{name}]" for name in names]
    turned = columns.swap or (columns.lon_first and not _first_wkt(table, columns))
    swap = f", swap = {str(not keys.swap).lower()}" if turned else ""
    return f"lat_column = {names[0]}, lon_column = {names[1]}{swap}"


def _is_opencellid(row: Row) -> bool:
    """Return whether a row starts as OpenCellID's do: a radio, a country code and three codes."""
    if len(row) < len(_OPENCELLID) + 2:
        return False
    radio = generations_of(row[0]) or re.fullmatch(r"\s*(CDMA|NB-?IOT|IDEN)\d*\s*", row[0].upper())
    codes = [angle(cell)[0] for cell in row[1:5]]
    return bool(radio) and 0 < codes[0] < 1000 and all(code >= 0 and not code % 1 for code in codes)


def _candidates(table: Table, keys: PointKeys) -> tuple[list[Columns], list[Columns]]:
    """Return the likely and the lesser columns of positions, by the keys or the header."""
    header = table.header or [""] * table.width
    lat, lon = find_columns(header, keys.lat_column), find_columns(header, keys.lon_column)
    if not (lat and lon):
        return position_columns.by_header(table, users=isinstance(keys, UserKeys))
    units = keys.units or position_columns.units_of(header[lat[0]])
    likely, lesser = position_columns.around(table, lat[0], lon[0], units)
    if isinstance(keys.lat_column, list) or isinstance(keys.lon_column, list):
        return [replace(likely[0], lat=lat, lon=lon)], []
    return likely, lesser


def _the_columns(table: Table, keys: PointKeys, found: list[Columns]) -> Columns:
    """Return the one of the `found` candidates, or ask the user to choose if they differ."""
    lists = any(len(one.lat + one.lon) > 2 for one in found)
    readings: dict[Reading[Callable[[Row], Position | None]], Columns] = {}
    for columns in found:
        first = _first_of(keys, columns)
        example = shown(next(filter(None, map(first, table.sample)), NOWHERE))
        # Columns that a key names read as degrees, so an offer of x and y must state their units.
        known = columns.units or keys.units or keys.crs or len(found) == 1
        for units in [""] if known else [', units = "m"', ', units = "degrees"']:
            advice = _keys_for(table, keys, columns, lists=lists) + units
            readings[Reading(example, advice, first)] = columns
    chosen = the_one_for_rows(
        table.source,
        list(readings),
        partial(whole_rows, table, {at for one in found for at in one.lat + one.lon}),
        DOUBT,
        lambda one, other: math.dist(one, other) <= SAME_PLACE["degrees"],
        stray_share=0.5,
    )
    return readings[chosen]


def _first_of(
    keys: PointKeys, columns: Columns, read: Parser = any_angle
) -> Callable[[Row], Position | None]:
    """Return a function that gives a row's first position, or None if that is out of range."""
    locate = _locator(columns, read, set(), swap=keys.swap != columns.swap)
    north, east = (90, 180) if columns.units == "degrees" else (math.inf, math.inf)

    def first(row: Row) -> Position | None:
        lat, lon = locate(row)[0]
        return (lat, lon) if abs(lat) <= north and abs(lon) <= east else None

    return first


def _the_spelling(
    table: Table, keys: PointKeys, columns: Columns, shapes: set[str], *, projected: bool
) -> Locator:
    """Return the function that reads a row's positions, once their spelling is settled.

    For metres that means the decimal mark, and for degrees the compass letters.
    """
    needed = {*columns.lat, *columns.lon}
    rows = partial(whole_rows, table, needed)

    def cells() -> Iterator[tuple[int, str]]:
        return ((line, row[at]) for line, row in rows() for at in needed)

    sample = [cell for at in needed for cell in table.cells(at)]
    lettered = len(needed) != 2 or any(
        re.search("[NSEWO]", cell.upper()) and any_angle(cell)[1] for cell in sample
    )
    if projected and not lettered:
        mark = keys.decimal or the_decimal_mark(table.source, cells, table.grid.separator)
        return _locator(columns, partial(_metres, mark), shapes, swap=keys.swap)
    compasses = [keys.compass] if keys.compass else list(COMPASSES)[: 3 if lettered else 1]
    parsers = {one: partial(angle, compass=one) for one in compasses}
    readings = {
        Reading(COMPASSES[one], f'compass = "{one}"', _first_of(keys, columns, read)): read
        for one, read in parsers.items()
    }
    chosen = the_one_for_rows(table.source, [*readings], rows, "the letter O may be east or west")
    return _locator(columns, readings[chosen], shapes, swap=keys.swap)


def _metres(mark: str, text: str) -> tuple[float, str]:
    """Parse a projected coordinate with this decimal mark, falling back on `angle`."""
    value = number(text, mark)
    return angle(text) if math.isnan(value) else (value, "")


def _locator(columns: Columns, read: Parser, shapes: set[str], *, swap: bool) -> Locator:
    """Return a function that gives a row's positions: at least one, which is NaN if unreadable.

    `read` parses one coordinate. The kinds of WKT geometry that are not points are added to
    `shapes`.
    """
    north, east, (up, right) = columns.lat[0], columns.lon[0], columns.factors

    def position(lat_text: str, lon_text: str) -> Position:
        (lat, lat_is), (lon, lon_is) = read(lat_text), read(lon_text)
        if not (lat_is or lon_is):
            return (right * lon, up * lat) if swap else (up * lat, right * lon)
        if lat_is == lon_is:
            return NOWHERE
        return (lon, lat) if lat_is == "lon" or lon_is == "lat" else (lat, lon)  # letters decide

    def in_one_cell(row: Row) -> Sequence[Position]:
        if not (wkt := _WKT.match(row[north])):
            return [position(*halves(row[north])[:: -1 if columns.lon_first else 1])]
        if wkt[2] == "c":  # as R writes a point
            return [position(*halves(wkt[3])[::-1])]
        if wkt[2].upper() not in ("POINT", "MULTIPOINT"):
            shapes.add(wkt[2][:30])
            return [NOWHERE]
        points = (point.strip("() ").split() for point in wkt[3].split(","))
        return [position(xy[1], xy[0]) if len(xy) > 1 else NOWHERE for xy in points]

    if columns.lat == columns.lon:
        return in_one_cell
    if len(columns.lat + columns.lon) > 2:
        return lambda row: [position(_joined(row, columns.lat), _joined(row, columns.lon))]
    return lambda row: (position(row[north], row[east]),)


def _joined(row: Row, columns: Sequence[int]) -> str:
    """Join the cells that make up one coordinate, such as degrees, minutes and hemisphere.

    Return "" if any cell is blank, because the missing part may be the hemisphere.
    """
    cells = [row[at].strip() for at in columns]
    plain = (f"{float(cell):.10f}" if _EXPONENT.fullmatch(cell) else cell for cell in cells)
    return " ".join(plain) if all(cells) else ""
