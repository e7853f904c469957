"""What a finished slot comes to, for run folders, `ranbus solve` and sweeps alike."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ranbus.model.solvers import cost_ratio
from ranbus.results.tables import SETTLED
from ranbus.run.plan import Plan
from ranbus.run.referee import Solved
from ranbus.scenario.schema import Scenario
from ranbus.scenario.world import World
from ranbus_broker.outputs import SlotRecord

_SETTLED_GAP = 1e-9  # stands in for `SETTLED` where the private values are not known


def slot_status(scenario: Scenario, slot: SlotRecord, misplaced: float | None = None) -> str:
    """completed, missed-gap, or diverged: under a given step, load still swings to and fro."""
    figures = (slot.gap, scenario.stop_at_gap), (misplaced, scenario.stop_at_misplaced)
    met = [value is not None and value <= target for value, target in figures if target]
    settled = slot.gap <= _SETTLED_GAP if misplaced is None else misplaced <= SETTLED
    if all(met) if met else settled:
        return "completed"
    untuned = scenario.learner == "exponential" and (scenario.step != "auto" or scenario.step_decay)
    if slot.oscillating and (untuned or scenario.learner == "algorithm-2"):
        return "diverged"
    return "missed-gap" if met else "completed"


def slot_metrics(slot: SlotRecord, solved: Solved | None) -> dict[str, Any]:
    """The figures of a slot. Without its game, those that need private values are None."""
    congestion = slot.congestion[slot.capacity > 0]
    return {
        "rounds": slot.rounds,
        "gap": slot.gap,
        "mvnos": int(np.count_nonzero(slot.allocation.any(axis=1))),
        "rrhs": len(congestion),
        "users": float(slot.allocation.sum()),
        "mean_congestion": float(congestion.mean()) if len(congestion) else 0.0,
        "max_congestion": float(slot.congestion.max()),
        "cost": float(solved.game.costs(slot.allocation).sum()) if solved else None,
        "price_of_anarchy": cost_ratio(solved.nash, solved.best) if solved else None,
        "profit": slot.profit,
        "mean_price_paid": slot.mean_price_paid,
        "misplaced": solved.misplaced(slot.allocation) if solved else None,
    }


def solved_slots(plan: Plan, world: World) -> Iterator[tuple[SlotRecord, Solved]]:
    """Each slot at its equilibrium, found directly, under the scenario's pricing policy."""
    prices, seats = plan.price_setter(world), len(world.mvnos)
    for slot in range(plan.scenario.slots):
        capacity = world.capacity(slot)
        price = prices.open(slot, capacity, world.list_price[slot])
        solved = Solved(world.game(slot, capacity, price))
        nash = solved.nash
        profit, mean_price_paid = prices.close(nash.allocation.sum(axis=0))
        record = SlotRecord(
            slot,
            capacity,
            price,
            world.resources,
            nash.allocation,
            nash.congestion,
            counted=[True] * seats,
            gap=nash.nash_gap,
            rounds=0,
            duration_s=0.0,
            oscillating=False,
            profit=profit,
            mean_price_paid=mean_price_paid,
            dropped={},
            learners=[""] * seats,
            scores=[b""] * seats,
        )
        yield record, solved
