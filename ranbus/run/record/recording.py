"""The record of one run: it takes the finished slots to a store, and keeps the summary true."""

import os
import time
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from ranbus import interrupts
from ranbus.errors import RunError, cause_of
from ranbus.logs import Log, new_log, open_log
from ranbus.model.competition import Competition
from ranbus.results.store.base import Store
from ranbus.results.store.claiming import check_vacant, claim, new_folder
from ranbus.results.store.columns import FORMAT, MVNOS, OWNERS, RRHS
from ranbus.results.store.folder import FolderStore
from ranbus.results.store.journal import CLUSTER, Entry
from ranbus.results.store.memory import MemoryStore
from ranbus.results.store.names import PRICING, SCENARIO, STEERING
from ranbus.results.store.reader import StoredRun
from ranbus.results.store.rolling import RollingStore
from ranbus.run.options import RunOptions
from ranbus.run.plan import Plan
from ranbus.run.record.settling_times import SettlingTimes
from ranbus.run.record.slot_entries import SlotEntries
from ranbus.run.record.steering_file import write_steering
from ranbus.run.record.summary import concluded, forked_summary, new_summary
from ranbus.run.record.timings import Timings
from ranbus.run.resuming import saved_pricing
from ranbus.scenario import steering
from ranbus.scenario.loading import to_toml
from ranbus.scenario.steering import Replaced
from ranbus.scenario.world import World
from ranbus.text import folder_name, note

UNDER_RUNS = Path("runs", "*")  # stands for a new folder there, named after the scenario

_SLOW_OPTIMA_S = 5.0  # spent on optima in all, after which the user is told how to skip them
_SPARE_BYTES = 8 << 20  # of memory, freed as a run closes, so that it can say why if none is left


