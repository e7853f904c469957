"""Playing a plan's clusters into a run folder, and keeping its summary true."""

import os
import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict
from itertools import chain
from typing import Any

import ranbus
from ranbus.errors import InputError, RunError, cause_of
from ranbus.logs import open_log
from ranbus.process.parent import ChildProcess
from ranbus.results.reader import Run
from ranbus.results.tables import FORMAT
from ranbus.results.timing import Timings
from ranbus.results.writer import Writer
from ranbus.run.engines import bus
from ranbus.run.engines.sim import Simulation
from ranbus.run.options import RunOptions
from ranbus.run.plan import NO_PAST, Plan
from ranbus.run.recorder import Recorder, Row
from ranbus.run.resuming import fingerprints, past_of
from ranbus.run.verdict import Verdict
from ranbus.scenario.world import World
from ranbus.wire.listener import Listener
from ranbus_broker.outputs import RoundRecord

# Called with the slots finished, the slots in all, and the newest round if there is one.
Progress = Callable[[int, int, RoundRecord | None], None]


def new_summary(plan: Plan, setup: RunOptions, scenario_toml: str) -> dict[str, Any]:
    """The summary of a run that has not begun."""
    scenario = plan.scenario
    return {
        "format": FORMAT,
        "version": ranbus.__version__,
        "name": scenario.name,
        "seed": scenario.seed,
        "status": "running",
        "message": "",
        "learner": "unknown" if setup.remote else scenario.learner,
        "mode": scenario.bus.mode,
        "stop_at_gap": scenario.stop_at_gap,
        "clusters": len(plan.worlds),
        "slots_planned": scenario.slots,
        "id": secrets.token_hex(6),
        "starts": 0,
        "inputs": plan.fingerprint(),
        "fingerprints": fingerprints(plan, scenario_toml),
        "notes": [*plan.notes(), *setup.notes(plan)],
        "readings": plan.inputs.accounts(),
        "warnings": [],
        "slots": [],
    }


class Conductor:
    """Takes a folder from where its `summary` stands to the end of the plan."""

    def __init__(
        self,
        plan: Plan,
        setup: RunOptions,
        writer: Writer,
        summary: dict[str, Any],
        listener: Listener | None,
        progress: Progress | None = None,
    ) -> None:
        self._plan, self._setup, self._writer, self._summary = plan, setup, writer, summary
        self._listener, self._progress = listener, progress
        self._timings = Timings(len(plan.scenario.mvno_names))
        self._total = plan.scenario.slots * len(plan.worlds)
        self._save_at = 0.0

    def conduct(self) -> None:
        """Play what is left. The summary says how it ended, even if that is by an exception."""
        summary, started = self._summary, time.perf_counter()
        address = self._listener and str(self._listener.address)
        summary.update(status="running", message="", setup=asdict(self._setup), address=address)
        summary["starts"] += 1
        self._writer.write_summary(summary)
        try:
            worlds = [
                world
                for world in self._plan.worlds
                if self._played(world) < self._plan.scenario.slots
            ]
            if self._setup.jobs > 1 and len(worlds) > 1:
                self._delegate(worlds)
            else:
                for world in worlds:
                    self.play(world, self._slot_finished)
        except BaseException as error:
            status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
            summary.update(status=status, message=cause_of(error))
            error.add_note(
                f"{status} after {len(summary['slots'])} slots, which are in {self._writer.path}"
            )
            self._writer.discard()
            with suppress(RunError, MemoryError):  # no room for these either; the cause comes first
                self._writer.write_summary(summary)
                self._close(time.perf_counter() - started)
            raise
        self._close(time.perf_counter() - started)

    def play(self, world: World, on_slot: Callable[[Row], None]) -> None:
        """Play what is left of one cluster."""
        plan, setup, logs = self._plan, self._setup, self._writer.path / "logs"
        echo = "info" if setup.remote else "warning"
        with open_log(logs / "broker.jsonl", echo, cluster=world.cluster, pid=os.getpid()) as log:
            past = past_of(Run(self._writer.path), world) if self._played(world) else NO_PAST
            record = Recorder(
                plan, world, self._writer, log, self._timings, self._on_round, on_slot, past.rounds
            )
            if self._listener is None:
                log.info("started", engine="sim")
                Simulation(plan, world, record, record.traffic, past).run()
            else:
                log.info("listening", address=str(self._listener.address))
                run = f"{self._summary['id']}-{world.cluster}.{self._summary['starts']}"
                bus.play(
                    plan, world, setup, self._listener, run, record, record.traffic, past, logs
                )

    def _played(self, world: World) -> int:
        return sum(row["cluster"] == world.cluster for row in self._summary["slots"])

    def _on_round(self, record: RoundRecord | None) -> None:
        if self._progress:
            self._progress(len(self._summary["slots"]), self._total, record)

    def _slot_finished(self, row: Row) -> None:
        self._summary["slots"].append(row)
        self._on_round(None)
        # Rewriting a long summary after every slot would take quadratic time.
        if (started := time.perf_counter()) >= self._save_at or len(self._summary["slots"]) <= 100:
            self._writer.write_summary(self._summary)
            self._save_at = started + 20 * (time.perf_counter() - started)

    def _delegate(self, worlds: Sequence[World]) -> None:
        """Share clusters among worker processes, which report each slot as a line of JSON."""
        jobs = min(self._setup.jobs, len(worlds))
        with ExitStack() as stack:
            helpers = [stack.enter_context(ChildProcess("ranbus.run.worker")) for _ in range(jobs)]
            for number, helper in enumerate(helpers):
                clusters = [world.cluster for world in worlds[number::jobs]]
                helper.instruct({"folder": self._writer.path.absolute(), "clusters": clusters})
            ended = False
            while not ended:
                time.sleep(0.02)
                ended = all(helper.ended for helper in helpers)
                for report in chain.from_iterable(helper.reports() for helper in helpers):
                    if "error" in report:
                        raise (InputError if report["input"] else RunError)(report["error"])
                    self._slot_finished(report)
        if len(self._summary["slots"]) < self._total:
            raise RunError("a worker process ended early; go on with --resume")

    def _close(self, wall_s: float) -> None:
        summary, names = self._summary, self._plan.scenario.mvno_names
        run = Run(self._writer.path)  # the tables know best, if the end came in mid-step
        summary["slots"] = (
            run.table("slots").to_pylist()
            if summary["status"] != "running"
            else sorted(summary["slots"], key=lambda row: (row["cluster"], row["slot"]))
        )
        agents = self._timings.of_agents()
        summary["timing"] = {
            "wall_s": wall_s,
            **self._timings.of_rounds(),
            "mvnos": {
                name: {key: agents[key][at] for key in agents} for at, name in enumerate(names)
            },
        }
        verdict = Verdict(self._plan, self._setup, run)
        if summary["status"] == "running":
            summary["status"], summary["message"] = verdict.status()
        summary["learner"], summary["warnings"] = verdict.learner(), verdict.warnings()
        summary["not_reproducible"] = verdict.not_reproducible()
        self._writer.write_summary(summary)
