"""Running one point's repeats. This opens no file, so workers need no shared disk."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from time import perf_counter
from typing import Any

from ranbus.errors import USER_FAULTS, InputError, RunError
from ranbus.model.game import Game
from ranbus.model.solvers import equilibrium, optimum
from ranbus.results.all_clusters import combined
from ranbus.results.store.columns import SLOTS
from ranbus.results.store.totals import bought
from ranbus.run.options import RunOptions
from ranbus.run.plan import Plan, prepare
from ranbus.run.record.status import losses
from ranbus.run.session import Session
from ranbus.studies.sweep.points import Point
from ranbus.studies.sweep.schema import LEARNING, Method, Spec
from ranbus.studies.sweep.spec import Sweep
from ranbus.text import listed
from ranbus_agents.learner import Learner, View
from ranbus_agents.learners import Recipe

Row = dict[str, Any]

_ENGINES = {"learn": "sim", "bus": "bus"}


def run_trials(sweep: Sweep, number: int, repeats: Iterable[int]) -> list[Row]:
    """Run some repeats of the point `number`, and return a row for each observed slot of each.

    A repeat that fails gives one row, with the error.
    """
    point, trial, rows = sweep.points[number], sweep.trial or _trial, []
    for repeat in repeats:
        seed = sweep.seed(point, repeat)
        try:
            results = [{"error": point.error}] if point.error else trial(sweep, point, seed)
        except USER_FAULTS as error:  # whatever goes wrong at one point, the others must finish
            known = isinstance(error, InputError | RunError)
            results = [{"error": str(error) if known else f"{type(error).__name__}: {error}"}]
        rows += [
            {"point": number, "repeat": repeat, "run_seed": seed, **result} for result in results
        ]
    return rows


def _trial(sweep: Sweep, point: Point, seed: int) -> list[Row]:
    """Run a point under one seed, and return a row for each observed slot, over all clusters."""
    plan = prepare(sweep.base, {**point.values, "seed": seed}, inputs=sweep.inputs)
    by_cluster = _observed(plan, point.method, sweep.spec)
    rows = []
    for clusters in zip(*by_cluster, strict=True):
        row = {"slot": clusters[0]["slot"], **combined(clusters)}
        row["deployment_cost"] = (row["mean_price_paid"] or 0.0) * bought(row) / (row["mvnos"] or 1)
        for key, merge in (
            ("converged", min),
            ("duration_s", max),
            ("time_s", sum),
            ("steps_s", sum),
        ):
            if key in clusters[0]:
                row[key] = merge(cluster[key] for cluster in clusters)
        if point.method not in LEARNING:
            del row["rounds"], row["misplaced"]
        if row["users"] or sweep.spec.observe == "last":
            rows.append(row)
    return rows


def _observed(plan: Plan, method: Method, spec: Spec) -> list[list[Row]]:
    """Play a plan, and return for each cluster a row of metrics for each observed slot.

    Raise `RunError` if an agent is lost, because such a run is not a valid sample.
    """
    scenario, rows = plan.scenario, [list[Row]() for _ in plan.worlds]
    steps_s: list[float] = []
    if timing_steps := spec.timed and method == "learn":
        timed = [
            _Timed(one.name, one.options, one.folder, one.kind, spent=steps_s)
            for one in plan.learners
        ]
        plan = replace(plan, learners=list(timed))
    started = perf_counter()
    with Session.over((plan, RunOptions(_ENGINES.get(method, "solve")))) as session:
        for slot in session:
            times = (
                {"time_s": perf_counter() - started, "steps_s": sum(steps_s)}
                if timing_steps
                else {}
            )
            if slot.is_incomplete:
                absence = f"slot {slot.number} was played without {listed(slot.missing)}"
                raise RunError("; ".join(losses(slot.lost)) or absence)
            if spec.observe == "each" or slot.number == scenario.slots - 1:
                rows[slot.cluster].append(
                    row := {"slot": slot.number, **SLOTS.of_slot(slot), **times}
                )
                if method not in LEARNING:
                    row |= _solver_time(slot.game, method) if spec.timed else {}
                else:
                    row["duration_s"] = slot.record.duration_s
                    if scenario.stop_at_gap or scenario.stop_at_misplaced or scenario.stop_at_move:
                        row["converged"] = float(slot.status == "completed")
            steps_s.clear()
            started = perf_counter()
    return rows


def _solver_time(game: Game, method: Method) -> Row:
    """Solve a game once with the method's solver, and return the time taken as `time_s`."""
    solve: Callable[[], object] = partial(equilibrium if method == "solve" else optimum, game)
    if method == "qp":
        from ranbus.model.qp import Programme

        solve = Programme(game, social=True).piqp()
    started = perf_counter()
    solve()
    return {"time_s": perf_counter() - started}


@dataclass(frozen=True)
class _Timed(Recipe):
    """A recipe whose learners append the duration of each of their steps to `spent`."""

    spent: list[float] = field(default_factory=list)

    def make(self, seed: int = 0, mvno: str = "") -> Learner:
        learner = super().make(seed, mvno)
        step = learner.step

        def timed_step(view: View) -> Any:
            started = perf_counter()
            move = step(view)
            self.spent.append(perf_counter() - started)
            return move

        learner.step = timed_step  # type: ignore[method-assign]
        return learner
