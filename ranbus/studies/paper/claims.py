"""The paper's claims about each figure, each tested against the data of a sweep.

A figure's function yields pairs of a claim's text and the `Finding` of its test.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ranbus.model.solvers import anarchy_bound
from ranbus.results.run import Run
from ranbus.results.store.columns import SETTLED
from ranbus.studies.paper.evidence import Evidence, Finding, change, fact, spelled, tally

Claims = Iterator[tuple[str, Finding]]

POA, CONGESTION, DEPLOYMENT = "price_of_anarchy", "mean_congestion", "deployment_cost"
RRHS, SINR, WEIGHT = "sites.pick", "radio.sinr_db", "mvnos.price_weight.high"
PRICE = "pricing.mean_price"
RISES, FALLS = 1, -1

_NEVER = "not every run reaches the equilibrium"
_FEW_ROUNDS = 15


def within_bound(sweeps: list[Evidence]) -> Claims:
    """Test Theorem 5, the bound on the price of anarchy, on every run of every figure."""
    anarchy = np.concatenate([data.values(POA) for data in sweeps])
    mvnos = np.concatenate([data.values("mvnos") for data in sweeps])
    past = sum(int((anarchy[mvnos == m] > anarchy_bound(int(m))).sum()) for m in np.unique(mvnos))
    measured = f"largest of {len(anarchy):,} runs: {anarchy.max():.4f}; {past} past the bound"
    yield "The price of anarchy is at most (3M+1)/(2M+2)", fact(measured, not past)


def _fig05(data: Evidence) -> Claims:
    """Test Fig. 5's claims: the price of anarchy is about 1, and lower with fewer blocks."""
    worst = max(point.mean(POA) for line in data.lines(RRHS) for point in line)
    yield (
        "The price of anarchy is about 1 (taken as under 1.01)",
        fact(f"highest mean {worst:.4f}", worst < 1.01),
    )
    yield (
        "It is lower with fewer resource blocks (25 → 100)",
        data.trend(POA, "radio.bandwidth_mhz", RISES),
    )


def _fig06(data: Evidence) -> Claims:
    """Test Fig. 6's claims on how the price of anarchy varies with the price weight."""
    signs, peaks, places, ends = [], [], [], []
    for line in data.lines(WEIGHT):
        means = [point.mean(POA) for point in line]
        top = int(np.argmax(means))
        inside = 0 < top < len(line) - 1
        signs.append(
            min(change(end, line[top], POA) for end in (line[0], line[-1])) if inside else -1
        )
        peaks.append(means[top])
        places.append(data.levels(WEIGHT)[top])
        ends.append(means[-1])
    measured = (
        f"{signs.count(1)} of {len(signs)} curves peak inside the range, at {min(peaks):.3f} to "
        f"{max(peaks):.3f}, for π from {min(places):g} to {max(places):g}"
    )
    yield "The price of anarchy rises with π, then falls", Finding(measured, tally(signs))
    yield (
        "It tends to 1 for large π (taken as under 1.005)",
        fact(f"at most {max(ends):.4f} at the largest π", max(ends) < 1.005),
    )


def _fig07(data: Evidence) -> Claims:
    """Test Fig. 7's claims on the execution times of the solvers and the learners."""
    qp, ours, first, second, variant, newton = data.levels("case")
    yield (
        "The centralised solver slows as RRHs are added (s)",
        data.where("case", qp).trend("time_s", RRHS, RISES),
    )
    dense = data.where(RRHS, data.levels(RRHS)[-1])
    yield (
        "On the densest network Algorithm 1 is faster than it (s)",
        dense.against("time_s", "case", first, qp),
    )
    yield "So is Algorithm 2 (s)", dense.against("time_s", "case", second, qp)
    yield (
        "Algorithm 2 is faster than Algorithm 1 (s)",
        data.against("time_s", "case", second, first),
    )
    yield (
        "That is so in the MVNOs' own steps too (s)",
        data.against("steps_s", "case", second, first),
    )
    yield (
        "Not in the paper: our variant is faster than Algorithm 2 (s)",
        data.against("time_s", "case", variant, second),
    )
    yield (
        "Not in the paper: newton is faster than Algorithm 2 (s)",
        data.against("time_s", "case", newton, second),
    )
    yield (
        "Not in the paper: our optimum is faster than the QP solver (s)",
        data.against("time_s", "case", ours, qp),
    )


def _fig08(data: Evidence) -> Claims:
    """Test Fig. 8's claims on how the step and the number of RRHs affect convergence."""
    fixed, newton = (data.where("case", name) for name in data.levels("case"))
    yield (
        "A larger step needs fewer rounds, where it converges",
        fixed.trend("rounds", "step", FALLS),
    )
    yield "More RRHs need more rounds", fixed.trend("rounds", RRHS, RISES)
    points = [point for line in fixed.lines("step") for point in line]
    good = [point for point in points if point.converged]
    signs = [1 if point.converged else -1 for point in points]
    yield (
        "A fixed step converges",
        Finding(f"in every run at {len(good)} of {len(points)} points", tally(signs), True),
    )
    best, rounds = (
        min((point.mean("rounds") for point in good), default=np.inf),
        newton.mean("rounds"),
    )
    yield (
        "Not in the paper: newton needs fewer rounds than any step",
        fact(
            f"{rounds:.3g} against {best:.3g} at best" if newton.converged else _NEVER,
            newton.converged and rounds < best,
            learning=True,
        ),
    )


