"""Turning a geometry in binary form (WKB) into text (WKT)."""

import struct

_SHAPES = {2: "LINESTRING", 3: "POLYGON", 5: "MULTILINESTRING", 6: "MULTIPOLYGON"}
_POINT, _MULTIPOINT, _COLLECTION = 1, 4, 7
_HAS_Z, _HAS_M, _HAS_SRID = 1 << 31, 1 << 30, 1 << 29  # the flags of PostGIS's extended form


def as_wkt(data: bytes) -> str | None:
    """Return a geometry as WKT without heights, or None if the bytes are not WKB.

    A geometry that is not made of points gives only the name of its kind.
    """
    try:
        order, kind, _, at = _header(data, 0)
        if kind not in (_POINT, _MULTIPOINT, _COLLECTION):
            return f"{_SHAPES[kind]} ()"
        count, at = (
            (1, 0) if kind == _POINT else (*struct.unpack_from(f"{order}I", data, at), at + 4)
        )
        points = []
        for _ in range(count):
            order, member, axes, at = _header(data, at)
            if member != _POINT:
                return "GEOMETRYCOLLECTION ()"
            points.append("{!r} {!r}".format(*struct.unpack_from(f"{order}{axes}d", data, at)))
            at += 8 * axes
    except (struct.error, LookupError):
        return None
    return f"{'POINT' if kind == _POINT else 'MULTIPOINT'} ({', '.join(points)})"


def _header(data: bytes, at: int) -> tuple[str, int, int, int]:
    """Return the byte order, kind and number of axes of the geometry `at`, and its body's start."""
    order = "><"[data[at]]
    (code,) = struct.unpack_from(f"{order}I", data, at + 1)
    thousands, kind = divmod(code % _HAS_SRID, 1000)  # ISO adds 1000 for Z, and 2000 for M
    axes = (2, 3, 3, 4)[thousands] + bool(code & _HAS_Z) + bool(code & _HAS_M)
    return order, kind, axes, at + (9 if code & _HAS_SRID else 5)
