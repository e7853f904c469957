"""The records of runs that go on from slots which are already in a folder or in another run."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from ranbus.errors import InputError
from ranbus.results.store.folder import FolderStore
from ranbus.results.store.names import SCENARIO, STEERING
from ranbus.results.store.reader import StoredRun
from ranbus.run.options import RunOptions
from ranbus.run.plan import Plan, prepare
from ranbus.run.record.recording import Recording, locked_store
from ranbus.run.resuming import check_unchanged, fingerprints, plan_to_go_on


class Branched(Recording):
    """Records a new run that begins with a copy of another run's slots before `slot`."""

    def __init__(
        self,
        run: StoredRun,
        slot: int,
        values: Mapping[str, Any],
        options: RunOptions,
        out: Path | None,
        *,
        overwrite: bool,
    ) -> None:
        """`values` replace keys of that run's scenario, for the slots that are played anew."""
        if out and run.path and out.resolve() == run.path.resolve():
            raise InputError(f"{out}: this is the run to go on from; choose another folder")
        super().__init__(plan_to_go_on(run, slot, values), options, out, overwrite=overwrite)
        self._source, self._slot = run, slot

    def _inherit(self) -> str:
        run, slot, clusters = self._source, self._slot, len(self.plan.worlds)
        self.summary["continues"] = {
            "run": str(run.path or run.about["id"]),
            "slots": slot * clusters,
        }
        self.store.inherit(run.first_slots(cluster, slot) for cluster in range(clusters) if slot)
        return run.text_of(STEERING)


class Resumed(Recording):
    """Records the rest of a run in its own folder, which it locks at once if slots are left.

    The run goes on with the options that it began with, except for those in `changes`.
    """

    is_new = False
    store: FolderStore

    def __init__(self, folder: Path, changes: Mapping[str, Any]) -> None:
        # This refuses a wrong path, before locking would make a folder of it.
        options = _options_to_go_on(StoredRun(folder), changes)
        with ExitStack() as files:
            store, run = locked_store(folder, files, options), StoredRun(folder)
            plan = prepare(folder / SCENARIO, private=not options.remote, every_s=options.every)
            self.unfinished = run.status in ("interrupted", "failed", "running")
            if self.unfinished or "fingerprints" in run.about:
                check_unchanged(plan, run)
            options.check(plan)
            super().__init__(plan, options, folder)
            if self.unfinished:
                self._files = files.pop_all()
        self.store, self.summary = store, run.about
        self.summary["fingerprints"] = fingerprints(plan, run.text_of(SCENARIO))

    def _lay_out(self) -> None:
        self.store.take_over()


class Shared(Recording):
    """Records a worker's clusters in a folder that another process has locked, and will sum up."""

    is_new = False

    def __init__(self, plan: Plan, options: RunOptions, folder: Path) -> None:
        super().__init__(plan, options, folder)
        self.store = store = FolderStore(folder)
        self._files.callback(store.close, tidy=False)

    def open(self, address: str | None) -> None:
        self.summary = self.earlier.about

    def close(self, ending: BaseException | None, *, complete: bool) -> None:
        with self._files:
            if not ending:
                self.store.seal()


def _options_to_go_on(run: StoredRun, changes: Mapping[str, Any]) -> RunOptions:
    """Return a run's saved options with `changes` made, if the right command is resuming it."""
    before = RunOptions(**run.about.get("setup", {"remote": changes.get("remote", False)}))
    options = replace(before, **{"remote": False, **changes})
    if options.remote != before.remote:
        command = "broker" if before.remote else "run"
        raise InputError(f"{run.path}: go on with this run by `ranbus {command} --resume`")
    if options.every and not before.every:
        raise InputError(f"{run.path}: this run began without --every, so it cannot be a service")
    if options.remote and "bind" not in changes and run.about.get("address"):
        return replace(options, bind=run.about["address"])  # the port that agents know
    return options
