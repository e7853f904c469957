"""What the benchmarks share: interleaved repeats, and a verdict against a target."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ranbus import Game
from ranbus.run.cluster import terms_of
from ranbus.run.plan import prepare

_missed: list[str] = []


def interleave(
    cases: Mapping[str, Callable[[], float]], repeats: int, unit: str
) -> dict[str, list[float]]:
    """Run each case once, then each again, so that a drifting machine treats them alike."""
    results: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(repeats):
        for name, case in cases.items():
            results[name].append(case())
    for name, values in results.items():
        spread = f"{min(values):.4g} to {max(values):.4g}"
        print(f"{name:<44}{statistics.median(values):>10.4g} {unit}  ({spread})", flush=True)
    return results


def ratio(results: Mapping[str, list[float]], top: str, bottom: str) -> float:
    """The median over repeats of one case's figure over another's."""
    return statistics.median(a / b for a, b in zip(results[top], results[bottom], strict=True))


def judge(
    what: str, value: float, *, at_most: float | None = None, at_least: float | None = None
) -> None:
    """Print a figure beside its target."""
    met = (at_most is None or value <= at_most) and (at_least is None or value >= at_least)
    target = f"at most {at_most:g}" if at_most is not None else f"at least {at_least:g}"
    print(f"=> {what}: {value:.4g} (target: {target}; {'met' if met else 'MISSED'})", flush=True)
    if not met:
        _missed.append(what)


def finish() -> None:
    """Exit with 1 if a target was missed."""
    raise SystemExit(f"missed: {'; '.join(_missed)}" if _missed else 0)


def paper_game(seed: int, weight: float) -> Game:
    """The paper's setting, M = 20 and R = 100, with price weights up to `weight`."""
    return first_game({"seed": seed, "mvnos.price_weight.high": weight})


def first_game(values: Mapping[str, Any]) -> Game:
    """That of the scenario boston, with these keys replaced."""
    plan = prepare("boston", values)
    return terms_of(plan, plan.worlds[0], 0, {})[0].game()


def random_game(seed: int, mvnos: int, rrhs: int, decades: float, weight: float) -> dict[str, Any]:
    """A scenario of up to so many MVNOs and RRHs, with capacities over so many `decades`."""
    random = np.random.default_rng(seed)
    capacities = 10 ** random.uniform(0, decades, random.integers(1, rrhs + 1))
    users = 10 ** random.uniform(0, 4, random.integers(1, mvnos + 1))
    drawn = {"draw": "uniform", "high": weight}
    return {
        "seed": seed,
        "rrh": [{"name": f"r{at}", "capacity": value} for at, value in enumerate(capacities)],
        "mvno": [
            {"name": f"m{at}", "users": n, "price_weight": drawn} for at, n in enumerate(users)
        ],
    }


def ranbus_command(*arguments: object) -> "subprocess.Popen[bytes]":
    """Start the command, with its output dropped."""
    words = [sys.executable, "-m", "ranbus", *map(str, arguments)]
    return subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def seconds_and_mb(*arguments: object) -> tuple[float, float]:
    """The time that a command takes, and its peak memory."""
    started = time.perf_counter()
    _, status, usage = os.wait4(ranbus_command(*arguments).pid, 0)
    assert status == 0
    return time.perf_counter() - started, usage.ru_maxrss / 1e3
