"""The time to a gap of 1e-6 in each mode: on bad links, and with one agent ten times slower."""

import statistics
from typing import Any

import numpy as np

import ranbus
from common import finish, judge, random_game
from ranbus.run.options import RunOptions
from ranbus.run.plan import prepare
from ranbus.studies.bench.latency import paper_setting
from ranbus.studies.bench.learners import LINKS

MODES = "barrier", "deadline", "free"
BAD = LINKS["bad"]
ONE_SLOW = {"compute_ms": 5, "link": [{"mvno": 0, "compute_ms": 50}]}
TARGET: dict[str, Any] = {"learner": "newton", "stop_at_gap": 1e-6, "rounds_per_slot": 20_000}


def play(scenario: dict[str, Any], engine: str) -> tuple[float, int, int]:
    """Seconds from the opening, rounds, and extra messages."""
    with ranbus.Session.over((prepare(scenario), RunOptions(engine))) as session:
        record = session.step().record
    assert record.gap <= TARGET["stop_at_gap"], scenario
    assert all(record.counted)
    return record.duration_s, record.rounds, record.repeats_in + record.repeats_out


def by_mode(title: str, games: int, engine: str, pace_ms: float = 0, **keys: Any) -> list[float]:
    """The median seconds in each mode, over the same games with π up to 5e-2."""
    pace = {"deadline_ms": pace_ms, "period_ms": pace_ms} if pace_ms else {}
    base = paper_setting(20, 100, 5e-2) | TARGET | keys
    results = [
        [play({**base, "seed": seed, "bus": {"mode": mode, **pace}}, engine) for mode in MODES]
        for seed in range(games)
    ]
    medians, longest = np.median(results, axis=0), np.max(results, axis=0)[:, 0]
    for mode, (seconds, rounds, extra), most in zip(MODES, medians, longest, strict=True):
        print(
            f"{title}, {engine}, {mode}: {seconds:.3f} s (at most {most:.2f}), "
            f"{rounds:g} rounds, {extra:g} extra messages",
            flush=True,
        )
    return list(medians[:, 0])


def main() -> None:
    for engine, games in ("sim", 60), ("bus", 20):
        seconds = by_mode("bad links", games, engine, network=BAD)
        judge(f"newton on bad links, {engine}, in the slowest mode (s)", max(seconds), at_most=0.8)
        barrier, *others = by_mode("one slow", games, engine, 10, network=ONE_SLOW)
        what = f"one slow, {engine}: the best other mode over the barrier"
        judge(what, min(others) / barrier, at_most=0.99)
    for learner in "exponential", "best-response":
        by_mode(f"one slow, {learner}", 3, "sim", 10, network=ONE_SLOW, learner=learner)

    scaled = [random_game(seed, 20, 100, 4, 10.0 ** (seed % 6 - 4)) for seed in range(1000)]
    for mode in MODES:
        keys = TARGET | {"network": BAD, "bus": {"mode": mode}}
        times = [play(game | keys, "sim")[0] for game in scaled]
        print(
            f"all 1,000 badly scaled games reached 1e-6 on bad links, {mode}: "
            f"median {statistics.median(times):.2f} s, at most {max(times):.2f} s",
            flush=True,
        )
    finish()


if __name__ == "__main__":
    main()
