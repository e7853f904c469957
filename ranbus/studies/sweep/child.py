"""The process in which a sweep's runs are made."""

import os
import queue
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core import event

from ranbus.process import child
from ranbus.process.shipping import unpacked
from ranbus.run.referee import load_kernels
from ranbus.studies.sweep.trials import run_trials

_IDLE_S = 120.0  # then it ends, as whoever ran the sweep may be gone


class _Compiling(event.Listener):  # type: ignore[misc]
    """Tells the parent when to stop the clock."""

    def __init__(self, report: Callable[[Any], None]) -> None:
        self._report, self._depth = report, 0

    def on_start(self, _: Any) -> None:
        self._depth += 1
        self._report({"compiling": True})

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        self._report({"compiling": self._depth > 0})


def main() -> None:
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
            for repeat in order["repeats"]:
                rows = run_trials(sweep, number, [repeat])
                sys.stdout.flush()
                report({"rows": rows})
    os._exit(0)


if __name__ == "__main__":
    main()