def _fig09(data: Evidence) -> Claims:
    """Test Fig. 9's claims on how congestion and cost vary with the RRHs and the SINR target."""
    yield "Congestion falls as R/M grows", data.trend(CONGESTION, RRHS, FALLS)
    yield "So does the deployment cost", data.trend(DEPLOYMENT, RRHS, FALLS)
    yield "Congestion is higher at 5 dB than at −5 dB", data.trend(CONGESTION, SINR, RISES)
    yield "So is the deployment cost", data.trend(DEPLOYMENT, SINR, RISES)


def _fig10(data: Evidence) -> Claims:
    """Test Fig. 10's claims on congestion and cost, by access rate, SINR target and RRHs."""
    yield "Congestion rises with μ", data.trend(CONGESTION, "radio.access_rate", RISES)
    yield "So does the deployment cost", data.trend(DEPLOYMENT, "radio.access_rate", RISES)
    yield "Congestion rises with the SINR target", data.trend(CONGESTION, SINR, RISES)
    yield "It is higher with fewer RRHs", data.trend(CONGESTION, RRHS, FALLS)


def _fig11(data: Evidence) -> Claims:
    """Test Fig. 11's claims on how congestion and cost vary with the price weight."""
    yield "Mean congestion rises with π", data.trend(CONGESTION, WEIGHT, RISES)
    yield (
        "Not in the paper: the highest congestion does",
        data.trend("max_congestion", WEIGHT, RISES),
    )
    yield "Congestion is higher with fewer RRHs", data.trend(CONGESTION, RRHS, FALLS)
    yield "The deployment cost falls with π", data.trend(DEPLOYMENT, WEIGHT, FALLS)


def _fig12(data: Evidence) -> Claims:
    """Test Fig. 12's claims on the profit that each pricing policy earns."""
    uniform, weighted, adaptive, steady = data.levels("case")
    yield "Profit rises with the mean price", data.trend("profit", PRICE, RISES)
    yield (
        "Uniform pricing earns less than adaptive",
        data.against("profit", "case", uniform, adaptive),
    )
    yield "So does weighted pricing", data.against("profit", "case", weighted, adaptive)
    base = data.where("case", uniform)
    gain, paid = (
        data.where("case", adaptive).mean(m) / base.mean(m) for m in ("profit", "mean_price_paid")
    )
    rest = data.where("case", steady).mean("profit") / base.mean("profit")
    measured = (
        f"profit × {gain:.3f} and price paid × {paid:.3f} with n(0) = 0; "
        f"profit × {rest:.3f} with n(0) = n(1)"
    )
    yield (
        "The gain over uniform comes from adapting (taken as 1% without the first jump)",
        fact(measured, rest > 1.01),
    )


def fig12_elastic(data: Evidence) -> Claims:
    """Test whether adaptive pricing beats uniform prices, the best one too, if users can leave."""
    uniform, _, adaptive, _, reference = data.levels("case")
    yield (
        "Not in the paper: with elastic demand, uniform pricing still earns less than adaptive",
        data.against("profit", "case", uniform, adaptive),
    )
    best, (starts,) = data.where("case", reference), data.where("case", adaptive).lines(PRICE)
    shares = [start.mean("profit") / best.mean("profit") for start in starts]
    measured = (
        f"{min(shares):.0%} to {max(shares):.0%} of its {spelled(best.mean('profit'))}, "
        f"which a price of {best.mean('mean_price_paid'):.1f} earns on average"
    )
    yield (
        "Not in the paper: with elastic demand, adaptive pricing beats the best uniform price",
        Finding(measured, tally([change(best, start, "profit") for start in starts])),
    )


def _fig13(data: Evidence) -> Claims:
    """Test Fig. 13's claims on how long convergence takes on the bus."""
    learning, newton = data.levels("case")[:2]
    largest = data.where("mvnos.count", 40).where(RRHS, 50).where("case", learning)
    times = [
        largest.where("network.delay_ms", ms).mean("duration_s")
        for ms in largest.levels("network.delay_ms")
    ]
    measured = (
        f"{spelled(times[0])} s on a clean link, {spelled(times[1])} s with a 20 ms round trip"
    )
    yield (
        "40 MVNOs on 50 RRHs converge within 13 s",
        fact(
            measured if largest.converged else _NEVER,
            largest.converged and max(times) < 13,
            learning=True,
        ),
    )
    yield (
        "Not in the paper: newton converges sooner (s)",
        data.against("duration_s", "case", newton, learning),
    )


def follows_changes(run: Run) -> Finding:
    """Test Fig. 14's claim that every slot settles within a few rounds, and ends settled.

    This is the only test that rests on a single run, and not on a sweep.
    """
    slots = run.summary["slots"]
    needed = [slot["rounds_to_settle"] for slot in slots]
    reached = [rounds for rounds in needed if rounds is not None]
    measured = f"{len(reached)} of {len(slots)} slots settle"
    if reached:
        measured += f", in {min(reached)} to {max(reached)} rounds"
    ended = [slot["misplaced"] for slot in slots]
    measured += f"; at most {max(ended):.1e} misplaced as a slot ends"
    stays = max(ended) <= SETTLED
    return fact(
        measured, stays and reached == needed and max(reached) <= _FEW_ROUNDS, learning=True
    )


def fig14_claim(learner: str) -> str:
    """Return the text of Fig. 14's claim, worded for one learner."""
    names = {"algorithm-2": "Algorithm 2", "exponential": "Not in the paper: our variant"}
    subject = names.get(learner, f"The learner {learner}")
    return f"{subject} follows each change in a few rounds (taken as {_FEW_ROUNDS})"


OF_SWEEPS: dict[int, Callable[[Evidence], Claims]] = {
    5: _fig05,
    6: _fig06,
    7: _fig07,
    8: _fig08,
    9: _fig09,
    10: _fig10,
    11: _fig11,
    12: _fig12,
    13: _fig13,
}
