"""Running one point's repeats. This opens no file, so workers need no shared disk."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from time import perf_counter
from typing import Any

from ranbus.errors import USER_FAULTS, InputError, RunError
from ranbus.model.game import Game
from ranbus.model.solvers import equilibrium, optimum
from ranbus.results.totals import combined
from ranbus.run.batch import listening
from ranbus.run.engines import bus
from ranbus.run.engines.sim import Simulation
from ranbus.run.metrics import slot_metrics, slot_status, solved_slots
from ranbus.run.options import RunOptions
from ranbus.run.plan import Plan, prepare
from ranbus.run.verdict import losses, lost_agents, raise_if_failed
from ranbus.scenario.world import World
from ranbus.studies.sweep.points import Point
from ranbus.studies.sweep.schema import LEARNING, Method
from ranbus.studies.sweep.spec import Sweep
from ranbus_agents.learner import Learner, View
from ranbus_agents.learners import Recipe
from ranbus_broker.outputs import Attendance, Record, SlotRecord, Traffic

Row = dict[str, Any]


def run_trials(sweep: Sweep, number: int, repeats: Iterable[int]) -> list[Row]:
    """A row for each observed slot of each repeat, or one with the error if a repeat fails."""
    point, rows = sweep.points[number], []
    for repeat in repeats:
        seed = sweep.seed(point, repeat)
        try:
            results = [{"error": point.error}] if point.error else _trial(sweep, point, seed)
        except USER_FAULTS as error:  # whatever goes wrong at one point, the others must finish
            known = isinstance(error, InputError | RunError)
            results = [{"error": str(error) if known else f"{type(error).__name__}: {error}"}]
        rows += [
            {"point": number, "repeat": repeat, "run_seed": seed, **result} for result in results
        ]
    return rows


def _trial(sweep: Sweep, point: Point, seed: int) -> list[Row]:
    plan = prepare(sweep.base, {**point.values, "seed": seed}, inputs=sweep.inputs)
    observe = _learn if point.method in LEARNING else _solve
    first = plan.scenario.slots - 1 if sweep.spec.observe == "last" else 0
    by_cluster = [
        observe(plan, world, point.method, first, sweep.spec.timed) for world in plan.worlds
    ]
    rows = []
    for clusters in zip(*by_cluster, strict=True):
        row = {"slot": clusters[0]["slot"], **combined(clusters)}
        row["deployment_cost"] = (
            (row["mean_price_paid"] or 0.0) * row["users"] / (row["mvnos"] or 1)
        )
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


def _solve(plan: Plan, world: World, method: Method, first: int, timed: bool) -> list[Row]:
    """A row for each slot from the `first` on, at its equilibrium."""
    return [
        {
            "slot": slot.slot,
            **slot_metrics(slot, solved),
            **(_solver_time(solved.game, method) if timed else {}),
        }
        for slot, solved in solved_slots(plan, world)
        if slot.slot >= first
    ]


def _learn(plan: Plan, world: World, method: Method, first: int, timed: bool) -> list[Row]:
    """Like `_solve`, with agents. A run that loses one is an error, not a sample."""
    scenario, referee, rows, events = plan.scenario, plan.referee(world), [], []
    steps = _Timed(plan.learner.name, plan.learner.options, plan.learner.folder)
    timing_steps, opened_at = timed and method == "learn", perf_counter()

    def record(item: Record) -> None:
        nonlocal opened_at
        if isinstance(item, Attendance):
            raise_if_failed(item)
            events.append(item)
        if not isinstance(item, SlotRecord):
            return
        times = {"time_s": perf_counter() - opened_at, "steps_s": sum(steps.spent)}
        if lost := lost_agents(plan, events, at_the_end=item.slot == scenario.slots - 1):
            raise RunError("; ".join(losses(lost)))
        if item.slot >= first:
            row = {"slot": item.slot, **slot_metrics(item, referee.of_slot(item))}
            if scenario.stop_at_gap or scenario.stop_at_misplaced:
                status = slot_status(scenario, item, row["misplaced"])
                row["converged"] = float(status == "completed")
            rows.append({**row, "duration_s": item.duration_s, **(times if timing_steps else {})})
        steps.spent.clear()
        opened_at = perf_counter()

    if method == "learn":
        Simulation(replace(plan, learner=steps) if timing_steps else plan, world, record).run()
    else:
        with listening(plan, RunOptions()) as listener:
            assert listener
            bus.play(plan, world, RunOptions(), listener, "sweep.1", record, Traffic())
    return rows


def _solver_time(game: Game, method: Method) -> Row:
    solve: Callable[[], object] = partial(equilibrium if method == "solve" else optimum, game)
    if method == "qp":
        from ranbus.model.qp import Programme

        solve = Programme(game, social=True).piqp()
    started = perf_counter()
    solve()
    return {"time_s": perf_counter() - started}


@dataclass(frozen=True)
class _Timed(Recipe):
    """Makes learners that note how long each of their steps takes."""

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
