"""How many rounds each learner needs, from a cold start in the paper's setting."""

from itertools import product
from typing import Any

import numpy as np

from ranbus.run.bench.latency import paper_setting
from ranbus.run.plan import prepare
from ranbus.run.sim import Simulation
from ranbus_agents.learners import BUILT_IN
from ranbus_broker.outputs import Record, RoundRecord

GAPS = {"1e-3": 1e-3, "1e-6": 1e-6, "1e-9": 1e-9}
MOST_ROUNDS = 10_000

_WEIGHTS = (5e-4, 5e-2)


def gaps_by_round(scenario: dict[str, Any]) -> list[float]:
    """The gap in each round on the sim engine, which is the same as on the bus."""
    plan, gaps = prepare(scenario), []

    def record(item: Record) -> None:
        if isinstance(item, RoundRecord):
            gaps.append(item.gap)

    Simulation(plan, plan.worlds[0], record).run()
    return gaps


def cases() -> list[tuple[str, float]]:
    """Each learner and largest price weight to measure."""
    return [(learner, weight) for weight, learner in product(_WEIGHTS, BUILT_IN)]


def measure(case: tuple[str, float], mvnos: int, rrhs: int, seeds: int) -> dict[str, Any]:
    """Median rounds to each gap, None if most seeds miss it; and the first seed's gaps."""
    learner, weight = case
    scenario = paper_setting(
        mvnos, rrhs, learner=learner, stop_at_gap=min(GAPS.values()), rounds_per_slot=MOST_ROUNDS
    )
    scenario["mvnos"]["price_weight"] = {"draw": "uniform", "high": weight}
    histories = [gaps_by_round({**scenario, "seed": seed}) for seed in range(seeds)]
    row: dict[str, Any] = {"learner": learner, "price_weight": weight, "mvnos": mvnos, "rrhs": rrhs}
    for name, level in GAPS.items():
        needed = [
            next((n for n, gap in enumerate(gaps, 1) if gap <= level), np.inf) for gaps in histories
        ]
        median = float(np.median(needed))
        row[f"rounds_to_{name}"] = median if np.isfinite(median) else None
    return {**row, "gaps": histories[0]}
