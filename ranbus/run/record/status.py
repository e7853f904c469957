"""A finished run's status, and the warnings that a reader of its numbers needs."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ranbus import limits
from ranbus.errors import RunError
from ranbus.model.solvers import OPTIMUM_LIMIT
from ranbus.results.store.columns import PLACED_BY
from ranbus.results.store.reader import StoredRun
from ranbus.run.options import RunOptions
from ranbus.run.plan import Plan
from ranbus.run.record.price_cycles import price_cycles
from ranbus.scenario.schema import FAULTS
from ranbus.text import listed
from ranbus_broker.outputs import Attendance

Row = dict[str, Any]

_COMINGS_AND_GOINGS = ("evicted", "left", "failed", "joined", "returned")
_OF_A_SLOT = ["cluster", "slot", "status", "rounds", "rrhs", "gap", "misplaced", "price_of_anarchy"]
_SMALL_GAP = 1e-3  # a gap that looks like convergence, in a run with no target of its own
_FAR = 0.01  # the share of misplaced users that is worth a warning


def raise_if_failed(event: Attendance) -> None:
    """Raise `RunError` if the event says that an agent's learner has failed."""
    if event.kind == "failed":
        where = f"slot {event.slot}, round {event.round}"
        raise RunError(f"{where}: the agent of {event.mvno!r} failed: {event.detail}")


def lost_agents(plan: Plan, events: Iterable[Attendance]) -> list[Attendance]:
    """Return the evictions of the agents that are gone by the last of these events.

    An agent that a scripted fault removed does not count, unless its process has died.
    """
    latest = {event.mvno: event for event in events if event.kind in _COMINGS_AND_GOINGS}
    return [
        event
        for event in latest.values()
        if event.lost or (event.kind == "evicted" and plan.must_be_present(event.mvno))
    ]


def losses(lost: Sequence[Attendance], where: str = "") -> list[str]:
    """Return a sentence for each lost agent. `where` names the cluster, if there are several."""
    return [
        f"{event.mvno!r} was lost in slot {event.slot}{where}: {event.detail}" for event in lost
    ]


class _Slots(NamedTuple):
    """Some slots that a message is about: the first one's row, and how many there are."""

    first: Row
    many: int

    @classmethod
    def of(cls, rows: pa.Table) -> "_Slots":
        return cls(rows.slice(0, 1).to_pylist()[0], len(rows))


