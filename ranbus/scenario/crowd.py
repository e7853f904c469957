"""Where one cluster's users are, slot by slot."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.scenario import geography
from ranbus.scenario.document import Mistake
from ranbus.scenario.inputs import UserFile
from ranbus.scenario.layout import Layout
from ranbus.scenario.schema import Scenario
from ranbus.scenario.streams import stream


@dataclass(frozen=True)
class Gathering:
    """During `slots`, a `share` of the users stand around `centre_m`."""

    slots: range
    centre_m: Floats
    radius_m: float
    share: float


class Crowd:
    """Drawn positions are a sample of fixed size, so capacities reveal no MVNO's users."""

    def __init__(
        self,
        scenario: Scenario,
        cluster: int,
        layout: Layout,
        given: UserFile | None,
        gatherings: Sequence[Gathering],
    ) -> None:
        assert layout.box_m is not None
        self._scenario, self._cluster, self._box = scenario, cluster, layout.box_m
        self._gatherings, self._given = gatherings, given
        self._given_m = _in_metres(given, layout) if given else None

    def at(self, slot: int) -> Floats:
        """Positions in metres, shape (users, 2)."""
        settings = self._scenario.positions
        random = stream(self._scenario.seed, "positions", self._cluster, slot)
        if self._given is not None and self._given_m is not None:
            points = self._from_file(self._given_m, self._given.slots, slot)
        else:
            low, high = self._box
            points = low + (high - low) * random.random((settings.sample, 2))
            if settings.kind == "hotspots":
                drawn = random.random(len(points)) < settings.hotspot_share
                centres = random.choice(self._hotspots(slot), drawn.sum())
                points[drawn] = self._folded(random.normal(centres, settings.hotspot_radius_m))
        for gathering in self._gatherings:
            if slot in gathering.slots:
                drawn = random.random(len(points)) < gathering.share
                points[drawn] = random.normal(
                    gathering.centre_m, gathering.radius_m, (drawn.sum(), 2)
                )
        return points

    def _from_file(self, points: Floats, slots: Floats | None, slot: int) -> Floats:
        """A slot with no rows keeps the positions of the last one that has some."""
        if slots is None:
            return points.copy()
        return np.array(points[slots == slots[slots <= slot].max(initial=slots.min())])

    def _hotspots(self, slot: int) -> Floats:
        settings = self._scenario.positions
        speed = settings.speed_m_per_slot
        random = stream(
            self._scenario.seed, "hotspots", self._cluster, slot if speed is None else 0
        )
        start = random.uniform(self._box[0], self._box[1], (settings.hotspots, 2))
        heading = random.uniform(0, 2 * np.pi, settings.hotspots)
        travel = (speed or 0.0) * slot * np.column_stack([np.cos(heading), np.sin(heading)])
        return self._folded(start + travel)

    def _folded(self, points: Floats) -> Floats:
        """Reflect what lies outside the area back into it."""
        low, side = self._box[0], self._box[1] - self._box[0]
        return np.asarray(low + side - np.abs((points - low) % (2 * side) - side))


def share_out(users: UserFile, layouts: Sequence[Layout]) -> list[UserFile | None]:
    """Give each user in a file to the cluster of the nearest RRH."""
    if users.planar != (layouts[0].origin is None):
        units = ("metres", "degrees") if users.planar else ("degrees", "metres")
        raise Mistake(("positions", "file"), f"the users are in {units[0]}, the RRHs in {units[1]}")
    if len(layouts) == 1:
        return [users]
    from scipy.spatial import KDTree

    rrhs = [layout.position_m[:, ::-1] if users.planar else layout.lat_lon for layout in layouts]
    owner = np.repeat(np.arange(len(layouts)), [len(part) for part in rrhs])
    tree = KDTree(geography.in_space(np.vstack(rrhs), planar=users.planar))
    cluster = owner[tree.query(geography.in_space(users.lat_lon, planar=users.planar))[1]]
    shares: list[UserFile | None] = []
    for mine in (cluster == at for at in range(len(layouts))):
        slots = None if users.slots is None else users.slots[mine]
        shares.append(UserFile(users.lat_lon[mine], users.planar, slots) if mine.any() else None)
    return shares


def _in_metres(users: UserFile, layout: Layout) -> Floats:
    assert layout.box_m is not None
    if layout.origin is None:
        points = users.lat_lon[:, ::-1].copy()
    else:
        points = geography.project(users.lat_lon, layout.origin)
    away_km = np.linalg.norm(points - points.clip(*layout.box_m), axis=1).min() / 1e3
    if away_km > 100:
        raise Mistake(
            ("positions", "file"),
            f"the nearest user is {away_km:,.0f} km from the RRHs; "
            "if latitude and longitude are swapped, set `swap`",
        )
    return points
