"""A scenario that is played a slot at a time, and can be steered and forked on the way."""

import weakref
from abc import ABCMeta
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar, Unpack

from numpy.typing import ArrayLike

from ranbus.errors import InputError, RunError, UncertifiedError, cause_of
from ranbus.interrupts import Interrupts
from ranbus.model.arrays import Floats
from ranbus.results.run import Run, load
from ranbus.run import states
from ranbus.run.cluster import Checkpoint, ClusterPlay, Standing, terms_of
from ranbus.run.engines.starting import Engines
from ranbus.run.keywords import Keywords, folder_of, setup_of, showing_keywords
from ranbus.run.options import RunOptions
from ranbus.run.plan import Plan, prepare
from ranbus.run.record.continued import Branched
from ranbus.run.record.recording import Recording
from ranbus.run.referee import Terms, load_kernels
from ranbus.run.resuming import past_of
from ranbus.run.slot import RoundState, Slot
from ranbus.run.states import Event, State
from ranbus.scenario.loading import ScenarioLike
from ranbus.scenario.steering import Replaced
from ranbus.text import note
from ranbus_broker.outputs import RoundRecord

T = TypeVar("T")
Value = ArrayLike | Mapping[str, float] | None  # one number for all, a sequence, or some by name

# These methods serve ranbus's own loops. Release 0.4.0 showed the first four, so they keep their
# names. `help` and a notebook's completion leave them out.
_UNLISTED = ("over", "play_checked", "step_checked", "watch", "await_tick", "dismiss_agents")


class _WithUnlistedMethods(ABCMeta):
    """Leaves the `_UNLISTED` methods out of what `dir` and `help` show of a class."""

    def __dir__(cls) -> Iterable[str]:
        return [name for name in super().__dir__() if name not in _UNLISTED]


