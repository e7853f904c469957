"""Where some users are drawn, slot by slot, and so how they divide among the area's clusters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ranbus.model.arrays import Floats, Indices
from ranbus.model.jit import kernel
from ranbus.scenario import geography
from ranbus.scenario.document import Mistake, Place
from ranbus.scenario.layout import Layout
from ranbus.scenario.schema import Positions, Scenario
from ranbus.scenario.streams import stream

FARTHEST_KM = 100  # users who are all further than this from the RRHs are taken for a mistake


class Placing(NamedTuple):
    """One table of positions, with the area in which it places users.

    `place` is where the table stands in the scenario. `owner` names the MVNO that has draws of its
    own, and is empty for the public positions.
    """

    scenario: Scenario
    keys: Positions
    place: Place
    area: Layout
    clusters: Sequence[Layout]
    owner: str = ""


class Population:
    """Places users evenly over each cluster. Subclasses place them in other ways.

    `shares`, of shape (clusters, slots), is each cluster's share of the users, here in proportion
    to its RRHs. Drawn positions are a sample of fixed size, so capacities reveal no MVNO's users.
    """

    def __init__(self, placing: Placing) -> None:
        scenario, self.keys, _, area, clusters, self._owner = placing
        self._scenario, self._area, self._clusters = scenario, area, clusters
        by_rrhs = [[len(cluster.names) / len(area.names)] for cluster in clusters]
        self.shares: Floats = np.repeat(by_rrhs, scenario.slots, axis=1)

    def random(self, cluster: int, slot: int, purpose: str = "positions") -> np.random.Generator:
        """Return the random numbers of one cluster and slot, which are its owner's alone."""
        return stream(self._scenario.seed, purpose, cluster, slot, *filter(None, [self._owner]))

    def positions(self, cluster: int, slot: int, random: np.random.Generator) -> Floats:
        """Return the positions of a cluster's users in a slot, in its metres, shape (users, 2)."""
        box = self._clusters[cluster].box_m
        assert box is not None
        points = random.random((self.keys.sample, 2))
        _stretch(points, *box[0].tolist(), *box[1].tolist())
        return points

    def _nearest_cluster(self, rrhs: Floats, points: Floats) -> Indices:
        """Return, for each point, the number of the cluster that holds the nearest RRH."""
        if len(self._clusters) == 1:
            return np.zeros(len(points), np.intp)
        cluster_of = np.zeros(len(rrhs), np.intp)
        for number, cluster in enumerate(self._clusters):
            cluster_of[cluster.index] = number
        return cluster_of[geography.nearest_of(rrhs, points)]


class AroundSites(Population):
    """Places users evenly within `hotspot_radius_m` of the sites, each of which draws as many."""

    def positions(self, cluster: int, slot: int, random: np.random.Generator) -> Floats:
        position_m, count = self._clusters[cluster].position_m, self.keys.sample
        centres = random.choice(np.unique(position_m[~np.isnan(position_m[:, 0])], axis=0), count)
        away_m = self.keys.hotspot_radius_m * np.sqrt(random.random(count))
        heading = random.uniform(0, 2 * np.pi, count)
        return np.asarray(centres + (away_m * [np.cos(heading), np.sin(heading)]).T)


class InHotspots(Population):
    """Places a share of the users around hotspots, and the rest evenly.

    Hotspots belong to the whole area. A hotspot's users go to the cluster nearest its centre. They
    stay within the area's box, unless `near` says where the hotspots are.
    """

    def __init__(self, placing: Placing) -> None:
        super().__init__(placing)
        scenario, keys, place, area, clusters, _ = placing
        spots = [_spot_m(one, area, (*place, "near", at)) for at, one in enumerate(keys.near or ())]
        self._near_m = np.array(spots) if spots else None
        self._count, self._hosts = len(spots) or keys.hotspots, None
        if len(clusters) > 1:
            centres = np.vstack([self._centres(slot) for slot in range(scenario.slots)])
            hosts = self._nearest_cluster(area.position_m, centres).reshape(scenario.slots, -1)
            counts = np.array([np.bincount(row, minlength=len(clusters)) for row in hosts]).T
            self.shares *= 1 - keys.hotspot_share
            self.shares += keys.hotspot_share * counts / self._count
            self._hosts = hosts

    def positions(self, cluster: int, slot: int, random: np.random.Generator) -> Floats:
        keys, layout = self.keys, self._clusters[cluster]
        points, centres = super().positions(cluster, slot, random), self._centres(slot)
        if self._hosts is not None:
            centres = centres[self._hosts[slot] == cluster]
        gathered = keys.hotspot_share * len(centres) / self._count
        drawn = random.random(len(points)) * self.shares[cluster, slot] < gathered
        if drawn.any():
            around = random.normal(random.choice(centres, drawn.sum()), keys.hotspot_radius_m)
            points[drawn] = around if keys.near else self._folded(around)
            if self._hosts is not None:  # a cluster may count its metres from another origin
                points[drawn] += layout.position_m[0] - self._area.position_m[layout.index[0]]
        return points

    def _centres(self, slot: int) -> Floats:
        """Return the hotspots' centres in a slot, in the area's metres, shape (hotspots, 2)."""
        box, speed, start = self._area.box_m, self.keys.speed_m_per_slot, self._near_m
        assert box is not None
        if start is not None and not speed:
            return start
        random = self.random(0, slot if speed is None else 0, "hotspots")
        start = random.uniform(box[0], box[1], (self._count, 2)) if start is None else start
        heading = random.uniform(0, 2 * np.pi, self._count)
        travel = (speed or 0.0) * slot * np.column_stack([np.cos(heading), np.sin(heading)])
        return self._folded(start + travel)

    def _folded(self, points: Floats) -> Floats:
        """Return the points, reflected into the box around the area and any spots of `near`."""
        corners = np.vstack([one for one in (self._area.box_m, self._near_m) if one is not None])
        low, side = corners.min(axis=0), np.ptp(corners, axis=0)
        return np.asarray(low + side - np.abs((points - low) % (2 * side) - side))


def away_km(points: Floats, layout: Layout) -> float:
    """Return the distance from a layout's box to the nearest of some points in its metres."""
    assert layout.box_m is not None
    return float(np.linalg.norm(points - points.clip(*layout.box_m), axis=1).min() / 1e3)


def _spot_m(spot: str | int | list[float], area: Layout, place: Place) -> Floats:
    """Return the position of one entry of `near` in the area's metres, or raise `Mistake`."""
    if not isinstance(spot, list):
        position_m: Floats = area.position_m[area.find([spot], place)[0]]
        if np.isnan(position_m).any():
            raise Mistake(place, "users can gather only at an RRH that has a position")
        return position_m
    if area.origin is None:
        raise Mistake(place, "the RRHs have no latitudes and longitudes, so name an RRH instead")
    both = geography.project(np.array([spot, spot[::-1]]), area.origin)
    given_km, swapped_km = (away_km(point[None], area) for point in both)
    if given_km > FARTHEST_KM or abs(spot[0]) > 90:
        advice = "; write it as [latitude, longitude]" * (swapped_km <= FARTHEST_KM)
        raise Mistake(place, f"{spot} is {given_km:,.0f} km from the RRHs{advice}")
    return np.asarray(both[0])


@kernel
def _stretch(points: Floats, west: float, south: float, east: float, north: float) -> None:
    """Move points from the unit square into a box, overwriting `points`, of shape (users, 2).

    This is a kernel because NumPy is slow on rows of two.
    """
    for at in range(len(points)):
        points[at, 0] = points[at, 0] * (east - west) + west
        points[at, 1] = points[at, 1] * (north - south) + south
