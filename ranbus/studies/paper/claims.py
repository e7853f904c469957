"""The paper's claims about each figure, each tested against the data of a sweep.

A figure's function yields pairs of a claim's text and the `Finding` of its test. A claim is
first tested as the paper words it, and any test of ours begins with "Not in the paper".
"""

from collections.abc import Callable

import numpy as np

from ranbus.model.solvers import anarchy_bound
from ranbus.studies.paper import speed_claims
from ranbus.studies.paper.evidence import Claims, Evidence, Finding, change, fact, spelled, tally
from ranbus.studies.paper.keys import (
    ACCESS_RATE,
    CONGESTION,
    DEPLOYMENT,
    FALLS,
    POA,
    PRICE,
    RISES,
    RRHS,
    SINR,
    WEIGHT,
)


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


def _fig09(data: Evidence) -> Claims:
    """Test Fig. 9's claims on how congestion and cost vary with the RRHs and the SINR target."""
    yield "Congestion falls as R/M grows", data.trend(CONGESTION, RRHS, FALLS)
    yield "So does the deployment cost", data.trend(DEPLOYMENT, RRHS, FALLS)
    yield "Congestion is higher at 5 dB than at −5 dB", data.trend(CONGESTION, SINR, RISES)
    yield "So is the deployment cost", data.trend(DEPLOYMENT, SINR, RISES)


def _fig10(data: Evidence) -> Claims:
    """Test Fig. 10's claims on congestion and cost, by access rate, SINR target and RRHs."""
    yield "Congestion rises with μ", data.trend(CONGESTION, ACCESS_RATE, RISES)
    yield "So does the deployment cost", data.trend(DEPLOYMENT, ACCESS_RATE, RISES)
    yield "Congestion rises with the SINR target", data.trend(CONGESTION, SINR, RISES)
    yield "It is higher with fewer RRHs", data.trend(CONGESTION, RRHS, FALLS)


def _fig11(data: Evidence) -> Claims:
    """Test Fig. 11's claims on how congestion and cost vary with the price weight."""
    lowest, *_, highest = data.levels(WEIGHT)
    yield (
        f"Mean congestion is higher at π = {highest:g} than at π = {lowest:g}",
        _of_mean_congestion(data, data.against(CONGESTION, WEIGHT, lowest, highest)),
    )
    yield (
        "It rises with π",
        _of_mean_congestion(data, data.trend(CONGESTION, WEIGHT, RISES)),
    )
    yield (
        "Not in the paper: the highest congestion does",
        data.trend("max_congestion", WEIGHT, RISES),
    )
    yield "Congestion is higher with fewer RRHs", data.trend(CONGESTION, RRHS, FALLS)
    yield "The deployment cost falls with π", data.trend(DEPLOYMENT, WEIGHT, FALLS)


def _of_mean_congestion(data: Evidence, finding: Finding) -> Finding:
    """Explain a finding that does not hold, if π moves load between RRHs but keeps the mean."""
    lowest, *_, highest = (data.where(WEIGHT, level) for level in data.levels(WEIGHT))
    mean, peak = (highest.mean(m) / lowest.mean(m) - 1 for m in (CONGESTION, "max_congestion"))
    if finding.verdict == "holds" or abs(mean) > 0.02 or peak < 0.1:
        return finding
    return finding.because(
        "A higher π moves load between RRHs, and what one gains another loses. Over the range of "
        f"π the mean congestion changes by {mean:+.2%}, and the highest by {peak:+.0%}."
    )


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
    finding = fact(measured, rest > 1.01)
    if rest <= 1.01 < gain and abs(gain / paid - 1) < 0.01:
        finding = finding.because(
            "The first update counts all load as new, and so raises prices once. No user leaves, "
            "so profit rises by the same factor as the price paid."
        )
    yield (
        "Not in the paper: the gain over uniform comes from adapting (taken as 1% without the "
        "first jump)",
        finding,
    )


def fig12_elastic(data: Evidence) -> Claims:
    """Test whether adaptive pricing beats uniform prices, the best one too, if users can leave."""
    uniform, _, adaptive, _, reference = data.levels("case")
    yield (
        "Not in the paper: with elastic demand, uniform pricing still earns less than adaptive",
        _uniform_earns_less(data, uniform, adaptive),
    )
    best, (starts,) = data.where("case", reference), data.where("case", adaptive).lines(PRICE)
    shares = [start.mean("profit") / best.mean("profit") for start in starts]
    measured = (
        f"{min(shares):.0%} to {max(shares):.0%} of its {spelled(best.mean('profit'))}, "
        f"which a price of {best.mean('mean_price_paid'):.1f} earns on average"
    )
    finding = Finding(measured, tally([change(best, start, "profit") for start in starts]))
    paid = [start.mean("mean_price_paid") for start in starts]
    if finding.verdict == "fails" and paid == sorted(paid) and paid[-1] > 1.1 * paid[0]:
        finding = finding.because(
            "The rule follows changes of load, and does not seek profit. Where prices end depends "
            f"on where they start: users pay from {spelled(paid[0])} to {spelled(paid[-1])}."
        )
    yield (
        "Not in the paper: with elastic demand, adaptive pricing beats the best uniform price",
        finding,
    )


def _uniform_earns_less(data: Evidence, uniform: str, adaptive: str) -> Finding:
    """Test whether uniform prices earn less, and say so if adaptive ones drive users away."""
    finding = data.against("profit", "case", uniform, adaptive)
    lost = [(a, b) for a, b in data.pairs("case", uniform, adaptive) if change(a, b, "profit") < 0]
    metrics = "mean_price_paid", "unserved"
    if not lost or not all(b.mean(m) > a.mean(m) for a, b in lost for m in metrics):
        return finding
    starts = ", ".join(f"{a.mean(PRICE):g}" for a, _ in lost)
    return finding.because(
        f"Where prices start at {starts}, adaptive pricing raises them further, and the users who "
        "leave cost more than the others add."
    )


# Each function takes the runs of its figure's sweep. Fig. 8's also takes those at equal congestion.
OF_SWEEPS: dict[int, Callable[..., Claims]] = {
    5: _fig05,
    6: _fig06,
    7: speed_claims.fig07,
    8: speed_claims.fig08,
    9: _fig09,
    10: _fig10,
    11: _fig11,
    12: _fig12,
    13: speed_claims.fig13,
}
