"""The world of each cluster: its RRHs, users and prices in every slot.

Any slot can be worked out on its own, which is what lets a run resume.

Everything is drawn and scripted for the whole area, and only then divided. So [clusters] changes
who plays with whom, but not the users, weights, prices or events.
"""

from collections import Counter
from dataclasses import fields, replace

import numpy as np

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Flags, Floats
from ranbus.model.coverage import Coverage, check_public_size
from ranbus.model.jit import kernel
from ranbus.model.radio.sites import PublicSites
from ranbus.private_values import NUMBERS, PrivateValues
from ranbus.scenario.document import Mistake, Place
from ranbus.scenario.events import Events
from ranbus.scenario.ground import Ground, Sample, mean_capacity, survey
from ranbus.scenario.inputs import Inputs
from ranbus.scenario.layout import Layout, blocks_of, lay_out, radios_of
from ranbus.scenario.placing import populations_of
from ranbus.scenario.schema import Mvno, MvnoKeys, Scenario, Series
from ranbus.scenario.series import evaluate
from ranbus.scenario.whereabouts import whereabouts_of

_NOWHERE = Sample(np.empty((0, 2)))


def build_worlds(scenario: Scenario, inputs: Inputs, *, private: bool = True) -> list["World"]:
    """Return a world for each cluster. This reads every file, and checks every reference.

    Unless `private`, all MVNOs' users are taken to be at the public places.
    """
    area = _Area(scenario, inputs, private=private)
    return [World(area, cluster) for cluster in range(len(area.clusters))]


class _Area:
    """The whole area's values in every slot, from which each cluster's world takes its part."""

    def __init__(self, scenario: Scenario, inputs: Inputs, *, private: bool) -> None:
        self.scenario, self._inputs = scenario, inputs
        self._layout, self.clusters = layout, clusters = lay_out(scenario, inputs)
        largest = max(len(cluster.names) for cluster in clusters)
        _check_size(scenario, len(clusters), largest, len(layout.names))
        public, by_seat = populations_of(scenario, inputs, layout, clusters)
        by_seat = by_seat if private else [public] * len(by_seat)
        self.private = PrivateValues(**{name: self._private_series(name) for name in NUMBERS})
        dividing = [public] if all(one is public for one in by_seat) else by_seat
        shares = np.stack([one.shares for one in dividing], axis=2)
        self.events = Events(scenario, layout, clusters, shares, self.private.users, self._prices())
        self.public, self.by_seat = whereabouts_of(public, by_seat, self.events.crowds)
        if not private:
            self.by_seat = [self.public] * len(by_seat)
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
        columns = []
        for keys, place, names in self.scenario.mvno_tables:
            if (series := getattr(keys, name)) is not None:
                owner = keys.name if isinstance(keys, Mvno) else ""
                columns.append(self._series(series, (*place, name), owner, len(names)))
            else:
                default = self._users_of(keys, place) if name == "users" else NUMBERS[name].default
                columns.append(np.full((self.scenario.slots, len(names)), default))
        return np.hstack(columns)

    def _users_of(self, keys: MvnoKeys, place: Place) -> float:
        """Return the users of an MVNO that gives none: by its own density, or an equal share."""
        if self._layout.box_m is None:
            raise Mistake(place, "give `users`: the RRHs have no positions, so no population")
        if keys.positions and "users_per_km2" in keys.positions.given():
            return keys.positions.users_per_km2 * self._layout.area_km2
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


