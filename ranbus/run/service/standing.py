"""The prices and capacities that a service's owner has set, which hold until they are set again."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ranbus.errors import InputError, RunError
from ranbus.model.arrays import Floats
from ranbus.results.store.base import Store
from ranbus.results.store.names import STANDING
from ranbus.run.cluster import terms_of
from ranbus.run.plan import Plan
from ranbus.scenario import steering
from ranbus.text import listed, quoted, suggestion

_KEYS = ("price", "capacity")


class StandingValues:
    """Keeps the owner's `values` by key and RRH, and saves them so that a restart finds them.

    One thread may `take` lines while another reads `values`, which is replaced and never changed.
    """

    def __init__(self, plan: Plan, store: Store) -> None:
        self._plan, self._store, self._world = plan, store, plan.worlds[0]
        self.values: dict[str, Any] = {}
        try:
            self.values = self._with(steering.parsed(store.text_of(STANDING) or "{}"))
        except InputError as error:
            raise InputError(f"{Path(store.path or '', STANDING)}: {error}") from None

    def notes(self) -> list[str]:
        """Return a note if values from before a restart are in force."""
        keys = listed(self.values)
        return [f"{STANDING} keeps the owner's {keys} from before the restart"] * bool(keys)

    def take(self, line: bytes) -> None:
        """Apply a line of JSON from the next slot on, or raise `InputError` and change nothing.

        A key that is null goes back to the scenario's values.
        """
        if (values := self._with(steering.parsed(line))) != self.values:
            try:
                self._store.write_text(STANDING, json.dumps(values) + "\n")
            except RunError as error:
                raise InputError(str(error)) from None
            self.values = values

    def _with(self, given: dict[str, Any]) -> dict[str, Any]:
        """Return the standing values with the `given` ones over them, once those are checked."""
        for key in given.keys() - _KEYS:
            is_private = key in steering.KEYS
            hint = "each agent sets its own" if is_private else suggestion(key[:100], _KEYS)
            raise InputError(f"the owner cannot set {quoted(key)}; {hint}")
        terms_of(self._plan, self._world, 0, given)  # refuses more than an RRH's blocks
        replaced = steering.checked(given, self._world.names)
        values = {key: one for key, one in self.values.items() if given.get(key, one) is not None}
        for key in (key for key in given if given[key] is not None):
            values[key] = values.get(key, {}) | self._by_name(replaced[key])
        return values

    def _by_name(self, vector: Floats) -> dict[str, float]:
        return {self._world.rrhs[at]: float(vector[at]) for at in np.flatnonzero(~np.isnan(vector))}
