"""How many rounds each learner needs, from a cold start in the paper's setting."""

from itertools import product
from typing import Any

import numpy as np

from ranbus.model.arrays import Floats
from ranbus.results.store.columns import SETTLED
from ranbus.run.session import Session
from ranbus.studies.bench.latency import PRICE_WEIGHTS, paper_setting
from ranbus_agents.learners import BUILT_IN

GAPS = {"1e-3": 1e-3, "1e-6": 1e-6, "1e-9": 1e-9}
MOST_ROUNDS = 10_000


def history(scenario: dict[str, Any]) -> Floats:
    """Play a scenario's first slot, and return each round's gap and `misplaced`, (rounds, 2).

    It is played on the sim engine, which gives the same figures as the bus.
    """
    with Session(scenario) as session:
        session.step()
    return np.column_stack([session.run.rounds[key].to_numpy() for key in ("gap", "misplaced")])


def cases() -> list[tuple[str, float]]:
    """Return the cases to measure, as pairs of a learner and the largest price weight."""
    return [(learner, weight) for weight, learner in product(PRICE_WEIGHTS, BUILT_IN)]


def measure(case: tuple[str, float], mvnos: int, rrhs: int, seeds: int) -> dict[str, Any]:
    """Play one case under each seed, and return its row of the convergence table.

    The row has two curves by round: the median over seeds of the least gap so far, and the same for
    `misplaced`. The rounds to each level are read off those curves, so they are medians too, and
    the table agrees with the plot. None means that the median seed never got there.
    """
    learner, weight = case
    targets = {"stop_at_gap": min(GAPS.values()), "stop_at_misplaced": SETTLED}
    scenario = paper_setting(
        mvnos, rrhs, weight, learner=learner, rounds_per_slot=MOST_ROUNDS, **targets
    )
    histories = [history({**scenario, "seed": seed}) for seed in range(seeds)]
    longest = max(map(len, histories))
    padded = [np.pad(one, ((0, longest - len(one)), (0, 0)), "edge") for one in histories]
    gaps, misplaced = np.sort(np.minimum.accumulate(padded, axis=1), axis=0)[seeds // 2].T
    needed = {name: _rounds_to(gaps, level) for name, level in GAPS.items()}
    needed["settle"] = _rounds_to(misplaced, SETTLED)
    return {
        "learner": learner,
        "price_weight": weight,
        "mvnos": mvnos,
        "rrhs": rrhs,
        **{f"rounds_to_{name}": rounds for name, rounds in needed.items()},
        "gaps": gaps[: needed["1e-9"]].tolist(),
        "misplaced": misplaced[: needed["settle"]].tolist(),
    }


def _rounds_to(curve: Floats, level: float) -> int | None:
    """Return the rounds that a falling curve takes to reach `level`, or None if it never does."""
    return int(np.argmax(curve <= level)) + 1 if curve[-1] <= level else None
