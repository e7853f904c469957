"""A session's record, in memory or in a folder, and keeping its summary true."""

import os
import secrets
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import ranbus
from ranbus.errors import InputError, RunError, cause_of
from ranbus.logs import Log, new_log, open_log
from ranbus.results.store.columns import FORMAT, SCHEMAS
from ranbus.results.store.folders import check_vacant, claim, new_folder
from ranbus.results.store.reader import Run
from ranbus.results.store.writer import SCENARIO, STEERING, FolderWriter, MemoryWriter, Writer
from ranbus.run.options import RunOptions
from ranbus.run.plan import Plan, prepare
from ranbus.run.record.recorder import Recorder
from ranbus.run.record.settling_times import SettlingTimes
from ranbus.run.record.status import RunStatus
from ranbus.run.record.timings import Timings
from ranbus.run.resuming import check_unchanged, fingerprints
from ranbus.scenario import steering
from ranbus.scenario.loading import to_toml
from ranbus.scenario.steering import Replaced
from ranbus.scenario.world import World
from ranbus.text import folder_name

UNDER_RUNS = Path("runs", "*")  # stands for a new folder there, named after the scenario

_MOST_LISTED = 1000  # slots in summary.json, or writing it would take ever longer


class Earlier(NamedTuple):
    """Slots to take over from another run: so many of each cluster."""

    run: Run
    counts: Mapping[int, int]


