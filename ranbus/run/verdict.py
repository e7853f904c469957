"""What a played run comes to: its status, and what a reader of its numbers must know."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from ranbus.errors import RunError
from ranbus.results.reader import Run
from ranbus.run.options import RunOptions
from ranbus.run.plan import Plan
from ranbus.scenario.schema import FAULTS
from ranbus.text import listed
from ranbus_broker.outputs import Attendance

Row = dict[str, Any]

_COMINGS_AND_GOINGS = ("evicted", "left", "failed", "joined", "returned")
_SMALL_GAP = 1e-3  # looks like convergence, in a run with no target of its own
_FAR = 0.01  # misplaced


def raise_if_failed(event: Attendance) -> None:
    """End a run of our own agents if one of their learners has failed."""
    if event.kind == "failed":
        where = f"slot {event.slot}, round {event.round}"
        raise RunError(f"{where}: the agent of {event.mvno!r} failed: {event.detail}")


def lost_agents(plan: Plan, events: Iterable[Attendance], *, at_the_end: bool) -> list[Attendance]:
    """The evictions by which a run lost agents that no script removed.

    A dead process is lost at once. One that hangs may yet come back, until the end.
    """
    changes = [event for event in events if event.kind in _COMINGS_AND_GOINGS]
    lost = [event for event in changes if event.lost]
    if at_the_end and plan.private:
        scripted = {plan.scenario.mvno_names[seat] for seat in plan.links}
        for name, last in {event.mvno: event for event in changes}.items():
            if last.kind == "evicted" and not last.lost and name not in scripted:
                lost.append(last)
    return lost


def losses(lost: Sequence[Attendance], where: str = "") -> list[str]:
    """Each loss in words."""
    return [
        f"{event.mvno!r} was lost in slot {event.slot}{where}: {event.detail}" for event in lost
    ]


class Verdict:
    """Read from a folder's tables, so that slots from before a resume count too."""

    def __init__(self, plan: Plan, setup: RunOptions, run: Run) -> None:
        self._plan, self._setup, self._slots = plan, setup, run.summary["slots"]
        self._resumed = run.summary["starts"] > 1
        self._events: list[Row] = run.table("events").to_pylist()
        self._missing: list[Row] = []
        self._learners: set[str | None] = set()
        for chunk in run.chunks("mvnos"):
            missing = pc.equal(chunk["state"], pa.scalar("missing"))
            self._missing += chunk.filter(missing).select(["cluster", "slot", "mvno"]).to_pylist()
            playing = pc.equal(chunk["state"], pa.scalar("playing"))
            self._learners.update(chunk["learner"].filter(playing).to_pylist())

    def status(self) -> tuple[str, str]:
        """The status of a run whose slots were all played, and its message."""
        for status in "incomplete", "diverged", "missed-gap":
            if rows := [row for row in self._slots if row["status"] == status]:
                explain = self._losses if status == "incomplete" else self._shortfall
                return status, explain(rows)
        return "completed", "".join(self._absences()) if self._setup.remote else ""

    def learner(self) -> str:
        """What the agents played. Those that dial in choose for themselves."""
        if not self._setup.remote:
            return self._plan.scenario.learner
        return listed(sorted(name or "unknown" for name in self._learners or {None}))

    def not_reproducible(self) -> str | None:
        """Why another run could give other slices, if it could."""
        if self._setup.engine == "sim" and not self._resumed:
            return None
        if self._plan.scenario.bus.mode != "barrier":
            return "rounds ended by the clock, so the slices depend on timing"
        if self._missing or any(row["kind"] in _COMINGS_AND_GOINGS for row in self._events):
            return "agents came or went, so the slices depend on timing"
        return None

    def warnings(self) -> list[str]:
        """Ways in which the figures could mislead."""
        return [*self._far_slots(), *self._uncertified(), *self._absences(), *self._unplayed()]

    def _in_cluster(self, cluster: int) -> str:
        return f" of cluster {cluster}" * (len(self._plan.worlds) > 1)

    def _where(self, rows: Sequence[Row]) -> str:
        more = f" (and {len(rows) - 1} more)" * (len(rows) > 1)
        return f"slot {rows[0]['slot']}{self._in_cluster(rows[0]['cluster'])}{more}"

    def _losses(self, rows: Sequence[Row]) -> str:
        words = []
        for cluster in dict.fromkeys(row["cluster"] for row in rows):
            events = (
                Attendance(row["kind"], row["subject"], row["slot"], row["round"], row["detail"])
                for row in self._events
                if row["cluster"] == cluster
            )
            lost = lost_agents(self._plan, events, at_the_end=True)
            words += losses(lost, self._in_cluster(cluster))
        return f"{listed(words, 5)}; the others played on"

    def _shortfall(self, rows: Sequence[Row]) -> str:
        row, scenario = rows[0], self._plan.scenario
        state = f"its gap is {row['gap']:.2g} after {row['rounds']} rounds"
        if row["misplaced"] is not None:
            state += f", and `misplaced` {row['misplaced']:.2g}"
        if row["status"] == "diverged":
            tuned = ', or use "auto"' * (scenario.learner == "exponential")
            return (
                f"{self._where(rows)} diverged: load swings between RRHs, and {state}; "
                f"lower `step`{tuned}"
            )
        key = "stop_at_gap" if row["gap"] > (scenario.stop_at_gap or 1) else "stop_at_misplaced"
        return f"{self._where(rows)} missed {key} = {getattr(scenario, key):g}: {state}"

    def _far_slots(self) -> Iterator[str]:
        scenario = self._plan.scenario
        small, far = max(scenario.stop_at_gap or 0, _SMALL_GAP), scenario.stop_at_misplaced or 0
        rows = [
            row
            for row in self._slots
            if row["gap"] <= small and (row["misplaced"] or 0) > max(far, _FAR)
        ]
        if rows:
            rows.sort(key=lambda row: -row["misplaced"])
            yield (
                f"{self._where(rows)} ended far from the equilibrium: {rows[0]['misplaced']:.1%} "
                f"of an MVNO's users are misplaced, though the gap is only {rows[0]['gap']:.1e}, "
                "as that is relative to cost; `stop_at_misplaced` sets a target for this"
            )

    def _uncertified(self) -> Iterator[str]:
        rows = [row for row in self._slots if row["price_of_anarchy"] is None]
        if rows and self._plan.private:
            yield (
                f"{self._where(rows)} has no price of anarchy and no `misplaced`: "
                "no exact solution of its game could be certified"
            )

    def _absences(self) -> Iterator[str]:
        by_mvno: dict[str, list[Row]] = defaultdict(list)
        for row in self._missing:
            by_mvno[row["mvno"]].append(row)
        if by_mvno:
            absences = (f"{name!r} from {self._where(rows)}" for name, rows in by_mvno.items())
            yield f"missing from the bus, and so from the figures: {listed(absences)}"

    def _unplayed(self) -> Iterator[str]:
        """A fault whose round never comes is put off to the next slot, if there is one."""
        scenario = self._plan.scenario
        last = [row["rounds"] for row in self._slots if row["slot"] == scenario.slots - 1]
        for kind in FAULTS:
            for at, fault in enumerate(getattr(scenario.network, kind)):
                if last and fault.slot == scenario.slots - 1 and fault.round >= min(last):
                    yield (
                        f"network.{kind}[{at}] never began: it waits for round {fault.round}, "
                        f"and the last slot ended with round {min(last) - 1}"
                    )
