"""Coverage on 100 cells: the solver beside PIQP and Clarabel, a round's time, and more zones.

The cells are those nearest central Boston in boston.kml, in the folder that RANBUS_DATA names.
Without that, they are a synthetic layout of the same density.
"""

import json
import os
import statistics
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import ranbus
from common import finish, first_game, interleave, judge, ratio, seconds_and_mb
from ranbus.model.qp import FlowProgramme
from ranbus.run.options import RunOptions
from ranbus.run.plan import prepare

FILE = Path(os.environ.get("RANBUS_DATA", Path(__file__).parents[2] / "shared/data"), "boston.kml")
CITY: dict[str, Any] = {"radio.coverage": True} | (
    {"sites.file": str(FILE), "sites.centre": [42.3601, -71.0589]} if FILE.exists() else {}
)


def seconds(call: Callable[[], object]) -> float:
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


def round_ms(engine: str, learner: str, *, coverage: bool) -> float:
    """The median of the 100 rounds after a slot's fifth, by the real clock."""
    keys = {"radio.coverage": coverage, "learner": learner, "rounds_per_slot": 106}
    plan, times = (
        prepare("boston", CITY | keys | {"stop_at_gap": 1e-300, "stop_at_misplaced": 1e-300}),
        [],
    )
    with ranbus.Session.over((plan, RunOptions(engine))) as session:
        session.watch(lambda _: times.append(time.perf_counter()))
        session.step()
    return 1e3 * float(np.median(np.diff(times[5:])))


def solvers() -> None:
    for weight in 5e-4, 5e-2:
        game = first_game(CITY | {"mvnos.price_weight.high": weight})
        assert game.reach is not None
        print(f"\nπ up to {weight:g}: {len(game.reach)} zones, {game.reach.sum():,} pairs")
        programme, ours = FlowProgramme(game), ranbus.equilibrium(game).allocation
        peers_s = []
        for name, peer in ("PIQP", programme.piqp()), ("Clarabel", programme.clarabel()):
            started = time.perf_counter()  # once each, as they are so slow
            apart = np.abs(peer() - ours).sum(axis=1) / (2 * game.users)
            peers_s.append(time.perf_counter() - started)
            judge(f"{name}, in {peers_s[-1]:.1f} s, misplaces", apart.max(), at_most=1e-3)
        timed = {
            solve.__name__: partial(seconds, partial(solve, game))
            for solve in (ranbus.equilibrium, ranbus.optimum)
        }
        ours_s = statistics.median(interleave(timed, 3, "s")["equilibrium"])
        judge("the faster peer over equilibrium", min(peers_s) / ours_s, at_least=10)


def rounds() -> None:
    for engine, learner in product(("bus", "sim"), ("newton", "exponential", "algorithm-2")):
        cases = {
            f"{learner} on {engine}, {name}": partial(round_ms, engine, learner, coverage=on)
            for name, on in (("coverage", True), ("plain", False))
        }
        times = ratio(interleave(cases, 3, "ms"), *cases)
        if engine == "bus":
            judge("a warm round over a plain one", times, at_most=10)
        else:
            print(f"with no sockets, the arithmetic alone: {times:.3g} times")


def more_zones() -> None:
    """The commands come first, as a child's peak memory starts from its parent's size."""
    grids = [
        CITY | {"radio.zone_m": zone_m, "positions.sample": sample}
        for zone_m, sample in ((200, 10_000), (15, 100_000))
    ]
    settings = [[f"--set={k}={json.dumps(v)}" for k, v in keys.items()] for keys in grids]
    seconds_and_mb("solve", "boston", *settings[0])  # compiles the kernels, if nothing has yet
    commands = [seconds_and_mb("solve", "boston", *flags) for flags in settings]
    for keys, (whole_s, mb) in zip(grids, commands, strict=True):
        game = first_game(keys)
        assert game.reach is not None
        solving_s = statistics.median(seconds(partial(ranbus.equilibrium, game)) for _ in range(3))
        print(
            f"{len(game.reach):,} zones: equilibrium {solving_s:.3g} s; "
            f"`ranbus solve`, with the optimum, {whole_s:.1f} s and {mb:.0f} MB"
        )


if __name__ == "__main__":
    print(f"cells: {'Boston' if FILE.exists() else 'synthetic'}")
    more_zones()
    solvers()
    rounds()
    finish()
