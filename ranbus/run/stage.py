"""All that a session holds open: its sockets, its record, and the cluster that is being played."""

import copy
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack

from ranbus.errors import InputError
from ranbus.process.scheduling import without_preempting
from ranbus.run.cluster import ClusterPlay
from ranbus.run.engines.base import Engine
from ranbus.run.engines.bus import BusEngine
from ranbus.run.engines.sim import SimEngine
from ranbus.run.engines.solve import SolveEngine
from ranbus.run.options import RunOptions
from ranbus.run.plan import Plan
from ranbus.run.record.recorder import Recorder
from ranbus.run.record.recording import Recording
from ranbus.run.record.settling_times import SettlingTimes
from ranbus.run.referee import load_kernels
from ranbus.run.resuming import past_of
from ranbus.scenario.world import World
from ranbus.wire.listener import Sockets, listen
from ranbus_broker.outputs import RoundRecord
from ranbus_broker.rules import Start


class Stage:
    """Plays its `clusters` one after another. `play` is the current one, if any has begun."""

    def __init__(
        self,
        plan: Plan,
        options: RunOptions,
        recording: Recording | None,
        clusters: Sequence[int],
        notes: list[str],
    ) -> None:
        self.plan, self.options, self.recording = plan, options, recording
        self.play: ClusterPlay | None = None
        self.on_round: Callable[[RoundRecord], None] | None = None
        self.closed = False
        self._sockets: Sockets | None = None
        with ExitStack() as undo, ExitStack() as stack:
            if recording:
                undo.callback(recording.let_go)
            if options.engine == "bus" and clusters:
                rrhs, mvnos = max(len(world.rrhs) for world in plan.worlds), len(plan.learners)
                with without_preempting(wanted=options.crowds(plan)):
                    opened = listen(
                        options.address, mvnos, rrhs, options.keyring(), insecure=options.insecure
                    )
                    self._sockets = stack.enter_context(opened)
            if recording:
                recording.open(self._address, notes)
            self._stack = stack.pop_all()
            undo.pop_all()
        self._before = recording.writer.run() if recording else None
        finished = self._before.finished if self._before else {}
        self.waiting = [one for one in clusters if finished.get(one, 0) < plan.scenario.slots]

    @property
    def _address(self) -> str | None:
        return str(self._sockets.address) if self._sockets else None

    def slots_left(self) -> int:
        """Over all its clusters."""
        slots = self.plan.scenario.slots
        left = slots * len(self.waiting) + (slots - self.play.start.slot if self.play else 0)
        if self._before and (finished := self._before.finished):
            left -= sum(finished.get(one, 0) for one in self.waiting)
        return left

    def current(self) -> ClusterPlay | None:
        """The cluster that has the next slot, with its agents started; None if all are played."""
        if self.play and self.play.start.slot >= self.plan.scenario.slots:
            play, self.play = self.play, None
            play.engine.close()
        if not self.play and self.waiting:
            world = self.plan.worlds[self.waiting[0]]
            start, prices, rounds_before = past_of(self.plan, world, self._before)
            recorder = self._recorder(world, start, SettlingTimes(self.plan, world, rounds_before))
            self.play = ClusterPlay(
                self.plan, world, start, prices, self._engine(world, start, {}), recorder
            )
            self.play.on_round = self.on_round
            self.waiting.pop(0)
            load_kernels()
        return self.play

    def take_after(self, other: "Stage") -> None:
        """Go on from where another stands between two slots, with copies of all that changes."""
        self.waiting, theirs = other.waiting.copy(), other.play
        if not theirs:
            return
        plan, world, bus = (
            self.plan,
            theirs.world,
            theirs.engine if isinstance(theirs.engine, BusEngine) else None,
        )
        unchanging = {id(one): one for one in (plan, *plan.worlds)}
        try:
            prices, copied = copy.deepcopy(
                (theirs.prices, None if bus else theirs.engine), unchanging
            )
        except Exception as error:  # copying passes on whatever an object raises
            raise InputError(
                f"cannot fork, as a learner or policy cannot be copied: {error}"
            ) from error
        learners = bus.agents.learners() if bus and bus.agents else {}
        recorder = None
        if theirs.recorder:
            changes = theirs.recorder.changes
            changes = (
                SettlingTimes(plan, world, changes.rounds_before) if bus else copy.deepcopy(changes)
            )
            recorder = self._recorder(world, theirs.start, changes)
        engine = copied or self._engine(world, theirs.start, learners)
        self.play = ClusterPlay(plan, world, theirs.start, prices, engine, recorder)
        if not bus:
            self.play.attendance = theirs.attendance.copy()
            if recorder and theirs.recorder:
                recorder.counted = theirs.recorder.counted

    def close(self, ending: BaseException | None = None, *, complete: bool = False) -> None:
        """End the agents, close the sockets, and sum the record up. A second call does nothing."""
        if self.closed:
            return
        self.closed = True
        failure = "interrupted" if isinstance(ending, KeyboardInterrupt) else "the broker failed"
        try:
            with self._stack:
                if self.play:
                    self.play.engine.close(failure if ending else "")
        finally:
            if self.recording:
                self.recording.close(ending, complete=complete)

    def _recorder(self, world: World, start: Start, changes: SettlingTimes) -> Recorder | None:
        if not self.recording:
            return None
        return self.recording.recorder(world, start.slot, changes, self._address)

    def _engine(self, world: World, start: Start, learners: Mapping[str, str]) -> Engine:
        plan, recording = self.plan, self.recording
        if self._sockets is None:
            solving = self.options.engine == "solve"
            return (
                SolveEngine() if solving else SimEngine(plan, world, start, counted=bool(recording))
            )
        summary = recording.summary if recording else {"id": "unrecorded", "starts": 1}
        run, logs = (
            f"{summary['id']}-{world.cluster}.{summary['starts']}",
            recording.logs if recording else None,
        )
        return BusEngine(plan, world, start, self.options, self._sockets, run, logs, learners)