class World:
    """All that the scenario says about one cluster, with M MVNOs and R RRHs.

    Attributes:
        private: the MVNOs' private values, each of shape (slots, M).
        in_market: whether each MVNO is in the market, shape (slots, M).
        list_price: the prices before any pricing policy, shape (slots, R).
        happenings: by slot, the kind and the subjects of each scripted event.
        is_extended: whether any slot has coverage or a user value, and so is not the paper's game.
        has_own_places: whether each MVNO's users are elsewhere than at the public places.
        sites: what the broker tells agents that have such places; None without coverage.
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
        self.has_own_places = [one is not area.public for one in area.by_seat]
        self._sharing, self.sites = Counter(area.by_seat), None
        if (radio := self.scenario.radio).coverage:
            reach_m = self._radios.reach_m()
            self.sites = PublicSites(
                self.layout.position_m, reach_m, self.layout.origin, radio.zone_m
            )
        self._last: tuple[int, Ground] | None = None
        if not self.scenario.radio.coverage:  # with it, an outage may strand everyone
            self._check()

    def positions(self, slot: int, seat: int | None = None) -> Floats:
        """Return the positions of one MVNO's users, or by default the public ones.

        They are in metres, of shape (users, 2). There are none if the RRHs have no positions.
        """
        if self.layout.box_m is None:
            return np.empty((0, 2))
        whereabouts = self._area.public if seat is None else self._area.by_seat[seat]
        return whereabouts.positions(self.cluster, slot)

    def capacity(self, slot: int) -> Floats:
        """Return each RRH's capacity ``N_r`` in a slot, shape (R,)."""
        return self.ground(slot).capacity

    def ground(self, slot: int) -> Ground:
        """Return a slot's users' positions, capacities and zones. The last result is cached."""
        if not (last := self._last) or last[0] != slot:
            try:
                found = self._surveyed(slot)
            except InputError as error:
                raise InputError(
                    f"slot {slot}: {error}; raise `radio.zone_m`, or split the area with [clusters]"
                ) from None
            for at, series in self._area.given_capacity.items():
                found.capacity[at] = series[slot]
            _limit(found.capacity, self._working[slot])
            last = self._last = slot, found
        capacity, samples, coverage, public = last[1]
        return Ground(capacity.copy(), samples, coverage, public)

    def _surveyed(self, slot: int) -> Ground:
        """Draw a slot's users, and work out what the radio model gives for them.

        A capacity is a mean over the MVNOs' samples. Each has the same weight, because how many
        users an MVNO has is private. An MVNO with no share of this cluster has none.
        """
        area, size = self._area, len(self.rrhs)
        if self.layout.box_m is None:
            return Ground(np.zeros(size), [_NOWHERE] * len(self.mvnos))
        samples, capacities, weights = {}, [], []
        for whereabouts, mvnos in self._sharing.items():
            positions = whereabouts.positions(self.cluster, slot)
            samples[whereabouts], capacity, counted = self._survey(positions, slot)
            capacities.append(capacity)
            weights.append(counted * mvnos * bool(whereabouts.shares[self.cluster, slot]))
        by_seat = [samples[one] for one in area.by_seat]
        ground = Ground(mean_capacity(capacities, weights), by_seat)
        if not self.sites:
            return ground
        if public := samples.get(area.public, _NOWHERE).coverage:
            check_public_size(public.load.height, size)
        coverage = Coverage.joined([one.coverage for one in by_seat if one.coverage])
        return ground._replace(coverage=coverage, public=public)

    def _survey(self, positions: Floats, slot: int) -> tuple[Sample, Floats, Floats | float]:
        """Return `survey`'s results for one sample, or blanks if nothing depends on them."""
        area, size = self._area, len(self.rrhs)
        if not self.sites and len(area.given_capacity) == size:
            return Sample(positions), np.zeros(size), 0.0
        zone_m = self.sites.zone_m if self.sites else None
        return survey(self._radios, positions, area.access_rate[slot], zone_m)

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
    """Return the scenario as the infrastructure owner knows it, with no MVNO's values or places."""
    # A key that is left out stands for its default. But `users` and `price_weight` would be drawn.
    blank = dict.fromkeys(one.name for one in fields(PrivateValues))
    blank |= {"users": 0.0, "price_weight": 0.0, "positions": None}
    mvnos = scenario.mvnos and scenario.mvnos.model_copy(update=blank)
    listed = [mvno.model_copy(update=blank) for mvno in scenario.mvno]
    return scenario.model_copy(update={"mvno": listed, "mvnos": mvnos})
