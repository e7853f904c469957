"""Statistical tests of whether a trend holds in a sweep's runs."""

from collections.abc import Iterable, Iterator
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ranbus.model.arrays import Floats
from ranbus.studies.student import student_95


class Verdict(NamedTuple):
    """The judgement on one of the paper's claims, with what was measured.

    `verdict` is holds, partly, fails, or unclear where the runs cannot tell. A claim about learning
    also has the `control`'s verdict, and what was measured of the control. Every claim that does
    not hold has a `cause`, and so has one that holds for a reason other than the one it names.
    """

    figure: int
    claim: str
    measured: str
    verdict: str
    control: str | None = None
    control_measured: str | None = None
    cause: str | None = None


class Finding(NamedTuple):
    """The result of testing one claim: what was measured, and the verdict that it suggests.

    `learning` marks a claim about learning, which must also be tested on the control. `cause`
    explains this outcome from the same runs, and is empty if they show no explanation.
    """

    measured: str
    verdict: str
    learning: bool = False
    cause: str = ""

    def because(self, cause: str) -> "Finding":
        """Return this finding with a cause."""
        return self._replace(cause=cause)


Claims = Iterator[tuple[str, Finding]]

UNEXPLAINED = "These runs do not show the cause."


def judged(figure: int, claim: str, finding: Finding, control: Finding | None) -> Verdict:
    """Return the verdict on a claim, from its finding and that of the control.

    A finding about learning becomes "unclear" if the control passes the same test.
    """
    measured, verdict, learning, cause = finding
    cause = cause or ("" if verdict == "holds" else UNEXPLAINED)
    if not learning:
        return Verdict(figure, claim, measured, verdict, cause=cause or None)
    assert control, f"no control for {claim!r}"
    if verdict in ("holds", "partly") and control.verdict in ("holds", verdict):
        measured, verdict = f"{measured}; but the control passes too", "unclear"
        cause = "A learner that never learns passes this test, so it shows nothing here."
    return Verdict(
        figure, claim, measured, verdict, control.verdict, control.measured, cause or None
    )


def fact(measured: str, holds: bool, *, learning: bool = False) -> Finding:
    """Return the finding for a claim that is plainly true or false."""
    return Finding(measured, "holds" if holds else "fails", learning)


def tally(signs: list[int]) -> str:
    """Return a verdict from comparisons that are significantly for (1), against (−1) or neither.

    Any comparison against makes it "fails", or "partly" if another is for. Otherwise it is "holds"
    if at least half are for, and "unclear" if not.
    """
    if -1 in signs:
        return "partly" if 1 in signs else "fails"
    return "holds" if signs and 2 * sum(signs) >= len(signs) else "unclear"


