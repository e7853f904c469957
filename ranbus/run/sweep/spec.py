"""A sweep file, and the points that it describes."""

import hashlib
import json
import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from ranbus import limits
from ranbus.errors import InputError
from ranbus.run.plan import prepare
from ranbus.scenario import loading
from ranbus.scenario.document import Document, Mistake
from ranbus.scenario.inputs import Inputs
from ranbus.scenario.schema import Count, Positive, References, Section, Whole
from ranbus.scenario.validation import validated
from ranbus.text import suggestion

Method = Literal["solve", "learn", "bus", "optimum", "qp"]

METRICS = {
    "price_of_anarchy": "Price of anarchy",
    "mean_congestion": "Mean congestion (users / capacity)",
    "max_congestion": "Highest congestion (users / capacity)",
    "cost": "Total cost to MVNOs",
    "deployment_cost": "Deployment cost per MVNO (price units)",
    "profit": "Profit (price units)",
    "mean_price_paid": "Mean price paid (price units)",
    "users": "Users",
    "mvnos": "MVNOs with users",
    "rrhs": "Available RRHs",
    "gap": "Nash gap",
    "rounds": "Rounds",
    "converged": "Share of runs that converged",
    "duration_s": "Time to converge (s)",
    "time_s": "Execution time (s)",
    "steps_s": "Time in MVNOs' own steps (s)",
}


class Plot(Section):
    """By default: the first key along x, the next as colours, and the third as dashes."""

    x: str | None = None
    y: References = ["price_of_anarchy", "mean_congestion"]
    colour: str | None = None
    dash: str | None = None
    log_x: bool = False
    log_y: bool = False
    x_scale: Positive = 1.0
    labels: dict[str, str] = {}


class Variation(Section):
    set: dict[str, Any] = {}
    grid: dict[str, Any] = {}


class Case(Variation):
    """A named variant, with keys of its own."""

    name: str
    method: Method | None = None


class Spec(Variation):
    """The keys of a sweep file; docs/sweeps.md explains them."""

    format: Annotated[Count, Field(le=1)] = 1
    description: str = ""
    scenario: str
    seed: Whole = 0
    repeats: Annotated[Count, Field(le=limits.SWEEP_RUNS)] = 1
    method: Method = "solve"
    paired: bool = True
    observe: Literal["last", "each"] = "last"
    timed: bool = False
    case: list[Case] = []
    plot: Plot = Plot()


@dataclass(frozen=True)
class Point:
    """`labels` tells it from other points; `values` is all that it changes in the scenario."""

    labels: dict[str, Any]
    values: dict[str, Any]
    method: Method
    error: str = ""


@dataclass(frozen=True)
class Sweep:
    """All that a worker needs. Every file has been read into `inputs`."""

    name: str
    spec: Spec
    base: Document
    inputs: Inputs
    points: list[Point]

    @property
    def keys(self) -> list[str]:
        """The names of the labels."""
        return list(dict.fromkeys(key for point in self.points for key in point.labels))

    def seed(self, point: Point, repeat: int) -> int:
        """Paired points share each repeat's world, so their differences are not the draw's."""
        if "seed" in point.labels and not repeat:
            return int(point.labels["seed"])
        own = json.dumps(
            point.labels.get("seed") if self.spec.paired else point.labels, default=str
        )
        digest = hashlib.sha256(f"{self.spec.seed} {repeat} {own}".encode()).digest()
        return int.from_bytes(digest[:6])

    def fingerprint(self) -> int:
        """Changes with anything that could change a result."""
        settings = (
            self.spec.model_dump(exclude={"plot", "description"}),
            self.base.data,
            self.points,
        )
        return zlib.crc32(
            b"".join([repr(settings).encode(), *(a.tobytes() for a in self.inputs.arrays())])
        )


def load_sweep(
    source: str | Path, values: Mapping[str, Any] | None = None, repeats: int | None = None
) -> Sweep:
    """Read a sweep file or a bundled one. `values` replace keys of its scenario."""
    path, label = loading.find(
        str(source).removeprefix("sweeps/") if not Path(source).exists() else source,
        loading.SWEEPS,
        "sweep",
    )
    document = Document.read(path, label).with_values({"repeats": repeats} if repeats else {})
    try:
        if "scenario" not in document.data:
            raise Mistake((), "a sweep needs the key `scenario`; for a scenario, use `ranbus run`")
        spec = validated(Spec, document.data)
        points = [replace(p, values={**p.values, **(values or {})}) for p in _points(spec)]
        beside = path.absolute().parent / spec.scenario
        base = loading.read_document(beside if beside.is_file() or beside.suffix else spec.scenario)
        inputs = Inputs([*document.notes, *base.notes])
        sweep = Sweep(
            path.stem, spec, base, inputs, [_tried(point, base, inputs) for point in points]
        )
        _check(sweep)
    except Mistake as mistake:
        raise document.explain(mistake) from None
    return sweep


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Dotted keys, whether or not they were quoted. A draw, curve or trace stays whole."""
    for key, value in table.items():
        if isinstance(value, dict) and not {"draw", "curve", "trace"} & set(value):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _points(spec: Spec) -> Iterator[Point]:
    runs = 0
    for case in spec.case or [Case(name="")]:
        grid = dict([*_flat(case.grid), *_flat(spec.grid)])
        for key, choices in grid.items():
            if not isinstance(choices, list) or not choices:
                raise Mistake(("grid", *key.split(".")), "must be a list of the values to try")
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
            values = dict([*_flat(spec.set), *_flat(case.set), *chosen.items()])
            yield Point({**chosen, "case": case.name} if spec.case else chosen, values, method)


def _tried(point: Point, base: Document, inputs: Inputs) -> Point:
    """Check a point here, which also reads its files."""
    try:
        prepare(base, point.values, inputs=inputs)
    except InputError as error:
        return replace(point, error=str(error))
    return point


def _check(sweep: Sweep) -> None:
    if all(point.error for point in sweep.points):
        raise Mistake((), f"no point can run: {sweep.points[0].error}")
    plot = sweep.spec.plot
    for key in "x", "colour", "dash":
        if (name := getattr(plot, key)) and name not in sweep.keys:
            raise Mistake(("plot", key), f"not a key of the grid; {suggestion(name, sweep.keys)}")
    for name in map(str, plot.y):
        if name not in METRICS:
            raise Mistake(("plot", "y"), f"unknown metric {name!r}; {suggestion(name, METRICS)}")
