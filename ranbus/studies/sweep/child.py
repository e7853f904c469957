"""The process in which a sweep's runs are made."""

import os
import queue
import sys
from collections.abc import Callable
from contextlib import suppress
from time import perf_counter
from typing import Any

from numba.core import event

from ranbus.process import child
from ranbus.process.shipping import unpacked
from ranbus.run.referee import load_kernels
from ranbus.studies.sweep.spec import Sweep
from ranbus.studies.sweep.trials import run_trials

_BATCH_S = 0.25
_IDLE_S = 120.0  # an idle child then exits, as whoever ran the sweep may be gone


class _Compiling(event.Listener):  # type: ignore[misc]
    """Tells the parent when numba is compiling, so that the run's timeout is extended."""

    def __init__(self, report: Callable[[Any], None]) -> None:
        self._report, self._depth = report, 0

    def on_start(self, _: Any) -> None:
        """Report that a compilation has begun."""
        self._depth += 1
        self._report({"compiling": True})

    def on_end(self, _: Any) -> None:
        """Report that a compilation has ended, and whether an outer one is still going on."""
        self._depth -= 1
        self._report({"compiling": self._depth > 0})


def main() -> None:
    """Make the runs that the parent orders, and exit when no order has come for a while."""
    orders: queue.SimpleQueue[Any] = queue.SimpleQueue()
    orders.put(child.first_orders())
    report = child.reporter()
    load_kernels()
    child.follow_parent(ordered=orders.put)
    event.register("numba:compile", _Compiling(report))
    with suppress(queue.Empty):
        while order := orders.get(timeout=_IDLE_S):
            if order["sweep"]:
                sweep, warm = unpacked(order["sweep"]), set()
            number, point = order["point"], sweep.points[order["point"]]
            kind = point.method, point.labels.get("case"), point.values.get("learner")
            report({})
            if sweep.spec.timed and point.method != "bus" and kind not in warm:
                warm.add(kind)  # the first run loads kernels, and must not be the one that is timed
                run_trials(sweep, number, order["repeats"][:1])
                report({})
            _make(
                sweep,
                number,
                order["repeats"],
                report,
                in_batches=order["in_batches"] and point.method == "solve",
            )
    os._exit(0)


def _make(
    sweep: Sweep, point: int, repeats: list[int], report: Callable[[Any], None], *, in_batches: bool
) -> None:
    """Run some repeats of a point, and report their rows to the parent.

    With `in_batches`, quick runs are reported several at a time, because waking the parent is slow.
    """
    rows, count, due_at = [], 0, 0.0
    for repeat in repeats:
        started = perf_counter()
        rows += run_trials(sweep, point, [repeat])
        count, now = count + 1, perf_counter()
        if now >= due_at or repeat == repeats[-1]:
            batching = in_batches and now - started < _BATCH_S / 10
            sys.stdout.flush()
            report({"rows": rows, "count": count, "batching": batching})
            rows, count, due_at = [], 0, now + _BATCH_S * batching


if __name__ == "__main__":
    main()
