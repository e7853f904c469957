"""What a finished slot comes to, for run folders, `ranbus solve` and sweeps alike."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ranbus.model.solvers import cost_ratio
from ranbus.results.store.columns import SETTLED, SETTLED_GAP
from ranbus.run.plan import Plan
from ranbus_broker.outputs import SlotRecord

if TYPE_CHECKING:
    from ranbus.run.slot import Slot


def slot_status(plan: Plan, slot: SlotRecord, misplaced: float | None = None) -> str:
    """completed, missed-gap, or diverged: under a given step, load still swings to and fro."""
    scenario = plan.scenario
    figures = (slot.gap, scenario.stop_at_gap), (misplaced, scenario.stop_at_misplaced)
    met = [value is not None and value <= target for value, target in figures if target]
    settled = slot.gap <= SETTLED_GAP if misplaced is None else misplaced <= SETTLED
    if all(met) if met else settled:
        return "completed"
    if slot.oscillating and any(recipe.has_a_given_step for recipe in plan.learners):
        return "diverged"
    return "missed-gap" if met else "completed"


def slot_metrics(slot: "Slot", *, judged: bool = True) -> dict[str, Any]:
    """Those that need private values are None without them.

    Those that need an exact solution are None unless `judged`, which may raise `UncertifiedError`.
    """
    allocation, solved = slot.record.allocation, slot.solved
    congestion = slot.record.congestion[slot.terms.offer.capacity > 0]
    unserved = float(slot.unserved.sum()) if solved else None
    return {
        "rounds": slot.rounds,
        "gap": slot.gap,
        "mvnos": int(np.count_nonzero(allocation.any(axis=1))),
        "rrhs": len(congestion),
        "users": float(allocation.sum()) + (unserved or 0.0),
        "unserved": unserved,
        "mean_congestion": float(congestion.sum()) / max(len(congestion), 1),
        "max_congestion": float(slot.record.congestion.max()),
        "cost": float(slot.costs.sum()) if solved else None,
        "price_of_anarchy": cost_ratio(solved.nash, solved.best) if solved and judged else None,
        "profit": slot.profit,
        "mean_price_paid": slot.mean_price_paid,
        "misplaced": slot.misplaced if judged else None,
    }
