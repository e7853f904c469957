"""The points of a sweep's grid. A point's labels must say what is really run there."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

from ranbus import limits
from ranbus.plugins import name_of
from ranbus.scenario.document import Document, Mistake
from ranbus.studies.sweep.schema import Case, Method, Spec


@dataclass(frozen=True)
class Point:
    """One point of a sweep's grid: a variant of the scenario, and the method that runs it.

    `labels` tells it from other points, and `values` is all that it changes in the scenario.
    `error` says why it cannot run, if it cannot.
    """

    labels: dict[str, Any]
    values: dict[str, Any]
    method: Method
    error: str = ""


def points_of(spec: Spec, given: Mapping[str, Any], notes: list[str]) -> Iterator[Point]:
    """Yield each point of a sweep, with the values `given` by ``--set`` applied.

    A value given for a key of the grid becomes the only value on that axis.
    """
    runs = 0
    for case in spec.case or [Case(name="")]:
        grid = dict([*_flat(case.grid), *_flat(spec.grid)])
        for key, choices in grid.items():
            if not isinstance(choices, list) or not choices:
                raise Mistake(("grid", *key.split(".")), "must be a list of the values to try")
        grid |= {key: [value] for key, value in given.items() if key in grid}
        for key, _ in *_flat(case.set), *_flat(case.grid):
            if key in dict(_flat(spec.grid)):
                notes.append(f"`{key}` has no effect in the case {case.name!r}: [grid] sets it")
        runs += (size := math.prod(map(len, grid.values()))) * spec.repeats
        if size > limits.SWEEP_POINTS or runs > limits.SWEEP_RUNS:
            raise Mistake(
                ("grid",),
                f"past the limit of {limits.SWEEP_POINTS:,} points or {limits.SWEEP_RUNS:,} runs",
            )
        method = case.method or spec.method
        if method == "bus" and not spec.timed:
            raise Mistake(("timed",), 'the method "bus" needs timed = true')
        for combination in product(*grid.values()):
            chosen = dict(zip(grid, combination, strict=True))
            values = dict([*_flat(spec.set), *_flat(case.set), *chosen.items(), *given.items()])
            labels = {
                key: name_of(one) if isinstance(one, type) else one for key, one in chosen.items()
            }
            yield Point({**labels, "case": case.name} if spec.case else labels, values, method)


def check_labels(spec: Spec, point: Point, base: Document, given: Mapping[str, Any]) -> None:
    """Raise `Mistake` if a key would override what a point's labels or its case stand for."""
    case = next((case for case in spec.case if case.name == point.labels["case"]), None)
    of_case = dict(_flat(case.set)) if case else {}
    if clash := next(iter(of_case.keys() & given.keys() - point.labels.keys()), None):
        raise Mistake(
            (), f"--set {clash} would undo the case {point.labels['case']!r}, which sets it"
        )
    keys, places = list(point.values), base.with_values(point.values).changed[len(base.changed) :]
    for at, (key, place) in enumerate(zip(keys, places, strict=True)):
        if key in point.labels or key in of_case:
            for later, wider in zip(keys[at + 1 :], places[at + 1 :], strict=True):
                if place[: len(wider)] == wider:
                    raise Mistake((), f"`{later}` would overwrite `{key}`, which this sweep varies")


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield a nested table's values with their dotted keys, whether or not those were quoted.

    A draw, a curve or a trace stays whole, as one value.
    """
    for key, value in table.items():
        if isinstance(value, dict) and not {"draw", "curve", "trace"} & set(value):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
