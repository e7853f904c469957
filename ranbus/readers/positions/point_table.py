"""Points from a table: OpenCellID's, or any with columns of positions."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import permutations

from ranbus.errors import InputError
from ranbus.readers.choice import Reading, the_one_for_rows
from ranbus.readers.formats.grid import Row
from ranbus.readers.formats.parts import Part
from ranbus.readers.formats.table import Table
from ranbus.readers.headers import find_column, first_column
from ranbus.readers.keys import PointFile, SiteKeys, UserKeys
from ranbus.readers.numbers import is_blank, number, the_decimal_mark
from ranbus.readers.positions import position_columns
from ranbus.readers.positions.angles import COMPASSES, angle, halves
from ranbus.readers.positions.feature import NOWHERE, SPELLINGS, Feature, Features, Position
from ranbus.readers.positions.labels import generations_of, operator_code
from ranbus.readers.positions.position_columns import Columns
from ranbus.readers.positions.radio_columns import radio_columns, radio_reader
from ranbus.readers.positions.user_columns import user_columns
from ranbus.readers.times.time_columns import TimeColumns

Locator = Callable[[Row], Sequence[Position]]
# Given keys as TOML, a trial returns the file's first position under them, or None if they fail.
Trial = Callable[[str], Position | None]

_NO_HEADER = (
    "no header names a latitude and a longitude. Set `lat_column` and `lon_column` to their names, "
    "or their numbers from 1"
)
_OPENCELLID = ["radio", "mcc", "net", "area", "cell", "unit", "lon", "lat"]
_WKT = re.compile(r"\s*(?:SRID=(\d+);)?\s*([A-Z]+?)\s*Z?M?\s*\((.*)\)", re.IGNORECASE | re.DOTALL)
_EXPONENT = re.compile(r"-?\d\.?\d*[eE][+-]?\d\d?")
SAME_DEGREES = 3e-4  # two columns may give one place, rounded to seconds in one of them


def read_point_table(part: Part, keys: PointFile, trial: Trial) -> Features:
    """Return the points of a table, with their labels and, for users, their slots or times.

    Raise an error that asks the user to choose, if the columns of the positions, or their spelling,
    are ambiguous.
    """
    table = Table(part, keys, partial(_recognise, keys), lambda _: _failure(part, keys, trial))
    users = isinstance(keys, UserKeys)
    header = table.header
    if not header and keys.lat_column is None:
        header = table.header = [""] * (not _is_opencellid(table.sample[0])) + _OPENCELLID
        table.header = header + [""] * (table.width - len(header))
    found, lesser = _candidates(table, keys, users=users)
    if not found:
        raise table.source.unfit(_failure(part, keys, trial))
    columns = _the_columns(table, keys, found)
    first = table.cells(columns.lat[0])[:1]
    wkt = _WKT.match(first[0]) if first else None
    crs = f"EPSG:{wkt[1]}" if wkt and wkt[1] else None
    if wkt or columns.units != "degrees":
        crs = crs or table.grid.crs
    projected = keys.crs or crs or (keys.units or columns.units) == "m"
    if not projected and _may_be_split(table, columns):
        table.source.note(
            "its positions are whole degrees; if they have decimal commas, quote them"
        )
    if projected:
        columns = position_columns.in_metres(table, columns, has_crs=bool(keys.crs or crs))
    shapes: set[str] = set()
    locate = _the_spelling(table, keys, columns, shapes, projected=bool(projected))

    labels = {label: first_column(table.header, names) for label, names in SPELLINGS.items()}
    times: list[TimeColumns] = []
    if isinstance(keys, UserKeys):
        labels["slot"], labels["user"], times = user_columns(
            table, keys, {*columns.lat, *columns.lon}
        )
    else:
        labels["user"] = labels["slot"] = None
    radios: tuple[int, ...] = () if labels["radio"] is None else (labels["radio"],)
    if isinstance(keys, SiteKeys):
        taken = {at for label, at in labels.items() if at is not None and label != "radio"}
        radios = radio_columns(table, keys, {*columns.lat, *columns.lon, *taken})
    del labels["radio"]
    shown = {"lat": columns.lat, "lon": columns.lon, "time": times[0].columns if times else ()}
    shown |= {label: (at,) for label, at in labels.items() if at is not None} | {"radio": radios}
    table.source.account["columns"] = {
        label: [table.name(at) for at in some] for label, some in shown.items() if some
    }
    return Features(
        "table",
        "line",
        _points(table, columns, locate, labels, radios, times),
        columns.units,
        crs,
        [f"time_column = {table.spelled(one.columns)}" for one in times],
        times[0].unit if times else None,
        shapes,
        _rivals(table, keys, lesser, locate, projected=bool(projected)),
        bool(table.header) and position_columns.is_named_y(table.header[columns.lat[0]]),
    )


def _rivals(
    table: Table, keys: PointFile, lesser: list[Columns], locate: Locator, *, projected: bool
) -> list[Reading[None]]:
    """Return the keys that choose each of the `lesser` columns in place of those that are read.

    Beside degrees, an x and y are taken to be degrees too only if they lie in the same region.
    """

    def is_near(columns: Columns) -> bool:
        other = _locator(columns, angle, set(), swap=keys.swap)
        return any(math.dist(locate(row)[0], other(row)[0]) < 1 for row in table.sample[:5])

    return [
        Reading("that reading", _keys_for(table, keys, one), None)
        for one in lesser
        if one.units or projected or is_near(one)
    ]


def _may_be_split(table: Table, columns: Columns) -> bool:
    """Return whether cells such as 48,2,11,5 may be two numbers split at their decimal commas."""
    used = sorted({*columns.lat, *columns.lon})
    if table.grid.separator != "," or len(used) != 2 or used[0] + 4 > table.width:
        return False
    cells = [cell for row in table.sample for cell in row[used[0] : used[0] + 4]]
    return all(re.fullmatch(r"-?\d+", cell.strip()) for cell in cells)


def _points(
    table: Table,
    columns: Columns,
    locate: Locator,
    labels: dict[str, int | None],
    radios: tuple[int, ...],
    times: Sequence[TimeColumns],
) -> Iterator[Feature]:
    """Yield a `Feature` for each position in each row. `labels` maps each label to its column."""
    code, new = lru_cache(4096)(operator_code), tuple.__new__
    # A missing column reads the blank that is added to each row.
    name, operator, mcc, net, slot, user = (-1 if at is None else at for at in labels.values())
    radio = radio_reader(table, radios)
    others = {*radios, *columns.lat, *columns.lon, *(at for one in times for at in one.columns)}
    others |= {at for at in labels.values() if at is not None}
    readers, when = [one.reader() for one in times], ()
    for line, row in table.rows({columns.lat[0], columns.lon[0]}, others):
        if row is None:
            yield Feature(line, *NOWHERE)
            continue
        row.append("")
        if readers:
            when = tuple(read(row) for read in readers)  # type: ignore[assignment]
        network = code(row[mcc], row[net])
        rest = row[name].strip(), radio(row), row[operator].strip(), network, row[slot]
        for lat, lon in locate(row):
            yield new(Feature, (line, lat, lon, *rest, row[user].strip(), when))


def _given(keys: PointFile, header: Row) -> list[list[int]] | None:
    """Return the indices of the `lat_column` and `lon_column` columns; None if any is missing."""
    found: list[list[int]] = []
    for key in keys.lat_column, keys.lon_column:
        found.append([])
        for name in key if isinstance(key, list) else [key]:
            if name is None or (at := find_column(header, name)) is None:
                return None
            found[-1].append(at)
    return found


def _recognise(keys: PointFile, row: Row, _: Sequence[Row]) -> bool | None:
    """Return True if a row is the header of positions, False if it is the first data, else None."""
    if keys.lat_column is None:
        if _is_opencellid(row) or _is_opencellid(row[1:]):  # there may be an index column
            return False
        return position_columns.names_positions(row) or None
    if not (given := _given(keys, row)):
        return None
    cell = row[given[0][0]]
    by_name = any(isinstance(one, str) for one in (keys.lat_column, keys.lon_column))
    values = angle(halves(cell)[0] or cell)[0], angle(cell, "NSEO")[0]
    return by_name or not (is_blank(cell) or _WKT.match(cell) or any(map(math.isfinite, values)))


def _failure(part: Part, keys: PointFile, trial: Trial) -> str:
    """Return the message for a table with no columns of positions, with the keys that read it."""
    if keys.lat_column is not None:
        return f"no row has the columns {keys.lat_column!r} and {keys.lon_column!r}"
    try:
        inner = replace(part, source=part.source.inner())
        table = Table(inner, keys, lambda row, _: False if _by_values(row) else None, str)
    except InputError:
        return _NO_HEADER
    offers = [
        f"`{advice}` for ({first[0]:g}, {first[1]:g})"
        for columns, turn in next(filter(None, map(_by_values, table.sample)), [])
        if (first := trial(advice := _keys_for(table, keys, columns, turn=turn)))
    ]
    return f"{_NO_HEADER}{': ' * bool(offers)}{', or '.join(offers)}"


def _by_values(row: Row) -> list[tuple[Columns, bool]]:
    """Return the columns whose cells in a row could be a position, and whether to swap each."""
    fractions = [
        at for at, cell in enumerate(row) if 0 < abs(value := angle(cell)[0]) <= 180 and value % 1
    ]
    pairs = [
        at
        for at, cell in enumerate(row)
        if _WKT.match(cell) or all(angle(half)[0] % 1 > 0 for half in halves(cell))
    ]
    return [(Columns((at,), (at,)), swap) for at in pairs[:2] for swap in (False, True)] + [
        (Columns((lat,), (lon,)), False) for lat, lon in permutations(fractions[:4], 2)
    ]


def _keys_for(
    table: Table, keys: PointFile, columns: Columns, *, lists: bool = False, turn: bool = False
) -> str:
    """Return the keys that choose these columns, with their coordinates swapped if `turn`.

    With `lists`, the keys rule out any minutes or hemispheres beside the columns.
    """
    names = [table.spelled(some) for some in (columns.lat, columns.lon)]
    if lists or len(columns.lat + columns.lon) > 2:
        names = [name if name.startswith("[") else f"[{name}]" for name in names]
    is_wkt = any(map(_WKT.match, table.cells(columns.lat[0])[:1]))  # its order is fixed
    turned = turn or (columns.lon_first and not is_wkt)
    swap = f", swap = {str(not keys.swap).lower()}" * turned
    return f"lat_column = {names[0]}, lon_column = {names[1]}{swap}"


def _is_opencellid(row: Row) -> bool:
    """Return whether a row starts as OpenCellID's do: a radio, a country code and three codes."""
    if len(row) < len(_OPENCELLID) + 2:
        return False
    radio = generations_of(row[0]) or re.fullmatch(r"\s*(CDMA|NB-?IOT|IDEN)\d*\s*", row[0].upper())
    codes = [angle(cell)[0] for cell in row[1:5]]
    return bool(radio) and 0 < codes[0] < 1000 and all(code >= 0 and not code % 1 for code in codes)


