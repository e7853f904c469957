"""A scenario that is played a slot at a time, and can be steered and forked on the way."""

import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypedDict, TypeVar, Unpack

from numpy.typing import ArrayLike

from ranbus.errors import InputError, RunError
from ranbus.model.arrays import Floats
from ranbus.results.store.reader import Run, load
from ranbus.run.cluster import ClusterPlay, terms_of
from ranbus.run.options import RunOptions
from ranbus.run.plan import Plan, overrides, prepare
from ranbus.run.record.recording import Earlier, Recording
from ranbus.run.referee import Terms
from ranbus.run.resuming import plan_to_go_on
from ranbus.run.slot import RoundState, Slot
from ranbus.run.stage import Stage
from ranbus.scenario.loading import ScenarioLike
from ranbus.text import note
from ranbus_broker.outputs import RoundRecord

T = TypeVar("T")
Value = ArrayLike | Mapping[str, float] | None


class Values(TypedDict, total=False):
    """What a step may replace: each a number for all, a sequence, or a dictionary by name."""

    users: Value
    price_weight: Value
    user_value: Value
    price: Value
    capacity: Value


class Session:
    """Use it in a ``with`` block, or call `close`. It also closes itself after its last slot.

    Args:
        scenario: a TOML file, a bundled name, or a dictionary of the same keys.
        out: a folder for the run; by default it is kept in memory.
        overwrite: whether a run that is already in `out` may be replaced.
        engine: ``"sim"`` for a virtual clock, ``"bus"`` for real processes and sockets, or
            ``"solve"`` for the exact equilibrium with no rounds.
        learner: a name or a class, in place of the scenario's; likewise `seed`, and `sites` for
            its site file.
        set: other keys to replace, as in ``{"radio.sinr_db": 5}``.
        processes: how many processes host the MVNOs on the bus; by default one each.
        start_method: ``"fork"``, or ``"spawn"``, which is the default on Windows and macOS.
        jobs: only `simulate` heeds it. A session plays all slots of one cluster, then the next.
        record: false for a session that keeps no run, and is quicker.

    Raises:
        InputError: the scenario or an argument is wrong.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        *,
        out: str | Path | None = None,
        overwrite: bool = False,
        engine: str = "sim",
        learner: str | type | None = None,
        seed: int | None = None,
        sites: str | Path | None = None,
        set: Mapping[str, Any] | None = None,
        processes: int | None = None,
        start_method: str | None = None,
        jobs: int = 1,
        record: bool = True,
    ) -> None:
        if out and not record:
            raise InputError("a session with `out` must record")
        plan = prepare(scenario, overrides(set, learner, seed, sites))
        options = RunOptions(engine, processes, start_method, jobs)
        recording = Recording(plan, options, _folder(out), overwrite=overwrite) if record else None
        self._begin(plan, options, recording, None, tell=True)

    @classmethod
    def from_run(
        cls,
        folder: str | Path | Run,
        slot: int,
        *,
        out: str | Path | None = None,
        overwrite: bool = False,
        engine: str = "sim",
        learner: str | type | None = None,
        seed: int | None = None,
        sites: str | Path | None = None,
        set: Mapping[str, Any] | None = None,
        processes: int | None = None,
        start_method: str | None = None,
        jobs: int = 1,
    ) -> Self:
        """Keep a run's slots before `slot`, and play on from there under the other arguments."""
        run = folder if isinstance(folder, Run) else load(folder)
        options = RunOptions(engine, processes, start_method, jobs)
        values = overrides(set, learner, seed, sites)
        return cls.over(
            going_on_from(run, slot, values, options, _folder(out), overwrite), tell=True
        )

    @classmethod
    def over(
        cls,
        source: Recording | tuple[Plan, RunOptions],
        clusters: Sequence[int] | None = None,
        *,
        tell: bool = False,
    ) -> Self:
        """For ranbus's own loops: with a recording, or none. `tell` prints the plan's notes."""
        session = cls.__new__(cls)
        if isinstance(source, Recording):
            session._begin(source.plan, source.options, source, clusters, tell=tell)
        else:
            session._begin(*source, None, clusters, tell=tell)
        return session

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, ending: BaseException | None, __: object) -> None:
        self._stage.close(ending)

    def __iter__(self) -> Iterator[Slot]:
        """Play the slots that are left."""
        while self.slots_left:
            yield self.step()

    def __repr__(self) -> str:
        state = "closed" if self._stage.closed else f"{self.slots_left} slots left"
        return (
            f"<Session {self._stage.plan.scenario.name!r} on {self._stage.options.engine}: {state}>"
        )

    @property
    def slots_left(self) -> int:
        """How many steps can still be taken, over all clusters."""
        return 0 if self._stage.closed else self._stage.slots_left()

    @property
    def run(self) -> Run:
        """The slots that are finished by now."""
        if not self._stage.recording:
            raise InputError("this session records nothing, so it has no run")
        return self._stage.recording.writer.run()

    def step(self, **values: Unpack[Values]) -> Slot:
        """Play the next slot, with any of its values replaced; or the rest of one that is open.

        A bad value raises `InputError`, and leaves the session as it was.
        """
        play = self._opened(values)
        return self._playing(play.play)

    def open_slot(self, **values: Unpack[Values]) -> RoundState:
        """Begin the next slot on the engine "sim", and stop before its first round."""
        if self._stage.options.engine != "sim":
            raise InputError('only the engine "sim" can play a slot round by round')
        if self._stage.play and self._stage.play.referee:
            raise InputError("a slot is open already; go on with step_round() or step()")
        play = self._opened(values)
        return self._playing(play.play_round, {})

    def step_round(self, moves: Mapping[str, ArrayLike] | None = None) -> RoundState:
        """Play one round of the open slot.

        `moves` has allocations by MVNO. Each takes the place of that MVNO's learner, and stands for
        the rest of the slot or until another is given.
        """
        play = self._stage.play
        if self._stage.closed or not (play and play.referee):
            raise InputError("no slot is open; call open_slot() first")
        by_seat = play.checked_moves(moves) if moves is not None else {}
        if by_seat and self._stage.recording:
            self._stage.recording.moved_by_hand = True
        return self.play_checked(by_seat)

    def play_checked(self, moves: dict[int, Floats]) -> RoundState:
        """For ranbus's own loops: `step_round`, with moves by seat that need no checks."""
        assert self._stage.play
        return self._playing(self._stage.play.play_round, moves)

    def step_checked(self, terms: Terms, price: Floats) -> Slot:
        """For ranbus's own loops that record nothing: `step`, given the next slot's `terms_of`."""
        play = self._stage.play
        assert play
        self._playing(play.open, terms, {"price": price})
        return self._playing(play.play)

    def fork(self, *, out: str | Path | None = None, overwrite: bool = False) -> Self:
        """A session that has played the same slots, and is independent from here on."""
        stage = self._stage
        if stage.play and stage.play.referee and not stage.closed:
            raise InputError("a slot is open; finish it with step() first")
        if stage.closed and stage.slots_left():
            raise RunError("this session is closed; go on from its run with Session.from_run")
        recording = None
        if stage.recording or out:
            earlier = Earlier(run := self.run, run.finished)
            recording = Recording(
                stage.plan, stage.options, _folder(out), overwrite=overwrite, earlier=earlier
            )
        other = type(self).__new__(type(self))
        other._begin(stage.plan, stage.options, recording, None, tell=False, like=stage)
        return other

    def close(self, *, complete: bool = False) -> None:
        """End the agents.

        With slots left the run is `interrupted`, unless it is to be `complete`.
        """
        self._stage.close(complete=complete)

    def watch(self, on_round: Callable[[RoundRecord], None]) -> None:
        """For ranbus's own loops: hear of each round as it ends."""
        self._stage.on_round = on_round
        if self._stage.play:
            self._stage.play.on_round = on_round

    def _begin(
        self,
        plan: Plan,
        options: RunOptions,
        recording: Recording | None,
        clusters: Sequence[int] | None,
        *,
        tell: bool,
        like: Stage | None = None,
    ) -> None:
        """Nothing is written until all that can be checked has been."""
        options.check(plan)
        notes = (
            [*plan.notes(solved=options.engine == "solve"), *options.notes(plan)]
            if tell or recording
            else []
        )
        note(notes if tell else [])
        if recording and recording.is_new:
            terms_of(plan, plan.worlds[0], 0, {})  # users out of everyone's reach show only here
        clusters = range(len(plan.worlds)) if clusters is None else clusters
        self._stage = Stage(plan, options, recording, clusters, notes)
        if options.engine == "bus" or (recording and recording.writer.path):
            weakref.finalize(self, self._stage.close)
        if like:
            self._playing(self._stage.take_after, like)
        elif clusters:
            self._playing(lambda: None)

    def _opened(self, values: Mapping[str, Any]) -> ClusterPlay:
        stage, play = self._stage, self._stage.play
        if not stage.slots_left():
            raise InputError(
                f"all {stage.plan.scenario.slots} slots are played; a longer run needs more `slots`"
            )
        if stage.closed or not play:
            raise RunError("this session is closed")
        if play.referee:
            if values:
                raise InputError("a slot is open, so its values can no longer be replaced")
            return play
        terms, replaced = terms_of(stage.plan, play.world, play.start.slot, values)
        if stage.recording and any(value is not None for value in values.values()):
            self._playing(stage.recording.steer, play.world, terms.slot, replaced)
        self._playing(play.open, terms, replaced)
        return play

    def _playing(self, action: Callable[..., T], *arguments: object) -> T:
        """Whatever goes wrong past the checks ends the session. So does its last slot."""
        try:
            result = action(*arguments)
            if not self._stage.current():
                self._stage.close(complete=True)
        except BaseException as error:
            self._stage.close(error)
            raise
        return result


def going_on_from(
    run: Run,
    slot: int,
    values: Mapping[str, Any],
    options: RunOptions,
    out: Path | None,
    overwrite: bool,
) -> Recording:
    """The record of a new run that has another's slots before `slot`."""
    if out and run.path and out.resolve() == run.path.resolve():
        raise InputError(f"{out}: this is the run to go on from; choose another folder")
    plan = plan_to_go_on(run, slot, values)
    earlier = Earlier(run, dict.fromkeys(range(len(plan.worlds)), slot))
    return Recording(plan, options, out, overwrite=overwrite, earlier=earlier)


def _folder(out: str | Path | None) -> Path | None:
    return None if out is None else Path(out).expanduser()
