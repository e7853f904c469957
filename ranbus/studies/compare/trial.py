"""One repeat of a comparison: every scheme plays the same world, and is measured.

A placement is played once, however many rules share it. The placements take each slot in turn, so
the radio of that slot is computed once for all of them.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from ranbus.model.arrays import Floats
from ranbus.model.rates import Figures, Rates
from ranbus.plugins import named_classes
from ranbus.run.options import RunOptions
from ranbus.run.plan import Plan, prepare
from ranbus.run.session import Session
from ranbus.run.slot import Slot
from ranbus.studies.compare.schemes import Scheme
from ranbus.studies.sweep.points import Point
from ranbus.studies.sweep.spec import Sweep

ALL = "all"  # stands in the column `mvno` for all MVNOs together

# What a comparison measures, with each one's label.
METRICS = {
    "satisfied": "Share satisfied",
    "within_capacity": "Share within capacity",
    "rate_p5_mbps": "5th percentile (Mbit/s)",
    "rate_p50_mbps": "Median rate (Mbit/s)",
    "rate_mean_mbps": "Mean rate (Mbit/s)",
    "fairness": "Fairness (Jain)",
    "mean_congestion": "Mean congestion",
    "max_congestion": "Highest congestion",
    "cost": "Cost to MVNOs",
    "profit": "Owner's profit",
}

RUNS = pa.schema(
    [(name, pa.int64()) for name in ("point", "repeat", "run_seed")]
    + [(name, pa.string()) for name in ("scheme", "mvno")]
    + [(name, pa.float64()) for name in METRICS]
    + [("percentiles", pa.list_(pa.float64())), ("error", pa.string())]
)


@dataclass(frozen=True)
class Trial:
    """Plays the `schemes` under one seed. It is the `trial` of a comparison's sweep."""

    schemes: Sequence[Scheme]

    def __call__(self, sweep: Sweep, point: Point, seed: int) -> list[dict[str, Any]]:
        """Return a row for each scheme and MVNO, and for all MVNOs, with the means over slots."""
        plan = prepare(sweep.base, {**point.values, "seed": seed}, inputs=sweep.inputs)
        means = [defaultdict[str, _Mean](_Mean) for _ in self.schemes]
        for by_scheme in self._slots(plan):
            for clusters, own in zip(by_scheme, means, strict=True):
                for name, values in _measured(clusters).items():
                    own[name].add(values)
        return [
            {"scheme": scheme.name, "mvno": mvno, **{key: own[key].of(at) for key in own}}
            for scheme, own in zip(self.schemes, means, strict=True)
            for at, mvno in enumerate([ALL, *plan.scenario.mvno_names])
        ]

    def _slots(self, plan: Plan) -> Iterator[list[list[Slot]]]:
        """Yield each slot as every scheme has it in every cluster."""
        keys, classes = named_classes([{"sharing": scheme.sharing} for scheme in self.schemes])
        names, plan = (
            [one["sharing"] for one in keys],
            replace(plan, classes=plan.classes | classes),
        )
        rules = [
            [plan.with_slicing("game", name).sharing_rule(world) for world in plan.worlds]
            for name in names
        ]
        with ExitStack() as stack:
            sessions = {}
            for placement in dict.fromkeys(scheme.placement for scheme in self.schemes):
                source = plan.with_slicing(placement, "proportional"), RunOptions("solve")
                sessions[placement] = [
                    stack.enter_context(Session.over(source, [one.cluster])) for one in plan.worlds
                ]
            for _ in range(plan.scenario.slots):
                placed = {key: [one.step() for one in some] for key, some in sessions.items()}
                yield [
                    [slot.shared_by(name, own[slot.cluster]) for slot in placed[scheme.placement]]
                    for scheme, name, own in zip(self.schemes, names, rules, strict=True)
                ]


class _Mean:
    """The mean over slots of an array, leaving out the slots in which an entry is NaN."""

    def __init__(self) -> None:
        self._sum, self._count = np.zeros(1), np.zeros(1)

    def add(self, values: Floats) -> None:
        self._sum, self._count = self._sum + np.nan_to_num(values), self._count + ~np.isnan(values)

    def of(self, row: int) -> Any:
        """Return the mean of one row, or None if there is no such row or it was never known."""
        known = row < len(self._count) and self._count[row].all()
        return (self._sum[row] / self._count[row]).tolist() if known else None


def _measured(clusters: Sequence[Slot]) -> dict[str, Floats]:
    """Return one slot's metrics over the whole area: a row for all MVNOs, and any for each."""
    congestion = np.concatenate([slot.congestion[slot.capacity > 0] for slot in clusters])
    profit = sum((slot.allocation * (slot.price - slot.unit_cost)).sum(axis=1) for slot in clusters)
    found = {
        "mean_congestion": np.array([congestion.sum() / max(len(congestion), 1)]),
        "max_congestion": np.array([congestion.max(initial=0.0)]),
        "cost": _with_total(sum(slot.costs for slot in clusters)),
        "profit": _with_total(profit),
    }
    if not clusters[0].in_blocks:
        users = _with_total(sum(slot.game.users for slot in clusters))
        within = _with_total(sum(map(_within_capacity, clusters)))
        return found | {"within_capacity": np.minimum(within / np.where(users, users, np.nan), 1.0)}
    rates = Rates.pooled([slot.rates for slot in clusters if slot.rates])
    figures = np.array([rates.overall, *rates.by_mvno]).T
    found |= zip(Figures._fields, figures, strict=True)
    return found | {"percentiles": np.vstack([rates.overall_percentiles(), rates.percentiles()])}


def _within_capacity(slot: Slot) -> Floats:
    """Return each MVNO's users in slices that hold them all, under the paper's radio."""
    fits = slot.allocation <= slot.parts * slot.capacity * (1 + 1e-10)
    return np.asarray((slot.allocation * fits).sum(axis=1))


def _with_total(by_mvno: Any) -> Floats:
    return np.append(by_mvno.sum(), by_mvno)