def _candidates(
    table: Table, keys: PointFile, *, users: bool
) -> tuple[list[Columns], list[Columns]]:
    """Return the likely and the lesser columns of positions, by the keys or the header."""
    if not (given := _given(keys, table.header or [""] * table.width)):
        return position_columns.by_header(table, users=users)
    lat, lon = given
    units = keys.units or position_columns.units_of(table.header[lat[0]] if table.header else "")
    likely, lesser = position_columns.around(table, lat[0], lon[0], units)
    if isinstance(keys.lat_column, list) or isinstance(keys.lon_column, list):
        return [replace(likely[0], lat=tuple(lat), lon=tuple(lon))], []
    return likely, lesser


def _the_columns(table: Table, keys: PointFile, found: list[Columns]) -> Columns:
    """Return the one of the `found` candidates, or ask the user to choose if they differ."""
    if len(found) == 1:
        return found[0]
    lists = any(len(one.lat + one.lon) > 2 for one in found)
    readings: dict[Reading[Callable[[Row], Position | None]], Columns] = {}
    for columns in found:
        locate = _locator(columns, _in_any_compass, set(), swap=keys.swap)
        first = _first_of(locate, columns)
        shown = next(filter(None, map(first, table.sample)), NOWHERE)
        units = [""]
        if not (columns.units or keys.units or keys.crs):  # or else x and y would read as degrees
            in_degrees = _first_of(locate, replace(columns, units="degrees"))
            may_be_degrees = all(in_degrees(row) for row in table.sample if first(row))
            units = [', units = "m"'] + [', units = "degrees"'] * may_be_degrees
        for unit in units:
            advice = _keys_for(table, keys, columns, lists=lists) + unit
            readings[Reading(f"({shown[0]:.6g}, {shown[1]:.6g})", advice, first)] = columns
    needed = {at for columns in found for at in columns.lat + columns.lon}
    chosen = the_one_for_rows(
        table.source,
        list(readings),
        lambda: ((line, row) for line, row in table.rows((), needed) if row),
        "its positions can be read in more than one way",
        lambda one, other: math.dist(one, other) <= SAME_DEGREES,
        stray_share=0.5,
    )
    return readings[chosen]


