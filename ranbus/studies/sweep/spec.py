"""Reading a sweep file into all that its workers need."""

import hashlib
import json
import secrets
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ranbus.errors import InputError
from ranbus.plugins import source_digest
from ranbus.run.keys_without_effect import unused_keys, unused_notes
from ranbus.run.plan import prepare
from ranbus.run.policies import unchecked_cycles
from ranbus.scenario import loading
from ranbus.scenario.document import Document, Mistake, anchored
from ranbus.scenario.inputs import Inputs
from ranbus.scenario.schema import Scenario
from ranbus.scenario.validation import validated
from ranbus.studies.sweep.points import Point, check_labels, points_of
from ranbus.studies.sweep.schema import LEARNING, METRICS, Spec
from ranbus.text import suggestion


@dataclass(frozen=True)
class Sweep:
    """A loaded and checked sweep, with all that workers need to run its points.

    `base` is its scenario, whose files have all been read into `inputs`. `code` has a digest of
    each custom class's file. `trial` makes one run of a point under a seed, and returns its rows;
    by default they are the metrics of a sweep file.
    """

    name: str
    spec: Spec
    base: Document
    inputs: Inputs
    points: list[Point]
    code: dict[str, str]
    classes: list[type]  # the classes that were given as objects
    trial: "Callable[[Sweep, Point, int], list[dict[str, Any]]] | None" = None

    @property
    def keys(self) -> list[str]:
        """The names of the points' labels: the keys of the grid, and "case" if there are cases."""
        return list(dict.fromkeys(key for point in self.points for key in point.labels))

    def extends_the_game(self, point: Point) -> bool:
        """Return whether a point has zones or a `user_value`, or steering that may set one."""
        keys = self.base.with_values(point.values).data
        valued = any("user_value" in one for one in (*keys.get("mvno", ()), keys.get("mvnos", {})))
        radio = keys.get("radio", {})
        has_zones = bool(radio.get("coverage")) or radio.get("model", "paper") != "paper"
        return valued or has_zones or "steering" in keys

    def seed(self, point: Point, repeat: int) -> int:
        """Return the scenario's seed for one repeat of a point.

        In a paired sweep all points get the same seed for a repeat, so that they differ by their
        keys and not by chance. If `seed` is a key of the grid, the first repeat uses its value as
        it is.
        """
        root = point.values.get("seed", self.spec.seed)
        if "seed" in point.labels:
            if not repeat:
                return int(point.labels["seed"])
            root = self.spec.seed
        own = json.dumps(
            point.labels.get("seed") if self.spec.paired else point.labels, default=str
        )
        return int.from_bytes(hashlib.sha256(f"{root} {repeat} {own}".encode()).digest()[:6])

    def fingerprint(self) -> int:
        """Return a checksum of the sweep's settings, and the positions and series in its files."""
        settings = (
            self.spec.model_dump(exclude={"plot", "description", "timeout_s"}),
            self.base.data,
            self.points,
        )
        return zlib.crc32(
            b"".join([repr(settings).encode(), *(a.tobytes() for a in self.inputs.arrays())])
        )


def load_sweep(
    source: loading.ScenarioLike,
    values: Mapping[str, Any] | None = None,
    repeats: int | None = None,
    timeout_s: float | None = None,
) -> Sweep:
    """Read a sweep file, a bundled one or a dictionary. `values` replace keys of its scenario."""
    if isinstance(source, Mapping):
        name, folder = "sweep", Path.cwd()
        document = Document(name, anchored(source, folder))
    else:
        bundled = source if Path(source).exists() else str(source).removeprefix("sweeps/")
        path, label = loading.find(bundled, loading.SWEEPS, "sweep")
        name, folder, document = path.stem, path.absolute().parent, Document.read(path, label)
    own = {"repeats": repeats, "timeout_s": timeout_s}
    document = document.with_values({key: own[key] for key in own if own[key]})
    try:
        if "scenario" not in document.data:
            raise Mistake((), "a sweep needs the key `scenario`; for a scenario, use `ranbus run`")
        if isinstance(document.data["scenario"], Path):
            document.data["scenario"] = str(document.data["scenario"])
        spec = validated(Spec, document.data)
        scenario: loading.ScenarioLike = spec.scenario
        if isinstance(scenario, str) and ((folder / scenario).is_file() or Path(scenario).suffix):
            scenario = folder / scenario
        base = loading.read_document(scenario)
        inputs = Inputs([*document.notes, *base.notes])
        sweep = built(name, spec, base, inputs, list(points_of(spec, values or {}, inputs.notes)))
        for point in (point for point in sweep.points if not point.error):
            check_labels(spec, point, base, values or {})
        _check(sweep)
    except Mistake as mistake:
        raise document.explain(mistake) from None
    return sweep


def built(name: str, spec: Spec, base: Document, inputs: Inputs, points: list[Point]) -> Sweep:
    """Build the sweep by preparing each of its points, which checks it and reads its files.

    A point whose scenario is invalid is kept, with its error.
    """
    sweep, unused = Sweep(name, spec, base, inputs, [], {}, []), _Unused()
    for point in points:
        try:
            plan = prepare(base, point.values, inputs=sweep.inputs)
        except InputError as error:
            sweep.points.append(replace(point, error=str(error)))
            continue
        sweep.points.append(point)
        unused.add(scenario := plan.scenario, point)
        inputs.notes.extend(set(unchecked_cycles(plan.worlds[0])) - set(inputs.notes))
        learners = {one.name for one in plan.learners}
        policies = {keys.policy for keys, _ in scenario.pricing_tables}
        for reference in learners | policies | {scenario.slicing.sharing}:
            if kind := plan.classes.get(reference):
                sweep.classes.extend({kind} - set(sweep.classes))
                sweep.code.setdefault(reference, secrets.token_hex(8))  # it may have been edited
            elif ":" in reference and reference not in sweep.code:
                sweep.code[reference] = source_digest(reference, scenario.import_path)
    inputs.notes.extend(unused.notes())
    return sweep


class _Unused:
    """Finds the keys that have no effect at any point."""

    def __init__(self) -> None:
        self._everywhere: dict[str, str] | None = None
        self._seen: dict[frozenset[str], Scenario] = {}  # one for each set of changed keys

    def add(self, scenario: Scenario, point: Point) -> None:
        """Take in one point, and keep only the keys that have no effect there either."""
        here = unused_keys(scenario, solved=point.method not in LEARNING)
        before = here if self._everywhere is None else self._everywhere
        self._everywhere = {key: why for key, why in before.items() if key in here}
        self._seen[frozenset(point.values)] = scenario

    def notes(self) -> list[str]:
        """Return a note for each key that is set, but has no effect at any point."""
        notes = (
            unused_notes(one, self._everywhere or {}, keys) for keys, one in self._seen.items()
        )
        return sorted({note for some in notes for note in some})


def _check(sweep: Sweep) -> None:
    """Raise `Mistake` if no point can run, or if [plot] names an unknown key or metric."""
    if all(point.error for point in sweep.points):
        raise Mistake((), f"no point can run: {sweep.points[0].error}")
    plot = sweep.spec.plot
    for key in "x", "colour", "dash":
        if (name := getattr(plot, key)) and name not in sweep.keys:
            raise Mistake(("plot", key), f"not a key of the grid; {suggestion(name, sweep.keys)}")
    for name in map(str, plot.y):
        if name not in METRICS:
            raise Mistake(("plot", "y"), f"unknown metric {name!r}; {suggestion(name, METRICS)}")