class Recording:
    """A new record: in memory if `out` is None. Nothing is written until `open`."""

    is_new = True

    def __init__(
        self,
        plan: Plan,
        options: RunOptions,
        out: Path | None,
        *,
        overwrite: bool = False,
        earlier: Earlier | None = None,
    ) -> None:
        self.plan, self.options = plan, options
        self._out, self._overwrite, self._earlier = out, overwrite, earlier
        self.writer: Writer = MemoryWriter()
        self.summary: dict[str, Any] = {}
        self.moved_by_hand = False
        self._stack, self._timings = ExitStack(), Timings(len(plan.scenario.mvno_names))
        self._log: Log | None = None
        self._next: tuple[int, int] | None = None  # the slot that would follow on in the journal
        self._steered, self._opened_at = False, 0.0

    @property
    def logs(self) -> Path | None:
        """Where agent processes keep theirs."""
        return self.writer.path and self.writer.path / "logs"

    def open(self, address: str | None, notes: list[str]) -> None:
        """Take the folder, and say that the run is under way."""
        self._begin(notes)
        self.summary |= {"format": FORMAT, "status": "running", "message": "", "address": address}
        self.summary |= {"setup": asdict(self.options), "starts": self.summary["starts"] + 1}
        self.writer.write_summary(self.summary)
        self._opened_at = time.perf_counter()

    def let_go(self) -> None:
        """Release any folder, of a run that could not begin."""
        self._stack.close()

    def recorder(
        self, world: World, slot: int, changes: SettlingTimes, address: str | None
    ) -> Recorder:
        """For a cluster, from one of its slots on."""
        if self._next != (world.cluster, slot):
            self.writer.seal()
        self._next = world.cluster + 1, 0
        if self._log is None and self.logs:
            echo = "info" if self.options.remote else "warning"
            self._log = self._stack.enter_context(open_log(self.logs / "broker.jsonl", echo))
        log = (self._log or new_log(None, "warning")).bind(cluster=world.cluster, pid=os.getpid())
        log.info("listening" if address else "started", engine=self.options.engine, address=address)
        return Recorder(self.plan, world, self.writer, log, self._timings, changes)

    def steer(self, world: World, slot: int, replaced: Replaced) -> None:
        """Keep the values that a slot is about to be played with, in place of the scenario's."""
        if not self._steered:
            self._write_steering(self.writer.run())
        self.writer.steer(steering.as_line(world.cluster, slot, replaced, world.names))

    def close(self, ending: BaseException | None, *, complete: bool) -> None:
        """Say how the run ended: by an exception, or else `complete` or with slots left to play."""
        summary = self.summary
        if ending or not complete:
            failed = ending and not isinstance(ending, KeyboardInterrupt | GeneratorExit)
            summary["status"] = "failed" if failed else "interrupted"
            summary["message"] = cause_of(ending) if ending else "closed before its last slot"
        with self._stack, ExitStack() as stack:
            if ending:  # there may be no room for these either, and the cause comes first
                stack.enter_context(suppress(RunError, MemoryError))
                stack.callback(self._note_what_is_kept, ending)
                self.writer.write_summary(summary)
            # Without memory, LLVM and Arrow may abort the process. The journal has every slot.
            if not isinstance(ending, MemoryError):
                self._seal()
                self._conclude()

    def _begin(self, notes: list[str]) -> None:
        scenario_toml = to_toml(self.plan.scenario.model_copy(update={"steering": None}))
        if out := self._out:
            if out == UNDER_RUNS:
                out = new_folder(out.with_name(folder_name(self.plan.scenario.name)))
            check_vacant(out, overwrite=self._overwrite)
            self.writer = self._claimed(out)
            check_vacant(out, overwrite=self._overwrite)  # again, now that no other can come first
            self.writer.begin()
        self.writer.write_text(SCENARIO, scenario_toml)
        self.summary = _new_summary(self.plan, self.options, scenario_toml, notes)
        if earlier := self._earlier:
            self._adopt(earlier)
        if self.plan.steering or (earlier and earlier.run.text_of(STEERING)):
            self.writer.write_summary(self.summary)  # so that it can be read as a run
            self._write_steering(earlier.run if earlier else None)
        self._earlier = None

    def _claimed(self, folder: Path) -> FolderWriter:
        self._stack.enter_context(claim(folder))
        writer = FolderWriter(folder)
        self._stack.callback(writer.close, tidy=True)
        return writer

    def _adopt(self, earlier: Earlier) -> None:
        run = earlier.run
        self.summary["continues"] = {
            "run": str(run.path or run.about["id"]),
            "slots": sum(earlier.counts.values()),
        }
        for cluster, count in earlier.counts.items():
            chunks = (
                (name, chunk)
                for name in SCHEMAS
                for chunk in run.chunks(name, cluster=cluster, slot=range(count))
            )
            if count:
                self.writer.adopt(((cluster, 0), (cluster, count - 1)), chunks)

    def _write_steering(self, played: Run | None) -> None:
        """Lay out the file: the lines of the slots already played, then the plan's for the rest."""
        worlds, own = self.plan.worlds, self.writer.run()
        text = played.text_of(STEERING) if played else ""
        before = steering.by_slot(STEERING, text, [world.names for world in worlds])
        lines = {key: one for key, one in before.items() if key[1] < own.finished.get(key[0], 0)}
        lines |= {
            key: one
            for key, one in self.plan.steering.items()
            if key[1] >= own.finished.get(key[0], 0)
        }
        self.writer.write_text(
            STEERING,
            "".join(
                steering.as_line(*key, lines[key], worlds[key[0]].names) for key in sorted(lines)
            ),
        )
        named, scenario_toml = f'steering = "{STEERING}"\n', own.text_of(SCENARIO)
        if not any(line.startswith("steering") for line in scenario_toml.split("\n")):
            self.writer.write_text(SCENARIO, named + scenario_toml)
        self._steered = True

    def _seal(self) -> None:
        if isinstance(self.writer, FolderWriter):
            self.writer.seal_all()  # with any that workers left
        else:
            self.writer.seal()

    def _note_what_is_kept(self, ending: BaseException) -> None:
        if path := self.writer.path:
            count = sum(Run(path).finished.values())
            ending.add_note(f"{self.summary['status']} after {count} slots, which are in {path}")

    def _conclude(self) -> None:
        summary, run = self.summary, self.writer.run()
        of_rounds, of_agents = self._timings.figures()
        summary["timing"] = {
            "wall_s": time.perf_counter() - self._opened_at,
            **of_rounds,
            "mvnos": {
                name: {
                    key: None if one[at] != one[at] else float(one[at])
                    for key, one in of_agents.items()
                }
                for at, name in enumerate(self.plan.scenario.mvno_names)
            },
        }
        verdict = RunStatus(self.plan, self.options, run)
        if summary["status"] == "running":
            summary["status"], summary["message"] = verdict.status()
        summary["learner"], summary["warnings"] = verdict.learner(), verdict.warnings()
        by_hand = (
            "some moves were given round by round, and are not recorded"
            if self.moved_by_hand
            else None
        )
        summary["not_reproducible"] = by_hand or verdict.not_reproducible()
        listed = self.writer.path and sum(run.finished.values()) <= _MOST_LISTED
        self.writer.write_summary(summary | ({"slots": run.slots.to_pylist()} if listed else {}))


