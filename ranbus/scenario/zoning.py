"""Grouping users' positions into zones of coverage."""

import numpy as np

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Floats
from ranbus.model.radio.paper import Radios
from ranbus.model.zones import Coverage, Places, check_size


def zoned(
    radios: Radios, positions: Floats, zone_m: float, access_rate: float
) -> tuple[Floats, Coverage, Places]:
    """Group users into zones. Return each RRH's capacity, the zones, and each user's zone.

    Each user is first moved to the middle of its square in a grid of side `zone_m`. A zone is then
    all the users whom the same set of RRHs reaches.
    """
    size = len(radios.resources)
    if not len(positions):
        return (
            np.zeros(size),
            Coverage(np.zeros((1, size), bool), np.ones(1)),
            np.zeros(0, np.int64),
        )
    snapped = (np.floor(positions / zone_m) + 0.5) * zone_m if zone_m > 1e-6 else positions
    places, place_of = np.unique(snapped[:, 0] + 1j * snapped[:, 1], return_inverse=True)
    if len(places) * size > limits.PLACE_CELLS:
        raise InputError(
            f"users' places × RRHs: {len(places) * size:,} is past the limit of "
            f"{limits.PLACE_CELLS:,}"
        )
    weights = np.bincount(place_of) / len(positions)
    capacity, reach = radios.cover(
        np.column_stack([places.real, places.imag]), weights, access_rate
    )
    bits = np.packbits(reach, axis=1)
    keys = bits.view(f"V{bits.shape[1]}").ravel()
    _, first, zone_of = np.unique(keys, return_index=True, return_inverse=True)
    check_size(len(first), size)
    return (
        capacity,
        Coverage(reach[first], np.bincount(zone_of, weights).astype(np.float64)),
        zone_of[place_of],
    )
