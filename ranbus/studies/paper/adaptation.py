"""Fig. 14: measuring how a learner follows changes of the network, and judging the claim."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ranbus.errors import RunError
from ranbus.model.arrays import Floats
from ranbus.results.store.columns import SETTLED
from ranbus.run.options import RunOptions
from ranbus.run.plan import Plan
from ranbus.run.record.status import losses
from ranbus.run.session import Session
from ranbus.studies.paper.evidence import Claims, Finding, fact, spelled

FEW_ROUNDS = 15
MOSTLY_GONE = 0.9
_NO_ERROR = 1e-6  # an error below this counts as none
_SWINGS = "Load swings back and forth between RRHs from round to round, as after too large a step."
_NO_CHANGE = Finding("no change", "unclear", True, "No slot after the first has any users.")


@dataclass(frozen=True)
class Trace:
    """One slot of one seed, round by round. Round 0 is the allocation that the slot opens with.

    `congestion` is (rounds, R), with NaN for an unavailable RRH. `error` is the root mean square
    over RRHs of its distance from the equilibrium's congestion, over the mean of the latter, which
    is `level`. `misplaced` is the largest share of one MVNO's users away from the equilibrium.
    """

    seed: int
    cluster: int
    slot: int
    congestion: Floats
    error: Floats
    misplaced: Floats
    level: float

    def left(self, rounds: int) -> float:
        """Return the share of the opening error left after `rounds`, or as the slot ends.

        It is 0 if the slot opens at the equilibrium and stays there.
        """
        first, then = self.error[0], self.error[min(rounds, len(self.error) - 1)]
        return 0.0 if max(first, then) <= _NO_ERROR else float(then / max(first, _NO_ERROR))

    @property
    def swings(self) -> bool:
        """Whether congestion turns back on its last move in more than a third of the rounds."""
        moves = np.diff(np.nan_to_num(self.congestion), axis=0)
        turns = (moves[1:] * moves[:-1]).sum(axis=1) < -((_NO_ERROR * self.level) ** 2)
        return bool(3 * turns.sum() > len(turns))

    def table(self, role: str) -> pa.Table:
        """Return a row for each round, with its congestion error and its misplaced share."""
        rounds = len(self.error)
        same = {"role": role, "seed": self.seed, "cluster": self.cluster, "slot": self.slot}
        figures = {"round": range(rounds), "error": self.error, "misplaced": self.misplaced}
        return pa.table({key: [value] * rounds for key, value in same.items()} | figures)


def traced(plan: Plan) -> list[Trace]:
    """Play a plan round by round, and return a trace of each slot that has users on its RRHs."""
    traces = []
    with Session.over((plan, RunOptions("sim"))) as session:
        while session.slots_left:
            state, allocations = session.open_slot(), []
            while not state.slot:
                allocations.append(state.allocation)
                state = session.step_round()
            slot = state.slot
            if slot.lost:
                raise RunError(f"Fig. 14: {'; '.join(losses(slot.lost))}")
            solved, allocations = slot.solved, allocations or [slot.allocation]
            assert solved
            if not solved.nash.allocation.any():
                continue
            capacity = np.where(slot.capacity > 0, slot.capacity, np.nan)
            congestion = np.sum(allocations, axis=1) / capacity
            target = solved.nash.allocation.sum(axis=0) / capacity
            level = float(np.nanmean(target))
            error = np.sqrt(np.nanmean((congestion - target) ** 2, axis=1)) / level
            misplaced = np.array([solved.misplaced(one) for one in allocations])
            where = plan.scenario.seed, slot.cluster, slot.number
            traces.append(Trace(*where, congestion, error, misplaced, level))
    return traces


def changes_in(traces: list[Trace]) -> list[Trace]:
    """Return the slots that follow a change. Slot 0 is a cold start."""
    return [trace for trace in traces if trace.slot]


def fig14(traces: list[Trace], learner: str) -> Claims:
    """Test the paper's claim on congestion, and then our stricter one on each MVNO's users."""
    names = {"algorithm-2": "Algorithm 2", "exponential": "our variant"}
    name = names.get(learner, f"the learner {learner}")
    subject = (
        f"Not in the paper: {name}" if learner == "exponential" else name[0].upper() + name[1:]
    )
    yield (
        f"{subject} adapts to a change in a few rounds (taken as {MOSTLY_GONE:.0%} of the "
        f"congestion error gone in {FEW_ROUNDS})",
        _adapts(changes_in(traces)),
    )
    yield (
        f"Not in the paper: {name} also settles every MVNO's users in {FEW_ROUNDS} rounds, "
        "after every change",
        _settles(changes_in(traces)),
    )


def _adapts(changes: list[Trace]) -> Finding:
    """Test whether the median change has lost most of its congestion error after a few rounds."""
    if not changes:
        return _NO_CHANGE
    early, left, last = (
        np.array([change.left(rounds) for change in changes])
        for rounds in (5, FEW_ROUNDS, max(len(change.error) for change in changes))
    )
    soon, after, ending = (float(np.median(some)) for some in (early, left, last))
    error = np.median([change.error[0] for change in changes])
    then = np.median([change.error[: FEW_ROUNDS + 1][-1] for change in changes])
    measured = (
        f"the median change opens with an error of {_share(error)}, of which {_share(soon)} is "
        f"left after 5 rounds and {_share(after)} after {FEW_ROUNDS}, "
        f"when the median error is {_share(then)}; "
        f"{(1 - left >= MOSTLY_GONE).sum()} of {len(changes)} changes pass"
    )
    finding = fact(measured, 1 - after >= MOSTLY_GONE, learning=True)
    if finding.verdict == "holds":
        return finding
    if abs(after - 1) < 1e-9 and abs(ending - 1) < 1e-9:
        return finding.because("The error stays as it is when the slot opens.")
    if 2 * sum(change.swings for change in changes) > len(changes):
        return finding.because(_SWINGS)
    if ending > 1:
        return finding.because(f"The error grows, to {spelled(ending)} times its opening size.")
    if ending < after < 1:
        level = np.median([change.level for change in changes])
        return finding.because(
            f"The error falls, but by only {_share(1 - after ** (1 / FEW_ROUNDS))} a round, at a "
            f"congestion of {spelled(level)}; {_share(ending)} is left as the slot ends."
        )
    return finding


def _settles(slots: list[Trace]) -> Finding:
    """Test whether every slot has settled after a few rounds, and stays so to its end."""
    if not slots:
        return _NO_CHANGE
    few = [min(FEW_ROUNDS, len(slot.error) - 1) for slot in slots]
    late = [(s, at) for s, at in zip(slots, few, strict=True) if s.misplaced[at:].max() > SETTLED]
    ended = sum(slot.misplaced[-1] <= SETTLED for slot in slots)
    measured = f"{len(slots) - len(late)} of {len(slots)} slots do, and {ended} end settled"
    if not late:
        return fact(measured, True, learning=True)
    verdict = "partly" if 2 * len(late) < len(slots) else "fails"
    error, misplaced, ending = np.median(
        [(slot.error[at], slot.misplaced[at], slot.misplaced[-1]) for slot, at in late], axis=0
    )
    cause = ""
    if 2 * sum(slot.swings for slot, _ in late) > len(late):
        cause = _SWINGS
    elif ending < 0.99 * misplaced:
        cause = (
            f"The late slots are still converging: in the median, {_share(misplaced)} of an MVNO's "
            f"users are misplaced after {FEW_ROUNDS} rounds, and {_share(ending)} at the end."
        )
        if error < misplaced / 5:
            cause += (
                f" The congestion error is only {_share(error)} by then, so what remains is mostly "
                "MVNOs trading places, which hardly changes congestion."
            )
    return Finding(measured, verdict, True, cause)


def _share(value: float) -> str:
    """Return a share as a percentage, to a few significant digits."""
    return (
        f"{spelled(100 * value, 3 if value >= 0.1 else 2)}%" if value >= 1e-6 else "under 0.0001%"
    )