class Session(metaclass=_WithUnlistedMethods):
    """Plays a scenario a slot at a time, with `step`. Slots can be steered, and a session forked.

    Use it in a ``with`` block, or call `close`. It also closes itself after its last slot.

    Args:
        scenario: a TOML file, a bundled name, or a dictionary of the same keys.
        out: a folder for the run. By default the run is kept in memory.
        overwrite: whether a run that is already in `out` may be replaced.
        engine: ``"sim"`` for a virtual clock, ``"bus"`` for real processes and sockets, or
            ``"solve"`` for the exact equilibrium with no rounds.
        learner: a learner's name or class, in place of the scenario's.
        seed: a seed in place of the scenario's.
        sites: a site file in place of the scenario's.
        set: other keys to replace, as in ``{"radio.sinr_db": 5}``.
        processes: how many processes host the MVNOs on the bus. By default each has its own.
        start_method: ``"fork"``, or ``"spawn"``, which is the default on Windows and macOS.
        jobs: only `simulate` heeds it. A session plays all slots of one cluster, then the next.
        record: false for a session that keeps no run, and is quicker.
        interruptible: whether Ctrl-C takes the session back to the start of the slot. For that it
            copies your own learners and pricing policy as each slot opens. If false, Ctrl-C closes
            the session, and nothing is copied.

    Raises:
        InputError: the scenario or an argument is wrong.
    """

    _cluster: ClusterPlay  # the one that has the next slot, while there are slots left
    _on_round: Callable[[RoundRecord], None] | None = None

    @showing_keywords(engine="sim")
    def __init__(
        self,
        scenario: ScenarioLike,
        *,
        record: bool = True,
        interruptible: bool = True,
        **keywords: Unpack[Keywords],
    ) -> None:
        out, overwrite, values, options = setup_of(keywords, engine="sim")
        if out and not record:
            raise InputError("a session with `out` must record")
        plan = prepare(scenario, values)
        options = replace(options, stepped=True, interruptible=interruptible)
        source = Recording(plan, options, out, overwrite=overwrite) if record else (plan, options)
        self._begin(source, None, tell=True)

    @classmethod
    @showing_keywords(engine="sim")
    def from_run(
        cls,
        folder: str | Path | Run,
        slot: int,
        *,
        interruptible: bool = True,
        **keywords: Unpack[Keywords],
    ) -> Self:
        """Return a session that keeps a run's slots before `slot`, and plays on from there.

        The keywords are those of `Session`, so the later slots may be played with other settings.
        """
        out, overwrite, values, options = setup_of(keywords, engine="sim")
        run = folder if isinstance(folder, Run) else load(folder)
        options = replace(options, stepped=True, interruptible=interruptible)
        return cls.over(Branched(run, slot, values, options, out, overwrite=overwrite), tell=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, ending: BaseException | None, __: object) -> None:
        self._close(ending)

    def __iter__(self) -> Iterator[Slot]:
        """Play the slots that are left, and yield each as it ends."""
        while self.slots_left:
            yield self.step()

    def __repr__(self) -> str:
        state = "closed" if self._is_closed else f"{self._slots_left} slots left"
        return f"<Session {self._plan.scenario.name!r} on {self._options.engine}: {state}>"

    def __dir__(self) -> Iterable[str]:
        return [*dir(type(self)), *vars(self)]

    @property
    def slots_left(self) -> int:
        """How many steps can still be taken, over all clusters."""
        return 0 if self._is_closed else self._slots_left

    @property
    def run(self) -> Run:
        """The record of the slots that are finished by now."""
        return self._recorded().store.read(Run)

    def step(self, /, **values: Value) -> Slot:
        """Play the next slot, or the rest of a slot that is open, and return how it ended.

        The keywords replace the scenario's values for this slot only. They are each RRH's `price`
        and `capacity`, and each MVNO's private values: `users`, `price_weight`, `user_value` and
        `rate_mbps`. Each takes one number for all, a sequence, or a dictionary by name.

        A bad value raises `InputError`, and leaves the session as it was. Ctrl-C leaves the session
        at the start of the slot, so that the next `step` plays the slot again.
        """
        if self._state is State.SLOT_OPEN and not values:
            return self._guarded(self._play_slot)
        return self._guarded(self._play_slot, opening=partial(self._open_with, values))

    def open_slot(self, /, **values: Value) -> RoundState:
        """Begin the next slot, with the keywords of `step`, and stop before its first round.

        Only the engine "sim" can do this. Go on with `step_round` or `step`.
        """
        if not (slicing := self._plan.scenario.slicing).plays_rounds:
            raise InputError(f'the placement "{slicing.placement}" plays no rounds')
        if self._options.engine != "sim":
            raise InputError('only the engine "sim" can play a slot round by round')
        return self._guarded(
            partial(self._play_round, {}), opening=partial(self._open_with, values)
        )

    def step_round(self, moves: Mapping[str, ArrayLike] | None = None) -> RoundState:
        """Play one round of the open slot, and return what the broker will broadcast next.

        `moves` has allocations by MVNO. Each takes the place of that MVNO's learner, and stands for
        the rest of the slot or until another is given.
        """
        self._next_state(Event.PLAY)
        return self.play_checked({} if moves is None else self._cluster.checked_moves(moves))

    def fork(self, *, out: str | Path | None = None, overwrite: bool = False) -> Self:
        """Return a session that has played the same slots, and is independent from here on.

        The two share the record of those slots. The fork keeps its run in `out`, or else in memory.
        """
        self._next_state(Event.FORK)
        source: Recording | tuple[Plan, RunOptions] = self._plan, self._options
        if self._recording or out:
            source = self._recorded().fork(folder_of(out), overwrite=overwrite)
        checkpoint, learners = None, {}
        if self._slots_left:
            cluster = self._cluster
            try:
                checkpoint = cluster.checkpoint(with_engine=cluster.engine.can_be_copied)
            except InputError as error:
                raise InputError(f"cannot fork, as {error}") from error
            learners = cluster.engine.learners(cluster.standing.start.slot)
        other = type(self).__new__(type(self))
        other._open_resources(source, listen=bool(checkpoint), tell=False)
        other._waiting, other._slots_left = self._waiting.copy(), self._slots_left
        other._closing_on_failure(other._go_on, checkpoint, learners)
        return other

    def close(self, *, complete: bool = False) -> None:
        """End the agents, and finish the run's record. A second call does nothing.

        If slots are left, the run's status is "interrupted", unless it is to count as `complete`.
        """
        self._close(None, complete=complete)

    # The unlisted methods, for ranbus's own loops

    @classmethod
    def over(
        cls,
        source: Recording | tuple[Plan, RunOptions],
        clusters: Sequence[int] | None = None,
        *,
        tell: bool = False,
    ) -> Self:
        """Return a session that plays a recording's plan, or plays a plan and records nothing.

        It plays all clusters, or only the given `clusters`. With `tell` it prints the plan's notes.
        """
        session = cls.__new__(cls)
        session._begin(source, clusters, tell=tell)
        return session

    def play_checked(self, moves: dict[int, Floats]) -> RoundState:
        """Do what `step_round` does, with moves by seat that are known to be possible."""
        return self._guarded(partial(self._play_round, moves))

    def step_checked(self, terms: Terms, price: Floats) -> Slot:
        """Play the next slot of an unrecorded session, from its `terms_of` and checked prices."""
        opening = partial(self._open, terms, {"price": price}, steered=False)
        return self._guarded(self._play_slot, opening=opening)

    def watch(self, on_round: Callable[[RoundRecord], None]) -> None:
        """Have `on_round` called with each round's record as the round ends."""
        self._on_round = on_round
        if self._slots_left:
            self._cluster.on_round = on_round

    def await_tick(self, gives_up: Callable[[], bool]) -> bool:
        """Wait until a service's next slot is due, or return False once it `gives_up`."""
        self._next_state(Event.OPEN_SLOT)
        standing = self._cluster.standing
        before, is_due = standing.world, self._cluster.await_tick(gives_up)
        if self._recording and standing.world is not before:
            self._recording.set_world(standing.world, standing.start.slot)
        return is_due

    def dismiss_agents(self) -> None:
        """Tell a service's agents to stop. Otherwise they wait for it to be resumed."""
        self._cluster.engine.dismiss()

    # Beginning and ending

    def _begin(
        self,
        source: Recording | tuple[Plan, RunOptions],
        clusters: Sequence[int] | None,
        *,
        tell: bool,
    ) -> None:
        """Set up a session that is not a fork, and start its first cluster."""
        self._open_resources(source, listen=clusters is None or bool(clusters), tell=tell)
        finished = self._recording.earlier.finished if self._recording else {}
        slots = self._plan.slots
        chosen = range(len(self._plan.worlds)) if clusters is None else clusters
        self._waiting = [cluster for cluster in chosen if finished.get(cluster, 0) < slots]
        self._slots_left = sum(slots - finished.get(cluster, 0) for cluster in self._waiting)
        if chosen:  # or else other processes play them, and the caller closes this session
            self._closing_on_failure(self._go_on)

    def _open_resources(
        self, source: Recording | tuple[Plan, RunOptions], *, listen: bool, tell: bool
    ) -> None:
        """Bind any sockets and open any record. Nothing is written until all checks have passed."""
        recording = source if isinstance(source, Recording) else None
        plan, options = (source.plan, source.options) if isinstance(source, Recording) else source
        options = options.suited_to(plan)
        self._plan, self._options, self._recording = plan, options, recording
        self._state, self._engines = State.BETWEEN_SLOTS, Engines(plan, options)
        self._checkpoint: Checkpoint | InputError | None = None
        options.check(plan)
        if tell:
            note(options.notes(plan))
        if recording and recording.is_new:
            terms_of(plan, plan.worlds[0], 0, {})  # users out of everyone's reach show only here
        with ExitStack() as undo:
            undo.callback(self._engines.close)
            if recording:
                undo.callback(recording.let_go)
            if listen:
                self._engines.listen()
            if recording:
                recording.open(self._engines.address)
            undo.pop_all()
        # Once a session is gone, nobody can read a run in memory, so that needs no summing up.
        in_folder = recording if recording and recording.store.path else None
        if options.engine == "bus" or in_folder:
            weakref.finalize(self, _release, self._engines, in_folder)

    def _go_on(
        self, checkpoint: Checkpoint | None = None, learners: Mapping[str, str] | None = None
    ) -> None:
        """Start the next cluster, or a cluster from a checkpoint. Close if no slot is left."""
        plan, recording = self._plan, self._recording
        if not self._slots_left:
            self._close(None, complete=True)
            return
        if not checkpoint:
            world = plan.worlds[self._waiting.pop(0)]
            past = past_of(plan, world, recording.earlier if recording else None)
            checkpoint = Checkpoint(Standing(world, plan.sharing_rule(world), *past))
        (standing, engine), run, logs = checkpoint, None, None
        if recording:
            run = recording.begin_cluster(
                standing.world, standing.start.slot, self._engines.address
            )
            logs = recording.logs
        engine = engine or self._engines.start(
            standing.world, standing.start, learners or {}, run, logs
        )
        self._cluster = ClusterPlay(plan, standing, engine)
        self._cluster.on_round = self._on_round
        load_kernels()

    def _close(self, ending: BaseException | None, *, complete: bool = False) -> None:
        """Close the session, after the exception `ending` if there was one."""
        if not self._is_closed:
            self._state = State.CLOSED if self._slots_left else State.FINISHED
            self._checkpoint = None
            _release(self._engines, self._recording, ending, complete=complete)

    # Playing

    def _play_slot(self, interrupts: Interrupts) -> Slot:
        """Play the open slot to its end, and finish it."""
        self._cluster.play()
        return self._finish_slot(interrupts)

    def _play_round(self, moves: dict[int, Floats], interrupts: Interrupts) -> RoundState:
        """Play one round of the open slot, and finish the slot if that was its last."""
        state = self._cluster.play_round(moves)
        if self._cluster.slot_is_over:
            return replace(state, slot=self._finish_slot(interrupts))
        return state

    def _open_with(self, values: Mapping[str, Any]) -> None:
        """Check a user's values for the next slot, and open it with them."""
        standing = self._cluster.standing
        terms, replaced = terms_of(self._plan, standing.world, standing.start.slot, values)
        self._open(terms, replaced, steered=any(value is not None for value in values.values()))

    def _open(self, terms: Terms, replaced: Replaced, *, steered: bool) -> None:
        """Open the next slot, after keeping a checkpoint to which Ctrl-C can go back."""
        state, cluster, entries = self._next_state(Event.OPEN_SLOT), self._cluster, None
        if self._options.interruptible:
            try:
                self._checkpoint = cluster.checkpoint(with_engine=cluster.engine.remembers)
            except InputError as error:  # which matters only if Ctrl-C comes
                self._checkpoint = error
        self._state = state
        if recording := self._recording:
            standing = cluster.standing
            entries = recording.begin_slot(standing.rounds_before, standing.agents_are_new)
            recording.keep_pricing(terms.slot, standing.prices)
            if steered and not self._plan.every_s:  # a service is never played again
                recording.steer(terms.slot, replaced)
        cluster.open(terms, replaced, entries)

    def _finish_slot(self, interrupts: Interrupts) -> Slot:
        """Record the slot that is over, and get ready for the next one or close."""
        slot = self._cluster.finish()
        interrupts.defer()
        self._state, self._checkpoint = self._next_state(Event.END_SLOT), None
        if self._recording:
            self._recording.add_slot()
        if self._plan.every_s:  # only now, so that no slot is granted twice, even after a kill
            self._cluster.engine.grant(slot.status, slot.blocks.astype(float), slot.bills)
        self._slots_left -= 1
        if slot.number == self._plan.slots - 1:
            self._engines.stop()
            self._go_on()
        if self._slots_left:
            self._state = self._next_state(Event.RECORDED)
        return slot

    def _guarded(
        self, play: Callable[[Interrupts], T], *, opening: Callable[[], None] | None = None
    ) -> T:
        """Call any `opening` and then `play`, and leave the session sound however they end.

        A failure between slots has changed nothing. In an open slot, Ctrl-C goes back to the slot's
        start, and so does a game that cannot be solved. Any other failure closes the session.
        """
        self._next_state(Event.OPEN_SLOT if opening else Event.PLAY)
        try:
            with Interrupts(wanted=self._options.stepped) as interrupts:
                if opening:
                    opening()
                return play(interrupts)
        except BaseException as error:
            goes_back = isinstance(error, KeyboardInterrupt | UncertifiedError)
            if self._state is State.SLOT_OPEN and goes_back and self._options.interruptible:
                self._go_back(error)
            elif self._state in (State.SLOT_OPEN, State.RECORDING):
                self._close(error)
            raise

    def _go_back(self, interrupt: BaseException) -> None:
        """Undo the open slot after an interrupt. If that cannot be done, close the session."""
        checkpoint = self._checkpoint
        try:
            if not isinstance(checkpoint, Checkpoint):
                raise InputError(str(checkpoint))
            learners = self._cluster.engine.learners(checkpoint.standing.start.slot)
            self._engines.abandon()
            if self._recording:
                self._recording.drop_slot(self._engines.address)
            self._go_on(checkpoint, learners)
            self._state, self._checkpoint = self._next_state(Event.INTERRUPT), None
        except (InputError, RunError) as error:
            interrupt.add_note(f"the session is closed, as it cannot go back: {cause_of(error)}")
        finally:
            if self._state is State.SLOT_OPEN:
                self._close(interrupt)

    def _closing_on_failure(self, action: Callable[..., None], *arguments: object) -> None:
        """Call an action, and close the session if it raises."""
        try:
            action(*arguments)
        except BaseException as error:
            self._close(error)
            raise

    def _next_state(self, event: Event) -> State:
        """Return the state that an event would lead to, or raise if it may not happen now."""
        return states.after(self._state, event, self._plan.slots)

    def _recorded(self) -> Recording:
        """Return the session's recording, or raise `InputError` if it keeps none."""
        if not self._recording:
            raise InputError("this session records nothing, so it has no run")
        return self._recording

    @property
    def _is_closed(self) -> bool:
        return self._state in (State.FINISHED, State.CLOSED)


def _release(
    engines: Engines,
    recording: Recording | None,
    ending: BaseException | None = None,
    *,
    complete: bool = False,
) -> None:
    """End a session's agents and close its record. This also runs when a session is collected."""
    failure = "interrupted" if isinstance(ending, KeyboardInterrupt) else "the broker failed"
    try:
        engines.close(failure if ending else "")
    finally:
        if recording:
            recording.close(ending, complete=complete)
