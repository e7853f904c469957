"""Converting degrees to metres, and finding nearby points."""

import numpy as np

from ranbus.model.arrays import Floats, Indices

_RADIUS_M, _ECCENTRICITY_2 = 6_378_137.0, 6.694_379_990_14e-3  # WGS 84
_CANDIDATES, _NEIGHBOURS = 4000, 500  # bound the work of finding the densest place


def in_space(lat_lon: Floats, *, planar: bool = False) -> Floats:
    """Convert latitudes and longitudes (n, 2) to Earth-centred metres (n, 3).

    Distances between the results are right across the poles and the date line. With `planar`, the
    input is in metres north and east already, and only gains a third coordinate of 0.
    """
    if planar:
        return np.column_stack([lat_lon[:, 1], lat_lon[:, 0], np.zeros(len(lat_lon))])
    lat, lon = np.radians(lat_lon).T
    radius = _RADIUS_M / np.sqrt(1 - _ECCENTRICITY_2 * np.sin(lat) ** 2)
    ring = radius * np.cos(lat)
    height = radius * (1 - _ECCENTRICITY_2) * np.sin(lat)
    return np.column_stack([ring * np.cos(lon), ring * np.sin(lon), height])


def project(lat_lon: Floats, origin: Floats) -> Floats:
    """Convert latitudes and longitudes (n, 2) to metres east and north (n, 2) of `origin`.

    The points are projected onto the plane that touches the Earth at `origin`.
    """
    lat, lon = np.radians(origin)
    east = np.array([-np.sin(lon), np.cos(lon), 0.0])
    north = np.array([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)])
    offset = in_space(lat_lon) - in_space(origin[None, :])
    flat = np.column_stack([(offset * east).sum(axis=1), (offset * north).sum(axis=1)])
    # Keep true distances, or a point on the far side of the Earth would land nearby.
    stretch = np.linalg.norm(offset, axis=1) / np.maximum(np.linalg.norm(flat, axis=1), 1e-9)
    return np.asarray(flat * stretch[:, None])


def reprojected(points_m: Floats, origin: Floats, other: Floats) -> Floats:
    """Convert metres east and north of one origin (n, 2) to metres from an `other` one nearby.

    North differs between the two, so the points are turned as well as moved.
    """
    ends = np.array([origin, origin - [0.01 * np.sign(origin[0] or 1.0), 0.0]])
    ours, theirs = (project(ends, centre) @ [1, 1j] for centre in (origin, other))
    moved = theirs[0] + (points_m @ [1, 1j]) * (theirs[1] - theirs[0]) / (ours[1] - ours[0])
    return np.column_stack([moved.real, moved.imag])


def densest(points: Floats, count: int) -> int:
    """Return the index of the point whose `count` nearest neighbours lie closest around it.

    To bound the work, a large set is sampled, and `count` is capped.
    """
    from pykdtree.kdtree import KDTree

    stride = len(points) // _CANDIDATES + 1
    candidates = np.ascontiguousarray(points[::stride])
    distances, _ = KDTree(points).query(candidates, k=min(count, len(points), _NEIGHBOURS))
    return int(np.argmin(distances.reshape(len(candidates), -1)[:, -1])) * stride


def nearest(points: Floats, centre: Floats, count: int) -> Indices:
    """Return the indices of the `count` points nearest to `centre`, nearest first."""
    return np.argsort(((points - centre) ** 2).sum(axis=1), kind="stable")[:count]


def nearest_of(candidates: Floats, points: Floats) -> Indices:
    """Return the index of the nearest candidate to each of `points`."""
    from pykdtree.kdtree import KDTree

    _, places = KDTree(np.ascontiguousarray(candidates)).query(np.ascontiguousarray(points))
    return np.asarray(places, np.intp)


def span_m(points: Floats) -> float:
    """Estimate the distance across a set of points.

    It is measured from the point farthest from their mean to the point farthest from that one.
    """
    outlier = points[np.argmax(((points - points.mean(axis=0)) ** 2).sum(axis=1))]
    return float(np.linalg.norm(points - outlier, axis=1).max())
