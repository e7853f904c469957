"""An MVNO's private values and places, which its own program may replace while its agent plays."""

import math
import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ranbus.errors import InputError
from ranbus.model.arrays import Flags
from ranbus.model.coverage import Coverage
from ranbus.model.radio.sites import PublicSites
from ranbus.private_values import NUMBERS, PrivateValues
from ranbus.scenario.steering import checked_number
from ranbus.text import quoted, suggestion
from ranbus_agents.own_places import places_of
from ranbus_agents.private_sources import PrivateSource
from ranbus_agents.zone_sources import ZoneSource


def checked_values(values: Mapping[str, Any]) -> dict[str, float]:
    """Return one MVNO's private values as numbers, without any None; or raise `InputError`."""
    for key in values.keys() - NUMBERS.keys():
        hint = suggestion(str(key)[:100], [*NUMBERS, "positions"])
        raise InputError(f"unknown key {quoted(key)}; {hint}")
    return {
        key: math.inf if _is_no_limit(key, value) else checked_number(key, value, NUMBERS[key])
        for key, value in values.items()
        if value is not None
    }


def _is_no_limit(key: str, value: Any) -> bool:
    """Return whether a value is infinite, and its key's default, as a `user_value` may be."""
    return isinstance(value, float) and value == NUMBERS[key].default == math.inf


class LiveValues:
    """Stands in for an agent's sources of `private` values and of `zones`, and lets `set` rule.

    One thread may call `set` while another plays. A slot gets all of one call's values, or none.
    """

    def __init__(self, name: str, private: PrivateSource, zones: ZoneSource) -> None:
        self._name, self._private, self._first_zones = name, private, zones
        self._lock = threading.Lock()
        self._newest: tuple[dict[str, float], ZoneSource] = {}, zones
        self.zones = _LiveZones(zones, self._lock)

    def set(self, values: Mapping[str, Any]) -> None:
        """Replace values from the next slot on. None gives back the agent's first value.

        Raise `InputError`, and change nothing, if any of them is wrong.
        """
        numbers = checked_values({key: one for key, one in values.items() if key != "positions"})
        with self._lock:
            kept, zones = self._newest
            if "positions" in values:
                given = values["positions"]
                zones = self._first_zones if given is None else places_of(self._name, given, {})
                self.zones.prepare(zones)
            self._newest = {key: kept[key] for key in kept.keys() - values.keys()} | numbers, zones

    def check(self, slots: int) -> None:
        self._private.check(slots)

    def of(self, slot: int) -> PrivateValues[float] | None:
        numbers, self.zones.source = self._newest
        first = self._private.of(slot)
        return first and replace(first, **numbers)


class _LiveZones:
    """The `ZoneSource` that passes on the zones of whichever `source` is in force."""

    def __init__(self, source: ZoneSource, lock: threading.Lock) -> None:
        self.source, self._newest, self._lock = source, source, lock
        self._run: tuple[PublicSites | None, int | None] | None = None

    @property
    def has_own_places(self) -> bool:
        return self.source.has_own_places

    def prepare(self, source: ZoneSource) -> None:
        """Fit a new source to the run if that is known, here and not while a slot waits for it."""
        if self._run and source is not self._newest:
            sites, slots = self._run
            if source.begin(sites, slots) and sites:
                source.of(0, np.ones(len(sites.reach_m), bool))
        self._newest = source

    def begin(self, sites: PublicSites | None, slots: int | None) -> bool:
        with self._lock:
            self._run = sites, slots
            self._newest.begin(sites, slots)
        return bool(sites and sites.cells)  # there are no public zones to fall back on

    def of(self, slot: int, up: Flags) -> Coverage | None:
        return self.source.of(slot, up)
