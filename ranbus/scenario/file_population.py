"""Placing users where the rows of a file say."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ranbus.errors import InputError
from ranbus.model.arrays import Flags, Floats, Indices
from ranbus.readers.positions.users import UserFile, read_users
from ranbus.scenario import geography
from ranbus.scenario.document import Mistake
from ranbus.scenario.layout import Layout, radios_of
from ranbus.scenario.populations import FARTHEST_KM, Placing, Population, away_km


class FromFile(Population):
    """Places users where some `rows` of a file say.

    Each row belongs to the cluster of its nearest RRH, and a cluster's share of the users is its
    share of the slot's rows. A slot with none of these rows keeps those of the last slot that has
    some.
    """

    def __init__(self, placing: Placing, users: UserFile, rows: Flags) -> None:
        super().__init__(placing)
        scenario, _, place, area, clusters, _ = placing
        if users.planar != (area.origin is None):
            units = ("metres", "degrees") if users.planar else ("degrees", "metres")
            cause = f"the users are in {units[0]}, the RRHs in {units[1]}"
            raise Mistake((*place, "file"), cause)
        lat_lon = users.lat_lon[rows]
        owner = self._nearest_cluster(*_in_space(area, lat_lon))
        slots = np.zeros(len(owner)) if users.slots is None else users.slots[rows]
        listed, group = np.unique(slots, return_inverse=True)
        self._group_of = (listed.searchsorted(np.arange(scenario.slots), "right") - 1).clip(0)
        self._rows: list[tuple[Floats, Indices]] = []
        for number, cluster in enumerate(clusters):
            mine = owner == number
            points = _in_metres(lat_lon[mine], cluster)
            if len(points) and (nearest_km := away_km(points, cluster)) > FARTHEST_KM:
                cause = f"the nearest user is {nearest_km:,.0f} km from the RRHs"
                raise Mistake((*place, "file"), cause + _advice_to_swap(placing, cluster))
            self._rows.append((points, group[mine]))
            self.shares[number] = np.bincount(group[mine], minlength=len(listed))[self._group_of]
        self.shares /= self.shares.sum(axis=0)

    def positions(self, cluster: int, slot: int, random: np.random.Generator) -> Floats:
        points, group = self._rows[cluster]
        return np.array(points[group == self._group_of[slot]])


def _in_space(area: Layout, lat_lon: Floats) -> tuple[Floats, Floats]:
    """Return the RRHs' and the users' positions, in coordinates whose distances are true metres."""
    planar = area.origin is None
    rrhs = area.position_m[:, ::-1] if planar else area.lat_lon
    return geography.in_space(rrhs, planar=planar), geography.in_space(lat_lon, planar=planar)


def far_users(placing: Placing, users: UserFile) -> Iterator[str]:
    """Yield a note of how many of a file's users are out of every RRH's reach, if any are."""
    scenario, keys, _, area, *_ = placing
    if scenario.radio.is_3gpp:  # where such users are unserved, and lower no capacity
        return
    rrhs, points = _in_space(area, users.lat_lon)
    placed = ~np.isnan(rrhs[:, 0])
    rrhs, reach_m = rrhs[placed], radios_of(scenario, area).reach_m()[placed]
    reached = np.zeros(len(points), bool)
    for reach in np.unique(reach_m):  # one for each class
        some = rrhs[reach_m == reach]
        away_m = np.linalg.norm(points - some[geography.nearest_of(some, points)], axis=1)
        reached |= away_m < reach
    if far := int((~reached).sum()):
        yield (
            f"{keys.file}: {far:,} of {len(points):,} users are out of every RRH's "
            f"reach, which is at most {reach_m.max() / 1e3:,.1f} km; they count in the mean over "
            "users, and so lower every capacity"
        )


def _in_metres(lat_lon: Floats, layout: Layout) -> Floats:
    """Return users' positions in a layout's metres."""
    if layout.origin is None or not len(lat_lon):
        return lat_lon[:, ::-1].copy()
    return geography.project(lat_lon, layout.origin)


def _advice_to_swap(placing: Placing, layout: Layout) -> str:
    """Return the advice to change `swap`, if that brings a user near the layout; or else ""."""
    scenario, keys = (
        placing.scenario,
        placing.keys.model_copy(update={"swap": not placing.keys.swap}),
    )
    units = "m" if layout.origin is None else "degrees"
    if Path(keys.file or "").is_file():  # a pipe can't be read again
        with suppress(InputError):
            users = read_users(keys, scenario.slots, scenario.slot_minutes, units, [])
            if away_km(_in_metres(users.lat_lon, layout), layout) <= FARTHEST_KM:
                return f"; if the file is swapped, set `swap` to {str(keys.swap).lower()}"
    return ""
