"""One cluster, slot by slot. Any slot can be worked out alone, which is what lets a run resume."""

import numpy as np

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Floats
from ranbus.model.game import Game
from ranbus.scenario.crowd import Crowd, share_out
from ranbus.scenario.document import Mistake, Place
from ranbus.scenario.inputs import Inputs, UserFile
from ranbus.scenario.layout import Layout, lay_out, radios_of
from ranbus.scenario.schema import Demand, Scenario, Series
from ranbus.scenario.script import play_events
from ranbus.scenario.series import evaluate


def build_worlds(scenario: Scenario, inputs: Inputs) -> list["World"]:
    """A world for each cluster. This reads every file, and checks every reference."""
    layouts = lay_out(scenario, inputs)
    all_rrhs = [""] * sum(len(layout.names) for layout in layouts)
    for layout in layouts:
        for at, name in zip(layout.index.tolist(), layout.names, strict=True):
            all_rrhs[at] = name
    _check_size(scenario, len(layouts), max(len(layout.names) for layout in layouts), len(all_rrhs))
    given: list[UserFile | None] = [None] * len(layouts)
    if scenario.positions.file:
        if layouts[0].box_m is None:
            raise Mistake(("positions", "file"), "no RRH has a position, so this has no effect")
        given = share_out(inputs.users(scenario.positions), layouts)
    return [
        World(scenario, inputs, cluster, layout, all_rrhs, given[cluster])
        for cluster, layout in enumerate(layouts)
    ]


class World:
    """`users`, `price_weight` and `in_market` are (slots, M), and `list_price` is (slots, R)."""

    def __init__(
        self,
        scenario: Scenario,
        inputs: Inputs,
        cluster: int,
        layout: Layout,
        all_rrhs: list[str],
        given: UserFile | None,
    ) -> None:
        self.scenario, self.cluster, self.layout = scenario, cluster, layout
        self.mvnos, self.rrhs = scenario.mvno_names, layout.names
        self._inputs = inputs
        users, self.price_weight = self._demand(len(self.rrhs) / len(all_rrhs))
        script = play_events(scenario, layout, all_rrhs, users, self._prices())
        self.users, self.list_price, self.in_market = script.users, script.price, script.in_market
        self.happenings, self._working = script.happenings, script.working
        self._radios = radios_of(scenario, layout)
        self.resources = self._radios.resources
        self._given_capacity = {
            at: self._series(rrh.capacity, ("rrh", at, "capacity"), rrh.name)[:, 0]
            for at, rrh in enumerate(scenario.rrh)
            if rrh.capacity is not None
        }
        self._access_rate = self._series(scenario.radio.access_rate, ("radio", "access_rate"), "")
        self._crowd = None
        if layout.box_m is not None:
            self._crowd = Crowd(scenario, cluster, layout, given, script.gatherings)
        self._check()

    def positions(self, slot: int) -> Floats:
        """Users' positions in metres, shape (users, 2); none if the RRHs have no positions."""
        return self._crowd.at(slot) if self._crowd else np.empty((0, 2))

    def capacity(self, slot: int) -> Floats:
        """``N_r``; an error if the slot has users and no capacity at all."""
        capacity = np.zeros(len(self.rrhs))
        if len(self._given_capacity) < len(capacity):
            capacity = self._radios.capacity(self.positions(slot), self._access_rate[slot, 0])
        for at, series in self._given_capacity.items():
            capacity[at] = series[slot]
        capacity[~self._working[slot] | (capacity < limits.LEAST_CAPACITY)] = 0.0
        if self.users[slot].any() and not capacity.any():
            raise InputError(self._no_capacity(slot))
        return np.minimum(capacity, limits.QUANTITY)

    def game(self, slot: int, capacity: Floats, price: Floats) -> Game:
        """The slot's game under the broker's capacities and prices."""
        return Game(capacity, price, self.users[slot], self.price_weight[slot])

    def _series(self, series: Series, place: Place, owner: str, count: int = 1) -> Floats:
        return evaluate(series, self.scenario, self._inputs, place, (self.cluster, owner), count)

    def _prices(self) -> Floats:
        if sites := self.scenario.sites:
            return self._series(sites.price, ("sites", "price"), "", len(self.rrhs))
        rrhs = enumerate(self.scenario.rrh)
        return np.hstack(
            [self._series(rrh.price, ("rrh", at, "price"), rrh.name) for at, rrh in rrhs]
        )

    def _demand(self, share: float) -> tuple[Floats, Floats]:
        """Given users are for the whole area; a cluster gets its `share` of the RRHs."""
        scenario = self.scenario
        groups: list[tuple[Demand, Place, str, int]] = [
            (mvno, ("mvno", at), mvno.name, 1) for at, mvno in enumerate(scenario.mvno)
        ]
        if scenario.mvnos:
            groups.append((scenario.mvnos, ("mvnos",), "", scenario.mvnos.count))
        users, weights = [], []
        for demand, place, owner, count in groups:
            if demand.users is not None:
                users.append(share * self._series(demand.users, (*place, "users"), owner, count))
            elif self.layout.box_m is None:
                raise Mistake(place, "give `users`: the RRHs have no positions, so no population")
            else:
                population = scenario.positions.users_per_km2 * self.layout.area_km2
                users.append(np.full((scenario.slots, count), population / len(self.mvnos)))
            weights.append(
                self._series(demand.price_weight, (*place, "price_weight"), owner, count)
            )
        return np.hstack(users), np.hstack(weights)

    def _check(self) -> None:
        for name, values in (
            ("users", self.users),
            ("prices", self.list_price),
            ("price weights", self.price_weight),
        ):
            if values.max() > limits.QUANTITY:
                raise Mistake((), f"some {name} pass the limit of {limits.QUANTITY:g}")
        rate = self._access_rate[:, 0]
        if not (good := (rate > 0) & (rate <= 1)).all():
            slot = int(np.argmin(good))
            cause = f"must be more than 0 and at most 1, not {rate[slot]:g} (slot {slot})"
            raise Mistake(("radio", "access_rate"), cause)
        possible = self._working.copy()
        for at, series in self._given_capacity.items():
            possible[:, at] &= series >= limits.LEAST_CAPACITY
        if (stranded := self.users.any(axis=1) & ~possible.any(axis=1)).any():
            raise Mistake((), self._no_capacity(int(np.argmax(stranded))))

    def _no_capacity(self, slot: int) -> str:
        where = f" of cluster {self.cluster}" if self.scenario.clusters else ""
        return f"slot {slot}{where} has users, but no RRH has any capacity"


def _check_size(scenario: Scenario, clusters: int, largest: int, rrhs: int) -> None:
    mvnos = len(scenario.mvno_names)
    for size, limit, what in (
        (largest, limits.RRHS, "RRHs in one cluster"),
        (largest * mvnos, limits.ALLOCATION_CELLS, "MVNOs × RRHs"),
        (scenario.slots * (clusters * mvnos + rrhs), limits.SERIES_CELLS, "slots × (MVNOs + RRHs)"),
    ):
        if size > limit:
            raise Mistake((), f"{what}: {size:,} is past the limit of {limit:,}")


def without_private_values(scenario: Scenario) -> Scenario:
    """The scenario as the infrastructure owner knows it: MVNOs have names, and nothing else."""
    blank = {"users": 0.0, "price_weight": 0.0}
    mvnos = scenario.mvnos and scenario.mvnos.model_copy(update=blank)
    listed = [mvno.model_copy(update=blank) for mvno in scenario.mvno]
    return scenario.model_copy(update={"mvno": listed, "mvnos": mvnos})
