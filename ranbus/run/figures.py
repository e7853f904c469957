"""What a finished slot comes to, for run folders, `ranbus solve` and sweeps alike."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ranbus.model.game import Game
from ranbus.model.solvers import equilibrium, price_of_anarchy
from ranbus.run.plan import Plan
from ranbus.scenario.schema import Scenario
from ranbus.scenario.world import World
from ranbus_broker.outputs import SlotRecord

_SETTLED_GAP = 1e-3  # below this a run with no target of its own is not called diverged


def slot_status(scenario: Scenario, slot: SlotRecord) -> str:
    """completed, missed-gap, or diverged: under a fixed step, load still swings to and fro."""
    if slot.gap <= (scenario.stop_at_gap or _SETTLED_GAP):
        return "completed"
    given_step = scenario.step != "auto" or scenario.step_decay > 0
    if slot.oscillating and scenario.learner == "exponential" and given_step:
        return "diverged"
    return "missed-gap" if scenario.stop_at_gap else "completed"


def played_game(world: World, slot: SlotRecord) -> Game:
    """The game among the MVNOs that were there as the slot ended."""
    users = world.users[slot.slot] * slot.counted
    return Game(slot.capacity, slot.price, users, world.price_weight[slot.slot])


def slot_figures(slot: SlotRecord, game: Game | None) -> dict[str, Any]:
    """The figures of a slot. Without the `game`, those that need private values are None."""
    congestion = slot.congestion[slot.capacity > 0]
    return {
        "rounds": slot.rounds,
        "gap": slot.gap,
        "mvnos": int(np.count_nonzero(slot.allocation.any(axis=1))),
        "rrhs": len(congestion),
        "users": float(slot.allocation.sum()),
        "mean_congestion": float(congestion.mean()) if len(congestion) else 0.0,
        "max_congestion": float(slot.congestion.max()),
        "cost": float(game.costs(slot.allocation).sum()) if game else None,
        "price_of_anarchy": price_of_anarchy(game) if game else None,
        "profit": slot.profit,
        "mean_price_paid": slot.mean_price_paid,
    }


def solved_slots(plan: Plan, world: World) -> Iterator[tuple[SlotRecord, Game]]:
    """Each slot at its equilibrium, found directly, under the scenario's pricing policy."""
    prices = plan.price_setter()
    for slot in range(plan.scenario.slots):
        capacity = world.capacity(slot)
        game = world.game(slot, capacity, prices.open(slot, capacity, world.list_price[slot]))
        solution = equilibrium(game)
        profit, mean_price_paid = prices.close(solution.allocation.sum(axis=0))
        record = SlotRecord(
            slot,
            capacity,
            game.price,
            world.resources,
            solution.allocation,
            solution.congestion,
            counted=[True] * len(world.mvnos),
            gap=solution.nash_gap,
            rounds=0,
            duration_s=0.0,
            oscillating=False,
            profit=profit,
            mean_price_paid=mean_price_paid,
            dropped={},
        )
        yield record, game
