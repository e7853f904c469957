"""The game on loads: Newton's rounds, the solver beside PIQP and Clarabel, and ten times the zones.

The city has 300 RRHs and 10 MVNOs. Half of each MVNO's places lie around three hotspots of its own.
"""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

import ranbus
from common import finish, interleave, judge, ratio
from ranbus.model.qp import FlowProgramme
from ranbus.scenario.ground import Ground, Sample
from ranbus.scenario.world import World

RRHS, MVNOS, ZONES, GAMES, REPEATS = 300, 10, 2000, 15, 3


def city(seed: int, zones: int = ZONES) -> dict[str, Any]:
    """The arguments of a game. A load grows with distance, and the far RRHs are out of reach."""
    random, side = np.random.default_rng(seed), np.sqrt(RRHS)
    sites, places = random.uniform(0, side, (RRHS, 2)), random.uniform(0, side, (MVNOS, zones, 2))
    for own in places:
        centres = random.choice(random.uniform(0, side, (3, 2)), zones // 2)
        own[: zones // 2] = random.normal(centres, 1.5).clip(0, side)
    away, nearest = KDTree(sites).query(places.reshape(-1, 2), 4)
    load = (1 + 4 * away**2) * 10 ** random.normal(0, 0.15, away.shape)
    in_reach = away <= 1.5 * away[:, :1]
    pairs = np.nonzero(in_reach)[0], nearest[in_reach]
    return {
        "capacity": np.full(RRHS, 51.0),
        "price": random.normal(10, 4, RRHS).clip(0),
        "users": random.uniform(0.5, 1.5, MVNOS) * 20 * RRHS / MVNOS,
        "price_weight": random.uniform(0, 0.05, MVNOS),
        "zone_share": sparse.kron(sparse.eye(MVNOS), np.full(zones, 1 / zones), format="csr"),
        "load": sparse.csr_matrix((load[in_reach], pairs), (MVNOS * zones, RRHS)),
    }


def rounds_of_newton(game: ranbus.Game) -> int:
    """The rounds that the broker and the agents take from a cold start, with the opening."""
    assert game.coverage
    own = [Sample(np.empty((0, 2)), game.coverage.of(seat)) for seat in range(MVNOS)]
    scenario = {
        "learner": "newton",
        "stop_at_gap": 1e-9,
        "radio": {"coverage": True},
        "rrh": [
            {"name": f"r{at}", "x_m": at, "y_m": 0, "price": price}
            for at, price in enumerate(game.price)
        ],
        "mvno": [
            {"name": f"m{at}", "users": users, "price_weight": weight, "positions": {"sample": 1}}
            for at, (users, weight) in enumerate(zip(game.users, game.price_weight, strict=True))
        ],
    }
    with patch.object(World, "ground", return_value=Ground(game.capacity, own, game.coverage)):
        slot = ranbus.Session(scenario, record=False).step()
    assert game.nash_gap(slot.allocation) <= 1e-9
    return slot.rounds + 1


def milliseconds(solve: Callable[[], object]) -> float:
    started = time.perf_counter()
    solve()
    return 1e3 * (time.perf_counter() - started)


def peak_mb(arguments: dict[str, Any]) -> float:
    """The most memory that making a game and solving it take, which counts the kernels' too."""
    tracemalloc.start()
    ranbus.equilibrium(ranbus.Game(**arguments))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    rounds = [rounds_of_newton(ranbus.Game(**city(seed))) for seed in range(GAMES)]
    print(f"newton to a gap of 1e-9 in {GAMES} games: {min(rounds)} to {max(rounds)} rounds")
    judge("its median", statistics.median(rounds), at_most=15)

    small, large = city(0), city(0, 10 * ZONES)
    game, programme = ranbus.Game(**small), FlowProgramme(ranbus.Game(**small))
    print(f"\n{small['load'].nnz / MVNOS / ZONES:.2f} RRHs to a zone")
    ours = ranbus.equilibrium(game).allocation
    solvers = {"PIQP": programme.piqp(), "Clarabel": programme.clarabel()}
    for name, solve in solvers.items():
        apart = (np.abs(solve() - ours).sum(axis=1) / ours.sum(axis=1)).max() / 2
        print(f"{name} differs in {apart:.1e} of an MVNO's load")
    cases: dict[str, Callable[[], object]] = {
        "equilibrium": partial(ranbus.equilibrium, game),
        **solvers,
        "ten times the zones": partial(ranbus.equilibrium, ranbus.Game(**large)),
    }
    times = interleave(
        {name: partial(milliseconds, one) for name, one in cases.items()}, REPEATS, "ms"
    )
    faster = min(ratio(times, name, "equilibrium") for name in solvers)
    judge("the faster QP solver over equilibrium", faster, at_least=10)
    judge(
        "time at ten times the zones",
        ratio(times, "ten times the zones", "equilibrium"),
        at_most=20,
    )
    small_mb, large_mb = peak_mb(small), peak_mb(large)
    print(f"memory: {small_mb:.1f} MB, and {large_mb:.1f} MB at ten times the zones")
    judge("memory at ten times the zones", large_mb / small_mb, at_most=10)
    print(f"optimum: {milliseconds(partial(ranbus.optimum, game)):.0f} ms")
    finish()


if __name__ == "__main__":
    main()
