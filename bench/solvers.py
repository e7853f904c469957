"""The direct solvers at M = 20, R = 100, beside PIQP and Clarabel.

A peer's time is its set-up and solve; building its matrices is not counted. Ours includes the
certificate.
"""

import statistics
import time
from collections.abc import Callable, Sequence
from functools import partial

import ranbus
from common import finish, interleave, judge, paper_game, ratio
from ranbus.model.qp import Programme

GAMES, REPEATS = 20, 7


def median_us(calls: Sequence[Callable[[], object]]) -> float:
    times = []
    for call in calls:
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return 1e6 * statistics.median(times)


def compare(weight: float, *, social: bool) -> None:
    name, solve = ("optimum", ranbus.optimum) if social else ("equilibrium", ranbus.equilibrium)
    games = [paper_game(seed, weight) for seed in range(GAMES)]
    programmes = [Programme(game, social=social) for game in games]
    peers = {"PIQP": [p.piqp() for p in programmes], "Clarabel": [p.clarabel() for p in programmes]}
    print(f"\n{name}, π up to {weight:g}")
    ours = [solve(game) for game in games]
    worst = max(s.duality_gap if social else s.nash_gap for s in ours)
    for peer, calls in peers.items():
        theirs = max(
            game.costs(call()).sum() / own.cost - 1 if social else game.nash_gap(call())
            for game, call, own in zip(games, calls, ours, strict=True)
        )
        judge(f"our worst gap, against {peer}'s", worst, at_most=max(theirs, 1e-14))
    cases: dict[str, Sequence[Callable[[], object]]] = {
        "ranbus": [partial(solve, game) for game in games],
        **peers,
    }
    results = interleave(
        {key: partial(median_us, calls) for key, calls in cases.items()}, REPEATS, "µs"
    )
    speed_up = min(ratio(results, peer, "ranbus") for peer in peers)
    judge(f"{name}: the faster peer over ranbus", speed_up, at_least=10 if social else 40)


if __name__ == "__main__":
    for weight in 5e-4, 5e-2:
        compare(weight, social=False)
        compare(weight, social=True)
    finish()
