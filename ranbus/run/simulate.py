"""Playing a whole run in one call."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Unpack

import numpy as np

from ranbus.errors import InputError, RunError
from ranbus.interrupts import Interrupts
from ranbus.process.parent import ChildProcess
from ranbus.process.shipping import packed
from ranbus.results.run import Run
from ranbus.run.keywords import Keywords, setup_of, showing_keywords
from ranbus.run.plan import prepare
from ranbus.run.record.continued import Resumed
from ranbus.run.record.recording import UNDER_RUNS, Recording
from ranbus.run.session import Session
from ranbus.scenario.loading import ScenarioLike
from ranbus.text import note
from ranbus_broker.outputs import RoundRecord

# Called with the slots finished, the slots in all, and the newest round if there is one.
Progress = Callable[[int, int, RoundRecord | None], None]


@showing_keywords(engine="bus")
def simulate(scenario: ScenarioLike, **keywords: Unpack[Keywords]) -> Run:
    """Run a scenario, as ``ranbus run`` does, and return the finished run.

    The keywords are those of `Session`. But the engine is the bus by default, `out` is by default
    a new folder under ``runs/``, and `jobs` clusters are played at once.

    Raises:
        InputError: the scenario or an argument is wrong.
        RunError: the run could not go on. A run that misses its gap or loses an agent is returned.
    """
    out, overwrite, values, options = setup_of(keywords, engine="bus")
    recording = Recording(
        prepare(scenario, values), options, out or UNDER_RUNS, overwrite=overwrite
    )
    return _with_warnings(play_through(recording, tell=True))


def resume(folder: str | Path) -> Run:
    """Go on with an unfinished run from its last finished slot, as ``ranbus run --resume`` does."""
    return _with_warnings(play_through(Resumed(Path(folder).expanduser(), {})))


def play_through(
    recording: Recording, progress: Progress | None = None, *, tell: bool = False
) -> Run:
    """Play all the slots that a recording lacks, and return the run. `tell` prints the notes."""
    if isinstance(recording, Resumed) and not recording.unfinished:
        return recording.store.read(Run)
    plan, interrupts = recording.plan, Interrupts()
    total = plan.scenario.slots * len(plan.worlds)
    shared = min(recording.options.jobs, len(plan.worlds)) > 1

    def report(done: int, newest: RoundRecord | None = None) -> None:
        interrupts.check()
        if progress:
            progress(done, total, newest)

    with interrupts, Session.over(recording, [] if shared else None, tell=tell) as session:
        if shared:
            _share_out(recording, report)
            session.close(complete=True)
        session.watch(lambda newest: report(total - session.slots_left, newest))
        for _ in session:
            report(total - session.slots_left)
    return session.run


def _with_warnings(run: Run) -> Run:
    """Print a run's warnings and any failure on stderr, as the command would, and return it."""
    note(run.about.get("warnings", []))
    if run.status != "completed":
        note([f"{run.status}: {run.about['message']}"])
    return run


def _share_out(recording: Recording, progress: Callable[[int], None]) -> None:
    """Have worker processes play the clusters, and tell `progress` how many slots are finished."""
    plan, folder, finished = recording.plan, recording.store.path, recording.earlier.finished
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
