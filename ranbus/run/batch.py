"""Starting a run, and going on with one."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ranbus.errors import InputError
from ranbus.process.affinity import without_preempting
from ranbus.results.reader import Run
from ranbus.results.writer import check_vacant, claim, new_folder
from ranbus.run.conductor import Conductor, Progress, new_summary
from ranbus.run.options import RunOptions
from ranbus.run.plan import Plan, overrides, prepare
from ranbus.run.resuming import check_unchanged, fingerprints, saved_scenario
from ranbus.scenario.loading import ScenarioLike, to_toml
from ranbus.text import folder_name, note
from ranbus.wire.listener import Listener, listen


def simulate(
    scenario: ScenarioLike,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    engine: str = "bus",
    learner: str | None = None,
    seed: int | None = None,
    sites: str | Path | None = None,
    set: Mapping[str, Any] | None = None,
    processes: int | None = None,
    start_method: str | None = None,
    jobs: int = 1,
) -> Run:
    """Run a scenario, as ``ranbus run`` does, and return its folder.

    Args:
        scenario: a TOML file, a bundled name, or a dictionary of the same keys.
        out: the run folder; by default a new one under ``runs/``.
        overwrite: whether a run that is already in `out` may be replaced.
        engine: ``"bus"`` for real processes and sockets, or ``"sim"`` for a virtual clock.
        learner: replaces the scenario's; likewise `seed`, and `sites` for its site file.
        set: other keys to replace, as in ``{"radio.sinr_db": 5}``.
        processes: how many processes host the MVNOs; by default one each.
        start_method: ``"fork"``, or ``"spawn"``, which is the default on Windows and macOS.
        jobs: how many clusters are played at once.

    Raises:
        InputError: the scenario or an argument is wrong.
        RunError: the run could not go on. One that misses its gap or loses an agent is returned.
    """
    plan = prepare(scenario, overrides(set, learner, seed, sites))
    setup = RunOptions(engine, processes, start_method, jobs)
    note([*plan.notes(), *setup.notes(plan)])
    return _with_warnings(
        start(plan, setup, None if out is None else Path(out).expanduser(), overwrite=overwrite)
    )


def resume(folder: str | Path) -> Run:
    """Go on with an unfinished run from its last finished slot, as ``ranbus run --resume`` does."""
    return _with_warnings(restart(Path(folder).expanduser(), {}))


def _with_warnings(run: Run) -> Run:
    """A program may never look at the summary, so say on stderr what the command would."""
    note(run.summary.get("warnings", []))
    if run.status != "completed":
        note([f"{run.status}: {run.summary['message']}"])
    return run


@contextmanager
def listening(plan: Plan, setup: RunOptions) -> Iterator[Listener | None]:
    """The broker's sockets, or None for the sim engine."""
    if setup.engine == "sim":
        yield None
        return
    rrhs = max(len(world.rrhs) for world in plan.worlds)
    mvnos = len(plan.scenario.mvno_names)
    with (
        without_preempting(0 if setup.remote else setup.processes or mvnos),
        listen(setup.address, mvnos, rrhs, setup.keyring(), insecure=setup.insecure) as listener,
    ):
        yield listener


def start(
    plan: Plan,
    setup: RunOptions,
    out: Path | None,
    *,
    overwrite: bool,
    progress: Progress | None = None,
) -> Run:
    """Play a plan into a new folder. Nothing is written until all that can be checked has been."""
    setup.check(plan)
    if out:
        check_vacant(out, overwrite=overwrite)
    plan.worlds[0].capacity(0)  # users out of everyone's reach would show only here
    resolved = to_toml(plan.scenario)
    with listening(plan, setup) as listener:
        out = out or new_folder(Path("runs", folder_name(plan.scenario.name)))
        with claim(out) as writer:
            check_vacant(out, overwrite=overwrite)  # again, now that no other run can come first
            summary = new_summary(plan, setup, resolved)
            writer.begin(resolved, summary)
            Conductor(plan, setup, writer, summary, listener, progress).conduct()
    return Run(out)


def restart(folder: Path, changes: Mapping[str, Any], progress: Progress | None = None) -> Run:
    """Go on with a run as it was set up, but for `changes`."""
    Run(folder)  # so that a wrong path is not made into a folder
    with claim(folder) as writer:
        run = Run(folder)
        summary = run.summary
        before = RunOptions(**summary.get("setup", {"remote": changes.get("remote", False)}))
        setup = replace(before, **{"remote": False, **changes})
        if setup.remote != before.remote:
            command = "broker" if before.remote else "run"
            raise InputError(f"{folder}: go on with this run by `ranbus {command} --resume`")
        if setup.remote and "bind" not in changes and summary.get("address"):
            setup = replace(setup, bind=summary["address"])  # the port that agents know
        plan = prepare(folder / "scenario.toml", private=not setup.remote)
        unfinished = summary["status"] in ("interrupted", "failed", "running")
        if unfinished or "fingerprints" in summary:
            check_unchanged(plan, run)
        setup.check(plan)
        if unfinished:
            summary["fingerprints"] = fingerprints(plan, saved_scenario(run))
            with listening(plan, setup) as listener:
                writer.rewind()
                Conductor(plan, setup, writer, summary, listener, progress).conduct()
    return Run(folder)