def _in_any_compass(text: str) -> tuple[float, str]:
    """Parse a coordinate as `angle` does, but also accept the letter O, as west."""
    found = angle(text)
    return angle(text, "NSEO") if math.isnan(found[0]) else found


def _first_of(locate: Locator, columns: Columns) -> Callable[[Row], Position | None]:
    """Return a function that gives a row's first position, or None if that is out of range."""
    north, east = (90, 180) if columns.units == "degrees" else (math.inf, math.inf)

    def first(row: Row) -> Position | None:
        lat, lon = locate(row)[0]
        return (lat, lon) if abs(lat) <= north and abs(lon) <= east else None

    return first


def _the_spelling(
    table: Table, keys: PointFile, columns: Columns, shapes: set[str], *, projected: bool
) -> Locator:
    """Return the function that reads a row's positions, once their spelling is settled.

    For metres that means the decimal mark, and for degrees the compass letters.
    """
    needed = {*columns.lat, *columns.lon}

    def rows() -> Iterator[tuple[int, Row]]:
        return ((line, row) for line, row in table.rows((), needed) if row)

    def cells() -> Iterator[tuple[int, str]]:
        return ((line, row[at]) for line, row in rows() for at in needed)

    sample = [cell for at in needed for cell in table.cells(at)]
    lettered = any(
        re.search("[NSEWO]", cell.upper()) and _in_any_compass(cell)[1] for cell in sample
    )
    lettered |= len(needed) != 2
    if projected and not lettered:
        mark = keys.decimal or the_decimal_mark(table.source, cells, table.grid.separator)
        return _locator(columns, partial(_metres, mark), shapes, swap=keys.swap)
    compasses = [keys.compass] if keys.compass else list(COMPASSES)[: 3 if lettered else 1]
    locators = [
        _locator(columns, partial(angle, compass=one), shapes, swap=keys.swap) for one in compasses
    ]
    readings = [
        Reading(COMPASSES[compass], f'compass = "{compass}"', _first_of(locate, columns))
        for compass, locate in zip(compasses, locators, strict=True)
    ]
    chosen = the_one_for_rows(table.source, readings, rows, "the letter O may be east or west")
    return locators[readings.index(chosen)]


