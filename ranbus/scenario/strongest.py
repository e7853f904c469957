"""Where users go if each joins the RRH with the best signal, as handsets do by themselves.

The best signal is the highest SINR under 3GPP's radio, and the highest ratio to noise under the
paper's. Users for whom several RRHs are equal are split evenly among them.
"""

from typing import NamedTuple

import numpy as np

from ranbus.model.arrays import Flags, Floats, Places
from ranbus.model.radio.paper import Radios
from ranbus.scenario.ground import Sample
from ranbus.scenario.zoning import Grid


class Joined(NamedTuple):
    """Pairs of one of a sample's zones and an RRH that its users join, in the order of the zones.

    `share` is the pair's share of the sample's users, and `load` what one of them takes of the RRH.
    Users whom no RRH reaches are in no pair.
    """

    zone: Places
    rrh: Places
    share: Floats
    load: Floats


def by_sinr(sample: Sample) -> Joined:
    """Return where a sample's users go under 3GPP's radio."""
    assert sample.coverage
    assert sample.sinr_db is not None
    load, zone = sample.coverage.load, sample.coverage.load.rows
    highest = np.full(load.height, -np.inf)
    np.maximum.at(highest, zone, sample.sinr_db)
    best = sample.sinr_db == highest[zone]
    share = _split(sample.coverage.zone_share, zone[best])
    return Joined(zone[best], load.columns[best], share, load.values[best])


def by_distance(sample: Sample, radios: Radios, up: Flags, zone_m: float) -> Joined:
    """Return where a sample's users go under the paper's radio, among the RRHs that are `up`.

    Under coverage they stand on a grid of `zone_m`, and join only an RRH that reaches them.
    """
    grid, size = Grid.of(sample.positions, zone_m if sample.coverage else 0.0), len(up)
    place, rrh = radios.strongest(grid.places_m, up)
    zone_of = np.zeros(len(grid.weights), np.int64)
    if sample.zone_of is not None:
        zone_of[grid.place_of] = sample.zone_of
    pairs, pair_of = np.unique(zone_of[place] * size + rrh, return_inverse=True)
    share = np.bincount(pair_of, _split(grid.weights, place)).astype(np.float64)
    if sample.coverage:
        load = sample.coverage.load
        in_reach = np.isin(pairs, load.rows * size + load.columns)
        pairs, share = pairs[in_reach], share[in_reach]
    return Joined(pairs // size, pairs % size, share, np.ones(len(pairs)))


def on_the_only_rrh() -> Joined:
    """Return where users with no positions go if there is one RRH."""
    return Joined(np.zeros(1, np.int64), np.zeros(1, np.int64), np.ones(1), np.ones(1))


def _split(shares: Floats, places: Places) -> Floats:
    """Return the share of each of the `places`, divided by how often it is listed."""
    return np.asarray(shares[places] / np.bincount(places)[places])
