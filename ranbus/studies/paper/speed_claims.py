"""The paper's claims about how fast learning is: those of Figs. 7, 8 and 13."""

from collections.abc import Iterator

import numpy as np

from ranbus.studies.paper.evidence import Claims, Evidence, Finding, fact, spelled, tally
from ranbus.studies.paper.keys import CONGESTION, FALLS, RISES, RRHS

_NEVER = "not every run reaches the equilibrium"
_MISSED = "Some runs had not reached the equilibrium when their rounds ran out."
_HIGH_PROBABILITY = 0.95
_STABLE_BELOW = 2.0  # the bound on γ · congestion · (1 + 1/M)
_NEARLY = 0.95  # that bound is exact only if all RRHs are equally congested
_MORE = 1.1  # the least ratio that counts as more rounds, or as other congestion
_LIMIT_S = 13


def fig07(data: Evidence) -> Claims:
    """Test Fig. 7's claims on the execution times of the solvers and the learners."""
    qp, ours, first, closed_form, second, variant, newton = data.levels("case")
    yield (
        "The centralised solver slows as RRHs are added (s)",
        data.where("case", qp).trend("time_s", RRHS, RISES),
    )
    dense = data.where(RRHS, data.levels(RRHS)[-1])
    yield "On the densest network Algorithm 1 is faster than it (s)", _faster(dense, first, qp)
    yield "So is Algorithm 2 (s)", _faster(dense, second, qp)
    yield "Algorithm 2 is faster than Algorithm 1 (s)", _faster(data, second, first)
    yield (
        "Not in the paper: that is so in the MVNOs' own steps too (s)",
        _faster(data, second, first, "steps_s"),
    )
    yield (
        "Not in the paper: Algorithm 2 is faster than Algorithm 1 in closed form (s)",
        _faster(data, second, closed_form),
    )
    yield (
        "Not in the paper: our variant is faster than Algorithm 2 (s)",
        _faster(data, variant, second),
    )
    yield "Not in the paper: newton is faster than Algorithm 2 (s)", _faster(data, newton, second)
    yield "Not in the paper: our optimum is faster than the QP solver (s)", _faster(data, ours, qp)


def _faster(data: Evidence, case: str, other: str, metric: str = "time_s") -> Finding:
    """Test whether one case takes less time than another, and say where its time goes if not."""
    finding = data.against(metric, "case", case, other)
    if finding.verdict not in ("fails", "partly"):
        return finding
    pairs = list(data.pairs("case", case, other))
    if not all(own.converged for own, _ in pairs):
        return finding.because(_MISSED)
    slower = [(a, b) for a, b in pairs if b.converged and a.mean(metric) > b.mean(metric)]
    if not slower:
        return finding
    own, theirs = (Evidence.joined(side) for side in zip(*slower, strict=True))
    if not own.learning:
        return finding
    rounds, spent = own.mean("rounds"), theirs.mean(metric)
    each = own.mean(metric) / rounds
    rival = (
        f"{spelled(theirs.mean('rounds'))} rounds of {spelled(1e3 * spent / theirs.mean('rounds'))}"
        if theirs.learning
        else f"one solve of {spelled(1e3 * spent)}"
    )
    cause = (
        f"Where it is slower, it takes {spelled(rounds)} rounds of {spelled(1e3 * each)} ms, "
        f"against {rival} ms."
    )
    if metric == "time_s":
        cause += (
            f" The MVNOs' own steps, all on one core, take {spelled(1e3 * own.mean('steps_s'))} ms;"
            " the rest is the protocol and our check of the equilibrium."
        )
    return finding.because(cause)


def fig08(data: Evidence, equal: Evidence) -> Claims:
    """Test Fig. 8's claims on how the step and the number of RRHs affect convergence.

    `equal` has runs in which every number of RRHs is meant to give the same congestion.
    """
    fixed, newton = (data.where("case", name) for name in data.levels("case"))
    yield (
        "A larger step needs fewer rounds, where it converges",
        fixed.trend("rounds", "step", FALLS),
    )
    yield (
        "That is so with the most RRHs too",
        fixed.where(RRHS, fixed.levels(RRHS)[-1]).trend("rounds", "step", FALLS),
    )
    yield from _more_rrhs(fixed, equal)
    yield from _fixed_steps(fixed, newton)
    points = [point for line in fixed.lines("step") for point in line if point.converged]
    best = min((point.mean("rounds") for point in points), default=np.inf)
    rounds = newton.mean("rounds")
    finding = fact(f"{rounds:.3g} against {best:.3g} at best", rounds < best, learning=True)
    yield (
        "Not in the paper: newton needs fewer rounds than any step",
        finding if newton.converged else fact(_NEVER, False, learning=True).because(_MISSED),
    )


