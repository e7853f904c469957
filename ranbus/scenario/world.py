"""The world of each cluster: its RRHs, users and prices in every slot.

Any slot can be worked out on its own, which is what lets a run resume.

Everything is drawn and scripted for the whole area, and only then divided. So [clusters] changes
who plays with whom, but not the users, weights, prices or events.
"""

from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Flags, Floats
from ranbus.model.jit import kernel
from ranbus.model.zones import Coverage, Places
from ranbus.private_values import NUMBERS, PrivateValues
from ranbus.scenario.document import Mistake, Place
from ranbus.scenario.events import Events
from ranbus.scenario.inputs import Inputs
from ranbus.scenario.layout import Layout, blocks_of, lay_out, radios_of
from ranbus.scenario.positions import population_of
from ranbus.scenario.schema import MvnoKeys, Scenario, Series
from ranbus.scenario.series import evaluate
from ranbus.scenario.streams import stream
from ranbus.scenario.zoning import zoned


def build_worlds(scenario: Scenario, inputs: Inputs) -> list["World"]:
    """Return a world for each cluster. This reads every file, and checks every reference."""
    area = _Area(scenario, inputs)
    return [World(area, cluster) for cluster in range(len(area.clusters))]


class _Area:
    """The whole area's values in every slot, from which each cluster's world takes its part."""

    def __init__(self, scenario: Scenario, inputs: Inputs) -> None:
        self.scenario, self._inputs = scenario, inputs
        self._layout, self.clusters = layout, clusters = lay_out(scenario, inputs)
        largest = max(len(cluster.names) for cluster in clusters)
        _check_size(scenario, len(clusters), largest, len(layout.names))
        self.population = population_of(scenario, inputs, layout, clusters)
        self.private = PrivateValues(**{name: self._private_series(name) for name in NUMBERS})
        shares = self.population.shares
        self.events = Events(scenario, layout, clusters, shares, self.private.users, self._prices())
        self.given_capacity = {
            at: self._series(rrh.capacity, ("rrh", at, "capacity"), rrh.name)[:, 0]
            for at, rrh in enumerate(scenario.rrh)
            if rrh.capacity is not None
        }
        place = ("radio", "access_rate")
        self.access_rate = self._series(scenario.radio.access_rate, place, "")[:, 0]
        self._check()

    def _series(self, series: Series, place: Place, owner: str, count: int = 1) -> Floats:
        """Evaluate a key for every slot, and for `count` RRHs or MVNOs; shape (slots, count)."""
        # The 0 is part of the streams' names, which must stay for a seed to keep its world.
        return evaluate(series, self.scenario, self._inputs, place, (0, owner), count)

    def _prices(self) -> Floats:
        """Return every RRH's list price before any event, shape (slots, RRHs)."""
        if sites := self.scenario.sites:
            return self._series(sites.price, ("sites", "price"), "", len(self._layout.names))
        rrhs = enumerate(self.scenario.rrh)
        return np.hstack(
            [self._series(rrh.price, ("rrh", at, "price"), rrh.name) for at, rrh in rrhs]
        )

    def _private_series(self, name: str) -> Floats:
        """Evaluate one private value for the whole area, before any event; shape (slots, M)."""
        scenario = self.scenario
        groups: list[tuple[MvnoKeys, Place, str, int]] = [
            (mvno, ("mvno", at), mvno.name, 1) for at, mvno in enumerate(scenario.mvno)
        ]
        if scenario.mvnos:
            groups.append((scenario.mvnos, ("mvnos",), "", scenario.mvnos.count))
        columns = []
        for keys, place, owner, count in groups:
            if (series := getattr(keys, name)) is not None:
                columns.append(self._series(series, (*place, name), owner, count))
            else:
                default = self._equal_share(place) if name == "users" else NUMBERS[name].default
                columns.append(np.full((scenario.slots, count), default))
        return np.hstack(columns)

    def _equal_share(self, place: Place) -> float:
        """Return the users of an MVNO that gives none: its share of the area's population."""
        if self._layout.box_m is None:
            raise Mistake(place, "give `users`: the RRHs have no positions, so no population")
        population = self.scenario.positions.users_per_km2 * self._layout.area_km2
        return population / len(self.scenario.mvno_names)

    def _check(self) -> None:
        """Raise `Mistake` if a value is out of range, or coverage lacks an RRH's position."""
        private = replace(self.private, users=self.events.users)
        for name, number in NUMBERS.items():
            values = getattr(private, name)
            _check_range(number.plural, values[values != number.default], number.least)
        _check_range("prices", self.events.price)
        if self.scenario.radio.coverage:
            for at, rrh in enumerate(self.scenario.rrh):
                if rrh.x_m is None:
                    raise Mistake(
                        ("rrh", at), "`radio.coverage` needs its position, `x_m` and `y_m`"
                    )
        rate = self.access_rate
        if not (good := (rate > 0) & (rate <= 1)).all():
            slot = int(np.argmin(good))
            cause = f"must be more than 0 and at most 1, not {rate[slot]:g} (slot {slot})"
            raise Mistake(("radio", "access_rate"), cause)


