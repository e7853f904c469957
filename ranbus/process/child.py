"""What each of our child processes does, whichever parent started it.

It takes orders as lines of JSON on standard input, and reports likewise on standard output. The
parent keeps the input open, so its end means that the parent is gone.
"""

import json
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from ranbus.process.streams import forgive_closed_pipes


def first_orders() -> Any:
    """Set this process up as a child, and wait for its first line."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    forgive_closed_pipes(results_on_stdout=False)
    line = sys.stdin.buffer.readline()
    if not line.endswith(b"\n"):
        os._exit(1)
    return json.loads(line)


def reporter() -> Callable[[Any], None]:
    """A function that reports a value. What else is printed goes to stderr from now on."""
    pipe = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)

    def report(value: Any) -> None:
        with suppress(OSError):
            pipe.write(json.dumps(value) + "\n")

    return report


def follow_parent(
    gone: Callable[[], object] = lambda: os._exit(1),
    ordered: Callable[[Any], object] = lambda _: None,
) -> None:
    """From a thread, pass on any further orders, and act when the parent is gone.

    Load the kernels first. On Windows, loading a library that uses Fortran's runtime, as numba
    does if SciPy is there, hangs while another thread reads a piped input (numpy 24290).
    """

    def listen() -> None:
        # Not sys.stdin, whose lock this thread would hold as a user's code forks.
        for line in open(0, "rb", closefd=False):  # noqa: SIM115
            if line.endswith(b"\n"):
                ordered(json.loads(line))
        gone()

    threading.Thread(target=listen, daemon=True).start()


def exit_cause(status: int) -> str:
    """How a process ended, as in "was killed by SIGSEGV"."""
    if status >= 0:
        return f"exited with status {status}"
    names = {int(known): known.name for known in signal.Signals}
    return f"was killed by {names.get(-status, f'signal {-status}')}"
