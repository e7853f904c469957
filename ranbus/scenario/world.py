"""The world of each cluster: its RRHs, users and prices in every slot.

Any slot can be worked out on its own, which is what lets a run resume.

Everything is drawn and scripted for the whole area, and only then divided. So [clusters] changes
who plays with whom, but not the users, weights, prices or events.
"""

import copy
from collections import Counter
from collections.abc import Sequence
from dataclasses import fields, replace
from itertools import compress

import numpy as np

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Flags, Floats
from ranbus.model.blocks import RESOURCES_PER_BLOCK
from ranbus.model.coverage import Coverage, check_public_size
from ranbus.model.jit import kernel
from ranbus.model.radio.sites import PublicSites
from ranbus.private_values import PrivateValues
from ranbus.scenario import strongest
from ranbus.scenario.area import Area
from ranbus.scenario.cells import blocks_and_resources, cells_of
from ranbus.scenario.document import Mistake
from ranbus.scenario.ground import Ground, Sample, mean_capacity, sample_at, survey
from ranbus.scenario.inputs import Inputs
from ranbus.scenario.layout import Layout, blocks_of, radios_of
from ranbus.scenario.schema import Scenario
from ranbus.scenario.steering import merged

_NOWHERE = Sample(np.empty((0, 2)))


def build_worlds(scenario: Scenario, inputs: Inputs, *, private: bool = True) -> list["World"]:
    """Return a world for each cluster. This reads every file, and checks every reference.

    Unless `private`, all MVNOs' users are taken to be at the public places.
    """
    area = Area(scenario, inputs, private=private)
    return [World(area, cluster) for cluster in range(len(area.clusters))]


