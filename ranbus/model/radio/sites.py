"""What the owner tells of its sites, so that an agent can find the zones of its own users."""

from typing import NamedTuple

import numpy as np

from ranbus.model.arrays import Flags, Floats
from ranbus.model.jit import kernel
from ranbus.model.radio.cells import Cells, Transmitters
from ranbus.model.radio.links import ALWAYS, DRAWN, NEVER, Channel

OnTheWire = tuple[bytes, bytes, float, bytes, bytes]
UNTOLD: OnTheWire = (b"", b"", 0.0, b"", b"")

_LARGEST = 1e12


class PublicSites(NamedTuple):
    """Where the RRHs stand, and whom each can serve.

    Attributes:
        position_m: metres east and north of the origin, shape (R, 2).
        reach_m: under the paper's radio, the distance within which each RRH can serve a user.
        origin: the latitude and longitude of (0, 0), or None if the sites are not on a map.
        zone_m: the side of the squares to whose middles users' positions snap; 0 for none.
        cells: the RRHs under 3GPP's radio, which then takes the place of `reach_m`.
    """

    position_m: Floats
    reach_m: Floats
    origin: Floats | None
    zone_m: float
    cells: Cells | None = None

    @classmethod
    def from_wire(cls, fields: OnTheWire, rrhs: int) -> "PublicSites | None":
        """Decode the fields that `for_wire` gave, or return None if they are invalid."""
        sites, origin, zone_m, radios, channel = fields
        sizes = len(sites), len(origin) or 16, len(radios), len(channel)
        of_cells = 8 * rrhs * len(Transmitters._fields), 8 * len(Channel._fields)
        if sizes not in ((24 * rrhs, 16, 0, 0), (24 * rrhs, 16, *of_cells)):
            return None
        if not (np.abs(np.r_[np.frombuffer(sites + origin + radios), zone_m]) <= _LARGEST).all():
            return None
        east, north, reach_m = np.frombuffer(sites).reshape(3, rrhs).copy()
        position_m = np.column_stack([east, north])
        cells = (
            _cells(position_m, np.frombuffer(radios), np.frombuffer(channel)) if radios else None
        )
        lat_lon = np.frombuffer(origin) if origin else None
        return cls(position_m, reach_m, lat_lon, zone_m, cells) if cells or not radios else None

    def for_wire(self) -> OnTheWire:
        """Return the fields of a `Welcome` from `sites` on."""
        sites = np.vstack([self.position_m.T, np.minimum(self.reach_m, _LARGEST)])
        radios = channel = b""
        if cells := self.cells:  # of these, only the first are this cluster's
            radios = np.array(cells.transmitters, np.float64)[:, : cells.serving].tobytes()
            channel = np.array(cells.channel, np.float64).tobytes()
        origin = b"" if self.origin is None else self.origin.tobytes()
        return sites.tobytes(), origin, self.zone_m, radios, channel

    def reach(self, places_m: Floats) -> Flags:
        """Return whether each of the places, of shape (P, 2), is in each RRH's reach: (P, R)."""
        return _within(places_m, self.position_m, self.reach_m)


def _cells(position_m: Floats, radios: Floats, channel: Floats) -> Cells | None:
    """Return the cells that a broker describes, or None if they are out of the model's ranges."""
    own = Transmitters(*radios.reshape(-1, len(position_m)).copy())
    seed, activity, los, shadowing, indoor = channel.tolist()
    decibels = np.r_[own.power_dbm, own.gain_db, own.noise_dbm]
    ranges = (own.frequency_ghz, 0.5, 100), (own.height_m, 10, 150), (own.spacing_khz, 15, 60)
    if not (
        all(low <= values.min() and values.max() <= high for values, low, high in ranges)
        and np.abs(decibels).max() <= 1000
        and 0 <= seed < 2**53
        and 0 <= activity <= 1
        and 0 <= indoor <= 1
        and los in (DRAWN, NEVER, ALWAYS)
    ):
        return None
    settings = Channel(int(seed), activity, int(los), bool(shadowing), indoor)
    return Cells(position_m, own, settings, len(position_m))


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