class Ground(NamedTuple):
    """Where a slot's users are, and the capacities that follow from that.

    Under coverage it also has the zones, and `zone_of` gives each user's zone.
    """

    positions: Floats
    capacity: Floats
    coverage: Coverage | None = None
    zone_of: Places | None = None


class World:
    """All that the scenario says about one cluster, with M MVNOs and R RRHs.

    Attributes:
        private: the MVNOs' private values, each of shape (slots, M).
        in_market: whether each MVNO is in the market, shape (slots, M).
        list_price: the prices before any pricing policy, shape (slots, R).
        happenings: by slot, the kind and the subjects of each scripted event.
        is_extended: whether any slot has coverage or a user value, and so is not the paper's game.
    """

    def __init__(self, area: _Area, cluster: int) -> None:
        self._area, self.scenario, self.cluster = area, area.scenario, cluster
        self.layout: Layout = area.clusters[cluster]
        self.mvnos, self.rrhs = self.scenario.mvno_names, self.layout.names
        events = area.events
        self.private = replace(area.private, users=events.users[cluster])
        has_a_value = bool(self.private.user_value.min() < np.inf)
        self.is_extended = self.scenario.radio.coverage or has_a_value
        self.in_market = events.in_market
        self.happenings: dict[int, list[tuple[str, str]]] = {}
        for slot, kind, subject in events.happenings[cluster]:
            self.happenings.setdefault(slot, []).append((kind, subject))
        self.list_price = events.price.take(self.layout.index, axis=1)
        self._working = events.working.take(self.layout.index, axis=1)
        self._radios = radios_of(self.scenario, self.layout)
        self.resources, self.least_reach_m = self._radios.resources, self._radios.reach_m().min()
        self.blocks = blocks_of(self.scenario, self.layout, self.resources)
        self.names = {"MVNO": self.mvnos, "RRH": self.rrhs}
        self._last: tuple[int, Ground] | None = None
        if not self.scenario.radio.coverage:  # with it, an outage may strand everyone
            self._check()

    def positions(self, slot: int) -> Floats:
        """Return the users' positions in metres, shape (users, 2); none if the RRHs have none."""
        if self.layout.box_m is None:
            return np.empty((0, 2))
        random = stream(self.scenario.seed, "positions", self.cluster, slot)
        points = self._area.population.positions(self.cluster, slot, random)
        for first, shares, centres_m, radius_m in self._area.events.gatherings[self.cluster]:
            if 0 <= slot - first < len(shares):
                if not len(points):  # the crowd is all that there is, so its share is 1
                    points = np.zeros((self.scenario.positions.sample, 2))
                drawn = random.random(len(points)) < shares[slot - first]
                around = random.choice(centres_m, drawn.sum()) if len(centres_m) > 1 else centres_m
                points[drawn] = random.normal(around, radius_m, (drawn.sum(), 2))
        return points

    def capacity(self, slot: int) -> Floats:
        """Return each RRH's capacity ``N_r`` in a slot, shape (R,)."""
        return self.ground(slot).capacity

    def ground(self, slot: int) -> Ground:
        """Return a slot's users' positions, capacities and zones. The last result is cached."""
        if not (last := self._last) or last[0] != slot:
            found = self._surveyed(slot)
            for at, series in self._area.given_capacity.items():
                found.capacity[at] = series[slot]
            _limit(found.capacity, self._working[slot])
            last = self._last = slot, found
        positions, capacity, coverage, zone_of = last[1]
        return Ground(positions, capacity.copy(), coverage, zone_of)

    def _surveyed(self, slot: int) -> Ground:
        """Draw a slot's users, and work out what the radio model gives for them."""
        positions, radio, rate = (
            self.positions(slot),
            self.scenario.radio,
            self._area.access_rate[slot],
        )
        if radio.coverage:
            try:
                return Ground(positions, *zoned(self._radios, positions, radio.zone_m, rate))
            except InputError as error:
                raise InputError(
                    f"slot {slot}: {error}; raise `radio.zone_m`, or split the area with [clusters]"
                ) from None
        if len(self._area.given_capacity) < len(self.rrhs) and len(positions):
            return Ground(positions, self._radios.capacity(positions, rate))
        return Ground(positions, np.zeros(len(self.rrhs)))

    def _check(self) -> None:
        """Raise `Mistake` if some slot has users, but no RRH that could have any capacity."""
        possible = self._working.copy()
        for at, series in self._area.given_capacity.items():
            possible[:, at] &= series >= limits.LEAST_CAPACITY
        if (stranded := self.private.users.any(axis=1) & ~possible.any(axis=1)).any():
            raise Mistake((), self.no_capacity(int(np.argmax(stranded))))

    def no_capacity(self, slot: int) -> str:
        """Return the error message for a slot that has users, but no capacity."""
        where = f" of cluster {self.cluster}" if self.scenario.clusters else ""
        return f"slot {slot}{where} has users, but no RRH has any capacity"