class World:
    """All that the scenario says about one cluster, with M MVNOs and R RRHs.

    Attributes:
        private: the MVNOs' private values, each of shape (slots, M).
        in_market: whether each MVNO is in the market, shape (slots, M).
        owners, owner_of: the names of the area's owners, and the number of each RRH's.
        contracts: each MVNO's share and guarantee.
        list_price: the prices before any pricing policy, shape (slots, R).
        happenings: by slot, the kind and the subjects of each scripted event.
        is_extended: whether any slot has coverage or a user value, and so is not the paper's game.
        has_own_places: whether each MVNO's users are elsewhere than at the public places.
        sites: what the broker tells agents that have such places; None without coverage.
        in_blocks: whether the radio is 3GPP's, under which capacities are blocks.
    """

    def __init__(self, area: Area, cluster: int) -> None:
        self.area, self.scenario, self.cluster = area, area.scenario, cluster
        self.layout: Layout = area.clusters[cluster]
        self.mvnos, self.rrhs = self.scenario.mvno_names, self.layout.names
        self.owners, self.owner_of = area.owners.names, area.owners.of_rrh[self.layout.index]
        events = area.events
        self.private = replace(area.private, users=events.users[cluster])
        has_a_value = bool(self.private.user_value.min(initial=np.inf) < np.inf)
        self.is_extended = self.scenario.radio.has_zones or has_a_value
        self.in_market, self.contracts = events.in_market, area.contracts
        self.happenings: dict[int, list[tuple[str, str]]] = {}
        for slot, kind, subject in events.happenings[cluster]:
            self.happenings.setdefault(slot, []).append((kind, subject))
        self.list_price = events.price.take(self.layout.index, axis=1)
        self._working = events.working.take(self.layout.index, axis=1)
        self.names = {"MVNO": self.mvnos, "RRH": self.rrhs}
        self.has_own_places = [one is not area.public for one in area.by_seat]
        self._sharing = Counter(area.by_seat)
        self._last: tuple[tuple[int, bytes], Ground] | None = None
        self.in_blocks = self.scenario.radio.is_3gpp
        self.sites = self._set_up_cells() if self.in_blocks else self._set_up_radios()
        if not self.sites:  # with zones, an outage may strand everyone
            self._check()

    def _set_up_radios(self) -> PublicSites | None:
        """Set up the paper's radio model, and return the public sites if there is coverage."""
        radio, layout = self.scenario.radio, self.layout
        self._radios = radios_of(self.scenario, layout)
        self.resources, reach_m = self._radios.resources, self._radios.reach_m()
        self.blocks = blocks_of(self.scenario, layout, self.resources)
        sites = PublicSites(layout.position_m, reach_m, layout.origin, radio.zone_m)
        return sites if radio.coverage else None

    def _set_up_cells(self) -> PublicSites:
        """Set up 3GPP's radio model, and return the public sites."""
        radio, layout = self.scenario.radio, self.layout
        cells, self._heard = cells_of(self.scenario, self.area.layout, layout)
        self.blocks, given = blocks_and_resources(self.scenario, layout)
        self.resources = merged(RESOURCES_PER_BLOCK * self.blocks, given)
        for at, series in self.area.given_capacity.items():
            if cause := self._more_than_its_blocks(at, series.max()):
                raise Mistake(("rrh", int(layout.site_number[at]), "capacity"), cause)
        return PublicSites(layout.position_m, 0 * self.blocks, layout.origin, radio.zone_m, cells)

    def _more_than_its_blocks(self, rrh: int, capacity: float) -> str:
        """Return why an RRH cannot have this capacity under 3GPP's radio, or "" if it can."""
        if capacity <= self.blocks[rrh]:
            return ""
        return (
            f"under 3GPP's radio a capacity is in blocks, and {self.rrhs[rrh]!r} has "
            f"{self.blocks[rrh]:g}, not {capacity:g}"
        )

    def scripted(self, slot: int) -> int:
        """Return which of the scenario's slots is played. A service repeats them without end."""
        return slot % self.scenario.slots

    def rrhs_of(self, owner: int) -> Flags | None:
        """Return which RRHs an owner has, or None if there is no other owner."""
        return self.owner_of == owner if len(self.owners) > 1 else None

    def among(self, mvnos: Sequence[str]) -> "World":
        """Return a broker's world with these MVNOs in the market, whoever the scenario lists."""
        other, shape = copy.copy(self), (self.scenario.slots, len(mvnos))
        other.mvnos = list(mvnos)
        other.names = {**self.names, "MVNO": other.mvnos}
        other.private = PrivateValues[float]().map(lambda default: np.broadcast_to(default, shape))
        other.in_market = np.broadcast_to(True, shape)
        other.contracts = self.area.contracts.among(mvnos, self.scenario)
        return other

    def positions(self, slot: int, seat: int | None = None) -> Floats:
        """Return the positions of one MVNO's users, or by default the public ones.

        They are in metres, of shape (users, 2). There are none if the RRHs have no positions.
        """
        if self.layout.box_m is None:
            return np.empty((0, 2))
        whereabouts = self.area.public if seat is None else self.area.by_seat[seat]
        return whereabouts.positions(self.cluster, slot)

    def capacity(self, slot: int) -> Floats:
        """Return each RRH's capacity ``N_r`` in a slot, shape (R,)."""
        return self.ground(slot).capacity

    def ground(self, slot: int, steered: Floats | None = None) -> Ground:
        """Return a slot's users' positions, capacities and zones. The last result is cached.

        `steered` has capacities that replace the scenario's, with NaN where none does.
        """
        key = slot, b"" if steered is None else steered.tobytes()
        if not (last := self._last) or last[0] != key:
            find = self._under_3gpp if self.in_blocks else self._under_the_paper
            last = self._last = key, find(slot, steered)
        capacity, samples, coverage, public, in_blocks = last[1]
        return Ground(capacity.copy(), samples, coverage, public, in_blocks)

    def on_the_strongest(self, sample: Sample, capacity: Floats) -> strongest.Joined:
        """Return where a sample's users go if each joins the strongest RRH that has `capacity`."""
        if self.in_blocks:
            return strongest.by_sinr(sample)
        if self.layout.box_m is None:
            return strongest.on_the_only_rrh()
        return strongest.by_distance(sample, self._radios, capacity > 0, self.scenario.radio.zone_m)

    def up(self, slot: int, capacity: Floats) -> Flags:
        """Return which of the sites' cells transmit: ours with `capacity`, then other clusters'."""
        others = self.area.events.working[slot, self._heard[len(capacity) :]]
        return np.concatenate([capacity > 0, others])

    def _offered(self, capacity: Floats, slot: int, steered: Floats | None) -> Floats:
        """Return the radio's `capacity` with what is given, down or steered. It is overwritten."""
        for at, series in self.area.given_capacity.items():
            capacity[at] = series[slot]
        _limit(capacity, self._working[slot])
        if steered is not None:
            capacity = merged(capacity, steered)
            capacity[capacity < limits.LEAST_CAPACITY] = 0.0
        return capacity

    def _under_3gpp(self, slot: int, steered: Floats | None) -> Ground:
        """Return a slot's ground, in which an RRH with no capacity does not interfere either."""
        assert self.sites
        area, capacity = self.area, self._offered(self.blocks.copy(), slot, steered)
        worst = int(np.argmax(capacity - self.blocks))
        if cause := self._more_than_its_blocks(worst, capacity[worst]):
            raise InputError(cause)
        if not area.is_private:
            return Ground(capacity, [_NOWHERE] * len(area.by_seat), in_blocks=True)
        up = self.up(slot, capacity)
        samples = {
            one: sample_at(self.sites, one.positions(self.cluster, slot), up)
            for one in self._sharing
        }
        by_seat = [samples[one] for one in area.by_seat]
        return Ground(capacity, by_seat, _joined(by_seat), in_blocks=True)

    def _under_the_paper(self, slot: int, steered: Floats | None) -> Ground:
        """Return a slot's ground, in which capacities follow from where the users are."""
        try:
            capacity, samples, coverage, public, _ = self._surveyed(slot)
        except InputError as error:
            raise InputError(
                f"slot {slot}: {error}; raise `radio.zone_m`, or split the area with [clusters]"
            ) from None
        return Ground(self._offered(capacity, slot, steered), samples, coverage, public)

    def _surveyed(self, slot: int) -> Ground:
        """Draw a slot's users, and work out what the radio model gives for them.

        A capacity is a mean over the MVNOs' samples. Each has the same weight, because how many
        users an MVNO has is private. An MVNO has none if it is out of the market, or has no share
        of this cluster.
        """
        area, size = self.area, len(self.rrhs)
        if self.layout.box_m is None:
            return Ground(np.zeros(size), [_NOWHERE] * len(area.by_seat))
        samples, capacities, weights = {}, [], []
        playing = self._sharing
        if len(playing) > 1 and self.in_market[slot].any():
            playing = Counter(compress(area.by_seat, self.in_market[slot]))
        for whereabouts in self._sharing:
            positions = whereabouts.positions(self.cluster, slot)
            samples[whereabouts], capacity, counted = self._survey(positions, slot)
            capacities.append(capacity)
            weights.append(
                counted * playing[whereabouts] * bool(whereabouts.shares[self.cluster, slot])
            )
        by_seat = [samples[one] for one in area.by_seat]
        ground = Ground(mean_capacity(capacities, weights), by_seat)
        if not self.sites:
            return ground
        if public := samples.get(area.public, _NOWHERE).coverage:
            check_public_size(public.load.height, size)
        return ground._replace(coverage=_joined(by_seat), public=public)

    def _survey(self, positions: Floats, slot: int) -> tuple[Sample, Floats, Floats | float]:
        """Return `survey`'s results for one sample, or blanks if nothing depends on them."""
        area, size = self.area, len(self.rrhs)
        if not self.sites and len(area.given_capacity) == size:
            return Sample(positions), np.zeros(size), 0.0
        zone_m = self.sites.zone_m if self.sites else None
        return survey(self._radios, positions, area.access_rate[slot], zone_m)

    def _check(self) -> None:
        """Raise `Mistake` if some slot has users, but no RRH that could have any capacity."""
        possible = self._working.copy()
        for at, series in self.area.given_capacity.items():
            possible[:, at] &= series >= limits.LEAST_CAPACITY
        if (stranded := self.private.users.any(axis=1) & ~possible.any(axis=1)).any():
            raise Mistake((), self.no_capacity(int(np.argmax(stranded))))

    def no_capacity(self, slot: int) -> str:
        """Return the error message for a slot that has users, but no capacity."""
        where = f" of cluster {self.cluster}" if self.scenario.clusters else ""
        return f"slot {slot}{where} has users, but no RRH has any capacity"


def _joined(by_seat: list[Sample]) -> Coverage:
    """Return the zones of all MVNOs, from each one's sample."""
    return Coverage.joined([one.coverage for one in by_seat if one.coverage])


@kernel
def _limit(capacity: Floats, working: Flags) -> None:
    """Cap `capacity` in place, and set it to 0 where it is tiny or the RRH is not `working`.

    Both arrays have shape (R,).
    """
    for r in range(len(capacity)):
        down = not working[r] or capacity[r] < limits.LEAST_CAPACITY
        capacity[r] = 0.0 if down else min(capacity[r], limits.QUANTITY)


def without_private_values(scenario: Scenario) -> Scenario:
    """Return the scenario as the infrastructure owner knows it, with no MVNO's values or places."""
    # A key that is left out stands for its default. But `users` and `price_weight` would be drawn.
    blank = dict.fromkeys(one.name for one in fields(PrivateValues))
    blank |= {"users": 0.0, "price_weight": 0.0, "positions": None}
    mvnos = scenario.mvnos and scenario.mvnos.model_copy(update=blank)
    listed = [mvno.model_copy(update=blank) for mvno in scenario.mvno]
    return scenario.model_copy(update={"mvno": listed, "mvnos": mvnos})
