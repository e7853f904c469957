"""How an agent on its own finds the zones of its users, from the sites that its broker tells it."""

from abc import ABC, abstractmethod

import numpy as np

from ranbus.errors import InputError
from ranbus.model.arrays import Flags, Floats
from ranbus.model.coverage import Coverage
from ranbus.model.radio.sites import PublicSites
from ranbus.scenario import geography
from ranbus.scenario.ground import sample_at
from ranbus.scenario.inputs import Inputs
from ranbus.scenario.layout import layout_at
from ranbus.scenario.placing import population_alone
from ranbus.scenario.schema import Scenario
from ranbus.scenario.world import World
from ranbus.text import note

_NO_ZONES = "this MVNO's places have no effect: in the broker's game any RRH can serve any user"
_PUBLIC_ZONES = (
    "this agent plays on the zones of the broker's [positions], and not of its scenario's; for "
    "places of its own, put `positions` in its [[mvno]] table"
)


class _Places(ABC):
    """A `ZoneSource` that has users' positions, and works out their zones."""

    has_own_places: bool
    _sets_public_places = False
    _sites: PublicSites

    def begin(self, sites: PublicSites | None, slots: int) -> bool:
        if not sites:
            note([_NO_ZONES] * self.has_own_places)
            return False
        self._sites = sites
        if not (self.has_own_places or sites.cells):
            note([_PUBLIC_ZONES] * self._sets_public_places)
            return False
        self._prepare(sites, slots)
        return True

    def of(self, slot: int, up: Flags) -> Coverage | None:
        return sample_at(self._sites, self._positions(slot), up).coverage

    @abstractmethod
    def _prepare(self, sites: PublicSites, slots: int) -> None:
        """Get ready to give positions for so many slots, or raise `InputError`."""

    @abstractmethod
    def _positions(self, slot: int) -> Floats:
        """Return the users' positions in a slot, in the broker's metres."""


class ScenarioPlaces(_Places):
    """The places that the agent's own scenario gives one MVNO."""

    def __init__(self, world: World, seat: int) -> None:
        self._world, self._seat, scenario = world, seat, world.scenario
        # In a file with one MVNO, a crowd that names it would pass for everyone's.
        is_named = any(one.kind == "flash-crowd" and one.rrh and one.mvno for one in scenario.event)
        self.has_own_places = world.has_own_places[seat] or (is_named and len(world.mvnos) == 1)
        self._sets_public_places = scenario.positions.has_a_way

    def _prepare(self, sites: PublicSites, slots: int) -> None:
        layout, planned = self._world.layout, self._world.scenario.slots
        if slots > planned:
            raise InputError(
                f"the scenario places users for {planned} slots, but the run has {slots}"
            )
        if layout.box_m is None:
            raise InputError(
                "the run needs users' places, but the scenario's RRHs have no positions"
            )
        if (layout.origin is None) != (sites.origin is None):
            ours, theirs = ("metres", "degrees") if layout.origin is None else ("degrees", "metres")
            raise InputError(f"the scenario's sites are in {ours}, but the broker's in {theirs}")

    def _positions(self, slot: int) -> Floats:
        positions, origin = self._world.positions(slot, self._seat), self._world.layout.origin
        if (
            origin is None
            or self._sites.origin is None
            or np.array_equal(origin, self._sites.origin)
        ):
            return positions
        return geography.reprojected(positions, origin, self._sites.origin)


class GivenPlaces(_Places):
    """The places that the keys of [positions] give, around the broker's sites.

    Of `scenario`, only those keys, the seed and the length of a slot count.
    """

    def __init__(self, name: str, scenario: Scenario) -> None:
        self._name, self._scenario = name, scenario
        self.has_own_places = "positions" in scenario.model_fields_set

    def _prepare(self, sites: PublicSites, slots: int) -> None:
        scenario, inputs = self._scenario.model_copy(update={"slots": slots}), Inputs()
        if not scenario.positions.has_a_way:
            keys = scenario.positions.model_copy(update={"kind": "around-sites"})
            scenario = scenario.model_copy(update={"positions": keys})
            inputs.notes.append("with no --positions, this MVNO's users are drawn around the sites")
        layout = layout_at(sites.position_m, sites.origin)
        self._population = population_alone(scenario, inputs, layout, self._name)
        note(inputs.notes)

    def _positions(self, slot: int) -> Floats:
        return self._population.positions(0, slot, self._population.random(0, slot))
