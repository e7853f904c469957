"""Scheduling hints for Linux, for when one machine runs many more agents than it has cores.

A round is then mostly context switches. There are fewer if a thread that wakes preempts nobody,
and if each agent keeps its two threads on one core.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ranbus.process.cores import usable_cores

_PROCESSES_A_CORE = 4


def is_crowded(processes: int) -> bool:
    """Whether the hints are worth giving to so many processes."""
    return sys.platform == "linux" and processes >= _PROCESSES_A_CORE * usable_cores()


@contextmanager
def without_preempting(*, wanted: bool) -> Iterator[None]:
    """The first hint, for this thread and the threads and processes that it starts meanwhile."""
    if sys.platform != "linux" or not wanted or os.sched_getscheduler(0):
        yield
        return
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    try:
        yield
    finally:
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


def keep_to_one_core(rank: int) -> None:
    """The second hint, for the `rank`-th of equally busy processes."""
    if sys.platform == "linux":
        cores = sorted(os.sched_getaffinity(0))
        with suppress(OSError):
            os.sched_setaffinity(0, [cores[rank % len(cores)]])