def _metres(mark: str, text: str) -> tuple[float, str]:
    """Parse a projected coordinate with this decimal mark, falling back on `angle`."""
    value = number(text, mark)
    return angle(text) if math.isnan(value) else (value, "")


def _locator(
    columns: Columns, read: Callable[[str], tuple[float, str]], shapes: set[str], *, swap: bool
) -> Locator:
    """Return a function that gives a row's positions: at least one, which is NaN if unreadable.

    `read` parses one coordinate. The kinds of WKT geometry that are not points are added to
    `shapes`.
    """
    (north, *more_north), (east, *more_east) = columns.lat, columns.lon
    up, right = columns.factors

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

    def in_parts(row: Row) -> Sequence[Position]:
        return [position(*(_joined(row, some) for some in (columns.lat, columns.lon)))]

    if columns.lat == columns.lon:
        return in_one_cell
    return in_parts if more_north or more_east else lambda row: (position(row[north], row[east]),)


def _joined(row: Row, columns: Sequence[int]) -> str:
    """Join the cells that make up one coordinate, such as degrees, minutes and hemisphere.

    Return "" if any cell is blank, because the missing part may be the hemisphere.
    """
    cells = [row[at].strip() for at in columns]
    plain = (f"{float(cell):.10f}" if _EXPONENT.fullmatch(cell) else cell for cell in cells)
    return " ".join(plain) if all(cells) else ""
