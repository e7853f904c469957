"""What a slot's users' positions come to under the radio model: capacities and zones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ranbus.model.arrays import Flags, Floats, Places
from ranbus.model.coverage import Coverage
from ranbus.model.radio.paper import Radios
from ranbus.model.radio.sites import PublicSites
from ranbus.scenario.zoning import Grid, nowhere


class Sample(NamedTuple):
    """The positions of some MVNOs' users in metres, shape (users, 2).

    Under coverage it also has their zones, and `zone_of` gives each user's zone. Under 3GPP's radio
    the positions are those of the zones, and `sinr_db` has the SINR of each of the zones' loads.
    """

    positions: Floats
    coverage: Coverage | None = None
    zone_of: Places | None = None
    sinr_db: Floats | None = None


class Ground(NamedTuple):
    """Where a slot's users are, and the capacities that follow from that.

    Attributes:
        capacity: each RRH's capacity, shape (R,).
        samples: each MVNO's users. MVNOs that are placed alike have the same object.
        coverage: the zones of all MVNOs, or None without coverage.
        public: the zones that the broker announces, or None if no MVNO plays on those.
        in_blocks: whether capacities are blocks, and loads the blocks that 1 Mbit/s takes.
    """

    capacity: Floats
    samples: Sequence[Sample]
    coverage: Coverage | None = None
    public: Coverage | None = None
    in_blocks: bool = False


def survey(
    radios: Radios, positions: Floats, access_rate: float, zone_m: float | None
) -> tuple[Sample, Floats, Floats | float]:
    """Return a sample of users, each RRH's capacity for them, and the share that it is a mean over.

    That share is 1 without coverage, for which `zone_m` is None. With it, an RRH counts only the
    users in its reach.
    """
    size = len(radios.resources)
    if zone_m is None:
        capacity = radios.capacity(positions, access_rate) if len(positions) else np.zeros(size)
        return Sample(positions), capacity, float(len(positions) > 0)
    grid = Grid.of(positions, zone_m)
    grid.check_size(size)
    capacity, reach = radios.cover(grid.places_m, grid.weights, access_rate)
    coverage, zone_of = grid.zones(reach)
    load = coverage.load
    in_reach = np.bincount(load.columns, coverage.zone_share[load.rows], size).astype(np.float64)
    return Sample(positions, coverage, zone_of), capacity, in_reach


def sample_at(sites: PublicSites, positions: Floats, up: Flags) -> Sample:
    """Return users with their zones, which follow from public facts and the RRHs that are `up`."""
    grid, size = Grid.of(positions, sites.zone_m), len(sites.reach_m)
    if not sites.cells:
        grid.check_size(size)
        return Sample(positions, *grid.zones(sites.reach(grid.places_m)))
    load, sinr_db = sites.cells.loads(grid.places_m, up)
    coverage = Coverage.alike(load, grid.weights) if len(positions) else nowhere(size)
    return Sample(grid.places_m[grid.place_of], coverage, grid.place_of, sinr_db)


def mean_capacity(capacities: Sequence[Floats], weights: Sequence[Floats | float]) -> Floats:
    """Return the weighted mean of several samples' capacities, with 0 where no weight is."""
    if len(capacities) == 1:
        return capacities[0]
    weight = np.array([np.broadcast_to(one, len(capacities[0])) for one in weights])
    in_all = weight.sum(axis=0)
    return np.asarray((weight * capacities).sum(axis=0) / np.where(in_all > 0, in_all, 1.0))