def _more_rrhs(fixed: Evidence, equal: Evidence) -> Claims:
    """Test whether more RRHs need more rounds, as the paper does and then at equal congestion."""
    found = fixed.trend("rounds", RRHS, RISES)
    counts = equal.levels(RRHS)
    few, many = equal.where(RRHS, counts[0]), equal.where(RRHS, counts[-1])
    rounds, congestion = (many.mean(key) / few.mean(key) for key in ("rounds", CONGESTION))
    measured = (
        f"{spelled(few.mean('rounds'))} rounds with {counts[0]} RRHs and "
        f"{spelled(many.mean('rounds'))} with {counts[-1]}, at a congestion of "
        f"{spelled(few.mean(CONGESTION))} and {spelled(many.mean(CONGESTION))}"
    )
    stricter = fact(measured, rounds >= _MORE, learning=True)
    if not equal.converged:
        stricter = fact(_NEVER, False, learning=True).because(_MISSED)
    elif not 1 / _MORE < congestion < _MORE:
        cause = "With these settings, scaling the access rate did not make congestion equal."
        stricter = Finding(measured, "unclear", True, cause)
    elif 1 / _MORE < rounds < _MORE:
        stricter = stricter.because("At equal congestion the number of RRHs makes no difference.")
        falls = fixed.trend(CONGESTION, RRHS, FALLS).verdict == "holds"
        if falls and found.verdict == "holds":
            found = found.because(
                "The cause is congestion: more RRHs share the same users, so a step moves fewer of "
                f"them. With congestion held equal, it takes {measured}."
            )
    yield "More RRHs need more rounds", found
    yield "Not in the paper: they do at equal congestion too (taken as 10% more)", stricter


def _fixed_steps(fixed: Evidence, newton: Evidence) -> Claims:
    """Test whether some fixed step converges with high probability, and then whether all do."""
    shares = {
        step: min(point.mean("converged") for point in _points(fixed.where("step", step)))
        for step in fixed.levels("step")
    }
    good = [f"{step:g}" for step, share in shares.items() if share >= _HIGH_PROBABILITY]
    best = max(shares, key=shares.__getitem__)
    measured = f"γ = {best:g} converges in {shares[best]:.0%} of the runs of its worst setting"
    measured += f"; steps that pass: {', '.join(good) or 'none'}"
    cause = _why_steps_miss(fixed, newton)
    yield (
        "A fixed step converges with high probability (taken as 95% in every setting, at one step)",
        fact(measured, bool(good), learning=True).because("" if good else cause),
    )
    signs = [1 if point.converged else -1 for point in _points(fixed)]
    measured = f"in every run at {signs.count(1)} of {len(signs)} points"
    yield (
        f"Not in the paper: every step up to {max(shares):g} always converges",
        Finding(measured, tally(signs), True, cause),
    )


def _points(data: Evidence) -> Iterator[Evidence]:
    """Yield the runs of each point."""
    return (point for line in data.lines(RRHS) for point in line)


def _why_steps_miss(fixed: Evidence, newton: Evidence) -> str:
    """Say how many of the runs that missed the equilibrium had a step past the stable bound.

    A run that swings has no one congestion, so that is taken from newton's run of the same game.
    """
    if fixed.converged or not newton.converged:
        return ""
    congestion = np.concatenate([point.values(CONGESTION) for point in _points(newton)])
    unstable, missed = [], []
    for step in fixed.levels("step"):
        runs = Evidence.joined(_points(fixed.where("step", step)))
        gain = step * congestion * (1 + 1 / runs.values("mvnos"))
        unstable += list(gain >= _NEARLY * _STABLE_BELOW)
        missed += list(runs.values("converged") == 0)
    past, lost = np.array(unstable), np.array(missed)
    causes = []
    if count := int((past & lost).sum()):
        causes.append(
            f"A step is stable only below about 2 / congestion. Of the {lost.sum():,} runs that "
            f"missed, {count:,} were near or past that bound, against "
            f"{(past & ~lost).sum():,} of the {(~lost).sum():,} that converged."
        )
    if count := int((~past & lost).sum()):
        causes.append(f"In {count:,} runs the step was under the stable bound, but rounds ran out.")
    return " ".join(causes)


def fig13(data: Evidence) -> Claims:
    """Test Fig. 13's claims on how long convergence takes on the bus.

    The paper does not give its link's delay, so the test with an added delay is ours.
    """
    learning, newton = data.levels("case")[:2]
    largest = data.where("mvnos.count", 40).where(RRHS, 50).where("case", learning)
    clean, delayed = largest.levels("network.delay_ms")
    yield (
        f"40 MVNOs on 50 RRHs converge within {_LIMIT_S} s, over real sockets",
        _in_time(largest, clean),
    )
    yield (
        f"Not in the paper: they do with a round trip of {2 * delayed:g} ms too",
        _in_time(largest, delayed),
    )
    yield (
        "Not in the paper: newton converges sooner (s)",
        _faster(data, newton, learning, "duration_s"),
    )


def _in_time(data: Evidence, delay_ms: float) -> Finding:
    """Test whether the runs with this delay each way converge within the paper's time."""
    runs = data.where("network.delay_ms", delay_ms)
    if not runs.converged:
        return fact(_NEVER, False, learning=True).because(_MISSED)
    seconds, rounds = runs.mean("duration_s"), runs.mean("rounds")
    finding = fact(f"{spelled(seconds)} s", seconds < _LIMIT_S, learning=True)
    if seconds < _LIMIT_S:
        return finding
    cause = f"It takes {spelled(rounds)} rounds of {spelled(1e3 * seconds / rounds)} ms."
    if (waited := rounds * 2e-3 * delay_ms) >= _LIMIT_S:
        cause += f" Their round trips alone take {spelled(waited)} s."
    return finding.because(cause)
