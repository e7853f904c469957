"""A key that is set now wins over what an earlier run's steering file says of the same value."""

from collections.abc import Iterator
from functools import reduce
from operator import getitem
from typing import Any

import numpy as np

from ranbus.private_values import NUMBERS
from ranbus.scenario.document import Document, Place
from ranbus.scenario.schema import Scenario
from ranbus.scenario.steering import Replaced

Steering = dict[tuple[int, int], Replaced]  # by cluster and slot


def without_overruled(
    steering: Steering, document: Document, scenario: Scenario
) -> tuple[Steering, list[str]]:
    """Return the steering without the values that the document's overrides set, and their keys.

    A steering file that is itself given as an override is kept whole.
    """
    if ("steering",) in document.changed:
        return steering, []
    targets = [
        target
        for place in document.changed
        for leaf in _leaves(place, _at(document.data, place))
        if (target := _steered_value(leaf, scenario))
    ]
    kept, overruled = Steering(), set()
    for slot, replaced in steering.items():
        vectors = {key: vector.copy() for key, vector in replaced.items()}
        for key, entries in targets:
            if key in vectors and not np.isnan(vectors[key][entries]).all():
                vectors[key][entries] = np.nan
                overruled.add(key)
        if left := {key: vector for key, vector in vectors.items() if not np.isnan(vector).all()}:
            kept[slot] = left
    return (kept, sorted(overruled)) if overruled else (steering, [])


def _at(data: Any, place: Place) -> Any:
    """Return the value at a place in a document, or None if a later override has removed it."""
    try:
        return reduce(getitem, place, data)
    except (LookupError, TypeError):
        return None


def _leaves(place: Place, value: Any) -> Iterator[Place]:
    """Yield the place of each key within a value that was set, which may be a whole table."""
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _leaves((*place, key), item)
    elif isinstance(value, list) and len(place) == 1:
        for at, item in enumerate(value):
            yield from _leaves((*place, at), item)
    else:
        yield place


def _steered_value(place: Place, scenario: Scenario) -> tuple[str, slice] | None:
    """Return the steering key that a scenario's key sets, and for which MVNOs or RRHs; or None."""
    match place:
        case ("mvno", int(at), str(key), *_) if key in NUMBERS:
            return key, slice(at, at + 1)
        case ("mvnos", str(key), *_) if key in NUMBERS:
            return key, slice(len(scenario.mvno), None)
        case ("rrh", int(at), "price" | "capacity" as key, *_):
            return key, slice(at, at + 1)
        case ("sites", "price", *_):
            return "price", slice(None)
        case ("pricing", key, *_) if key != "unit_cost":
            return "price", slice(None)
    return None
