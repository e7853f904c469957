"""Grouping users' positions into zones of coverage."""

from typing import NamedTuple

import numpy as np

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Flags, Floats, Places
from ranbus.model.coverage import Coverage
from ranbus.model.sparse import Sparse


class Grid(NamedTuple):
    """Users' positions, each moved to the middle of its square in a grid.

    Attributes:
        places_m: the distinct middles, shape (P, 2).
        weights: each one's share of the users, shape (P,).
        place_of: each user's place, shape (users,).
    """

    places_m: Floats
    weights: Floats
    place_of: Places

    @classmethod
    def of(cls, positions: Floats, zone_m: float) -> "Grid":
        """Snap positions to the middles of squares of side `zone_m`."""
        snapped = (np.floor(positions / zone_m) + 0.5) * zone_m if zone_m > 1e-6 else positions
        places, place_of = np.unique(snapped[:, 0] + 1j * snapped[:, 1], return_inverse=True)
        weights = np.bincount(place_of) / max(len(positions), 1)
        return cls(np.column_stack([places.real, places.imag]), weights, place_of)

    def check_size(self, rrhs: int) -> None:
        """Raise `InputError` if there are too many places to try against each of so many RRHs."""
        if len(self.weights) * rrhs > limits.PLACE_CELLS:
            raise InputError(
                f"users' places × RRHs: {len(self.weights) * rrhs:,} is past the limit of "
                f"{limits.PLACE_CELLS:,}"
            )

    def zones(self, reach: Flags) -> tuple[Coverage, Places]:
        """Return the zones, and each user's zone, given the RRHs that reach each place: (P, R).

        A zone is all the users whom the same set of RRHs reaches. If there are no users, there is
        one zone, which nothing reaches.
        """
        if not len(reach):
            return nowhere(reach.shape[1]), self.place_of
        bits = np.packbits(reach, axis=1)
        keys = bits.view(f"V{bits.shape[1]}").ravel()
        _, first, zone_of = np.unique(keys, return_index=True, return_inverse=True)
        share = np.bincount(zone_of, self.weights).astype(np.float64)
        return Coverage.alike(Sparse.of(reach[first]), share / share.sum()), zone_of[self.place_of]


def nowhere(rrhs: int) -> Coverage:
    """Return the coverage of a sample with no users: one zone, which nothing reaches."""
    return Coverage.alike(Sparse.of(np.zeros((1, rrhs))), np.ones(1))
