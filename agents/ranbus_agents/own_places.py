"""How an agent on its own finds the zones of its users, from the sites that its broker tells it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ranbus import limits
from ranbus.errors import InputError
from ranbus.model.arrays import Flags, Floats
from ranbus.model.coverage import Coverage
from ranbus.model.radio.sites import PublicSites
from ranbus.scenario import geography
from ranbus.scenario.consistency import check_positions
from ranbus.scenario.document import Document, Mistake
from ranbus.scenario.ground import sample_at
from ranbus.scenario.inputs import Inputs
from ranbus.scenario.layout import layout_at
from ranbus.scenario.placing import population_alone
from ranbus.scenario.populations import FARTHEST_KM, away_km
from ranbus.scenario.schema import Scenario
from ranbus.scenario.validation import validated
from ranbus.scenario.world import World
from ranbus.text import note

OF_PLACES = ("positions", "seed", "slots", "slot_minutes")  # the keys that need no scenario

_MANY_STRANDED = 0.1  # a share of users; a few are always deep indoors
_NO_ZONES = "this MVNO's places have no effect: in the broker's game any RRH can serve any user"
_PUBLIC_ZONES = (
    "this agent plays on the zones of the broker's [positions], and not of its scenario's; for "
    "places of its own, put `positions` in its [[mvno]] table"
)


class _Places(ABC):
    """A `ZoneSource` that has users' positions, and works out their zones.

    In a service, the positions repeat after the `slots` of the agent's own settings.
    """

    has_own_places: bool
    _sets_public_places = _has_told_of_stranded = False
    _sites: PublicSites
    _slots: int
    _last: tuple[tuple[int, bytes], Coverage | None] | None = None

    def begin(self, sites: PublicSites | None, slots: int | None) -> bool:
        if not sites:
            note([_NO_ZONES] * self.has_own_places)
            return False
        self._sites, self._last = sites, None
        if not (self.has_own_places or sites.cells):
            note([_PUBLIC_ZONES] * self._sets_public_places)
            return False
        self._slots = self._prepare(sites, slots)
        return True

    def of(self, slot: int, up: Flags) -> Coverage | None:
        key = slot % self._slots, up.tobytes()
        if not self._last or self._last[0] != key:
            self._last = key, sample_at(self._sites, self._positions(key[0]), up).coverage
            self._note_stranded(slot, self._last[1])
        return self._last[1]

    def _note_stranded(self, slot: int, zones: Coverage | None) -> None:
        """Say once that many users are out of reach, because the broker cannot know or say it."""
        if zones and not self._has_told_of_stranded:
            stranded = 1 - zones.zone_share[np.unique(zones.load.rows)].sum()
            if stranded > _MANY_STRANDED:
                self._has_told_of_stranded = True
                note([f"in slot {slot}, no RRH can serve {stranded:.0%} of this MVNO's users"])

    @abstractmethod
    def _prepare(self, sites: PublicSites, slots: int | None) -> int:
        """Get ready for so many slots and return how many have positions."""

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

    def _prepare(self, sites: PublicSites, slots: int | None) -> int:
        layout, planned = self._world.layout, self._world.scenario.slots
        if slots and slots > planned:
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
        return planned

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

    Of `scenario`, only those keys and the `OF_PLACES` count.
    """

    def __init__(self, name: str, scenario: Scenario) -> None:
        self._name, self._scenario = name, scenario
        self.has_own_places = "positions" in scenario.model_fields_set

    def _prepare(self, sites: PublicSites, slots: int | None) -> int:
        slots = slots or self._scenario.slots
        scenario, inputs = self._scenario.model_copy(update={"slots": slots}), Inputs()
        if not scenario.positions.has_a_way:
            keys = scenario.positions.model_copy(update={"kind": "around-sites"})
            scenario = scenario.model_copy(update={"positions": keys})
            inputs.notes.append("with no --positions, this MVNO's users are drawn around the sites")
        layout = layout_at(sites.position_m, sites.origin)
        self._population = population_alone(scenario, inputs, layout, self._name)
        note(inputs.notes)
        return slots

    def _positions(self, slot: int) -> Floats:
        return self._population.positions(0, slot, self._population.random(0, slot))


class ListedPlaces(_Places):
    """Users at given points: latitudes and longitudes if the sites are on a map, or else metres."""

    has_own_places = True

    def __init__(self, points: Any) -> None:
        try:
            self._points = np.array(points)
        except ValueError:
            self._points = np.empty(0)
        shape, is_numeric = self._points.shape, self._points.dtype.kind in "iuf"
        if not (is_numeric and shape[1:] == (2,) and 0 < shape[0] <= limits.KEPT_ROWS):
            raise InputError("positions must be a list of pairs of numbers, a file or a kind")
        if not (np.abs(self._points) <= 1e8).all():
            raise InputError("positions must be finite, and at most 1e8")

    def _prepare(self, sites: PublicSites, slots: int | None) -> int:
        points, form = self._points.astype(np.float64), "[metres east, metres north]"
        if sites.origin is not None:
            form = "[latitude, longitude]"
            if (np.abs(points) > (90, 180)).any():
                raise InputError(f"the broker's sites are on a map, so give positions as {form}")
            points = geography.project(points, sites.origin)
        if (km := away_km(points, layout_at(sites.position_m, sites.origin))) > FARTHEST_KM:
            raise InputError(f"these positions are {km:,.0f} km from the RRHs; give them as {form}")
        self._points_m = points
        return 1

    def _positions(self, slot: int) -> Floats:
        return self._points_m


def places_of(name: str, positions: Any, values: Mapping[str, Any]) -> GivenPlaces | ListedPlaces:
    """Return one MVNO's places, from any `OF_PLACES` among the dotted keys in `values`.

    `positions` may also give them: as a file, a kind, the keys of [positions], or a list of pairs.
    """
    keys = {key: value for key, value in values.items() if key.partition(".")[0] in OF_PLACES}
    if isinstance(positions, Mapping):
        keys = {"positions": dict(positions), **keys}
    elif isinstance(positions, str | Path):
        is_a_kind = positions in ("uniform", "hotspots", "around-sites")
        keys = {"positions.kind" if is_a_kind else "positions.file": str(positions), **keys}
    elif positions is not None:
        return ListedPlaces(positions)
    document = Document("the agent's settings", {}).with_values(keys)
    try:
        scenario = validated(Scenario, document.data)
        check_positions(scenario.positions, ("positions",))
    except Mistake as mistake:
        raise document.explain(mistake) from None
    return GivenPlaces(name, scenario)
