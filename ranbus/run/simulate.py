"""Playing a whole run in one call."""

import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ranbus.errors import InputError, RunError
from ranbus.process.parent import ChildProcess
from ranbus.process.shipping import packed
from ranbus.results.store.reader import Run
from ranbus.run.options import RunOptions
from ranbus.run.plan import overrides, prepare
from ranbus.run.record.recording import UNDER_RUNS, Recording, Resumed
from ranbus.run.session import Session
from ranbus.scenario.loading import ScenarioLike
from ranbus.text import note
from ranbus_broker.outputs import RoundRecord

# Called with the slots finished, the slots in all, and the newest round if there is one.
Progress = Callable[[int, int, RoundRecord | None], None]


def simulate(
    scenario: ScenarioLike,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    engine: str = "bus",
    learner: str | type | None = None,
    seed: int | None = None,
    sites: str | Path | None = None,
    set: Mapping[str, Any] | None = None,
    processes: int | None = None,
    start_method: str | None = None,
    jobs: int = 1,
) -> Run:
    """Run a scenario, as ``ranbus run`` does, and return its folder.

    The arguments are those of `Session`. But the engine is the bus by default, `out` is by default
    a new folder under ``runs/``, and `jobs` clusters are played at once.

    Raises:
        InputError: the scenario or an argument is wrong.
        RunError: the run could not go on. One that misses its gap or loses an agent is returned.
    """
    plan = prepare(scenario, overrides(set, learner, seed, sites))
    options = RunOptions(engine, processes, start_method, jobs)
    folder = UNDER_RUNS if out is None else Path(out).expanduser()
    return _with_warnings(
        play_through(Recording(plan, options, folder, overwrite=overwrite), tell=True)
    )


def resume(folder: str | Path) -> Run:
    """Go on with an unfinished run from its last finished slot, as ``ranbus run --resume`` does."""
    return _with_warnings(play_through(Resumed(Path(folder).expanduser(), {})))


def play_through(
    recording: Recording, progress: Progress | None = None, *, tell: bool = False
) -> Run:
    """Play all that a recording lacks. `tell` prints the plan's notes first."""
    if isinstance(recording, Resumed) and not recording.unfinished:
        return recording.writer.run()
    plan, report = recording.plan, progress or (lambda *_: None)
    total, shared = (
        plan.scenario.slots * len(plan.worlds),
        min(recording.options.jobs, len(plan.worlds)) > 1,
    )
    with Session.over(recording, [] if shared else None, tell=tell) as session:
        if shared:
            _share_out(recording, lambda done: report(done, total, None))
            session.close(complete=True)
        elif progress:
            session.watch(lambda newest: report(total - session.slots_left, total, newest))
        for _ in session:
            report(total - session.slots_left, total, None)
    return session.run


def _with_warnings(run: Run) -> Run:
    """A program may never look at the summary, so say on stderr what the command would."""
    note(run.about.get("warnings", []))
    if run.status != "completed":
        note([f"{run.status}: {run.about['message']}"])
    return run


def _share_out(recording: Recording, progress: Callable[[int], None]) -> None:
    """Have worker processes play the clusters. Each reports a slot as a line of JSON."""
    plan, folder, finished = recording.plan, recording.writer.path, recording.writer.run().finished
    assert folder
    left = [
        one.cluster for one in plan.worlds if finished.get(one.cluster, 0) < plan.scenario.slots
    ]
    done, classes = sum(finished.values()), packed(plan.classes, plan.classes.values())
    with ExitStack() as stack:
        workers = []
        for share in np.array_split(left, min(recording.options.jobs, len(left))) if left else ():
            workers.append(stack.enter_context(ChildProcess("ranbus.run.worker")))
            workers[-1].instruct(
                {"folder": folder.absolute(), "clusters": share.tolist(), "classes": classes}
            )
        ended = False
        while not ended:
            time.sleep(0.02)
            ended = all(worker.ended for worker in workers)
            for report in chain.from_iterable(worker.reports() for worker in workers):
                if "error" in report:
                    raise (InputError if report["input"] else RunError)(report["error"])
                progress(done := done + 1)
    if done < plan.scenario.slots * len(plan.worlds):
        raise RunError("a worker process ended early; go on with --resume")
