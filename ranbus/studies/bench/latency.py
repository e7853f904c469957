"""The time of a round on the bus, with recording on."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from ranbus.results.run import Run
from ranbus.run.options import RunOptions
from ranbus.run.plan import prepare
from ranbus.run.record.recording import Recording
from ranbus.run.simulate import Progress, play_through
from ranbus.wire.plain import dials_plainly

WARM_UP_ROUNDS = 50  # left out of every figure
PRICE_WEIGHTS = (5e-4, 5e-2)  # the largest: the paper's, and a harder one

_BINDS = {"ipc": None, "tcp": "tcp://127.0.0.1:0"}


def paper_setting(mvnos: int, rrhs: int, weight: float = 5e-4, **keys: Any) -> dict[str, Any]:
    """Return a scenario with the paper's parameters, on a synthetic layout.

    Price weights are drawn up to `weight`, and `keys` are added to the scenario.
    """
    return {
        "sites": {"count": rrhs},
        "mvnos": {
            "count": mvnos,
            "price_weight": {"draw": "uniform", "high": weight, "once": True},
        },
        "positions": {"sample": 2000},
        **keys,
    }


@contextmanager
def scratch_run(
    scenario: Mapping[str, Any], options: RunOptions, progress: Progress | None = None
) -> Iterator[Run]:
    """Play a scenario into a temporary folder, yield the finished run, then delete the folder."""
    with tempfile.TemporaryDirectory(prefix="ranbus-bench-") as folder:
        yield play_through(Recording(prepare(scenario), options, Path(folder)), progress)


def round_time(
    mvnos: int, rrhs: int, rounds: int, options: RunOptions, **keys: Any
) -> dict[str, float]:
    """Time `rounds` rounds after a warm-up, and return their latency, computing time and bytes."""
    scenario = paper_setting(mvnos, rrhs, rounds_per_slot=WARM_UP_ROUNDS + rounds, **keys)
    with scratch_run(scenario, options) as run:
        times_ms = 1e3 * run.rounds["duration_s"].to_numpy()[WARM_UP_ROUNDS:]
        slot = run.summary["slots"][0]
        return {
            "p50_ms": float(np.median(times_ms)),
            "p99_ms": float(np.percentile(times_ms, 99)),
            "max_ms": float(times_ms.max()),
            "compute_us": 1e6 * float(np.median(run.mvnos["compute_p50_s"].to_numpy())),
            "bytes_per_round": (slot["bytes_in"] + slot["bytes_out"]) / slot["rounds"],
        }


def cases(mvnos: Sequence[int], rrhs: Sequence[int]) -> list[tuple[int, int, str]]:
    """Return the cases to measure: each combination of M, R and an available transport."""
    return list(product(mvnos, rrhs, [name for name in _BINDS if name == "tcp" or zmq.has(name)]))


def measure(case: tuple[int, int, str], rounds: int) -> dict[str, Any]:
    """Time the rounds of one case, and return its row of the latency table.

    The row's `client` is what the agents connect with. The broker always uses libzmq.
    """
    mvnos, rrhs, transport = case
    options = RunOptions(bind=_BINDS[transport])
    client = "plain socket" if dials_plainly(options.address, keyed=False) else "libzmq"
    figures = round_time(mvnos, rrhs, rounds, options)
    return {"mvnos": mvnos, "rrhs": rrhs, "transport": transport, "client": client, **figures}
