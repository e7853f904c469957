"""Setting a comparison up as a sweep, and running it in one call."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

from ranbus import limits
from ranbus.errors import InputError
from ranbus.run.plan import Plan, overrides, prepare
from ranbus.scenario.inputs import Inputs
from ranbus.scenario.loading import ScenarioLike, read_document
from ranbus.studies.compare.comparison import COMPARISON, Comparison
from ranbus.studies.compare.schemes import Scheme, SchemeLike, schemes_of, usual_schemes
from ranbus.studies.compare.trial import ALL, Trial
from ranbus.studies.sweep.points import Point
from ranbus.studies.sweep.pool import Pool
from ranbus.studies.sweep.runner import run_study
from ranbus.studies.sweep.schema import Spec
from ranbus.studies.sweep.spec import Sweep, built
from ranbus.studies.sweep.study import folder_or_scratch
from ranbus.text import listed, note

_OF_A_SCHEME = ("slicing.placement", "slicing.sharing")


def compare(
    scenario: ScenarioLike,
    schemes: str | Sequence[SchemeLike] | None = None,
    repeats: int = 20,
    out: str | Path | None = None,
    *,
    seed: int | None = None,
    sites: str | Path | None = None,
    set: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> Comparison:
    """Play several schemes on the same worlds, as ``ranbus compare`` does, and return the results.

    A scheme is a name such as "game", "scpf" or "game+scpf", a subclass of `Sharing`, or a pair of
    a placement and such a class. Differences are from the first. `scheduler` is the address of a
    Dask scheduler. With no `out`, nothing stays on the disk.

    Raises:
        InputError: the scenario or a scheme is wrong.
        RunError: every repeat failed. If only some did, they are named on stderr and in `runs`.
    """
    sweep = load_comparison(scenario, schemes, repeats, overrides(set, None, seed, sites))
    note(sweep.inputs.notes)
    with folder_or_scratch(out) as folder, Pool(scheduler, workers) as pool:
        found = run_study(COMPARISON, sweep, folder, pool, lambda *_: None, overwrite=overwrite)
    if out:
        found.draw(folder)
    note(filter(None, [found.failure()]))
    return found


def load_comparison(
    source: ScenarioLike,
    given: str | Sequence[SchemeLike] | None,
    repeats: int,
    values: Mapping[str, Any],
) -> Sweep:
    """Check a scenario under every scheme, and return a sweep whose one point plays them all."""
    if not isinstance(repeats, Integral) or not 1 <= repeats <= limits.SWEEP_RUNS:
        raise InputError(f"repeats must be a whole number from 1 to {limits.SWEEP_RUNS:,}")
    schemes = None if given is None else schemes_of(given)
    if schemes and (clash := [key for key in _OF_A_SCHEME if key in values]):
        raise InputError(f"the schemes decide `{clash[0]}`, so it cannot be set as well")
    base, values = read_document(source), {"optimum": False, **values}
    inputs = Inputs(base.notes.copy())
    plan = prepare(base, values, inputs=inputs)
    scenario, notes = plan.scenario, inputs.notes
    if ALL in scenario.mvno_names:
        raise InputError(f"{base.label}: {ALL!r} stands for all MVNOs here; rename that MVNO")
    schemes = schemes or usual_schemes(scenario, notes)
    spec = Spec(scenario=base.label, seed=scenario.seed, repeats=int(repeats))
    sweep = built(scenario.name, spec, base, inputs, [_point(one, values) for one in schemes])
    for scheme, point in zip(schemes, sweep.points, strict=True):
        if point.error:
            raise InputError(f"the scheme {scheme.name}: {point.error}")
    notes[:] = dict.fromkeys([*notes, *_remarks(plan, schemes)])
    point = Point({"schemes": repr(schemes)}, dict(values), "solve")
    return replace(sweep, points=[point], trial=Trial(schemes))


def _remarks(plan: Plan, schemes: Sequence[Scheme]) -> Iterator[str]:
    """Yield what a reader should know before judging these schemes by one another."""
    tables = plan.scenario.mvno_tables
    for _, placement, rule in schemes:
        name = rule if isinstance(rule, str) else rule.__qualname__
        yield from plan.with_slicing(placement, name).remarks(solved=True)
    if tables[0][0].share is None and any(one.sharing != "proportional" for one in schemes):
        yield "no MVNO has a `share`, so the baselines give each the same, whatever its demand"
    valued = [name for keys, _, names in tables if keys.user_value is not None for name in names]
    if valued and len({scheme.placement == "strongest" for scheme in schemes}) > 1:
        yield (
            "on the strongest RRH every user in reach is served, but otherwise the `user_value` "
            f"of {listed(valued)} may price some out"
        )


def _point(scheme: Scheme, values: Mapping[str, Any]) -> Point:
    """Return the point of a sweep that would play one scheme alone."""
    return Point({}, {**values, **dict(zip(_OF_A_SCHEME, scheme[1:], strict=True))}, "solve")