class RunStatus:
    """Works out a run's status and warnings.

    It reads the run's tables, so that the slots from before a resume count too.
    """

    def __init__(self, plan: Plan, options: RunOptions, run: StoredRun) -> None:
        self._plan, self._options, self._run = plan, options, run
        self._slots = run.table("slots", columns=_OF_A_SLOT)
        self._continued = run.about["starts"] > 1 or "continues" in run.about
        self._events: list[Row] = run.table("events").to_pylist()
        self._missing: dict[str, _Slots] = {}
        self._learners: dict[str | None, None] = {}
        for chunk in run.chunks("mvnos", columns=["cluster", "slot", "mvno", "state", "learner"]):
            for row in chunk.filter(pc.equal(chunk["state"], "missing")).to_pylist():
                first, count = self._missing.get(row["mvno"], (row, 0))
                self._missing[row["mvno"]] = _Slots(first, count + 1)
            playing = chunk["learner"].filter(pc.equal(chunk["state"], "playing"))
            self._learners |= dict.fromkeys(playing.unique().to_pylist())

    def status(self) -> tuple[str, str]:
        """Return the status of a run whose slots were all played, and a message about it."""
        for status in "incomplete", "diverged", "missed-gap":
            if len(rows := self._slots.filter(pc.equal(self._slots["status"], status))):
                explain = self._losses if status == "incomplete" else self._shortfall
                return status, explain(rows)
        return "completed", "".join(self._absences()) if self._options.remote else ""

    def learner(self) -> str:
        """Return the names of the learners that were played. Remote agents choose their own."""
        if self._options.remote:
            return listed(sorted(name or "unknown" for name in self._learners or [None]))
        own = [] if self._options.engine == "solve" else [one.name for one in self._plan.learners]
        names = listed(dict.fromkeys([*filter(None, self._learners), *own]))
        return names or PLACED_BY[self._plan.scenario.slicing.placement]

    def not_reproducible(self) -> str | None:
        """Return why playing the run again could give other slices, or None if it could not."""
        if self._options.engine == "solve" or (
            self._options.engine == "sim" and not self._continued
        ):
            return None
        if self._plan.scenario.bus.mode != "barrier":
            return "rounds ended by the clock, so the slices depend on timing"
        if self._missing or any(row["kind"] in _COMINGS_AND_GOINGS for row in self._events):
            return "agents came or went, so the slices depend on timing"
        return None

    def warnings(self) -> list[str]:
        """Return a warning for each way in which the run's figures could mislead."""
        return [
            *self._far_slots(),
            *self._uncertified(),
            *self._absences(),
            *self._unplayed(),
            *self._cycles(),
        ]

    def _in_cluster(self, cluster: int) -> str:
        """Return the words that name a cluster, or none if the run has only one."""
        return f" of cluster {cluster}" * (len(self._plan.worlds) > 1)

    def _where(self, slots: "_Slots") -> str:
        """Return the words that name some slots, as in "slot 3 (and 2 more)"."""
        first, more = slots.first, f" (and {slots.many - 1} more)" * (slots.many > 1)
        return f"slot {first['slot']}{self._in_cluster(first['cluster'])}{more}"

    def _losses(self, rows: pa.Table) -> str:
        """Return the message for a run that lost agents in these slots."""
        words = []
        for cluster in rows["cluster"].unique().to_pylist():
            events = [
                Attendance(row["kind"], row["subject"], row["slot"], row["round"], row["detail"])
                for row in self._events
                if row["cluster"] == cluster
            ]
            # Each event is judged alone, so that an agent that came back later is named too.
            lost = [one for event in events for one in lost_agents(self._plan, [event])]
            words += losses(lost, self._in_cluster(cluster))
        return f"{listed(words, 5) or ''.join(self._absences())}; the others played on"

    def _shortfall(self, rows: pa.Table) -> str:
        """Return the message for a run that diverged, or missed its target, in these slots."""
        slots, scenario = _Slots.of(rows), self._plan.scenario
        row = slots.first
        state = f"its gap is {row['gap']:.2g} after {row['rounds']} rounds"
        if row["misplaced"] is not None:
            state += f", and `misplaced` {row['misplaced']:.2g}"
        if row["status"] == "diverged":
            tuned = ', or use "auto"' * any(
                one.name == "exponential" for one in self._plan.learners
            )
            return (
                f"{self._where(slots)} diverged: load swings between RRHs, and {state}; "
                f"lower `step`{tuned}"
            )
        key = "stop_at_gap" if row["gap"] > (scenario.stop_at_gap or 1) else "stop_at_misplaced"
        key = "stop_at_move" if scenario.stop_at_move else key
        return f"{self._where(slots)} missed {key} = {getattr(scenario, key):g}: {state}"

    def _far_slots(self) -> Iterator[str]:
        """Yield a warning if a slot ended at rest or with a small gap, but far from equilibrium."""
        scenario = self._plan.scenario
        small, far = max(scenario.stop_at_gap or 0, _SMALL_GAP), scenario.stop_at_misplaced or 0
        is_far = pc.greater(self._slots["misplaced"], max(far, _FAR))
        seems_settled = pc.less_equal(self._slots["gap"], small)
        if scenario.stop_at_move:
            seems_settled = pc.equal(self._slots["status"], "completed")
        rows = self._slots.filter(pc.and_(seems_settled, is_far))
        if len(rows := rows.filter(pc.greater(rows["rounds"], 0))):
            slots = _Slots.of(rows.sort_by([("misplaced", "descending")]))
            misplaced, gap = slots.first["misplaced"], slots.first["gap"]
            cause = (
                f", though the gap is only {gap:.1e}, as that is relative to cost; "
                "`stop_at_misplaced` sets a target for this"
            )
            if scenario.stop_at_move and gap > (scenario.stop_at_gap or 0):
                cause = "; an MVNO deviates, or `stop_at_move` is too loose"
            yield (
                f"{self._where(slots)} ended far from the equilibrium: {misplaced:.1%} of an "
                f"MVNO's users are misplaced{cause}"
            )

    def _cycles(self) -> Iterator[str]:
        """Yield a warning for each cluster in which competing owners' prices do not settle."""
        for world in self._plan.worlds:
            for swings in price_cycles(self._run, world):
                where = self._in_cluster(world.cluster)
                yield f"the prices{where} cycle, and do not settle: {swings}"

    def _uncertified(self) -> Iterator[str]:
        """Yield a warning if some slots lack figures because no exact solution was found."""
        if not self._plan.private:
            return
        unsolved = self._slots["misplaced"].is_null()
        if len(rows := self._slots.filter(unsolved)):
            yield (
                f"{self._where(_Slots.of(rows))} has no price of anarchy and no `misplaced`: "
                "no exact solution of its game could be certified"
            )
        rows = self._slots.filter(pc.and_not(self._slots["price_of_anarchy"].is_null(), unsolved))
        if len(rows) and self._plan.finds_optimum:
            slots = _Slots.of(rows)
            is_extended = self._plan.worlds[slots.first["cluster"]].is_extended
            cause = (
                OPTIMUM_LIMIT
                if is_extended and slots.first["rrhs"] > limits.DENSE_RRHS
                else "no optimum of its game could be certified"
            )
            yield f"{self._where(slots)} has no price of anarchy: {cause}"

    def _absences(self) -> Iterator[str]:
        """Yield a warning if any MVNO was missing from the bus in a slot."""
        if self._missing:
            absences = (
                f"{name!r} in {self._where(slots)}" for name, slots in self._missing.items()
            )
            yield f"missing from the bus, and so from the figures: {listed(absences)}"

    def _unplayed(self) -> Iterator[str]:
        """Yield a warning for each scripted fault of the last slot whose round never came."""
        scenario = self._plan.scenario
        ending = pc.equal(self._slots["slot"], scenario.slots - 1)
        last = [rounds for rounds in self._slots["rounds"].filter(ending).to_pylist() if rounds]
        for kind in FAULTS:
            for at, fault in enumerate(getattr(scenario.network, kind)):
                if last and fault.slot == scenario.slots - 1 and fault.round >= min(last):
                    yield (
                        f"network.{kind}[{at}] never began: it waits for round {fault.round}, "
                        f"and the last slot ended with round {min(last) - 1}"
                    )