class Resumed(Recording):
    """The record of a run that goes on as it was set up, but for `changes`. It holds the folder."""

    is_new = False

    def __init__(self, folder: Path, changes: Mapping[str, Any]) -> None:
        Run(folder)  # so that a wrong path is not made into a folder
        with ExitStack() as self._stack:
            writer = self._claimed(folder)
            run = Run(folder)
            options = _options_to_go_on(run, changes)
            plan = prepare(folder / SCENARIO, private=not options.remote)
            self.unfinished = run.status in ("interrupted", "failed", "running")
            if self.unfinished or "fingerprints" in run.about:
                check_unchanged(plan, run)
            options.check(plan)
            held = self._stack.pop_all() if self.unfinished else ExitStack()
        super().__init__(plan, options, folder)
        self._stack, self.writer, self.summary = held, writer, run.about
        self.summary["fingerprints"] = fingerprints(plan, run.text_of(SCENARIO))

    def _begin(self, notes: list[str]) -> None:
        assert isinstance(self.writer, FolderWriter)
        self.writer.take_over()


class Shared(Recording):
    """A worker's share of a folder, which another process holds and sums up."""

    is_new = False

    def open(self, address: str | None, notes: list[str]) -> None:
        assert self._out
        self.writer, self.summary = FolderWriter(self._out), Run(self._out).about
        self._stack.callback(self.writer.close, tidy=False)

    def close(self, ending: BaseException | None, *, complete: bool) -> None:
        with self._stack:
            if not ending:
                self.writer.seal()


def _options_to_go_on(run: Run, changes: Mapping[str, Any]) -> RunOptions:
    before = RunOptions(**run.about.get("setup", {"remote": changes.get("remote", False)}))
    options = replace(before, **{"remote": False, **changes})
    if options.remote != before.remote:
        command = "broker" if before.remote else "run"
        raise InputError(f"{run.path}: go on with this run by `ranbus {command} --resume`")
    if options.remote and "bind" not in changes and run.about.get("address"):
        return replace(options, bind=run.about["address"])  # the port that agents know
    return options


def _new_summary(
    plan: Plan, options: RunOptions, scenario_toml: str, notes: list[str]
) -> dict[str, Any]:
    scenario = plan.scenario
    return {
        "format": FORMAT,
        "version": ranbus.__version__,
        "name": scenario.name,
        "seed": scenario.seed,
        "status": "running",
        "message": "",
        "learner": "unknown" if options.remote else plan.learner_names(),
        "mode": scenario.bus.mode,
        "stop_at_gap": scenario.stop_at_gap,
        "clusters": len(plan.worlds),
        "slots_planned": scenario.slots,
        "id": secrets.token_hex(6),
        "starts": 0,
        "inputs": plan.fingerprint(),
        "fingerprints": fingerprints(plan, scenario_toml),
        "notes": notes,
        "readings": plan.inputs.accounts(),
        "warnings": [],
    }
