"""Where the whole area's users are, slot by slot, and so how they divide among its clusters."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ranbus.errors import InputError
from ranbus.model.arrays import Floats, Indices
from ranbus.model.jit import kernel
from ranbus.readers.positions.users import UserFile, read_users
from ranbus.scenario import geography
from ranbus.scenario.document import Mistake
from ranbus.scenario.inputs import Inputs
from ranbus.scenario.layout import Layout, radios_of
from ranbus.scenario.schema import Scenario
from ranbus.scenario.streams import stream

_FARTHEST_KM = 100


def population_of(
    scenario: Scenario, inputs: Inputs, area: Layout, clusters: Sequence[Layout]
) -> "Population":
    """Return the population that [positions] asks for: even, in hotspots, or from a file."""
    if scenario.positions.file:
        if area.box_m is None:
            raise Mistake(("positions", "file"), "no RRH has a position, so this has no effect")
        users = inputs.users(scenario, "m" if area.origin is None else "degrees")
        population = _FromFile(scenario, area, clusters, users)
        inputs.notes += [
            text for text in _far_users(scenario, area, users) if text not in inputs.notes
        ]
        return population
    kind = _InHotspots if scenario.positions.kind == "hotspots" else Population
    return kind(scenario, area, clusters)


class Population:
    """Places users evenly over each cluster. Subclasses place them in other ways.

    `shares`, of shape (clusters, slots), is each cluster's share of the users, here in proportion
    to its RRHs. Drawn positions are a sample of fixed size, so capacities reveal no MVNO's users.
    """

    def __init__(self, scenario: Scenario, area: Layout, clusters: Sequence[Layout]) -> None:
        self._scenario, self._area, self._clusters = scenario, area, clusters
        by_rrhs = [[len(cluster.names) / len(area.names)] for cluster in clusters]
        self.shares: Floats = np.repeat(by_rrhs, scenario.slots, axis=1)

    def positions(self, cluster: int, slot: int, random: np.random.Generator) -> Floats:
        """Return the positions of a cluster's users in a slot, in its metres, shape (users, 2)."""
        box = self._clusters[cluster].box_m
        assert box is not None
        points = random.random((self._scenario.positions.sample, 2))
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


class _InHotspots(Population):
    """Places a share of the users around hotspots, and the rest evenly.

    Hotspots belong to the whole area. A hotspot's users go to the cluster nearest its centre.
    """

    def __init__(self, scenario: Scenario, area: Layout, clusters: Sequence[Layout]) -> None:
        super().__init__(scenario, area, clusters)
        settings, self._owners = scenario.positions, None
        if len(clusters) > 1:
            centres = np.vstack([self._centres(slot) for slot in range(scenario.slots)])
            owners = self._nearest_cluster(area.position_m, centres).reshape(scenario.slots, -1)
            counts = np.array([np.bincount(row, minlength=len(clusters)) for row in owners]).T
            self.shares *= 1 - settings.hotspot_share
            self.shares += settings.hotspot_share * counts / settings.hotspots
            self._owners = owners

    def positions(self, cluster: int, slot: int, random: np.random.Generator) -> Floats:
        settings, layout = self._scenario.positions, self._clusters[cluster]
        points, centres = super().positions(cluster, slot, random), self._centres(slot)
        if self._owners is not None:
            centres = centres[self._owners[slot] == cluster]
        gathered = settings.hotspot_share * len(centres) / settings.hotspots
        drawn = random.random(len(points)) * self.shares[cluster, slot] < gathered
        if drawn.any():
            around = random.choice(centres, drawn.sum())
            points[drawn] = self._folded(random.normal(around, settings.hotspot_radius_m))
            if self._owners is not None:  # a cluster may count its metres from another origin
                points[drawn] += layout.position_m[0] - self._area.position_m[layout.index[0]]
        return points

    def _centres(self, slot: int) -> Floats:
        """Return the hotspots' centres in a slot, in the area's metres, shape (hotspots, 2)."""
        settings, box = self._scenario.positions, self._area.box_m
        assert box is not None
        speed = settings.speed_m_per_slot
        random = stream(self._scenario.seed, "hotspots", 0, slot if speed is None else 0)
        start = random.uniform(box[0], box[1], (settings.hotspots, 2))
        heading = random.uniform(0, 2 * np.pi, settings.hotspots)
        travel = (speed or 0.0) * slot * np.column_stack([np.cos(heading), np.sin(heading)])
        return self._folded(start + travel)

    def _folded(self, points: Floats) -> Floats:
        """Return the points, with any that lie outside the area reflected back into it."""
        box = self._area.box_m
        assert box is not None
        low, side = box[0], box[1] - box[0]
        return np.asarray(low + side - np.abs((points - low) % (2 * side) - side))