class Recording:
    """Records a new run, in the folder `out` or else in memory. Nothing is written until `open`.

    Its subclasses in `continued` record runs that have slots already.
    """

    is_new = True

    _world: World  # these three are of the cluster and the slot that are being played
    _cluster_log: Log
    _entries: SlotEntries

    def __init__(
        self, plan: Plan, options: RunOptions, out: Path | None, *, overwrite: bool = False
    ) -> None:
        self.plan, self.options = plan, options.suited_to(plan)
        self.store: Store = MemoryStore()
        self.summary: dict[str, Any] = {}
        self._out, self._overwrite = out, overwrite
        self._files = ExitStack()  # the folder's lock, the store and the log, while they are open
        self._timings = Timings(len(plan.scenario.mvno_names))
        self._begun: FolderStore | None = None  # the store, if this run has laid its folder out
        self._log: Log | None = None
        self._next: tuple[int, int] | None = None  # the slot that would follow on in the journal
        self._is_open = self._has_steering = self._moved_by_hand = False
        self._opened_at = self._optima_s = 0.0
        self._spare_memory, self._pricing_due = b"", 0

    @property
    def logs(self) -> Path | None:
        """The folder in which agent processes keep their logs, or None for a run in memory."""
        return self.store.path and self.store.path / "logs"

    @cached_property
    def earlier(self) -> StoredRun:
        """The run as it was when first asked for, with the slots that a cluster goes on from."""
        return self.store.read(StoredRun)

    def open(self, address: str | None) -> None:
        """Take any folder, and write a summary that says that the run is under way."""
        self._lay_out()
        self.summary |= {"format": FORMAT, "status": "running", "message": "", "address": address}
        self.summary |= {"setup": self.options.as_saved(), "starts": self.summary["starts"] + 1}
        self.summary |= {"every_s": self.plan.every_s} if self.plan.every_s else {}
        self.store.write_summary(self.summary)
        self._spare_memory = bytes(_SPARE_BYTES if self.store.path else 0)
        self._is_open, self._opened_at = True, time.perf_counter()

    def let_go(self) -> None:
        """Unlock the folder of a run that could not begin, and delete what it had laid out."""
        with self._files, suppress(OSError):
            if self._begun:
                self._begun.clear()

    def begin_cluster(self, world: World, slot: int, address: str | None) -> str:
        """Get ready for a cluster's slots from `slot` on. Return the run's name for its broker."""
        if self._next != (world.cluster, slot):
            self.store.seal()
        self._next = world.cluster + 1, 0
        self.set_world(world, slot)
        if self._log is None and self.logs:
            echo = "info" if self.options.remote else "warning"
            self._log = self._files.enter_context(
                open_log(self.logs / "broker.jsonl", echo, rolls_over=bool(self.options.keep))
            )
        log = (self._log or new_log(None, "warning")).bind(cluster=world.cluster, pid=os.getpid())
        log.info("listening" if address else "started", engine=self.options.engine, address=address)
        self._cluster_log = log
        return f"{self.summary['id']}-{world.cluster}.{self.summary['starts']}"

    def set_world(self, world: World, slot: int) -> None:
        """Record the names of the MVNOs and the RRHs of the slots from `slot` on."""
        self._world = world
        fixed = {table.name: table.stored_once(world) for table in (MVNOS, RRHS, OWNERS)}
        self.store.add(Entry.of(CLUSTER, world.cluster, slot, fixed))

    def keep_pricing(self, slot: int, prices: Competition) -> None:
        """Save a user's pricing policy before a slot, if the earlier slots will be deleted."""
        keep = self.options.keep
        if keep and prices.memory is None and slot >= self._pricing_due:
            self.store.write_text(PRICING, saved_pricing(self.plan, slot, prices))
            self._pricing_due = slot + keep

    def begin_slot(self, rounds_before: int, agents_are_new: bool) -> SlotEntries:
        """Return what gathers the next slot's rounds and events. See `SettlingTimes` for these."""
        plan, world = self.plan, self._world
        settling = SettlingTimes(plan, world, rounds_before, agents_are_new=agents_are_new)
        self._entries = SlotEntries(plan, world, self.store, self._cluster_log, settling)
        return self._entries

    def steer(self, slot: int, replaced: Replaced) -> None:
        """Record the values that a slot is about to be played with, in place of the scenario's."""
        if not self._has_steering:
            self._write_steering(self.store.text_of(STEERING))
        self.store.steer(steering.as_line(self._world.cluster, slot, replaced, self._world.names))

    def add_slot(self) -> None:
        """Record the slot whose entries were just finished. From here on it counts as played."""
        entries = self._entries
        self.store.add(entries.last)
        if self.plan.every_s:  # its MVNOs change, and its log would grow with every tick
            return
        self._timings.add_all(entries.timings)
        self._moved_by_hand |= entries.moved_by_hand
        self._cluster_log.info("slot finished", **entries.headline)
        before_s, self._optima_s = self._optima_s, self._optima_s + entries.optimum_s
        if before_s < _SLOW_OPTIMA_S <= self._optima_s:
            advice = (
                f"finding social optima has taken {self._optima_s:.0f} s so far; `optimum = false` "
                "skips them, and leaves `price_of_anarchy` null"
            )
            note([advice])
            self.summary["notes"] = [*self.summary.get("notes", []), advice]

    def drop_slot(self, address: str | None) -> None:
        """Forget the slot that was interrupted. The broker now listens at `address`."""
        self.store.seal()
        if self.store.text_of(STEERING):
            self._write_steering(self.store.text_of(STEERING))
        self.summary["address"] = address
        self.store.write_summary(self.summary)

    def fork(self, out: Path | None, *, overwrite: bool) -> "Recording":
        """Return the record of a fork, which shares the slots that are finished by now."""
        return _Forked(self, out, overwrite=overwrite)

    def close(self, ending: BaseException | None, *, complete: bool) -> None:
        """Sum the run up, and close its files. A second call does nothing.

        The run ended with the exception `ending`, or else as `complete` or with slots left.
        """
        if not self._is_open:
            return
        self._is_open, self._spare_memory, summary = False, b"", self.summary
        ending = ending and (interrupts.noticed() or ending)
        if ending or not complete:
            failed = ending and not isinstance(ending, KeyboardInterrupt | GeneratorExit)
            summary["status"] = "failed" if failed else "interrupted"
            closed = "stopped" if self.plan.every_s else "closed before its last slot"
            summary["message"] = cause_of(ending) if ending else closed
        with self._files, ExitStack() as stack:
            if ending:
                # There may be no room for the rest either, and the first cause matters most.
                stack.enter_context(suppress(RunError, MemoryError))
                stack.callback(self._note_what_is_kept, ending)
                self.store.write_summary(summary)
            # Without memory, LLVM and Arrow may abort the process. The journal has every slot.
            if not isinstance(ending, MemoryError):
                self._conclude()

    def _lay_out(self) -> None:
        """Make the store, and write the scenario and any steering that the plan has."""
        self._make_store()
        scenario_toml = to_toml(self.plan.scenario.model_copy(update={"steering": None}))
        self.store.write_text(SCENARIO, scenario_toml)
        self.summary = new_summary(self.plan, self.options, scenario_toml)
        earlier_steering = self._inherit()
        if self.plan.steering or earlier_steering:
            self._write_steering(earlier_steering)

    def _inherit(self) -> str:
        """Take over any slots of an earlier run, and return the steering file that they had."""
        return ""

    def _make_store(self) -> None:
        """Lock and empty the run's folder, if the run has one."""
        if out := self._out:
            if out == UNDER_RUNS:
                out = new_folder(out.with_name(folder_name(self.plan.scenario.name)))
            check_vacant(out, overwrite=self._overwrite)
            self.store = store = locked_store(out, self._files, self.options)
            check_vacant(out, overwrite=self._overwrite)  # again, now that no other can come first
            self._begun = store
            store.begin()

    def _write_steering(self, played: str) -> None:
        write_steering(self.plan, self.store, played)
        self._has_steering = True

    def _note_what_is_kept(self, ending: BaseException) -> None:
        """Add a note to the exception that ended the run, which says where its slots are."""
        if path := self.store.path:
            count = sum(StoredRun(path).finished.values())
            ending.add_note(f"{self.summary['status']} after {count} slots, which are in {path}")

    def _conclude(self) -> None:
        """Seal the journals, with any that workers left, and write the final summary."""
        if isinstance(self.store, FolderStore):
            self.store.seal_all()
        else:
            self.store.seal()
        wall_s = time.perf_counter() - self._opened_at
        timing = {"wall_s": wall_s, **self._timings.for_summary(self.plan.scenario.mvno_names)}
        run, summary = self.store.read(StoredRun), self.summary | {"timing": timing}
        self.store.write_summary(
            concluded(summary, self.plan, self.options, run, moved_by_hand=self._moved_by_hand)
        )


class _Forked(Recording):
    """Records a fork. It shares its parent's slots, and so begins in a time that does not grow."""

    is_new = False

    def __init__(self, parent: Recording, out: Path | None, *, overwrite: bool) -> None:
        super().__init__(parent.plan, parent.options, out, overwrite=overwrite)
        store = parent.store
        self._past = store.segments()
        self._texts = {name: text for name in (SCENARIO, STEERING) if (text := store.text_of(name))}
        self.summary = forked_summary(parent.summary, store.path, self._past)
        self._moved_by_hand = parent._moved_by_hand
        self._has_steering = parent._has_steering and STEERING in self._texts

    def _lay_out(self) -> None:
        self._make_store()
        self.store.inherit(self._past)
        for name, text in self._texts.items():
            self.store.write_text(name, text)


def locked_store(folder: Path, files: ExitStack, options: RunOptions) -> FolderStore:
    """Lock a folder and return a store in it. Closing `files` closes the store, and unlocks it."""
    files.enter_context(claim(folder))
    store = RollingStore(folder, options.keep) if options.every else FolderStore(folder)
    files.callback(store.close, tidy=True)
    return store