class Evidence:
    """A table of a sweep's runs, which can be narrowed down and tested for trends.

    `keys` are the keys of the grid that have not yet been fixed by `where`.
    """

    def __init__(self, runs: pa.Table, keys: list[str]) -> None:
        self._runs, self._keys = runs, keys

    @staticmethod
    def joined(parts: Iterable["Evidence"]) -> "Evidence":
        """Return the runs of all the parts, in their order, as one point."""
        return Evidence(pa.concat_tables(part._runs for part in parts), [])

    def where(self, key: str, value: Any) -> "Evidence":
        """Return the runs at one value of a key."""
        kept = self._runs.filter(pc.equal(self._runs[key], value))
        return Evidence(kept, [other for other in self._keys if other != key])

    def levels(self, key: str) -> list[Any]:
        """Return the values that a key takes, in the order of the sweep file."""
        return list(self._runs[key].drop_null().unique().to_pylist())

    def values(self, metric: str) -> Floats:
        """Return a metric's value in each run."""
        return np.asarray(self._runs[metric].to_numpy(), dtype=np.float64)

    def mean(self, metric: str) -> float:
        """Return a metric's mean over the runs that have it."""
        return float(np.nanmean(self.values(metric)))

    def lines(self, along: str) -> Iterator[list["Evidence"]]:
        """Yield, for each setting of the other keys, the list of points along the key `along`."""
        others = [key for key in self._keys if key != along and self.levels(key)]
        for setting in product(*map(self.levels, others)):
            line = self
            for key, value in zip(others, setting, strict=True):
                line = line.where(key, value)
            yield [line.where(along, level) for level in line.levels(along)]

    def pairs(self, key: str, low: Any, high: Any) -> Iterator[list["Evidence"]]:
        """Yield the points at a key's values `low` and `high`, for each setting of the others."""
        both = (self._runs.filter(pc.equal(self._runs[key], value)) for value in (low, high))
        return Evidence(pa.concat_tables(both), self._keys).lines(key)

    def trend(self, metric: str, along: str, direction: int) -> Finding:
        """Test whether a metric rises (1) or falls (−1) at each step along a key, all else equal.

        Points at which learning missed its target have no such figure, and are passed over.
        """
        lines = [[point for point in line if point.converged] for line in self.lines(along)]
        signs = [direction * change(a, b, metric) for line in lines for a, b in pairwise(line)]
        return self._finding(metric, lines, signs, "→", "steps")

    def against(self, metric: str, key: str, low: Any, high: Any) -> Finding:
        """Test whether a metric is lower at a key's value `low` than at `high`, all else equal.

        A point at which learning missed its target loses, however soon it gave up.
        """
        pairs = list(self.pairs(key, low, high))
        kept = Evidence.joined(point for pair in pairs for point in pair)
        signs = [
            -1 if not a.converged else change(a, b, metric) if b.converged else 1 for a, b in pairs
        ]
        lines = [[point for point in pair if point.converged] for pair in pairs]
        return kept._finding(metric, lines, signs, "against", "points")

    def _finding(
        self, metric: str, lines: list[list["Evidence"]], signs: list[int], link: str, unit: str
    ) -> Finding:
        """Return the finding for the comparisons' `signs`, with the means at the lines' ends."""
        ends = [(line[0].mean(metric), line[-1].mean(metric)) for line in lines if len(line) > 1]
        if not ends and 1 not in signs:
            cause = "" if self.converged else "Runs missed the equilibrium, and so give no figure."
            return Finding("too few points reach the equilibrium", "fails", self.learning, cause)
        measured = f"{signs.count(1)} of {len(signs)} {unit} agree, {signs.count(-1)} disagree"
        if ends:
            digits = 6 if metric == "price_of_anarchy" else 3
            first, last = (spelled(mean, digits) for mean in np.mean(ends, axis=0))
            measured = f"{first} {link} {last}; {measured}"
        verdict, cause = tally(signs), ""
        if verdict == "unclear":
            runs = min(len(point.values(metric)) for line in lines for point in line)
            cause = (
                f"At {signs.count(0)} of {len(signs)} {unit}, any difference is too small to tell "
                f"from chance with {runs:,} run{'s' * (runs != 1)} a point."
            )
        return Finding(measured, verdict, self.learning, cause)

    @property
    def learning(self) -> bool:
        """Whether any of these runs was played by learners."""
        return "rounds" in self._runs.column_names and not np.isnan(self.values("rounds")).all()

    @property
    def converged(self) -> bool:
        """Whether every run that learned reached its target."""
        return (
            "converged" not in self._runs.column_names or not (self.values("converged") == 0).any()
        )


def change(before: Evidence, after: Evidence, metric: str) -> int:
    """Return 1 if a metric rises from `before` to `after` at the 95% level, −1 if it falls, or 0.

    Runs are paired by seed.
    """
    a, b = before.values(metric), after.values(metric)
    if len(a) != len(b) or len(a) < 2:
        return 0
    differences = b - a
    error = student_95(len(a) - 1) * differences.std(ddof=1) / np.sqrt(len(a))
    significant = abs(differences.mean()) > max(error, 1e-12 * abs(a.mean()))
    return int(np.sign(differences.mean())) if significant else 0


def spelled(value: float, digits: int = 3) -> str:
    """Return a number as text, to a few significant digits, or in full if it is large."""
    return f"{value:,.0f}" if abs(value) >= 10**digits else f"{value:.{digits}g}"