class _FromFile(Population):
    """Places users where the rows of a file say.

    Each row belongs to the cluster of its nearest RRH, and a cluster's share of the users is its
    share of the slot's rows. A slot with no rows in the whole file keeps those of the last slot
    that has some.
    """

    def __init__(
        self, scenario: Scenario, area: Layout, clusters: Sequence[Layout], users: UserFile
    ) -> None:
        super().__init__(scenario, area, clusters)
        if users.planar != (area.origin is None):
            units = ("metres", "degrees") if users.planar else ("degrees", "metres")
            cause = f"the users are in {units[0]}, the RRHs in {units[1]}"
            raise Mistake(("positions", "file"), cause)
        owner = self._nearest_cluster(*_in_space(area, users))
        slots = np.zeros(len(owner)) if users.slots is None else users.slots
        listed, group = np.unique(slots, return_inverse=True)
        self._group_of = (listed.searchsorted(np.arange(scenario.slots), "right") - 1).clip(0)
        self._rows: list[tuple[Floats, Indices]] = []
        for number, cluster in enumerate(clusters):
            mine = owner == number
            points = _in_metres(users.lat_lon[mine], cluster)
            if len(points) and (away_km := _away_km(points, cluster)) > _FARTHEST_KM:
                cause = f"the nearest user is {away_km:,.0f} km from the RRHs"
                raise Mistake(("positions", "file"), cause + _advice_to_swap(scenario, cluster))
            self._rows.append((points, group[mine]))
            self.shares[number] = np.bincount(group[mine], minlength=len(listed))[self._group_of]
        self.shares /= self.shares.sum(axis=0)

    def positions(self, cluster: int, slot: int, random: np.random.Generator) -> Floats:
        points, group = self._rows[cluster]
        return np.array(points[group == self._group_of[slot]])


@kernel
def _stretch(points: Floats, west: float, south: float, east: float, north: float) -> None:
    """Move points from the unit square into a box, overwriting `points`, of shape (users, 2).

    This is a kernel because NumPy is slow on rows of two.
    """
    for at in range(len(points)):
        points[at, 0] = points[at, 0] * (east - west) + west
        points[at, 1] = points[at, 1] * (north - south) + south


def _in_space(area: Layout, users: UserFile) -> tuple[Floats, Floats]:
    """Return the RRHs' and the users' positions, in coordinates whose distances are true metres."""
    rrhs = area.position_m[:, ::-1] if users.planar else area.lat_lon
    return (
        geography.in_space(rrhs, planar=users.planar),
        geography.in_space(users.lat_lon, planar=users.planar),
    )


def _far_users(scenario: Scenario, area: Layout, users: UserFile) -> Iterator[str]:
    """Yield a note of how many users are out of every RRH's reach, if any are."""
    rrhs, points = _in_space(area, users)
    placed = ~np.isnan(rrhs[:, 0])
    rrhs, reach_m = rrhs[placed], radios_of(scenario, area).reach_m()[placed]
    reached = np.zeros(len(points), bool)
    for reach in np.unique(reach_m):  # one for each class
        some = rrhs[reach_m == reach]
        away_m = np.linalg.norm(points - some[geography.nearest_of(some, points)], axis=1)
        reached |= away_m < reach
    if far := int((~reached).sum()):
        yield (
            f"{scenario.positions.file}: {far:,} of {len(points):,} users are out of every RRH's "
            f"reach, which is at most {reach_m.max() / 1e3:,.1f} km; they count in the mean over "
            "users, and so lower every capacity"
        )


def _in_metres(lat_lon: Floats, layout: Layout) -> Floats:
    """Return users' positions in a layout's metres."""
    if layout.origin is None or not len(lat_lon):
        return lat_lon[:, ::-1].copy()
    return geography.project(lat_lon, layout.origin)


def _away_km(points: Floats, layout: Layout) -> float:
    """Return the distance from a layout's box to the nearest of some points in its metres."""
    assert layout.box_m is not None
    return float(np.linalg.norm(points - points.clip(*layout.box_m), axis=1).min() / 1e3)


def _advice_to_swap(scenario: Scenario, layout: Layout) -> str:
    """Return the advice to change `swap`, if that brings a user near the layout; or else ""."""
    keys = scenario.positions.model_copy(update={"swap": not scenario.positions.swap})
    units = "m" if layout.origin is None else "degrees"
    if Path(keys.file or "").is_file():  # a pipe can't be read again
        with suppress(InputError):
            users = read_users(keys, scenario.slots, scenario.slot_minutes, units, [])
            if _away_km(_in_metres(users.lat_lon, layout), layout) <= _FARTHEST_KM:
                return f"; if the file is swapped, set `swap` to {str(keys.swap).lower()}"
    return ""
