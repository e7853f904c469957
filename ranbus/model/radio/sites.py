"""What the owner tells of its sites, so that an agent can find the zones of its own users."""

from typing import NamedTuple

import numpy as np

from ranbus.model.arrays import Flags, Floats
from ranbus.model.jit import kernel

_FARTHEST_M = 1e12


class PublicSites(NamedTuple):
    """Where the RRHs stand, and how far each reaches.

    Attributes:
        position_m: metres east and north of the origin, shape (R, 2).
        reach_m: the distance within which each RRH can serve a user, shape (R,).
        origin: the latitude and longitude of (0, 0), or None if the sites are not on a map.
        zone_m: the side of the squares to whose middles users' positions snap; 0 for none.
    """

    position_m: Floats
    reach_m: Floats
    origin: Floats | None
    zone_m: float

    @classmethod
    def from_wire(
        cls, sites: bytes, origin: bytes, zone_m: float, rrhs: int
    ) -> "PublicSites | None":
        """Decode the fields that `for_wire` gave, or return None if they are invalid."""
        if len(sites) != 24 * rrhs or len(origin) not in (0, 16):
            return None
        if not (np.abs(np.r_[np.frombuffer(sites + origin), zone_m]) <= _FARTHEST_M).all():
            return None
        east, north, reach_m = np.frombuffer(sites).reshape(3, rrhs).copy()
        lat_lon = np.frombuffer(origin) if origin else None
        return cls(np.column_stack([east, north]), reach_m, lat_lon, zone_m)

    def for_wire(self) -> tuple[bytes, bytes, float]:
        """Return the fields `sites`, `origin` and `zone_m` of a `Welcome`."""
        vectors = np.vstack([self.position_m.T, np.minimum(self.reach_m, _FARTHEST_M)])
        return vectors.tobytes(), b"" if self.origin is None else self.origin.tobytes(), self.zone_m

    def reach(self, places_m: Floats) -> Flags:
        """Return whether each of the places, of shape (P, 2), is in each RRH's reach: (P, R)."""
        return _within(places_m, self.position_m, self.reach_m)


@kernel
def _within(places_m: Floats, rrhs_m: Floats, reach_m: Floats) -> Flags:
    """Return whether each place is nearer to each RRH than that RRH's reach, shape (P, R).

    `places_m` has shape (P, 2), `rrhs_m` (R, 2) and `reach_m` (R,). No argument is overwritten.
    """
    reach = np.empty((len(places_m), len(rrhs_m)), np.bool_)
    for at in range(len(places_m)):
        for r in range(len(rrhs_m)):
            east, north = places_m[at, 0] - rrhs_m[r, 0], places_m[at, 1] - rrhs_m[r, 1]
            reach[at, r] = east * east + north * north < reach_m[r] ** 2
    return reach
