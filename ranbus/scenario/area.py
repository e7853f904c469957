"""The whole area's values in every slot, before it is divided into clusters."""

from dataclasses import replace

import numpy as np

from ranbus import limits
from ranbus.model.arrays import Floats
from ranbus.private_values import NUMBERS, PrivateValues
from ranbus.scenario.cells import with_sectors
from ranbus.scenario.contracts import contracts_of
from ranbus.scenario.document import Mistake, Place
from ranbus.scenario.events import Events
from ranbus.scenario.inputs import Inputs
from ranbus.scenario.layout import lay_out
from ranbus.scenario.owners import owners_of, with_owners_classes
from ranbus.scenario.placing import populations_of
from ranbus.scenario.schema import Mvno, MvnoKeys, Scenario
from ranbus.scenario.series import evaluate
from ranbus.scenario.series_keys import Series
from ranbus.scenario.whereabouts import whereabouts_of

_USERS_TO_A_CELL = 10  # active users for each RRH under 3GPP's radio, unless more is said


class Area:
    """The whole area's values in every slot, from which each cluster's world takes its part."""

    def __init__(self, scenario: Scenario, inputs: Inputs, *, private: bool) -> None:
        self.scenario, self._inputs, self.is_private = scenario, inputs, private
        self.contracts = contracts_of(scenario)
        layout, clusters = with_owners_classes(scenario, *lay_out(scenario, inputs))
        if scenario.radio.is_3gpp:
            layout, clusters = with_sectors(scenario, layout, clusters)
        self.layout, self.clusters, self.owners = layout, clusters, owners_of(scenario, layout)
        largest = max(len(cluster.names) for cluster in clusters)
        _check_size(scenario, len(clusters), largest, len(layout.names))
        public, by_seat = populations_of(scenario, inputs, layout, clusters)
        by_seat = by_seat if private else [public] * len(by_seat)
        self.private = PrivateValues(**{name: self._private_series(name) for name in NUMBERS})
        dividing = [public] if all(one is public for one in by_seat) else by_seat
        shares = np.stack([one.shares for one in dividing], axis=2)
        self.events = Events(scenario, layout, clusters, shares, self.private.users, self._prices())
        self.public, self.by_seat = whereabouts_of(public, by_seat, self.events.crowds)
        if not private:  # a service may list no MVNO, but capacities need some users
            self.by_seat = [self.public] * max(len(by_seat), 1)
        of_site = {
            at: self._series(rrh.capacity, ("rrh", at, "capacity"), rrh.name)[:, 0]
            for at, rrh in enumerate(scenario.rrh)
            if rrh.capacity is not None
        }
        sites = enumerate(layout.site_number.tolist() if of_site else ())
        self.given_capacity = {at: of_site[site] for at, site in sites if site in of_site}
        place = ("radio", "access_rate")
        self.access_rate = self._series(scenario.radio.access_rate, place, "")[:, 0]
        self._check()

    def _series(self, series: Series, place: Place, owner: str, count: int = 1) -> Floats:
        """Evaluate a key for every slot, and for `count` RRHs or MVNOs; shape (slots, count)."""
        # The 0 is part of the streams' names, which must stay for a seed to keep its world.
        return evaluate(series, self.scenario, self._inputs, place, (0, owner), count)

    def _prices(self) -> Floats:
        """Return the list price of every RRH's site before any event, shape (slots, RRHs)."""
        site_number, rrhs = self.layout.site_number, enumerate(self.scenario.rrh)
        if sites := self.scenario.sites:
            by_site = self._series(sites.price, ("sites", "price"), "", site_number.max() + 1)
        else:
            by_site = np.hstack(
                [self._series(one.price, ("rrh", at, "price"), one.name) for at, one in rrhs]
            )
        return by_site.take(site_number, axis=1)

    def _private_series(self, name: str) -> Floats:
        """Evaluate one private value for the whole area, before any event; shape (slots, M)."""
        columns = [np.empty((self.scenario.slots, 0))]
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
        if self.layout.box_m is None:
            raise Mistake(place, "give `users`: the RRHs have no positions, so no population")
        if keys.positions and "users_per_km2" in keys.positions.given():
            return keys.positions.users_per_km2 * self.layout.area_km2
        shared = self.scenario.positions
        population = shared.users_per_km2 * self.layout.area_km2
        if self.scenario.radio.is_3gpp and "users_per_km2" not in shared.given():
            population = _USERS_TO_A_CELL * len(self.layout.names)
        return population / len(self.scenario.mvno_names)

    def _check(self) -> None:
        """Raise `Mistake` if a value is out of range, or coverage lacks an RRH's position."""
        private = replace(self.private, users=self.events.users)
        for name, number in NUMBERS.items():
            values = getattr(private, name)
            given = values[values != number.default]
            _check_range(number.plural, given, number.least * number.may_be_zero)
            for extreme in (given.min(), given.max()) if len(given) else ():
                if flaw := number.flaw(extreme):
                    raise Mistake((), f"some `{name}` is {extreme:g}, but {flaw}")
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