@kernel
def _limit(capacity: Floats, working: Flags) -> None:
    """Cap `capacity` in place, and set it to 0 where it is tiny or the RRH is not `working`.

    Both arrays have shape (R,).
    """
    for r in range(len(capacity)):
        down = not working[r] or capacity[r] < limits.LEAST_CAPACITY
        capacity[r] = 0.0 if down else min(capacity[r], limits.QUANTITY)


def _check_range(what: str, values: Floats, least: float = 0.0) -> None:
    """Raise `Mistake` if a value is too large, or lies between 0 and `least`."""
    if values.max(initial=0.0) > limits.QUANTITY:
        raise Mistake((), f"some {what} pass the limit of {limits.QUANTITY:g}")
    if least and ((values > 0) & (values < least)).any():
        raise Mistake((), f"some {what} are under the limit of {least:g}, but not 0")


def _check_size(scenario: Scenario, clusters: int, largest: int, rrhs: int) -> None:
    """Raise `Mistake` if a scenario is past a limit on its size, before its arrays are made."""
    mvnos = len(scenario.mvno_names)
    for size, limit, what in (
        (largest, limits.RRHS, "RRHs in one cluster"),
        (largest * mvnos, limits.ALLOCATION_CELLS, "MVNOs × RRHs"),
        (scenario.slots * (clusters * mvnos + rrhs), limits.SERIES_CELLS, "slots × (MVNOs + RRHs)"),
    ):
        if size > limit:
            raise Mistake((), f"{what}: {size:,} is past the limit of {limit:,}")


def without_private_values(scenario: Scenario) -> Scenario:
    """Return the scenario as the infrastructure owner knows it, with no MVNO's private values."""
    # A key that is left out stands for its default. But `users` and `price_weight` would be drawn.
    blank = dict.fromkeys(one.name for one in fields(PrivateValues))
    blank |= {"users": 0.0, "price_weight": 0.0}
    mvnos = scenario.mvnos and scenario.mvnos.model_copy(update=blank)
    listed = [mvno.model_copy(update=blank) for mvno in scenario.mvno]
    return scenario.model_copy(update={"mvno": listed, "mvnos": mvnos})
