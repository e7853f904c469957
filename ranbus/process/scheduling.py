"""A scheduling hint for Linux, for when one machine runs many more agents than it has cores.

A round is then mostly context switches. There are fewer if a thread that wakes preempts nobody.
Agents are not pinned to cores, because an agent on the broker's core would have to wait for that
core even while other cores are idle.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ranbus.process.cores import usable_cores

_PROCESSES_A_CORE = 4


def is_crowded(processes: int) -> bool:
    """Return whether so many processes crowd the cores enough for batch scheduling to help."""
    return sys.platform == "linux" and processes >= _PROCESSES_A_CORE * usable_cores()


@contextmanager
def without_preempting(*, wanted: bool) -> Iterator[None]:
    """Use Linux's batch scheduling within a `with` block, if it is `wanted`.

    It applies to this thread, and to the threads and processes that it starts meanwhile. A thread
    that already has a special scheduling policy keeps it.
    """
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
