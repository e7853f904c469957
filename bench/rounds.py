"""Rounds to the equilibrium, on the sim engine. For newton, the opening counts as a round."""

import statistics
from typing import Any

import numpy as np

from common import finish, judge, random_game
from ranbus.results.store.columns import SETTLED
from ranbus.studies.bench.convergence import history
from ranbus.studies.bench.latency import paper_setting
from ranbus.studies.bench.learners import LINKS

MOST_ROUNDS = 20_000


def rounds(title: str, scenarios: list[dict[str, Any]], extra: int = 0, **keys: Any) -> list[int]:
    counts = [
        len(history({**scenario, "rounds_per_slot": MOST_ROUNDS, **keys})) + extra
        for scenario in scenarios
    ]
    median, high, most = np.percentile(counts, [50, 90, 100])
    cut_off = sum(count - extra >= MOST_ROUNDS for count in counts)
    print(f"{title}: median {median:g}, 90% {high:g}, most {most:g}; {cut_off} cut off", flush=True)
    return counts


def papers(count: int, weight: float) -> list[dict[str, Any]]:
    return [paper_setting(20, 100, weight, seed=seed) for seed in range(count)]


def main() -> None:
    newton: dict[str, Any] = {"learner": "newton", "stop_at_gap": 1e-9}
    usual = rounds("newton to 1e-9, π up to 5e-4", papers(200, 5e-4), 1, **newton)
    rounds("newton to 1e-9, π up to 5e-2", papers(200, 5e-2), 1, **newton)
    games = [random_game(seed, 60, 120, 4, 10.0 ** (seed % 6 - 4)) for seed in range(3000)]
    hard = rounds("newton to 1e-9, 3,000 badly scaled games", games, 1, **newton)
    judge("newton's median in the paper's setting", statistics.median(usual), at_most=6)
    judge("newton's worst", max(hard), at_most=25)

    for weight in 5e-4, 5e-2:
        for learner, count in ("exponential", 50), ("algorithm-2", 10), ("best-response", 10):
            title = f"{learner} until settled, π up to {weight:g}"
            rounds(title, papers(count, weight), learner=learner, stop_at_misplaced=SETTLED)
    games = [random_game(seed, 20, 100, 2, 5e-2) for seed in range(500)]
    judge(
        "exponential's worst",
        max(rounds("exponential to 1e-6, 500 games", games, stop_at_gap=1e-6)),
        at_most=MOST_ROUNDS - 1,
    )

    for mode in "barrier", "deadline", "free":
        for name, network in LINKS.items():
            bus = {"mode": mode} | ({"deadline_ms": 5} if mode == "deadline" else {})
            title = f"exponential until settled, π up to 5e-2, {mode}, {name} links"
            rounds(title, papers(10, 5e-2), stop_at_misplaced=SETTLED, bus=bus, network=network)
    finish()


if __name__ == "__main__":
    main()
